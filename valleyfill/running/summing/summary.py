"""The result of a run, with its summary and its table of rounds."""

import math
import time
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.broker.rounds.schedules import Schedules
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.texts import Coded
from valleyfill.protocol.traffic import ROUND, Line, totals
from valleyfill.protocol.units import Floats
from valleyfill.results import Result
from valleyfill.results.data import RunData, Stretches, Vehicles
from valleyfill.running.case import Case
from valleyfill.running.coordinating import Ending, Hindsight
from valleyfill.running.identity import command, inputs_digest, stored_settings
from valleyfill.running.logger import Logger
from valleyfill.running.summing.arrivals import from_true_arrivals
from valleyfill.running.summing.bill import (
    bill_of,
    bill_warnings,
    metered_ev_kw,
    uncontrolled_bill_of,
)
from valleyfill.running.summing.convergence import asked_share, convergence_warnings
from valleyfill.running.summing.curves import curve_columns, vehicle_bytes
from valleyfill.running.summing.details import cut_stays, details_of
from valleyfill.running.summing.equal_sharing import equal_sharing
from valleyfill.running.summing.limits import (
    breach_warnings,
    limits_summary,
    limits_table,
)
from valleyfill.running.summing.power_flow import by_power_flow
from valleyfill.running.summing.private import private_summary, private_warnings, shortfall_warnings
from valleyfill.running.summing.remarks import DOUBTFUL, explain_first_slot_peak, warnings_of
from valleyfill.running.summing.shortfalls import shortfalls
from valleyfill.running.summing.unmet import unmet_warnings
from valleyfill.version import VERSION

FORMAT = 1
_PARTIAL_TIERS = (
    "the traffic below the aggregators is counted only in part: an aggregator's counts are lost "
    "when it stops, also with a run that is resumed"
)


def make_result(case: Case, ending: Ending, log: Logger) -> Result:
    outcome, conditions = from_true_arrivals(case, ending.outcome), case.conditions
    status = status_of(outcome)
    summary = _summary(case, ending, outcome)
    schedule = Stretches(outcome.stretches)
    short = shortfalls(case, ending, schedule)
    outcome, power_flow = by_power_flow(case.plan, outcome)
    summary |= limits_summary(case, outcome, short.withheld.binding) | {"power_flow": power_flow}
    summary |= private_summary(outcome)
    summary["online"] = None
    rounds, hindsight = _rounds(outcome, ending.traffic), ending.online
    foresight = None if hindsight is None else hindsight.foresight
    if hindsight is not None:
        summary["online"] = _online(case, hindsight, summary)
        # Each plan has an objective of its own, over its own vehicles and slots.
        numbers = np.repeat(hindsight.decisions["decision"], hindsight.decisions["rounds"])
        rounds |= {"objective": [None] * len(numbers), "decision": numbers.tolist()}
    rounds |= curve_columns(outcome, hindsight is not None)
    summary["seconds"] -= log.compile_seconds
    summary["equal_sharing"] = equal_sharing(case, ending, log)
    log.compile_seconds = 0.0
    breaches = breach_warnings(case, outcome, summary)
    unmet = unmet_warnings(case, ending, summary, short, status) + shortfall_warnings(outcome)
    if case.settings.strict and (refused := breaches[-1:] + unmet[:1]):
        raise InputError(f"{'; '.join(refused)} (refused because of --strict)")
    warnings = breaches + unmet + warnings_of(case, outcome, summary["limit"])
    warnings += convergence_warnings(case, outcome) + bill_warnings(case, outcome)
    if hindsight is not None:
        from valleyfill.running.online.expecting import advice

        warnings += advice(case, ending)
    warnings += [_PARTIAL_TIERS] * ending.partial_tiers + private_warnings(outcome)
    for warning in warnings:
        log("warning", warning)
    explain_first_slot_peak(case, outcome, log)
    summary["warnings"] = case.warnings + warnings
    energies = (outcome.requested_kwh, outcome.delivered_kwh, outcome.unmet_kwh)
    details: dict[str, Any] = {"cause": short.causes}
    details |= details_of(case, outcome, schedule)
    summary["battery_kwh"] = _total(details["battery_kwh"]) if "battery_kwh" in details else None
    summary["starts"] = int(details["starts"].sum()) if "starts" in details else None
    curtails = summary["curtailed_kwh"] is not None
    return Result(
        RunData(
            summary=summary,
            horizon=conditions.horizon,
            base_kw=case.plan.base_kw,
            ev_kw=outcome.ev_kw,
            uncontrolled_ev_kw=metered_ev_kw(outcome, True),
            target_kw=conditions.target_kw,
            price=conditions.price,
            vehicles=Vehicles(outcome.ids, outcome.models, *energies, status, details),
            schedule=schedule,
            rounds=rounds,
            traffic={
                name: [line[i] for line in ending.traffic] for i, name in enumerate(Line._fields)
            },
            progress=outcome.progress,
            limits=limits_table(outcome.audit),
            decisions=None if hindsight is None else hindsight.decisions,
            foresight_ev_kw=None if foresight is None else metered_ev_kw(foresight),
            curtailed_kw=outcome.audit.curtailed_kw[0] if curtails and outcome.audit else None,
            export_price=conditions.tariff.export_price,
        )
    )


