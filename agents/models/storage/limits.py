"""`flexible` and `v2g` under hard limits. The first is a battery that cannot feed power back."""

import numpy as np

from valleyfill.agents.algorithms.levels import fill
from valleyfill.agents.algorithms.proximal import (
    Proximal,
    energy_of,
    is_answer,
    is_content,
    least_of_box,
    proximal_of,
)
from valleyfill.agents.cohort import CURTAIL, FREE, TOP_UP, PriceSignal, Store
from valleyfill.agents.sets import Batteries
from valleyfill.agents.workspace import Workspace
from valleyfill.protocol.reward import Reward
from valleyfill.protocol.units import Floats, Ints
from valleyfill.support.jit import hot_kernel, inner

_FLAT = 1e-7  # of the reward: how much the slope may rise over a slot's range, for a bound


@hot_kernel
def answer_batteries(
    store: Store, prices: PriceSignal, rows: Ints, batteries: Batteries, space: Workspace
) -> None:
    for i in range(rows.size):
        row, energy = rows[i], batteries.energy[i]
        if not store.asked[row]:
            continue
        floor, ceiling = batteries.floor[i], batteries.ceiling[i]
        low = -min(batteries.discharge_mw[i], ceiling - floor)
        high = min(batteries.charge_mw[i], ceiling - floor)
        held = store.held[store.offset[row] : store.offset[row + 1]]
        if prices.mode == TOP_UP and energy_of(held) >= energy:  # as nearly all have
            continue
        prox = proximal_of(store, prices, row, low, high, True, space)
        if is_content(prox, energy):
            continue
        if prices.bound and low == 0:
            prices.least[row] = least_of_box(prox.price, prices.reward, high, energy)
            continue
        asked = _probe(prox, high - low) if prices.bound else prox
        allowed = _schedule(asked, floor, ceiling, energy, space, low < 0)
        if prices.bound:
            prices.least[row] = _least(asked, floor, ceiling, energy, space.levels)
            continue
        for t in range(0 if allowed else prox.offer.size):
            prox.offer[t] = 0 if prox.mode == CURTAIL else prox.held[t]
        store.offered[row] = is_answer(prox)


@inner
def _schedule(
    prox: Proximal, floor: int, ceiling: int, energy: int, space: Workspace, feeds: bool
) -> bool:
    """Fill a stretch without the bounds on charge; pin the worst breach to its bound; split there.

    `pinned[t]` is the charge after t slots, or above the ceiling while that is open. Returns
    whether the result is allowed, which only rounding can prevent.
    """
    size, pinned = prox.offer.size, space.slots
    for t in range(size * feeds):
        pinned[t] = ceiling + 1
    pinned[0], pinned[size] = 0, energy
    start = 0
    while start < size:
        stop = start + 1 if feeds else size
        while pinned[stop] > ceiling:
            stop += 1
        charge = pinned[start]
        least = min(0, energy) if stop == size else pinned[stop]
        level = fill(prox, start, stop, charge, least - charge, pinned[stop] - charge)
        if not feeds:  # its charge only rises, and ends within its bounds
            return True
        slot, bound, worst = -1, 0, 0
        for t in range(start, stop):
            space.levels[t] = level
            charge += prox.offer[t]
            nearest = min(max(charge, floor), ceiling)
            if abs(charge - nearest) > worst:
                slot, bound, worst = t, nearest, abs(charge - nearest)
        if 0 <= slot < stop - 1:
            pinned[slot + 1] = bound
        elif slot >= 0 or not least <= charge <= max(pinned[stop], 0 if stop == size else least):
            return False
        else:
            start = stop
    return True


@inner
def _probe(prox: Proximal, span: int) -> Proximal:
    """The subproblem with almost no curvature and no fairness: nearly a linear program."""
    reward = Reward(prox.reward.value, 0.0, prox.reward.wanted)
    objective = (prox.price, _FLAT * reward.value / span, reward, prox.charged)
    arrays = (prox.held, prox.offer, prox.low, prox.high)
    return Proximal(FREE, *arrays, *objective, prox.energy, prox.draws)


@inner
def _least(prox: Proximal, floor: int, ceiling: int, energy: int, levels: Floats) -> float:
    """A lower bound on ⟨price − V, y⟩ that holds for any levels μ, and is tight for the right ones.

    With c the running sum of y: ⟨price − V, y⟩ = ⟨price − μ, y⟩ + Σ (μ_t − μ_t+1) · c_t, where the
    level after the last is V. Each term is taken at its least.
    """
    size, least = prox.offer.size, 0.0
    for t in range(size):
        slope = prox.price[t] - levels[t]
        least += min(slope * prox.low[t], slope * prox.high[t])
        if t + 1 < size:
            step = levels[t] - levels[t + 1]
            least += min(step * floor, step * ceiling)
    step = levels[size - 1] - prox.reward.value
    return float(least + np.minimum(0.0, step * energy))
