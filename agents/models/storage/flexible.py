"""Any power up to the maximum, in any slot of the window."""

from dataclasses import replace

import numpy as np

from valleyfill.agents.algorithms.algorithm1 import project
from valleyfill.agents.algorithms.fill import fill_in_order
from valleyfill.agents.algorithms.subproblem import (
    MOVING,
    Scratch,
    run_unbroken,
    submit,
    subproblem_of,
)
from valleyfill.agents.cohort import CHEAPEST, Query, Store
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models.storage.storage import Storage
from valleyfill.agents.wishes import EXTRA, TRIP, stating
from valleyfill.protocol.units import Flags, Ints
from valleyfill.support.jit import hot_kernel


class Flexible(Storage):
    """0 ≤ y ≤ `max_mw` in each slot, and Σy = `energy_mw_slots`."""

    convex = True

    @classmethod
    def with_own_columns(cls, fleet: Fleet, rows: Flags) -> Fleet:
        """Extra energy ends where the battery is full, if the file says where that is."""
        extra = fleet.columns.get(EXTRA)
        if extra is None or extra.dtype == object:
            return fleet
        if fleet.capacity_kwh is None or fleet.initial_kwh is None:
            return fleet
        room = fleet.capacity_kwh - fleet.initial_kwh - fleet.energy_kwh * fleet.efficiencies
        over = rows & ~stating(fleet, TRIP) & (extra > room)
        return replace(fleet, columns=fleet.columns | {EXTRA: np.where(over, room.clip(0), extra)})

    def _answer(self, store: Store, query: Query) -> None:
        answer = _move if query.rule in MOVING else _open
        answer(store, query, self.rows, self.max_mw, self.energy_mw_slots, self._scratch)


@hot_kernel
def _open(
    store: Store, query: Query, rows: Ints, max_mw: Ints, energy_mw_slots: Ints, scratch: Scratch
) -> None:
    """The rules that do not read `held`. A run under limits needs no others compiled."""
    for i in range(rows.size):
        row, energy = rows[i], energy_mw_slots[i]
        if not store.asked[row]:
            continue
        high, store.offered[row] = min(max_mw[i], energy), True
        if query.rule == CHEAPEST:
            offer = store.offer[store.offset[row] : store.offset[row + 1]]
            fill_in_order(query.order, store.first[row], 0, high, energy, offer)
        else:
            run_unbroken(subproblem_of(store, query, row, high, scratch), high, energy)


@hot_kernel
def _move(
    store: Store, query: Query, rows: Ints, max_mw: Ints, energy_mw_slots: Ints, scratch: Scratch
) -> None:
    for i in range(rows.size):
        row, energy = rows[i], energy_mw_slots[i]
        if store.asked[row]:
            high = min(max_mw[i], energy)
            sub = subproblem_of(store, query, row, high, scratch)
            project(sub, 0, sub.offer.size, 0, high, energy)
            submit(store, query, row, sub)