def status_of(outcome: Schedules) -> Coded:
    notes = Coded.of(list(outcome.notes.values()))
    status = Coded(["ok", "unmet", *notes.names], outcome.unmet_kwh > 0)
    status.codes[list(outcome.notes)] = notes.codes.astype(np.int64) + 2
    return status


def _summary(case: Case, ending: Ending, outcome: Outcome) -> dict[str, Any]:
    base_kw, horizon, notes = case.plan.base_kw, case.conditions.horizon, outcome.notes
    unscheduled = [i for i, note in notes.items() if note not in DOUBTFUL]
    return {
        "format": FORMAT,
        "version": VERSION,
        "evs": len(outcome.ids),
        "method": case.plan.method_name,
        "seed": case.plan.seed,
        "processes": outcome.processes,
        "rounds": len(outcome.history),
        "asked_share": asked_share(case, outcome),
        "stop_reason": outcome.stop_reason,
        "objective": outcome.objective,
        "lower_bound": outcome.lower_bound,
        "gap": outcome.gap,
        "peak_kw": _peak(base_kw + metered_ev_kw(outcome)),
        "uncontrolled_peak_kw": _peak(base_kw + metered_ev_kw(outcome, True)),
        "true_arrivals": outcome is not ending.outcome,
        "base_peak_kw": _peak(base_kw),
        "uncontrolled_objective": outcome.uncontrolled_objective,
        "requested_kwh": _total(np.fmax(outcome.requested_kwh, 0.0)),
        "delivered_kwh": _total(outcome.delivered_kwh),
        "uncontrolled_delivered_kwh": _total(
            ending.outcome.uncontrolled_ev_kw * horizon.slot_hours
        ),
        "unmet_kwh": _total(outcome.unmet_kwh),
        "unmet_vehicles": int((outcome.unmet_kwh > 0).sum()),
        "unscheduled": dict(Counter(notes[i] for i in unscheduled)),
        "unscheduled_kwh": _total(outcome.unmet_kwh[unscheduled]),
        "cut_stays": cut_stays(case),
        "unconfirmed": [outcome.ids[i] for i in sorted(notes) if notes[i] in DOUBTFUL],
        **bill_of(case, outcome),
        **uncontrolled_bill_of(case, ending.outcome, outcome),
        "limit": _limit(case, base_kw + outcome.ev_kw),
        "seconds": time.perf_counter() - case.began,
        "traffic": totals(ending.traffic),
        **_over_link(case, outcome),
        **vehicle_bytes(outcome.legs, case.plan.link is not None),
        "aggregators": ending.aggregators,
        "tiers": [
            {
                "tier": tier,
                **totals(ending.traffic, tier),
                "complete": tier == 1 or not ending.partial_tiers,
            }
            for tier in sorted({line.tier for line in ending.traffic})
        ],
        "dropped": ending.dropped,
        "restarts": ending.restarts,
        "horizon": horizon_summary(horizon),
        "households": case.conditions.households,
        "settings": stored_settings(case),
        "inputs_digest": inputs_digest(case),
        "command": command(case),
    }


