"""The schedule of a fleet of any size as one small image."""

import numpy as np
from numpy.typing import NDArray

from valleyfill.protocol.units import Floats, Ints, to_kw
from valleyfill.results.data import RunData

MOST_ROWS = 200
MOST_COLUMNS = 336


def occupancy(data: RunData) -> tuple[Ints, Ints, Floats]:
    """Edges in slots, edges in vehicles, and the mean kW of a vehicle in each cell between them.

    Vehicles that draw nothing are left out. The others are sorted by their first and last slots.
    """
    order = _by_first_and_last_slot(data)
    vehicle_edges = group_edges(len(order), MOST_ROWS)
    heights = np.diff(vehicle_edges)
    row_of = np.zeros(len(data.vehicles.ids), dtype=np.uint8)
    row_of[order] = np.arange(len(heights), dtype=np.uint8).repeat(heights)
    slot_edges, cells = power_by_row(data, row_of, heights)
    return slot_edges, vehicle_edges, cells


def power_by_row(data: RunData, row_of: NDArray[np.uint8], heights: Ints) -> tuple[Ints, Floats]:
    """Edges in slots, and the mean between them of each row's kW, divided by its height."""
    slots = data.horizon.slots
    slot_edges = group_edges(slots, MOST_COLUMNS)
    steps = np.zeros(len(heights) * (slots + 1))
    for vehicle, start, stop, milliwatts in data.schedule.pieces():
        row_start, kw = row_of[vehicle].astype(np.int64) * (slots + 1), to_kw(milliwatts)
        steps += np.bincount(row_start + start, kw, len(steps))
        steps -= np.bincount(row_start + stop, kw, len(steps))
    total_kw = steps.reshape(len(heights), -1).cumsum(axis=1)[:, :slots]
    cells = np.add.reduceat(total_kw, slot_edges[:-1], axis=1)
    return slot_edges, (cells / np.outer(heights, np.diff(slot_edges))).round(6)


def _by_first_and_last_slot(data: RunData) -> Ints:
    """The vehicles that draw power."""
    count, slots = len(data.vehicles.ids), data.horizon.slots
    kind = np.min_scalar_type((slots + 1) ** 2)
    first, last = np.full(count, slots, kind), np.zeros(count, kind)
    for vehicle, start, stop, _ in data.schedule.pieces():
        np.minimum.at(first, vehicle, start.astype(kind))
        np.maximum.at(last, vehicle, stop.astype(kind))
    return np.argsort(first * (slots + 1) + last, kind="stable")[: np.count_nonzero(last)]


def group_edges(count: int, most: int) -> Ints:
    """The edges that cut `count` items into at most `most` groups, equal but for the last."""
    return np.append(np.arange(0, count, -(-count // most)), count)
