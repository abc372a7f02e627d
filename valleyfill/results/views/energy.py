"""Who gets their energy, who leaves short and why, and which rows took no part."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from valleyfill.broker.rounds.schedules import DIVERGED, UNCONFIRMED
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.texts import Coded
from valleyfill.protocol.units import Flags, Ints
from valleyfill.results.data import RunData
from valleyfill.results.views.markup import element, table
from valleyfill.results.views.times import span
from valleyfill.results.views.wording import Headline, amount, cents
from valleyfill.support.wording import counted, listed, shortened

MOST_VEHICLES = 100
NAMES = ("vehicle", "user")  # the columns that say whose a stay is
_OUTSIDE = "outside_horizon"
_MOST_CAUSES = 6
_CAUSES = {
    "limit capacity": "the site's capacity left no room",
    "the stay is too short for its power": "plugged in too briefly for its power",
    "its model cannot take all of it": "its way of charging, such as a least current, leaves some",
    "for want of foresight": "what came later was not known in time",
    "for want of a plan": "this method does not plan ahead",
}


def noun(data: RunData) -> str:
    """What a row of the fleet is."""
    return "session" if data.vehicles.details.keys() & NAMES else "vehicle"


def scheduled(data: RunData) -> str:
    return counted(data.summary["evs"] - sum(data.summary["unscheduled"].values()), noun(data))


def took_part(data: RunData) -> Flags:
    return Coded.of(data.vehicles.status).among(["ok", "unmet", UNCONFIRMED, DIVERGED])


def shortfall(data: RunData) -> tuple[int, float]:
    """How many of the scheduled rows are short, and by how many kWh."""
    count, apart_kwh = data.summary["unmet_vehicles"], data.summary["unscheduled_kwh"]
    if apart_kwh:
        count = len(_short(data))
    return count, max(0.0, round(data.summary["unmet_kwh"] - apart_kwh, 6))


def unmet_headline(data: RunData) -> Headline:
    summary, (count, unmet_kwh) = data.summary, shortfall(data)
    needed_kwh = max(0.0, round(summary["requested_kwh"] - summary["unscheduled_kwh"], 6))
    met_kwh = min(summary["delivered_kwh"], max(0.0, round(needed_kwh - unmet_kwh, 6)))
    clauses = [f"{counted(count, noun(data))} short"] if count else []
    clauses.append(f"{amount(met_kwh)} of {amount(needed_kwh, 'kWh')} delivered")
    if (more_kwh := summary["delivered_kwh"] - met_kwh) > max(MET_KWH, 1e-5 * met_kwh):
        clauses.append(f"another {amount(more_kwh, 'kWh')} for losses or beyond the need")
    return Headline(
        "Unmet energy",
        amount(unmet_kwh, "kWh"),
        "; ".join(clauses),
        "Energy that scheduled vehicles asked for and do not get, as when a stay is too short"
        + (" or a limit leaves no room." if summary.get("network") else "."),
        alarming=unmet_kwh > 0,
    )


def battery_headlines(summary: dict[str, Any]) -> Iterator[Headline]:
    if summary.get("battery_kwh") is not None:
        yield Headline(
            "Battery energy",
            amount(summary["battery_kwh"], "kWh"),
            f"of {amount(summary['delivered_kwh'], 'kWh')} from the grid",
            "What the batteries gain, after losses. Every other energy here is from the grid.",
        )


def left_out_headlines(data: RunData) -> Iterator[Headline]:
    if faults := {note: n for note, n in data.summary["unscheduled"].items() if note != _OUTSIDE}:
        yield Headline(
            "Not scheduled",
            counted(sum(faults.values()), "row"),
            ", ".join(f"{_plain(note)} ({count:,})" for note, count in faults.items()),
            "Rows anywhere in the fleet's file that cannot be used. They count in no other figure.",
            alarming=True,
        )
    if unconfirmed := data.summary["unconfirmed"]:
        yield Headline(
            "Unconfirmed",
            counted(len(unconfirmed), noun(data)),
            listed(unconfirmed),
            "These gave no final profile, or not the one that the rounds counted.",
            alarming=True,
        )


def notices(data: RunData) -> Iterator[str]:
    """What the horizon leaves out of a log."""
    if outside := data.summary["unscheduled"].get(_OUTSIDE):
        yield f"Left out of all figures: {counted(outside, 'row')} outside this period."
    if cut := data.summary.get("cut_stays"):
        yield (
            f"This period cuts {counted(cut['stays'], 'stay')}: {cut['start']:,} at its start, "
            f"{cut['end']:,} at its end. All their energy is due inside it."
        )
    if data.summary.get("true_arrivals"):
        yield "The uncontrolled load and its peak are from the log's true arrivals."


def short_table(data: RunData) -> str:
    fleet, rows = data.vehicles, _short(data)
    if not len(rows):
        return ""
    worst = rows[np.argsort(-fleet.unmet_kwh[rows], kind="stable")[:MOST_VEHICLES]]
    columns, html = _names(data, worst), ""
    if "first_slot" in fleet.details:
        columns["Could charge"] = [_window(data, row) for row in worst.tolist()]
    if "cause" in fleet.details:  # version 1.0.0 stored none
        causes = _causes(data, rows)
        columns["Why"] = [causes[place] for place in rows.searchsorted(worst).tolist()]
        html = _tally(data, rows, causes)
    texts = len(columns)
    for label, kwh in (("Short, kWh", fleet.unmet_kwh), ("Needed, kWh", fleet.requested_kwh)):
        columns[label] = list(map(cents, kwh[worst].tolist()))
    note = f"The {noun(data)}s that lack most come first."
    if "Could charge" in columns:
        note += f" Only whole slots of {data.horizon.slot_minutes} min of a stay count."
    return html + _table(note, columns, texts, len(rows))


def left_out_table(data: RunData) -> str:
    status = Coded.of(data.vehicles.status)
    rows = np.flatnonzero(~status.among(["ok", "unmet", _OUTSIDE]))
    if not len(rows):
        return ""
    shown = rows[:MOST_VEHICLES]
    columns = _names(data, shown) | {"Why": [_plain(status[row]) for row in shown.tolist()]}
    columns["Needed, kWh"] = list(map(cents, data.vehicles.requested_kwh[shown].tolist()))
    return _table("In the order of the fleet.", columns, len(columns) - 1, len(rows))


def _short(data: RunData) -> Ints:
    lacking = data.vehicles.unmet_kwh > 0
    return np.flatnonzero(lacking & took_part(data) if lacking.any() else lacking)


def _names(data: RunData, rows: Ints) -> dict[str, list[str]]:
    details = data.vehicles.details
    names: dict[str, Any] = {"Id": data.vehicles.ids}
    names |= {key.title(): details[key] for key in NAMES if key in details}
    return {
        label: [shortened(column[row] or "", 160) for row in rows.tolist()]
        for label, column in names.items()
    }


def _window(data: RunData, row: int) -> str:
    first, stop = (int(data.vehicles.details[key][row]) for key in ("first_slot", "stop_slot"))
    ends = data.horizon.time(first), data.horizon.time(stop)
    return span(*ends, data.horizon) if first < stop else "in no slot"


def _causes(data: RunData, rows: Ints) -> Coded:
    """Each row's cause in plain words, with the horizon's part in it."""
    details = data.vehicles.details
    stored = Coded.of(details["cause"][rows].tolist())
    plain = ["; ".join(map(_cause, (cause or "").split("; "))) for cause in stored.names]
    brief = _CAUSES["the stay is too short for its power"]
    partly = "only part of its stay is in this period"
    if_cut = [
        each.replace(brief, partly) if brief in each else f"{each}; {partly}" for each in plain
    ]
    cut = details["cut"][rows].astype(bool) if "cut" in details else False
    return Coded([*plain, *if_cut], stored.codes.astype(np.int64) + len(plain) * cut)


def _cause(stored: str) -> str:
    other = f"the {stored} left no room" if stored.startswith("limit ") else stored
    return shortened(_CAUSES.get(stored, other), 160)


def _tally(data: RunData, rows: Ints, causes: Coded) -> str:
    counts, kwh = (
        np.bincount(causes.codes),
        np.bincount(causes.codes, data.vehicles.unmet_kwh[rows]),
    )
    order = np.argsort(-kwh, kind="stable")[: np.count_nonzero(counts)].tolist()
    groups = [(causes.names[code], [code]) for code in order[:_MOST_CAUSES]]
    groups += [("other causes", order[_MOST_CAUSES:])] * (len(order) > _MOST_CAUSES)
    items = (
        f"{counted(counts[codes].sum(), noun(data))}, {amount(kwh[codes].sum(), 'kWh')}: {cause}"
        for cause, codes in groups
    )
    return f"<ul>{''.join(element('li', item) for item in items)}</ul>"


def _table(note: str, columns: dict[str, list[str]], texts: int, count: int) -> str:
    rows: Sequence[Sequence[str]] = list(zip(*columns.values(), strict=True))
    if len(rows) < count:
        note += f" These are the first {len(rows)} of {count:,}; vehicles.csv has all."
    return element("p", note, "meaning") + table(list(columns), rows, texts)


def _plain(status: str) -> str:
    return shortened(status.replace("_", " "))
