"""`onoff` and `mincurrent` with `max_starts`, under hard limits.

At a level, the price of a kWh to the vehicle, dynamic programming finds the best slots that make
few enough runs. Bisection finds the lowest level at which those hold the energy.
"""

from typing import NamedTuple

import numpy as np

from valleyfill.agents.algorithms.levels import fill
from valleyfill.agents.algorithms.proximal import (
    Proximal,
    is_answer,
    is_content,
    least_of_box,
    proximal_of,
    slot_cost,
)
from valleyfill.agents.cohort import PriceSignal, Store
from valleyfill.agents.workspace import Workspace
from valleyfill.protocol.reward import marginal_reward
from valleyfill.protocol.units import Flags, Floats, Ints
from valleyfill.support.jit import inner, kernel

_HALVINGS = 16


class Runs(NamedTuple):
    row: Ints
    least_mw: Ints  # the same as `most_mw` for one that is only on or off
    most_mw: Ints
    energy: Ints
    starts: Ints
    running: Flags  # so that going on in the first slot is no start


@kernel
def answer_few_starts(
    store: Store, prices: PriceSignal, runs: Runs, space: Workspace, costs: Floats, switched: Flags
) -> None:
    for i in range(runs.row.size):
        row, least, most, energy = runs.row[i], runs.least_mw[i], runs.most_mw[i], runs.energy[i]
        if not store.asked[row]:
            continue
        prox = proximal_of(store, prices, row, 0, most, False, space)
        if prices.bound:
            prices.least[row] = least_of_box(prox.price, prices.reward, most, energy)
        if prices.bound or is_content(prox, energy):
            continue
        below, above = np.inf, -np.inf
        for t in range(prox.held.size):
            below = min(below, prox.price[t] - 2 * prox.curvature * prox.held[t])
            above = max(above, prox.price[t] + 2 * prox.curvature * most)
        above = min(above, marginal_reward(prox.reward, prox.charged + energy / 2))
        for step in range(_HALVINGS, -1, -1):
            level = (below + above) / 2 if step else above
            taken = _best_runs(prox, runs, i, level, costs, switched)
            below, above = (level, above) if taken < energy else (below, level)
        fixed = least == most
        _shorten(prox, -(-energy // most) if fixed else energy // least)
        if fixed:
            _lower_dearest(prox, energy)
        else:
            for t in range(prox.held.size):
                prox.low[t], prox.high[t] = (least, prox.high[t]) if prox.offer[t] else (0, 0)
            fill(prox, 0, prox.held.size, 0, 0, energy)
        store.offered[row] = is_answer(prox)


@inner
def _best_runs(
    prox: Proximal, runs: Runs, i: int, level: float, costs: Floats, switched: Flags
) -> int:
    """Write the best profile at a level, and return its energy.

    State 2k is off and 2k + 1 is on, each with k starts used.
    """
    size, states, least = prox.held.size, 2 * runs.starts[i] + 2, runs.least_mw[i]
    now, before = costs[0], costs[1]
    now[:] = np.inf
    now[int(runs.running[i])] = 0.0
    for t in range(size):
        wish = prox.held[t] + (level - prox.price[t]) / (2 * prox.curvature)
        power = prox.offer[t] = int(min(max(wish, float(least)), float(prox.high[t])))
        cost = slot_cost(prox, t, power) - level * power if power >= least else np.inf
        now, before = before, now
        for state in range(states):
            other = state - 3 if state % 2 else state + 1
            switched[t, state] = other >= 0 and before[other] < before[state]
            now[state] = before[other if switched[t, state] else state]
            now[state] += cost if state % 2 else 0.0
    state, energy = 0, 0
    for other in range(states):
        state = other if now[other] < now[state] else state
    for t in range(size - 1, -1, -1):
        prox.offer[t] *= state % 2
        energy += prox.offer[t]
        if switched[t, state]:
            state += -3 if state % 2 else 1
    return energy


@inner
def _shorten(prox: Proximal, most_slots: int) -> None:
    """Take the dearest slots off the ends of runs. A run that has begun keeps its first."""
    offer, size, used = prox.offer, prox.offer.size, 0
    for t in range(size):
        used += offer[t] > 0
    for _ in range(used - most_slots):
        dearest, highest = -1, -np.inf
        for t in range(size):
            is_end = t + 1 == size or offer[t + 1] == 0 or (t > 0 and offer[t - 1] == 0)
            cost = slot_cost(prox, t, offer[t]) / max(offer[t], 1)
            if offer[t] and is_end and cost >= highest:
                dearest, highest = t, cost
        offer[dearest] = 0


@inner
def _lower_dearest(prox: Proximal, energy: int) -> None:
    """The one slot at part power."""
    dearest, highest = 0, -np.inf
    for t in range(prox.offer.size):
        energy -= prox.offer[t]
        cost = slot_cost(prox, t, prox.offer[t])
        if prox.offer[t] and cost >= highest:
            dearest, highest = t, cost
    prox.offer[dearest] += min(energy, 0)
