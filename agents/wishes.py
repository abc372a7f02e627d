"""The columns in which a vehicle says what it wants beyond its energy. docs/wishes.md has them."""

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.protocol.units import Flags, Floats, Ints

PRIORITY, DELAY, WEAR = "priority", "delay_per_kwh_hour", "wear_per_kwh"
EXTRA, EXTRA_VALUE = "extra_kwh", "extra_value_per_kwh"
MAX_STARTS, TRIP = "max_starts", "trip_kwh"
WISHES = (PRIORITY, DELAY, WEAR, EXTRA, EXTRA_VALUE, MAX_STARTS, TRIP)
VEHICLE = "vehicle"  # the label that links the stays of one battery
NAMED_VEHICLE = "named vehicle"  # the label for a log's column of vehicles, which links nothing


def wish(fleet: Fleet, name: str) -> Floats:
    """A column as numbers, with NaN for a blank or a text. `Charger.validate` refuses a text."""
    cells = fleet.columns.get(name)
    if cells is None or (name == TRIP and VEHICLE not in fleet.labels):
        return np.broadcast_to(np.nan, len(fleet))
    return np.array([_number(cell) for cell in cells]) if cells.dtype == object else cells


def stating(fleet: Fleet, name: str) -> Flags:
    """The rows in which a wish makes a difference."""
    values = wish(fleet, name)
    stated: Flags = ~np.isnan(values) & ((values != 0) | (name in (MAX_STARTS, TRIP)))
    return stated


def priorities(fleet: Fleet) -> Ints:
    """Each vehicle's class. A user's model may keep something else in that column."""
    if PRIORITY not in fleet.columns:
        return np.broadcast_to(np.int64(0), len(fleet))
    values = np.nan_to_num(wish(fleet, PRIORITY))
    return np.where((values % 1 == 0) & (np.abs(values) < 2**31), values, 0).astype(np.int64)


def _number(cell: object) -> float:
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan
