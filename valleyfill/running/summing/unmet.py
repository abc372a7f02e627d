"""The warnings about energy that is not delivered."""

from typing import Any

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.wishes import TRIP, stating
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.texts import Coded
from valleyfill.protocol.units import Floats
from valleyfill.results.views.times import span
from valleyfill.running.case import Case, LocalCase
from valleyfill.running.coordinating import Ending
from valleyfill.running.summing.remarks import named
from valleyfill.running.summing.shortfalls import Shortfalls, Withheld, unplanned_cause
from valleyfill.settings import FleetSettings
from valleyfill.support.wording import counted, listed, shortened


def unmet_warnings(
    case: Case, ending: Ending, summary: dict[str, Any], short: Shortfalls, status: Coded
) -> list[str]:
    warnings = []
    if len((withheld := short.withheld).vehicle):
        sentences = [*(_online if ending.online else _offline)(ending, summary, withheld)]
        if withheld.binding:
            sentences.append(f"What binds: {_hours(case, withheld)}")
        if withheld.too_large_kw.any():
            sentences.append(_too_large(case, ending, withheld))
        warnings.append(". ".join(sentences))
    if len(own := np.flatnonzero((short.own_kwh != 0) & status.among(["unmet"]))):
        warnings.append(
            f"{short.own_kwh[own].sum():,.3f} kWh asked for by {named(ending.outcome, own)} "
            f"cannot be delivered: {', or '.join(sorted(set(short.own_causes[own])))}"
        )
    if isinstance(case, LocalCase):
        warnings += _missed_trips(case.fleet, ending.outcome.unmet_kwh * status.among(["unmet"]))
    return warnings


def _missed_trips(fleet: Fleet, unmet_kwh: Floats) -> list[str]:
    missed = np.flatnonzero(stating(fleet, TRIP) & (unmet_kwh > 0)).tolist()

    def lack(row: int) -> str:
        kwh = unmet_kwh[row] * fleet.efficiencies[row]
        return f"{kwh:,.3f} kWh after {shortened(fleet.ids[row])}"

    trips = counted(len(missed), "trip")
    return [f"{trips} cannot be made: the battery lacks {listed(missed, 5, lack)}"] * bool(missed)


def _offline(ending: Ending, summary: dict[str, Any], withheld: Withheld) -> list[str]:
    lacking_kwh, delivered_kwh = withheld.kwh.sum(), summary["delivered_kwh"]
    vehicles, most_kwh = counted(len(withheld.vehicle), "vehicle"), summary["deliverable_kwh"]
    lack = f"the limits leave {vehicles} {lacking_kwh:,.3f} kWh short"
    if len(unplanned := withheld.vehicle[withheld.unplanned]):
        lack = (
            f"{vehicles} would take {lacking_kwh:,.3f} kWh more, and the search has ended with "
            f"room to spare for {named(ending.outcome, unplanned)}"
        )
    proof = ""
    if most_kwh is not None and most_kwh <= delivered_kwh + lacking_kwh - MET_KWH:
        proof = f"; it is proved that none within the limits delivers over {most_kwh:,.3f} kWh"
        if summary["power_flow"]:
            proof = (
                f"; in the grid's linear model none delivers over {most_kwh:,.3f} kWh, "
                "though the grid itself may have room for more"
            )
    elif not withheld.too_large_kw.any():
        proof = "; another may fit all"
        if summary["stop_reason"] in ("max_rounds", "settled"):
            proof += ", and more --rounds may find it"
    return [lack, f"This schedule delivers {delivered_kwh:,.3f} kWh{proof}"]


def _online(ending: Ending, summary: dict[str, Any], withheld: Withheld) -> list[str]:
    assert ending.online is not None
    known, lacking_kwh = ending.online.foresight, withheld.kwh.sum()
    vehicles = counted(len(withheld.vehicle), "vehicle")
    delivers = f"This schedule delivers {summary['delivered_kwh']:,.3f} kWh"
    if known is None:
        return [f"{vehicles} would take {lacking_kwh:,.3f} kWh more", delivers]
    anyway_kwh = 0.0 if known.withheld_kwh is None else known.withheld_kwh.sum()
    lack = f"the limits leave {vehicles} {lacking_kwh:,.3f} kWh short"
    if (lost_kwh := lacking_kwh - anyway_kwh) > MET_KWH:
        why = ("" if ending.online.lacks else "since ") + unplanned_cause(ending)
        lack = f"{lost_kwh:,.3f} kWh for {vehicles} is lost {why}"
        if anyway_kwh:
            lack += f", and the limits withhold another {anyway_kwh:,.3f} kWh even with foresight"
    most_kwh = summary["online"]["foresight"]["delivered_kwh"]
    return [lack, f"{delivers}; with foresight it would be {most_kwh:,.3f} kWh"]


def _hours(case: Case, withheld: Withheld) -> str:
    def hours(binding: dict[str, Any]) -> str:
        horizon = case.plan.horizon
        spans = [span(start, end, horizon) for start, end in binding["times"]]
        return f"{shortened(binding['limit'])} ({listed(spans, 2)})"

    return listed(withheld.binding, 3, hours)


def _too_large(case: Case, ending: Ending, withheld: Withheld) -> str:
    assert isinstance(case, LocalCase)
    large = withheld.too_large_kw > 0
    vehicles, least_kw = withheld.vehicle[large], withheld.too_large_kw[large]
    models = sorted({ending.outcome.models[vehicle] for vehicle in vehicles.tolist()})
    default = " (the default)" if models == [FleetSettings.mix] == [case.settings.mix] else ""
    power = " to ".join(f"{kw:g}" for kw in sorted({least_kw.min(), least_kw.max()}))
    return (
        f"As {' or '.join(models)}{default}, {named(ending.outcome, vehicles)} cannot run at less "
        f"than {power} kW, which does not fit beside the base load for long enough. A flexible "
        "vehicle takes whatever power fits: name that model in the fleet, or give --mix flexible "
        "for the rows that name none"
    )
