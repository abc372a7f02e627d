"""Who charges when: by name where the fleet is small enough, and else as means of groups."""

from typing import Any

import numpy as np

from valleyfill.protocol.units import Floats, Ints, to_kw
from valleyfill.results.data import RunData
from valleyfill.results.views.accounts import in_natural_order
from valleyfill.results.views.charts import NAVY, Image, Panel, Section
from valleyfill.results.views.colors import BLUE, ORANGE, PALE, SKY
from valleyfill.results.views.energy import NAMES, took_part
from valleyfill.results.views.occupancy import occupancy, power_by_row
from valleyfill.support.wording import shortened

_MOST_ROWS = 60  # that a picture can name
# Of these the page holds every slot, in about 2 MB:
MOST_STAYS = 20_000
MOST_STRETCHES = 100_000


def timeline(data: RunData) -> dict[str, Any] | None:
    """Every stay, from which the page draws the rows for a name or a time. None if too many."""
    if (named := _rows(data)) is None:
        return None
    (names, stays, row_of), fleet = named, data.vehicles
    stretches: dict[int, list[float]] = {stay: [] for stay in stays.tolist()}
    count, extremes = 0, [0.0]
    for vehicle, start, stop, milliwatts in data.schedule.pieces():
        if (count := count + len(vehicle)) > MOST_STRETCHES:
            return None
        kw = to_kw(milliwatts).round(3)
        extremes += [kw.min(), kw.max()]
        for stay, *stretch in zip(
            *(c.tolist() for c in (vehicle, start, stop - start, kw)), strict=True
        ):
            stretches[stay] += stretch * bool(stretch[2])
    low, high, stops = _power_colors(np.array(extremes), PALE)
    windows = [fleet.details.get(key) for key in ("first_slot", "stop_slot")]
    return {
        "names": names,
        "colors": {"low": low, "high": high, "stops": stops, "idle": PALE},
        "rows": row_of.tolist(),
        "ids": [shortened(fleet.ids[stay]) for stay in stretches],
        "windows": [each[stays].astype(int).tolist() for each in windows if each is not None],
        "shortKwh": np.nan_to_num(fleet.unmet_kwh[stays]).round(3).tolist(),
        "stretches": list(stretches.values()),  # first slot, slots, kW, and so on
    }


def _rows(data: RunData) -> tuple[list[str], Ints, Ints] | None:
    """A row for each vehicle, or else user, or else id: the names, the stays, and their rows."""
    summary, fleet = data.summary, data.vehicles
    if not fleet.ids or summary["evs"] - sum(summary["unscheduled"].values()) > MOST_STAYS:
        return None
    stays = np.flatnonzero(took_part(data))
    columns = [fleet.details[key] for key in NAMES if key in fleet.details]
    owners = [
        next(filter(None, (c[stay] for c in columns)), fleet.ids[stay]) for stay in stays.tolist()
    ]
    places = {name: place for place, name in enumerate(in_natural_order(dict.fromkeys(owners)))}
    return list(map(shortened, places)), stays, np.array([places[name] for name in owners])


def _panels(data: RunData) -> list[Panel]:
    if next(data.schedule.pieces(), None) is None:
        return []
    if (named := _rows(data)) is None or len(named[0]) > _MOST_ROWS:
        slots, vehicles, kw = occupancy(data)
        image = Image(slots, vehicles, kw, "kW", *_power_colors(kw, "#ffffff"))
        title = "Who charges when: each row is the mean of a group"
        title = title if vehicles[1] > 1 else "Who charges when"
        return [Panel(title, "Vehicles, by first slot", image=image)]
    names, stays, rows = named
    row_of = np.zeros(len(data.vehicles.ids), np.uint8)
    row_of[stays] = rows
    slots, kw = power_by_row(data, row_of, np.ones(len(names), np.int64))
    label = "kW" if slots[1] == 1 else f"kW, mean over {slots[1] * data.horizon.slot_hours:g} h"
    names = [shortened(name, 30) for name in names]
    image = Image(slots, np.arange(len(names) + 1), kw, label, *_power_colors(kw, "#ffffff"), names)
    return [Panel("Who charges when", "", image=image)]


def _power_colors(kw: Floats, idle: str) -> tuple[float, float, list[tuple[float, str]]]:
    """The ends and stops of a colour scale: blue above zero, orange below.

    It leaves the `idle` colour within 2% of the highest power, so that slow charging is seen.
    """
    most = float(np.abs(kw).max()) or 1.0
    stops = [(0.0, idle), (0.02, "#b9e0f7"), (0.25, SKY), (0.6, BLUE), (1.0, NAVY)]
    if kw.min() >= 0:
        return 0.0, most, stops
    upper = [(0.5 + place / 2, color) for place, color in stops]
    return -most, most, [(0.0, ORANGE), (0.49, "#f9d9bd"), *upper]


SCHEDULE = Section("schedule", "Who charges when", _panels)
