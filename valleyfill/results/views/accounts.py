"""A table for the users, and one for the vehicles: sessions, energy, cost and shortfall."""

import re
from collections.abc import Iterable

import numpy as np

from valleyfill.protocol.texts import Coded, picked
from valleyfill.protocol.units import Floats, to_kw
from valleyfill.results.data import RunData
from valleyfill.results.views.energy import NAMES, took_part
from valleyfill.results.views.markup import element, table
from valleyfill.results.views.money import has_stakes
from valleyfill.results.views.wording import cents
from valleyfill.support.wording import shortened

MOST_NAMES = 1_000
_MOST_IDS = 200


def in_natural_order(names: Iterable[str]) -> list[str]:
    """`van2` before `van10`."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name))


def by_user(data: RunData) -> str:
    return _table(data, "user")


def by_vehicle(data: RunData) -> str:
    """Where a small site's file names neither, each of its rows is a vehicle."""
    summary = data.summary
    few = summary["evs"] - sum(summary["unscheduled"].values()) <= _MOST_IDS
    by_id = few and has_stakes(data) and not data.vehicles.details.keys() & NAMES
    return _table(data, "vehicle", by_id)


def _table(data: RunData, column: str, by_id: bool = False) -> str:
    fleet = data.vehicles
    if not (by_id or column in fleet.details) or not len(rows := np.flatnonzero(took_part(data))):
        return ""
    given = picked(fleet.ids, rows) if by_id else fleet.details[column][rows].tolist()
    names = Coded.of([name or "" for name in given])
    figures = {
        "Sessions": np.ones(len(rows)),
        "Left short": fleet.unmet_kwh[rows] > 0,
        "Energy, kWh": fleet.delivered_kwh[rows],
        **({} if data.price is None else {"Cost": _costs(data, data.price)[rows]}),
        "Short, kWh": fleet.unmet_kwh[rows],
    }
    sums = np.array([np.bincount(names.codes, each) for each in figures.values()]).T
    order = np.argsort(-sums[:, 2], kind="stable").tolist()
    shown = {names.names[code]: sums[code] for code in order[:MOST_NAMES]}
    lines = [(shortened(name) or "Not named", shown[name]) for name in in_natural_order(shown)]
    if rest := order[MOST_NAMES:]:
        lines.append((f"{len(rest):,} others, who draw less", np.nansum(sums[rest], axis=0)))
    lines.append(("All", np.nansum(sums, axis=0)))
    skipped = 2 * by_id  # each has one session
    cells = [
        [name, *[*(f"{count:,.0f}" for count in each[:2]), *map(cents, each[2:])][skipped:]]
        for name, each in lines
    ]
    html = table([column.title(), *list(figures)[skipped:]], cells, texts=1, has_total=True)
    if data.price is None:
        return html
    note = "Cost is the energy at the price of the slots in which it is drawn or fed back."
    if data.summary.get("demand_cost") is not None:
        note += " The demand cost is not shared out."
    if data.export_price is not None or data.curtailed_kw is not None:
        note += " It leaves out what own generation saves, so its sum may not be the site's cost."
    return element("p", note, "meaning") + html


def _costs(data: RunData, price: Floats) -> Floats:
    """Of each row of the fleet; NaN where its schedule is not known."""
    so_far = np.append(0.0, price.cumsum()) * data.horizon.slot_hours
    costs = 0.0 * data.vehicles.delivered_kwh
    for vehicle, start, stop, milliwatts in data.schedule.pieces():
        np.add.at(costs, vehicle, to_kw(milliwatts) * (so_far[stop] - so_far[start]))
    return costs
