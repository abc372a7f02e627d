"""One vehicle's proximal subproblem under hard limits. Power is in milliwatts."""

from typing import NamedTuple

import numpy as np

from valleyfill.agents.algorithms.draws import stream, uniform
from valleyfill.agents.cohort import CURTAIL, FREE, STEP, TOP_UP, PriceSignal, Store
from valleyfill.agents.workspace import Workspace
from valleyfill.protocol.messages import CUT_STEPS
from valleyfill.protocol.reward import Reward, added_reward
from valleyfill.protocol.units import Floats, Ints
from valleyfill.support.jit import inner, prefetch

_NOISE = 1e-10  # of the reward for all the power that a move shifts
_AHEAD = 3  # vehicles, which take longer than a read from memory
JITTER = 2  # milliwatts by which rounding alone moves a slot


class Proximal(NamedTuple):
    """Minimise ⟨price, y⟩ + curvature·‖y − held‖² − reward(Σy), with low ≤ y ≤ high.

    The arrays cover the vehicle's window. A model adds its own constraints, and fills `offer`.
    """

    mode: int
    held: Ints
    offer: Ints
    low: Ints
    high: Ints
    price: Floats
    curvature: float
    reward: Reward  # of the energy in this horizon plus `charged`
    charged: float
    energy: int  # of `held`
    draws: np.uint64


@inner
def reward_of(prices: PriceSignal, row: int, unit: float) -> Reward:
    """With V as `unit`. A higher priority raises the marginal reward by the same everywhere."""
    worth, wanted = prices.worth[row] if prices.worth.size else 1.0, prices.wanted[row]
    return Reward(unit * worth * (wanted >= 0.0), prices.fairness / worth, wanted)


@inner
def delay_price(prices: PriceSignal, row: int, t: int) -> float:
    """On average, a slot's energy is charged in its middle."""
    return float(prices.delay[row] * (prices.waited[row] + t + 0.5) if prices.delay.size else 0.0)


@inner
def energy_of(profile: Ints) -> int:
    energy = 0
    for t in range(len(profile)):
        energy += profile[t]
    return energy


