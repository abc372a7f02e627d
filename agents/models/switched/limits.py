"""`onoff` and `mincurrent` under hard limits. Their dual bounds are those of `flexible`."""

import numpy as np

from valleyfill.agents.algorithms.draws import uniform
from valleyfill.agents.algorithms.levels import fill
from valleyfill.agents.algorithms.proposal import rank
from valleyfill.agents.algorithms.proximal import (
    Proximal,
    is_answer,
    is_content,
    least_of_box,
    proximal_of,
    slot_cost,
    worth,
)
from valleyfill.agents.cohort import CURTAIL, PriceSignal, Store
from valleyfill.agents.workspace import Workspace
from valleyfill.protocol.units import Ints
from valleyfill.support.jit import inner, kernel

_BARRED = 1e300


@kernel
def answer_onoff(
    store: Store,
    prices: PriceSignal,
    rows: Ints,
    max_mw: Ints,
    energy_mw_slots: Ints,
    space: Workspace,
) -> None:
    """A vehicle that is short leaves out some of its full slots, or its slot at part power."""
    for i in range(rows.size):
        row, energy = rows[i], energy_mw_slots[i]
        if not store.asked[row]:
            continue
        power = min(max_mw[i], energy)
        for attempt in range(2):
            prox = proximal_of(store, prices, row, 0, power, False, space)
            if store.offered[row] or is_content(prox, energy):
                break
            if attempt == 0:
                if prices.bound:
                    least = least_of_box(prox.price, prices.reward, power, energy)
                    prices.least[row] = least
                _narrow(prox)
            _switch(prox, power, energy, space)
            store.offered[row] = is_answer(prox)


@inner
def _narrow(prox: Proximal) -> None:
    """Let only a random share of the slots gain power, or all would head for the same ones."""
    share = 0.5 ** int(4 * uniform(prox.draws, 2))
    for t in range(prox.held.size if prox.mode != CURTAIL else 0):
        if uniform(prox.draws, t + 3) > share:
            prox.high[t] = min(prox.high[t], prox.held[t])


@inner
def _switch(prox: Proximal, power: int, energy: int, space: Workspace) -> None:
    """Switch on the cheapest slots that cost less than they earn; then one at part power."""
    size = prox.held.size
    costs, order = space.values, space.slots[:size]
    for t in range(size):
        costs[t] = slot_cost(prox, t, power) if power <= prox.high[t] else _BARRED
        prox.offer[t] = 0
    rank(costs, order)
    taken, rest = 0, energy % power
    for t in order[: energy // power]:
        if costs[t] < worth(prox, taken + power) - worth(prox, taken):
            prox.offer[t] = power
            taken += power
    chosen, least = -1, worth(prox, taken + rest) - worth(prox, taken)
    for t in range(size if rest else 0):
        cost = slot_cost(prox, t, rest)
        if prox.offer[t] == 0 and rest <= prox.high[t] and cost < least:
            chosen, least = t, cost
    if chosen >= 0:
        prox.offer[chosen] = rest


@kernel
def answer_mincurrent(
    store: Store,
    prices: PriceSignal,
    rows: Ints,
    min_mw: Ints,
    max_mw: Ints,
    energy_mw_slots: Ints,
    space: Workspace,
) -> None:
    """Fill the slots as if there were no minimum, switch on the fullest, and fill those again."""
    for i in range(rows.size):
        row, energy = rows[i], energy_mw_slots[i]
        if not store.asked[row]:
            continue
        power = min(max_mw[i], energy)
        for attempt in range(2):
            prox = proximal_of(store, prices, row, 0, power, False, space)
            if store.offered[row] or is_content(prox, energy):
                break
            if attempt == 0:
                if prices.bound:
                    least = least_of_box(prox.price, prices.reward, power, energy)
                    prices.least[row] = least
                _narrow(prox)
            for t in range(prox.held.size):
                prox.high[t] *= prox.high[t] >= min_mw[i]
            for relaxed in range(1, -1, -1):
                fill(prox, 0, prox.held.size, 0, 0, energy)
                if relaxed:
                    _switch_on(prox, min_mw[i], energy, space)
            store.offered[row] = is_answer(prox)


@inner
def _switch_on(prox: Proximal, minimum: int, energy: int, space: Workspace) -> None:
    """Set `low` and `high` to the slots that `offer` fills most, enough to hold its energy."""
    size, lacking = prox.held.size, 0
    keys, order = space.values, space.slots[:size]
    for t in range(size):
        lacking += prox.offer[t]
        keys[t] = -prox.offer[t] + 0.5 * np.tanh(prox.price[t] / prox.reward.value)
    rank(keys, order)
    for t in order:
        wanted = lacking > 0 or 2 * prox.offer[t] >= minimum
        if wanted and prox.high[t] > 0 and minimum <= energy:
            prox.low[t] = minimum
            energy -= minimum
            lacking -= prox.high[t]
        else:
            prox.high[t] = 0
