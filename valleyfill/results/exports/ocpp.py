"""A SetChargingProfile request for each connector, in OCPP 1.6, 2.0.1 or 2.1."""

import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from valleyfill.protocol.errors import InputError
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.units import LEAST_AMPERES, MILLIWATTS_PER_KW, Floats, Ints
from valleyfill.results.data import RunData
from valleyfill.results.exports.anchor import utc_start
from valleyfill.results.exports.connectors import OVERLAP, Connector, connectors, describe
from valleyfill.results.exports.options import OcppOptions
from valleyfill.results.exports.profiles import Requests
from valleyfill.results.exports.rounding import round_schedule
from valleyfill.support.wording import counted, listed, shortened

_MOST_PERIODS_IN_2 = 1024
_MOST_AC_KW = 44  # 63 A on three phases
_SCHEDULED = ("ok", "unmet")
_UNKNOWN = ("unconfirmed", "diverged")


def write_profiles(data: RunData, path: Path, format: str, options: OcppOptions) -> list[str]:
    """Write a JSON array with a line for each connector, and return the warnings."""
    if breaches := data.summary.get("method_breaches"):
        raise InputError(
            f"method {shortened(data.summary['method'])} breaks the hard limits "
            f"({counted(breaches, 'breach', 'breaches')}), so its schedule is not exported to "
            "chargers: run it with --method fast. Nothing was written."
        )
    if not len(data.vehicles.ids):
        raise InputError(
            "the coordinator of a private run has no vehicle's schedule: export the folder that "
            "each agent writes with --out. Nothing was written."
        )
    start, notes = utc_start(data.horizon, options.tz, options.date)
    status = data.vehicles.status
    present = [vehicle for vehicle, each in enumerate(status) if each in _SCHEDULED + _UNKNOWN]
    places = list(connectors(data, present, options.connector))
    profiles, causes = _profiles(data, places, format, options, start)
    sent = [place for place, cause in zip(places, causes, strict=True) if cause is None]
    refusals = list(_refusals(data, places, causes))
    if refusals and not (options.skip_refused and sent):
        advice = " --skip-refused writes the profiles of the others." if sent else ""
        raise InputError(f"{' '.join(refusals)} Nothing was written.{advice}")

    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write("[")
        for number, place in enumerate(sent):
            file.write((",\n" if number else "\n") + json.dumps(profiles.entry(place)))
        file.write("\n]\n")

    if absent := sorted(set(range(len(status))) - set(present)):
        notes.append(_about(data, absent, "left out, as the run did not schedule them"))
    notes += [*_of_supply(profiles, sent, options), *_of_powers(profiles, sent, options)]
    notes += [*_of_places(sent), *_of_soft_limit(data)]
    if refusals and data.limits is not None:
        refusals.append("the hard limits hold only if the refused follow their schedules too.")
    return notes + refusals


def _supply(data: RunData, options: OcppOptions) -> tuple[Ints, Floats]:
    """Each vehicle's phases, and its watts for an ampere on each of them."""
    blank = np.full(len(data.vehicles.ids), np.nan)
    phases, volts = (
        np.nan_to_num(data.vehicles.details.get(name, blank), nan=getattr(options, name))
        for name in ("phases", "volts")
    )
    return phases.astype(np.int64), phases * volts


def _profiles(
    data: RunData, places: list[Connector], format: str, options: OcppOptions, start: datetime
) -> tuple[Requests, list[str | None]]:
    """The profiles, and for each connector the cause for which it is refused, if any."""
    phases, watts = _supply(data, options)
    owner, _, _, milliwatts = data.schedule.unpack()
    discharging = set(owner[milliwatts < 0].tolist())
    in_amperes = np.full(len(phases), options.unit == "A")
    # In 2.1 amperes are those of each phase, yet a setpoint is the sum of all phases. Only a
    # TxProfile may settle that by giving each phase its own (errata, V2X.09), so watts are used.
    for place in places if format == "ocpp2.1" else ():
        if any(vehicle in discharging and phases[vehicle] > 1 for vehicle in place.vehicles):
            in_amperes[place.vehicles] = False
    step_mw = np.where(in_amperes, 100.0 * watts, 1000.0)
    cap = options.max_periods
    if format != "ocpp1.6":
        cap = min(cap or _MOST_PERIODS_IN_2, _MOST_PERIODS_IN_2)
    undivided = np.zeros(len(phases), np.bool_)
    for _ in range(2):
        rounded = round_schedule(data, step_mw, undivided)
        profiles = Requests(data, rounded, phases, in_amperes, format, start)
        long = [cap is not None and len(profiles.periods(place)) > cap for place in places]
        if not any(long):
            break
        for place, too_long in zip(places, long, strict=True):
            undivided[place.vehicles] = too_long

    def cause(place: Connector, too_long: bool) -> str | None:
        whose = "the schedule" if len(place.vehicles) == 1 else "a schedule at their connector"
        for vehicle in place.vehicles:
            if (status := data.vehicles.status[vehicle]) in _UNKNOWN:
                return f"{whose} is {status}"
            if vehicle in discharging and format != "ocpp2.1":
                return f"{whose} discharges, which {format} cannot express and ocpp2.1 can"
        if too_long and place.fault is None:
            return f"the profile needs more than {counted(cap or 0, 'period')}"
        return place.fault

    return profiles, list(map(cause, places, long))


