"""Any power up to the maximum, in any slot of the window."""

from agents.cohort import CHEAPEST, Query, Store
from agents.models.charger import Charger
from agents.models.fill import Valley, fill_in_order, pour
from agents.models.turn import OPENING, Scratch, end_turn, run_unbroken, take_turn
from protocol.jit import hot_kernel
from protocol.units import Ints


class Flexible(Charger):
    """0 ≤ y ≤ `max_mw` in each slot, and Σy = `energy_mw_slots`."""

    convex = True

    def answer(self, store: Store, query: Query) -> None:
        _answer(store, query, self.rows, self.max_mw, self.energy_mw_slots, self._scratch)


@hot_kernel
def _answer(
    store: Store, query: Query, rows: Ints, max_mw: Ints, energy_mw_slots: Ints, scratch: Scratch
) -> None:
    for i in range(rows.size):
        row, energy = rows[i], energy_mw_slots[i]
        if not store.asked[row]:
            continue
        low, high = 0, min(max_mw[i], energy)
        turn = take_turn(store, query, row, high, scratch)
        if turn.rule in OPENING:
            run_unbroken(turn, high, energy)
        elif turn.rule == CHEAPEST:
            fill_in_order(query.order, store.first[row], low, high, energy, turn.offer)
        else:
            valley = Valley(turn.others, turn.knee, turn.stiffness, low, high)
            pour(valley, energy, turn.held, turn.offer)
        end_turn(store, query, row, turn)
