"""The end of an online run: its decisions as one outcome, beside the plan with foresight."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleyfill.agents.hosting.population import Population
from valleyfill.broker.links.timeline import Leg
from valleyfill.broker.methods.baselines import Uncontrolled
from valleyfill.broker.methods.fast import Fast
from valleyfill.broker.methods.primal_dual.constants import LOOSE_TOLERANCE
from valleyfill.broker.plan import Beside
from valleyfill.broker.problem.audit import Audit, audit
from valleyfill.broker.problem.certificate import certified
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.traffic import CLOSING, ROUND, SETUP, Line, totals
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats, Ints, to_kw, to_milliwatts
from valleyfill.running.case import LocalCase
from valleyfill.running.coordinating import Ending, Hindsight
from valleyfill.running.logger import Logger
from valleyfill.running.methods import QUEUES
from valleyfill.running.online.deciding import Decision
from valleyfill.running.online.site import Site
from valleyfill.running.planning import make_plan, with_defaults
from valleyfill.settings import WireSettings

LEFT_EARLY = "it left earlier than stated"
STATED_LESS = "it stated less energy than it needed"


def foresee(case: LocalCase, run: Callable[[LocalCase], Ending], log: Logger) -> Outcome:
    """`fast` with all known, over a faultless wire. If that fails, uncontrolled charging."""
    plain = vars(WireSettings(timeout=case.settings.timeout))
    settings = replace(
        case.settings, **plain, record=None, online=False, rounds=None, without_c=False
    )
    if case.plan.network is not None and not case.plan.network.is_tree:
        # There the fifth digit would take longer than all the decisions together.
        settings = replace(settings, tolerance=max(case.plan.tolerance, LOOSE_TOLERANCE))

    def outcome(name: str, method: Fast | Uncontrolled) -> Outcome:
        filled = with_defaults(replace(settings, method=name), case.conditions, method)
        timeout = case.plan.timeout_seconds
        plan = make_plan(filled, case.conditions, len(case.fleet), name, method, timeout)
        return run(replace(case, settings=filled, plan=plan)).outcome

    try:
        return outcome("fast", Fast())
    except RunError as error:
        log("warning", f"there is no plan with foresight to compare with: {error}")
        return outcome("uncontrolled", Uncontrolled())


def reckon(
    case: LocalCase, site: Site, drawn: Ints, decisions: list[Decision], known: Outcome
) -> Ending:
    """`known` is the outcome of `foresee`, which also has what no schedule changes."""
    fleet, plan, hours = case.fleet, case.plan, case.plan.horizon.slot_hours
    vehicle, slot, power = drawn
    sums, ev = np.zeros(len(fleet), np.int64), np.zeros(plan.horizon.slots, np.int64)
    np.add.at(sums, vehicle, power)
    np.add.at(ev, slot, power)
    delivered_kwh = to_kw(sums) * hours
    short_kwh = fleet.energy_kwh - delivered_kwh
    as_much_kwh, own_costs = float(delivered_kwh.sum()), None
    if known.own_costs is not None:
        counted_kwh, own_cost = _accounted(case, drawn)
        short_kwh, own_costs = fleet.energy_kwh - counted_kwh, (own_cost, known.own_costs[1])
        as_much_kwh = counted_kwh.sum() + (
            known.certificate.unasked_kwh if known.certificate else 0
        )
    own_kwh = known.unmet_kwh - (0.0 if known.withheld_kwh is None else known.withheld_kwh)
    differs = np.abs(short_kwh - own_kwh) > MET_KWH
    differs[list(known.notes)] = False
    unmet_kwh = np.where(differs, np.where(short_kwh > MET_KWH, short_kwh, 0.0), own_kwh.round(9))
    causes = _stated_causes(case, np.maximum(unmet_kwh - own_kwh, 0.0) * differs)
    withheld_kwh = np.maximum(unmet_kwh - own_kwh, 0.0) * (differs & ~causes.astype(bool))

    requested_kwh = float(np.nansum(np.maximum(fleet.energy_kwh, 0.0)))
    found = known.audit and _audit(site, known.audit, drawn)
    beside = Beside(found.curtailed_kw[0] if found else 0.0, own_costs[0] if own_costs else 0.0)
    objective = plan.value(to_kw(to_milliwatts(plan.base_kw) + ev), requested_kwh, beside)
    if known.certificate is not None:
        lower_bound, gap = known.certificate.bound(objective, as_much_kwh)
    else:  # that bound is for schedules that give each vehicle its energy
        lower_bound, gap = certified(objective, None if differs.any() else known.lower_bound)
    history = [each for decision in decisions for each in decision.history]
    outcome = replace(
        known,
        delivered_kwh=delivered_kwh,
        unmet_kwh=unmet_kwh,
        stretches=lambda: _stretches(drawn),
        ev_kw=to_kw(ev),
        objective=objective,
        lower_bound=lower_bound,
        gap=gap,
        stop_reason="online",
        processes=max((each.processes for each in decisions), default=0),
        history=history,
        seconds=np.array([row for each in decisions for row in each.timings]).reshape(-1, 3),
        values=[],
        progress={len(history): to_kw(ev)} if history else {},
        audit=found,
        own_costs=own_costs,
        withheld_kwh=withheld_kwh,
        legs=_legs(decisions),
        groups=known.groups and _fewest([known.groups, *(each.groups or {} for each in decisions)]),
    )
    foresight = None if known.stop_reason == "single_round" else known
    return Ending(
        outcome,
        _traffic(decisions, len(history)),
        dict(sorted(sum((Counter(each.dropped) for each in decisions), Counter()).items())),
        restarts=sum(each.restarts for each in decisions),
        aggregators=min(case.settings.aggregators, outcome.processes),
        online=Hindsight(foresight, _columns(case, decisions), causes, _lacks(case)),
    )


def _fewest(groups: list[dict[str, int]]) -> dict[str, int]:
    """For each node, the least of its counts."""
    counts = (count for each in groups for count in each.items())
    return dict(sorted(counts, key=lambda count: -count[1]))


def _accounted(case: LocalCase, drawn: Ints) -> tuple[Floats, float]:
    """How much of its need each vehicle has got, and the sum of their own costs."""
    horizon, (vehicle, slot, power) = case.plan.horizon, drawn
    population = Population(case.fleet, horizon, case.catalog, case.plan.seed, False)
    store, kwh = population.store, horizon.slot_hours / MILLIWATTS_PER_KW
    store.held[store.offset[vehicle] + slot - store.first[vehicle]] = power
    assert population.accounts is not None
    account = population.accounts.of(store.held)
    return account.counted * kwh, math.fsum(account.cost) * kwh


def _lacks(case: LocalCase) -> str | None:
    """None if the first decision planned the whole run, and knew all that foresight does."""
    if case.plan.method_name in QUEUES:
        return "a plan"
    assert case.outlook is not None
    fleet, settings = case.fleet, case.settings
    first, stop = (each[fleet.stop > fleet.first] for each in (fleet.first, fleet.stop))
    beliefs = (settings.forecast, settings.expect, fleet.stated_stop, fleet.stated_kwh)
    at_once = len(np.unique(first)) <= 1 and (stop - first <= case.outlook.slots).all()
    return None if at_once and all(each is None for each in beliefs) else "foresight"


def _stated_causes(case: LocalCase, missed_kwh: Floats) -> NDArray[np.object_]:
    fleet, causes = case.fleet, np.full(len(case.fleet), None, object)
    if fleet.stated_stop is not None:
        causes[(missed_kwh > 0) & (fleet.stop < fleet.stated_stop)] = LEFT_EARLY
    if fleet.stated_kwh is not None:
        understated_kwh = fleet.energy_kwh - fleet.stated_kwh
        causes[(missed_kwh > 0) & (missed_kwh <= understated_kwh + MET_KWH)] = STATED_LESS
    return causes


def _stretches(drawn: Ints) -> Ints:
    vehicle, slot, power = drawn[:, np.argsort(drawn[0], kind="stable")]
    begins = np.ones(len(slot), np.bool_)
    begins[1:] = (np.diff(vehicle) != 0) | (np.diff(slot) != 1) | (np.diff(power) != 0)
    ends = np.roll(begins, -1)
    return np.array([vehicle[begins], slot[begins], slot[ends] + 1, power[begins]])


def _audit(site: Site, known: Audit, drawn: Ints) -> Audit:
    """The shadow prices are those of the plan with foresight."""
    assert site.actual.network is not None
    ev = np.zeros_like(known.ev_mw)
    np.add.at(ev, (known.node[drawn[0]], drawn[1]), drawn[2])
    return audit(site.actual.network, known.node, ev, known.uncontrolled_mw, known.shadow_price)


def _legs(decisions: list[Decision]) -> list[Leg]:
    """Those of one run: all set-ups as one, each round, and all closings as one."""
    if not (timed := [each.legs for each in decisions if each.legs]):
        return []
    setup, closing = (
        Leg(*map(sum, zip(*(legs[end] for legs in timed), strict=True))) for end in (0, -1)
    )
    return [setup, *(leg for legs in timed for leg in legs[1:-1]), closing]


def _traffic(decisions: list[Decision], rounds: int) -> list[Line]:
    """Rounds are numbered through. The set-ups are summed, and so are the closings."""
    lines, before = [], 0
    ends: dict[Line, Ints] = {}
    for decision in decisions:
        for line in decision.traffic:
            if line.phase == ROUND:
                lines.append(line._replace(round=before + line.round))
                continue
            number = 0 if line.phase == SETUP else rounds
            key = line._replace(round=number, messages=0, payload_bytes=0, framing_bytes=0)
            ends[key] = ends.get(key, 0) + np.array(line.counts)
        before += len(decision.history)
    summed = [
        key._replace(messages=int(messages), payload_bytes=int(payload), framing_bytes=int(framing))
        for key, (messages, payload, framing) in sorted(ends.items())
    ]
    setup, closing = ([each for each in summed if each.phase == end] for end in (SETUP, CLOSING))
    return sorted([*setup, *lines, *closing], key=lambda line: line.tier)


def _columns(case: LocalCase, decisions: list[Decision]) -> dict[str, list[Any]]:
    counts = [totals(each.traffic) for each in decisions]
    timed = case.plan.link is not None
    return {
        "decision": list(range(1, len(decisions) + 1)),
        "time": [case.plan.horizon.label(each.slot) for each in decisions],
        "slot": [each.slot for each in decisions],
        **{
            name: [getattr(each, name) for each in decisions]
            for name in ("cause", "vehicles", "expected")
        },
        "rounds": [len(each.history) for each in decisions],
        **{name: [count[name] for count in counts] for name in totals([])},
        "seconds": [each.seconds for each in decisions],
        "network_seconds": [
            math.fsum(leg.seconds for leg in each.legs) if timed else None for each in decisions
        ],
    }