def _refusals(data: RunData, places: list[Connector], causes: list[str | None]) -> Iterator[str]:
    refused: defaultdict[str, list[Connector]] = defaultdict(list)
    for place, cause in zip(places, causes, strict=True):
        if cause is not None:
            refused[cause].append(place)
    for cause, some in refused.items():
        text = _about(data, [v for place in some for v in place.vehicles], f"refused, as {cause}")
        if cause == OVERLAP:
            text += (
                f" They are at {listed(some, 3, describe)}. Give the fleet each session's "
                "connector, or run with --fleet-columns station=,connector= for a profile each."
            )
        yield text


def _of_supply(profiles: Requests, sent: list[Connector], options: OcppOptions) -> Iterator[str]:
    data, written = profiles.data, [vehicle for place in sent for vehicle in place.vehicles]
    if options.unit == "A" and (others := [v for v in written if not profiles.in_amperes[v]]):
        what = (
            "in watts and not amperes, as their connector discharges on several phases, where "
            "OCPP 2.1 gives a setpoint in amperes no single meaning"
        )
        yield _about(data, others, what)
    details, blank = data.vehicles.details, np.full(len(data.vehicles.ids), np.nan)
    most_kw = np.nan_to_num(details.get("max_kw", blank))
    owner, _, _, milliwatts = data.schedule.unpack()
    np.maximum.at(most_kw, owner, milliwatts / MILLIWATTS_PER_KW)
    doubtful = np.isnan(details.get("phases", blank)) & (most_kw > _MOST_AC_KW)
    if options.phases and (strong := [vehicle for vehicle in written if doubtful[vehicle]]):
        what = f"of over {_MOST_AC_KW} kW, which is likely DC, with a profile for AC"
        yield _about(data, strong, what) + " DC chargers need --phases 0 and --unit W."


def _of_powers(profiles: Requests, sent: list[Connector], options: OcppOptions) -> Iterator[str]:
    data, rounded = profiles.data, profiles.rounded
    written = np.zeros(len(data.vehicles.ids), np.bool_)
    written[[vehicle for place in sent for vehicle in place.vehicles]] = True
    phases, watts = _supply(data, options)
    least = LEAST_AMPERES * np.where(profiles.in_amperes, 10, watts)
    low = (rounded.steps != 0) & (np.abs(rounded.steps) < np.floor(least[rounded.vehicle] + 1e-6))
    if len(faint := np.unique(rounded.vehicle[low & written[rounded.vehicle]])):
        basis = "their phases"
        if np.ptp(phases[faint]) == np.ptp(watts[faint]) == 0:
            count = phases[faint[0]]
            basis = f"{counted(count, 'phase')} of {watts[faint[0]] / count:.4g} V"
        what = f"with limits under {LEAST_AMPERES:g} A on {basis}, at which AC chargers pause"
        yield _about(data, faint.tolist(), what)
    if len(short := np.flatnonzero(written & (rounded.lacking_kwh > MET_KWH))):
        short = short[np.argsort(-rounded.lacking_kwh[short], kind="stable")]
        kwh = rounded.lacking_kwh[short]
        what = (
            f"left {kwh.sum():,.3f} kWh short in all, and up to {kwh[0]:,.3f} kWh each, as the "
            "hard limits have no room to round up"
        )
        advice = " --unit W has finer steps." if profiles.in_amperes[short].any() else ""
        yield _about(data, short.tolist(), what) + advice


def _of_places(sent: list[Connector]) -> Iterator[str]:
    if any(place.number == 0 for place in sent):
        yield (
            "connector 0 stands for every connector of a station: each of them gets the whole "
            "limit, for whichever vehicle is there."
        )
    if named := [place for place in sent if place.name is not None]:
        yield (
            f"OCPP needs a number for {listed(named, 3, describe)}, so {named[0].number} is used. "
            "--connector gives another."
        )


def _of_soft_limit(data: RunData) -> Iterator[str]:
    if (limit := data.summary["limit"]) and not limit["met"]:
        worst_kw = max(slot["excess_kw"] for slot in limit["excess"])
        yield (
            f"the schedule exceeds its --limit of {limit['kw']:,g} kW in "
            f"{counted(len(limit['excess']), 'slot')}, by up to {worst_kw:,.6g} kW, and so do the "
            "profiles. --capacity is never exceeded."
        )


def _about(data: RunData, vehicles: list[int], what: str) -> str:
    names = listed(vehicles, 20, lambda vehicle: shortened(data.vehicles.ids[vehicle]))
    return f"{counted(len(vehicles), 'vehicle')} {what}: {names}."