@inner
def sum_of(values: Floats, count: int) -> float:
    """Of the first so many. In four sums side by side, since no compiler may reorder one."""
    a = b = c = d = 0.0
    for quad in range(count // 4):
        t = np.uint64(4 * quad)
        a, b = a + values[t], b + values[t + np.uint64(1)]
        c, d = c + values[t + np.uint64(2)], d + values[t + np.uint64(3)]
    for last in range(count // 4 * 4, count):
        a += values[last]
    return (a + b) + (c + d)


@inner
def fetch_ahead(store: Store, row: int, node: Ints, by_node: Floats | Ints) -> None:
    """Prefetch a later vehicle's slots of a matrix by node, in which it may be anywhere."""
    row = min(row + _AHEAD, len(node) - 1)
    first = node[row] * by_node.shape[1] + store.first[row]
    for t in range(0, store.offset[row + 1] - store.offset[row] + 7, 8):  # 8 are in a cache line
        prefetch(by_node, first + t)


@inner
def proximal_of(
    store: Store, prices: PriceSignal, row: int, low: int, high: int, convex: bool, space: Workspace
) -> Proximal:
    start, stop, node = store.offset[row], store.offset[row + 1], prices.node[row]
    held, first, size = store.held[start:stop], store.first[row], stop - start
    lows, highs, limit = space.low[:size], space.high[:size], prices.limit[node, first:]
    fetch_ahead(store, row, prices.node, prices.price)
    energy = 0
    for t in range(size):
        energy += held[t]
        lows[t], highs[t] = low, high
    for t in range(size if prices.mode > FREE else 0):
        if prices.mode == CURTAIL:
            lows[t], highs[t] = min(0, held[t]), max(0, held[t])
            if limit[t] > 0:
                highs[t] -= np.int64(np.ceil(highs[t] * (limit[t] / CUT_STEPS)))
            else:
                lows[t] += np.int64(np.ceil(lows[t] * (limit[t] / CUT_STEPS)))
        else:
            highs[t] = min(high, held[t] + limit[t])
            if prices.mode == TOP_UP and convex:
                lows[t] = held[t]
    draws = stream(prices.seed, store.key[row], prices.round + (prices.choice << 32))
    curvature = prices.curvature[node] / prices.power[row]
    if prices.mode == FREE and not convex:
        # Moves of all sizes are offered, since the coordinator judges each at its true cost.
        curvature *= uniform(draws, 1)
    reward = reward_of(prices, row, prices.reward)
    price = prices.price[node, first : first + size]
    if prices.centre.size or prices.noise or prices.delay.size:
        # ‖y − centre‖² differs from ‖y − held‖² by a linear term, which joins the price.
        centre = prices.centre[start:stop]
        for t in range(size):
            space.price[t] = price[t] + (
                2 * curvature * (held[t] - centre[t]) if len(centre) else 0
            )
        for t in range(size if prices.delay.size else 0):
            space.price[t] += delay_price(prices, row, t)
        for t in range(size if prices.noise else 0):
            space.price[t] += prices.noise * (2 * uniform(draws, -2 - t) - 1)
        price = space.price[:size]
    offer = store.offer[start:stop]
    objective = (price, curvature, reward, prices.charged[row])
    return Proximal(prices.mode, held, offer, lows, highs, *objective, energy, draws)


@inner
def is_content(prox: Proximal, energy: int) -> bool:
    """Whether `held` stands: it has all the energy under TOP_UP, or is in bounds under CURTAIL."""
    if prox.mode != CURTAIL:
        return prox.mode == TOP_UP and prox.energy >= energy
    for t in range(prox.held.size):  # noqa: SIM110
        if not prox.low[t] <= prox.held[t] <= prox.high[t]:
            return False
    return True


@inner
def slot_cost(prox: Proximal, t: int, power: int) -> float:
    """Slot t's price and proximal terms at this power, less those at zero."""
    return float(power * (prox.price[t] + prox.curvature * (power - 2 * prox.held[t])))


@inner
def worth(prox: Proximal, energy: int) -> float:
    """The reward for an energy in this horizon."""
    return added_reward(prox.reward, prox.charged, prox.charged + energy)


@inner
def is_answer(prox: Proximal) -> bool:
    """Whether `offer` beats `held` by more than rounding, or must be given anyway."""
    if prox.mode in (STEP, CURTAIL):
        return True
    cost, shifted, largest, added = 0.0, 0, 0, 0
    for t in range(prox.held.size):
        change = prox.offer[t] - prox.held[t]
        cost += change * (prox.price[t] + prox.curvature * change)
        shifted += abs(change)
        largest = max(largest, abs(change))
        added += change
    before = prox.charged + prox.energy
    gain = added_reward(prox.reward, before, before + added) - cost
    matters = largest > JITTER or added > 0
    return bool(matters and gain > _NOISE * prox.reward.value * shifted)


@inner
def least_of_box(price: Floats, reward: float, power: int, energy: int) -> float:
    """The least ⟨price − reward, y⟩ for 0 ≤ y ≤ power and Σy ≤ energy."""
    level = min(reward, _nth(price, energy // max(power, 1)))
    a = b = 0.0  # two sums side by side, since no compiler may reorder one
    for pair in range(len(price) // 2):
        t = np.uint64(2 * pair)
        a, b = a + min(0.0, price[t] - level), b + min(0.0, price[t + np.uint64(1)] - level)
    for last in range(len(price) // 2 * 2, len(price)):
        a += min(0.0, price[last] - level)
    return (level - reward) * energy + power * (a + b)


@inner
def _nth(values: Floats, place: int) -> float:
    """The value that sorting would put at a place, or infinity past the end.

    It narrows a bracket by counting, since that loop has no branch and becomes vector code.
    """
    if place >= len(values):
        return np.inf
    low, high, before, upto = np.inf, -np.inf, 0, len(values)
    for t in range(len(values)):
        low, high = min(low, values[t]), max(high, values[t])
    while low < high:
        trial = low + (high - low) * ((place - before + 0.5) / (upto - before))
        trial = trial if trial < high else low
        count, below, above = 0, -np.inf, np.inf
        for t in range(len(values)):
            under = values[t] <= trial
            count += under
            below = max(below, values[t] if under else -np.inf)
            above = min(above, np.inf if under else values[t])
        if count > place:
            high, upto = below, count
            low = below if count == place + 1 else low
        else:
            low, before = above, count
            high = above if count == place else high
    return low
