"""Which limit keeps a vehicle from drawing more, and when, in the schedule as it stands.

A limit blocks a vehicle in a slot of its stay if the vehicle is under its highest power, and the
room that the limit leaves in the direction of charging is less than the vehicle's next step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from valleyfill.broker.problem.audit import Audit
from valleyfill.broker.problem.rows import Rows
from valleyfill.protocol.units import MAX_PROFILE_MILLIWATTS, Flags, Floats, Ints
from valleyfill.results.data import Stretches

_FULL = 1e-3  # of a limit: less room than this counts as none
_CELLS = 2**21  # vehicles × slots at a time


class Chargers(NamedTuple):
    """The vehicles to examine. Power is in milliwatts."""

    vehicle: Ints  # in the fleet
    first: Ints
    stop: Ints
    least_mw: Floats  # above none
    most_mw: Floats

    def take(self, rows: Ints | Flags) -> "Chargers":
        return Chargers(*(column[rows] for column in self))  # type: ignore[arg-type]


class Blocking(NamedTuple):
    """One entry for each vehicle, but for `slots`. Energy is in milliwatt-slots."""

    limit: Ints  # the one that blocks it in the most slots; −1 if none does
    slots: Flags  # limits × slots: when each blocks the vehicles whose `limit` it is
    unused: Floats  # what it could add in the room that is left
    alone: Floats  # the most that it could get beside the base load, at its least power or more
    alone_if_flexible: Floats  # the same at any power


def blocking(audit: Audit, schedule: Stretches, chargers: Chargers, price: Floats) -> Blocking:
    """Of limits that leave the same room, the dearest by `price` counts, and then the smallest."""
    rows, count = Rows(audit.network), len(chargers.vehicle)
    z, slots = rows.loads(audit.ev_mw), np.arange(audit.ev_mw.shape[1])
    found = Blocking(np.full(count, -1), np.zeros(z.shape, np.bool_), *np.zeros((3, count)))
    free_by_node, in_sums = rows.room(rows.base), rows.room_in_sums(z)
    in_sums[in_sums <= _FULL * rows.cap] = 0
    order = np.lexsort((rows.cap, -price, in_sums), axis=0)
    rank = rows.tree.least_above(order.argsort(axis=0).astype(np.float64), len(order) - 1)
    tightest_above = np.take_along_axis(order, rank.astype(np.int64), axis=0)
    for node, own, power in _by_node(audit, schedule, chargers.vehicle):
        _, first, stop, least, most = (column[:, None] for column in chargers.take(own))
        staying = (first <= slots) & (slots < stop)
        nearest, rooms = rows.rooms_at(node, z)
        rooms[rooms <= _FULL * rows.cap[nearest]] = 0
        above = tightest_above[nearest[rows.tree.above[nearest] >= 0]]
        limits = np.vstack([np.broadcast_to(nearest[:, None], rooms.shape), above])  # by slot
        rooms = np.vstack([rooms, in_sums[above, slots].astype(np.int64)])
        room, free = rooms.min(axis=0, initial=MAX_PROFILE_MILLIWATTS), free_by_node[node]
        found.unused[own] = (np.minimum(room, most - power).clip(0) * staying).sum(axis=1)
        usable = np.minimum(free, most) * staying
        found.alone_if_flexible[own] = usable.sum(axis=1)
        found.alone[own] = (usable * (usable >= least)).sum(axis=1)
        if len(limits):
            keys = (limits, rows.cap[limits, slots], -price[limits, slots], rooms)
            tightest = limits[np.lexsort(keys, axis=0)[0], slots]
            blocked = staying & (power < most - 1) & (room < np.maximum(least - power, 1))
            suspects = np.unique(tightest)
            counts = blocked.astype(np.float32) @ (tightest[:, None] == suspects)
            blamed = suspects[counts.argmax(axis=1)]
            found.limit[own] = np.where(blocked.any(axis=1), blamed, -1)
            when = (blocked & (tightest == blamed[:, None])).any(axis=0)
            found.slots[tightest[when], slots[when]] = True
    return found


def _by_node(audit: Audit, schedule: Stretches, vehicles: Ints) -> Iterator[tuple[int, Ints, Ints]]:
    """A node, some places in `vehicles` of those at it, and their profiles."""
    slots, nodes = audit.ev_mw.shape[1], audit.node[vehicles]
    order, rank = np.argsort(nodes, kind="stable"), np.full(len(audit.node), -1)
    rank[vehicles[order]] = np.arange(len(order))
    pieces = [np.array(piece)[:, rank[piece[0]] >= 0] for piece in schedule.pieces()]
    stretches = np.hstack([np.zeros((4, 0), np.int64), *pieces])
    stretches[0] = rank[stretches[0]]
    stretches = stretches[:, stretches[0].argsort(kind="stable")]
    edges = np.flatnonzero(np.diff(nodes[order], prepend=-1, append=-1))
    edges = np.union1d(edges, np.arange(0, len(order), max(1, _CELLS // slots)))
    cuts = stretches[0].searchsorted(edges)
    for low, high, begin, end in zip(edges, edges[1:], cuts, cuts[1:], strict=False):
        row, start, stop, milliwatts = stretches[:, begin:end]
        steps = np.zeros((high - low, slots + 1), np.int64)
        steps[row - low, start] = milliwatts
        steps[row - low, stop] -= milliwatts
        yield int(nodes[order[low]]), order[low:high], steps.cumsum(axis=1)[:, :-1]