def horizon_summary(horizon: Horizon) -> dict[str, Any]:
    given = {name: value for name, value in vars(horizon).items() if name != "start_seconds"}
    return {"start": horizon.label(0), "end": horizon.label(horizon.slots), **given}


def _over_link(case: Case, outcome: Outcome) -> dict[str, Any]:
    if case.plan.link is None:
        return {"network_seconds": None, "link": None}
    legs = outcome.legs
    return {
        "network_seconds": math.fsum(leg.seconds for leg in legs),
        "link": {
            **vars(case.plan.link),
            "setup_seconds": legs[0].seconds if legs else 0.0,
            "closing_seconds": legs[-1].seconds if legs else 0.0,
            "bytes_down": sum(leg.bytes_down for leg in legs),
            "bytes_up": sum(leg.bytes_up for leg in legs),
        },
    }


def _online(case: Case, hindsight: Hindsight, summary: dict[str, Any]) -> dict[str, Any]:
    foresight = price = None
    if (known := hindsight.foresight) is not None:
        foresight = {
            "delivered_kwh": _total(known.delivered_kwh),
            **{key: bill_of(case, known)[key] for key in ("cost", "demand_cost")},
            "peak_kw": _peak(case.plan.base_kw + metered_ev_kw(known)),
            "objective": known.objective,
        }
        price = {k: v if v is None else round(summary[k] - v, 6) for k, v in foresight.items()}
        price = {"lost_kwh": 0.0 - (price.pop("delivered_kwh") or 0.0), **price}
        if known.own_costs is not None:  # extra energy and a battery's losses are no loss to anyone
            price["lost_kwh"] = round(summary["unmet_kwh"] - _total(known.unmet_kwh), 6) + 0.0
        foresight |= {"lower_bound": known.lower_bound, "gap": known.gap}
    decisions = len(hindsight.decisions["decision"])
    return {"decisions": decisions, "foresight": foresight, "price_of_not_knowing": price}


def _peak(load_kw: Floats) -> float:
    return round(float(load_kw.max()), 6)


def _total(kwh: Floats) -> float:
    return round(float(np.nansum(kwh) if np.isnan(kwh).any() else kwh.sum()), 6)  # spares a copy


def _limit(case: Case, load_kw: Floats) -> dict[str, Any] | None:
    if (limit_kw := case.settings.limit) is None:
        return None
    over = np.round(load_kw - limit_kw, 6)
    excess = [
        {"slot": slot, "time": case.conditions.horizon.label(slot), "excess_kw": float(over[slot])}
        for slot in np.flatnonzero(over > 0).tolist()
    ]
    return {"kw": limit_kw, "met": not excess, "excess": excess}


def _rounds(outcome: Outcome, traffic: list[Line]) -> dict[str, list[Any]]:
    by_round = defaultdict(list)
    for line in traffic:
        if line.phase == ROUND:
            by_round[line.round].append(line)
    numbers = list(range(1, len(outcome.history) + 1))
    counts = [totals(by_round[round]) for round in numbers]
    seconds, computing, encoding = outcome.seconds.T
    # The agents time themselves, so on a crowded machine the parts can overlap.
    encoding = np.minimum(encoding, seconds)
    computing = np.minimum(computing, seconds - encoding)
    return {
        "round": numbers,
        "objective": outcome.values or [each.objective for each in outcome.history],
        "moved": [each.moved for each in outcome.history],
        "escape_probability": [each.escape_probability for each in outcome.history],
        **{name: [count[name] for count in counts] for name in totals([])},
        "seconds": seconds.tolist(),
        "late": [each.late for each in outcome.history],
        "compute_seconds": computing.tolist(),
        "encode_seconds": encoding.tolist(),
        "wait_seconds": (seconds - encoding - computing).tolist(),
        "network_seconds": [leg.seconds for leg in outcome.legs[1:-1]] or [None] * len(numbers),
    }
