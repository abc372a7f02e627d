"""The same vehicles under `--online --method equal`, for the report to compare with."""

from dataclasses import replace
from typing import Any

import numpy as np

from valleyfill.agents.models import BUILT_IN
from valleyfill.agents.wishes import TRIP, stating
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.broker.rounds.schedules import DIVERGED, UNCONFIRMED
from valleyfill.inputs.outlook import load_outlook
from valleyfill.running.case import Case, LocalCase
from valleyfill.running.coordinating import Ending
from valleyfill.running.logger import Logger
from valleyfill.running.summing.bill import bill_of, metered_ev_kw

MOST_VEHICLES = 5_000  # up to this, a replay takes a millisecond or a few for each slot


def equal_sharing(case: Case, ending: Ending, log: Logger) -> dict[str, Any] | None:
    """Its figures, if the run writes a report, has limits, and is small enough to replay."""
    known = ending.outcome if ending.online is None else ending.online.foresight
    if not isinstance(case, LocalCase) or known is None or not _is_wanted(case):
        return None
    if {UNCONFIRMED, DIVERGED} & set(known.notes.values()):  # what these can take is not known
        return None
    outcome = _replayed(case, known, log)
    assert outcome.audit is not None
    unmet_kwh, bill = np.delete(outcome.unmet_kwh, list(outcome.notes)), bill_of(case, outcome)
    return {
        "breaches": int(outcome.audit.breaches.sum()),
        "peak_kw": round(float((case.plan.base_kw + metered_ev_kw(outcome)).max()), 6),
        "delivered_kwh": round(float(outcome.delivered_kwh.sum()), 6),
        "unmet_kwh": round(float(unmet_kwh.sum()), 6),
        "unmet_vehicles": int((unmet_kwh > 0).sum()),
        **{key: bill[key] for key in ("cost", "demand_cost", "bill")},
    }


def _replayed(case: LocalCase, known: Outcome, log: Logger) -> Outcome:
    """An online run without its processes, and with `known` as the plan with foresight."""
    from valleyfill.running.online.deciding import Decider
    from valleyfill.running.online.hindsight import reckon
    from valleyfill.running.online.known import Known
    from valleyfill.running.online.replay import drive_through
    from valleyfill.running.online.site import Site

    settings = replace(case.settings, online=True, forecast=None, expect=None)
    has_trips = bool(stating(case.fleet, TRIP).any())
    outlook = load_outlook(settings, case.conditions, case.catalog, has_trips)
    case = replace(case, plan=replace(case.plan, method_name="equal"), outlook=outlook)
    assert outlook is not None
    decider = Decider(case, lambda _: Ending(known))  # `equal` never asks for a run
    site = Site(case, Known(case.conditions, outlook.foreseen), decider)
    drawn = drive_through(site, case, log)
    log.end_progress()
    return reckon(case, site, drawn, [], known).outcome


def _is_wanted(case: LocalCase) -> bool:
    settings, plan, fleet = case.settings, case.plan, case.fleet
    return (
        settings.out is not None
        and settings.report
        and plan.network is not None
        and plan.network.review is None  # or each slot would need a power flow
        and plan.method_name != "equal"
        and set(fleet.model_names) <= set(BUILT_IN)
        and int((fleet.stop > fleet.first).sum()) <= MOST_VEHICLES
    )
