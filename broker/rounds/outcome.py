"""The end of a run: the profiles that the agents say they hold, checked against the ledger."""

import math
from dataclasses import dataclass, field

import numpy as np

from valleyfill.broker.bounds import bound_from
from valleyfill.broker.constrained import STILL_BREACHED, UNREVIEWED
from valleyfill.broker.links.timeline import Leg
from valleyfill.broker.method import Round
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.masked import MaskedExchange
from valleyfill.broker.peers.tally import groups_of
from valleyfill.broker.plan import Beside
from valleyfill.broker.problem.audit import Audit, audit
from valleyfill.broker.problem.certificate import Certificate, certified
from valleyfill.broker.rounds.iteration_stats import Iterate
from valleyfill.broker.rounds.ledger import Ledger
from valleyfill.broker.rounds.schedules import Schedules, schedules_of
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.messages import OWN_COST, TOTAL_STEPS, UNCOUNTED
from valleyfill.protocol.rows import sum_rows_by
from valleyfill.protocol.summands import from_steps
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats, Ints, to_kw
from valleyfill.support.wording import listed, quoted


@dataclass(frozen=True)
class FleetTotals:
    """What the coordinator of a private run knows in place of `Schedules`."""

    vehicles: int
    requested_kwh: float
    delivered_kwh: float
    unmet_kwh: float
    unmet_vehicles: int
    withheld_kwh: float
    unscheduled: int
    unscheduled_kwh: float


@dataclass(frozen=True, kw_only=True)
class Outcome(Schedules):
    ev_kw: Floats
    uncontrolled_ev_kw: Floats
    objective: float
    uncontrolled_objective: float
    lower_bound: float | None
    gap: float | None
    stop_reason: str
    processes: int
    history: list[Round]
    seconds: Floats  # a row for each round: in all, computing, encoding
    progress: dict[int, Floats]
    convex: bool  # whether every vehicle that draws power is
    taken_over: int = 0  # stored rounds that the method could not repeat, and began anew after
    values: list[float] = field(default_factory=list)  # of a goal, after each round
    audit: Audit | None = None  # if there are hard limits
    certificate: Certificate | None = None  # if the run sought the most energy first
    own_costs: tuple[float, float] | None = None  # the vehicles' sum: as scheduled, uncontrolled
    legs: list[Leg] = field(default_factory=list)  # over a link: set-up, each round, closing
    iterates: list[Iterate] = field(default_factory=list)  # one for each round, unless online
    # Of a private run:
    groups: dict[str, int] | None = None  # by node, the fewest vehicles in any of its sums
    totals: FleetTotals | None = None  # if `Schedules` are empty
    diverged: bool = False  # the final profiles do not add up to what was counted


def conclude(ledger: Ledger, closing: Exchange, stop_reason: str) -> Outcome:
    plan, method, assembly = ledger.plan, ledger.constrained, ledger.assembly
    nodes, slots, hours = len(plan.node_names), plan.horizon.slots, plan.horizon.slot_hours
    if method is None:
        terms = closing.bound(len(assembly.members))
        ledger.raise_bound(bound_from(plan, ledger.state, closing.signal, terms))
    exact = plan.keeps_limits or not plan.uplink  # else no round has recounted
    schedules, ev = schedules_of(
        assembly, closing, plan.horizon, plan.keeps_limits, ledger.held, exact
    )
    delivered_kwh, fleet = float(np.nansum(schedules.delivered_kwh)), None
    if isinstance(closing, MaskedExchange):
        ev, fleet = closing.sums.by_node.sum(axis=0), _fleet_totals(ledger, closing)
        delivered_kwh = fleet.delivered_kwh
    uncontrolled = assembly.uncontrolled(nodes, slots)
    kwh = hours / MILLIWATTS_PER_KW / TOTAL_STEPS
    totals, before = closing.final_totals(), assembly.uncontrolled_totals
    certificate = None
    if method is not None:
        unasked_kwh = _unasked_kwh(assembly, closing, schedules) + totals[UNCOUNTED] * kwh
        counted_kwh = hours * float(to_kw(ev.sum())) + assembly.charged_kwh - unasked_kwh
        certificate = method.certificate(counted_kwh, unasked_kwh)
    found = _audit(ledger, closing, schedules, uncontrolled, certificate)
    if found is not None and stop_reason == UNREVIEWED:
        raise RunError(STILL_BREACHED)
    uncontrolled = uncontrolled.sum(axis=0)
    curtailed_kw = (0.0, 0.0) if found is None else found.curtailed_kw
    own_costs = totals[OWN_COST] * kwh, before[OWN_COST] * kwh
    objective = ledger.value(ev, Beside(curtailed_kw[0], own_costs[0]))
    uncontrolled_objective = ledger.value(uncontrolled, Beside(curtailed_kw[1], own_costs[1]))
    if certificate is not None:
        lower_bound, gap = certificate.bound(objective, delivered_kwh)
    else:  # a method that steers by L proves nothing of another goal
        flat = plan.goal is None or (plan.goal.valley_filling and not assembly.own_price)
        lower_bound, gap = certified(objective, ledger.lower_bound if flat else None)
    seconds = np.array([list(vars(timing).values()) for timing in ledger.timings]).reshape(-1, 3)
    seconds[:, 1:] += ledger.slowest(closing)
    return Outcome(
        **vars(schedules),
        ev_kw=to_kw(ev),
        uncontrolled_ev_kw=to_kw(uncontrolled),
        objective=objective,
        uncontrolled_objective=uncontrolled_objective,
        lower_bound=lower_bound,
        gap=gap,
        stop_reason=stop_reason,
        processes=ledger.assembly.processes,
        history=ledger.history,
        seconds=seconds,
        progress=ledger.progress | ({len(ledger.history): to_kw(ev)} if ledger.history else {}),
        convex=ledger.assembly.all_convex,
        taken_over=0 if method is None else method.taken_over,
        values=ledger.values,
        iterates=ledger.stats.iterates(objective, lower_bound is not None, certificate, found),
        audit=found,
        own_costs=None if assembly.own_price is None else own_costs,
        certificate=certificate,
        legs=[] if ledger.timeline is None else ledger.timeline.legs(closing),
        groups=groups_of(assembly, plan.node_names, plan.keeps_limits) if plan.private else None,
        totals=fleet,
        diverged=plan.private and exact and bool((ev != ledger.ev).any()),
    )


def _fleet_totals(ledger: Ledger, closing: MaskedExchange) -> FleetTotals:
    assembly, numbers, ev = ledger.assembly, closing.numbers, closing.sums.by_node.sum(axis=0)
    if from_steps(numbers["weight"]) != assembly.total_weight:
        raise RunError("an agent process has joined again with other vehicles")
    return FleetTotals(
        vehicles=ledger.plan.evs,
        requested_kwh=assembly.requested_kwh,
        delivered_kwh=ledger.plan.horizon.slot_hours * float(to_kw(ev.sum())),
        unmet_kwh=from_steps(numbers["unmet_kwh"]),
        unmet_vehicles=numbers["unmet_vehicles"],
        withheld_kwh=from_steps(numbers["withheld_kwh"]),
        unscheduled=numbers["unscheduled"],
        unscheduled_kwh=from_steps(numbers["unscheduled_kwh"]),
    )


def _unasked_kwh(assembly: Assembly, closing: Exchange, schedules: Schedules) -> float:
    """The energy of vehicles that state no need, and that beyond the others' needs."""
    if isinstance(closing, MaskedExchange):
        return from_steps(closing.numbers["unasked_kwh"])
    need_kwh, delivered_kwh = assembly.need_kwh(), schedules.delivered_kwh
    beyond_kwh = delivered_kwh - need_kwh  # NaN if it has no need, or is silent
    unasked = [*delivered_kwh[np.isnan(need_kwh)], *beyond_kwh[beyond_kwh > 0]]
    return float(np.nan_to_num(math.fsum(unasked)))


def _audit(
    ledger: Ledger,
    closing: Exchange,
    schedules: Schedules,
    uncontrolled: Ints,
    certificate: Certificate | None,
) -> Audit | None:
    """Raises `RunError` if a run that is to keep the limits has not."""
    network, method, assembly = ledger.plan.network, ledger.constrained, ledger.assembly
    if network is None:
        return None
    network = network if method is None else method.network  # as reviews have corrected it
    if isinstance(closing, MaskedExchange):
        ev, node = closing.sums.by_node, np.zeros(0, np.int64)
    else:
        ev, node = np.zeros_like(uncontrolled), assembly.node
        for member, answer in closing.answers.items():
            for final in answer.parts:
                sum_rows_by(final.rows, node[member.first_vehicle :], ev)
    if closing.waiting:
        if method is None:
            silent = listed(list(closing.waiting), 3, str)
            raise RunError(f"the limits cannot be checked: no final profiles from {silent}")
        ev = method.node_load
    shadow_price = None if certificate is None else certificate.shadow_price
    found = audit(network, node, ev, uncontrolled, shadow_price)
    if method is not None and found.caused.any():
        raise RunError(_blame(ledger, schedules, found))
    return found


def _blame(ledger: Ledger, schedules: Schedules, found: Audit) -> str:
    network, assembly = found.network, ledger.assembly
    limit, slot = np.unravel_index(
        np.where(found.caused, found.loading, 0).argmax(), found.caused.shape
    )
    vehicle, start, stop, _ = schedules.stretches()
    below = np.isin(found.node[vehicle], network.nodes_under(int(limit)))
    drawing = vehicle[below & (start <= slot) & (slot < stop)]
    rigid = drawing[~assembly.told("yields")[drawing]]
    names = [
        f"{assembly.ids[i]} (model {assembly.models[i]})"
        for i in sorted(rigid if len(rigid) else drawing)
    ]
    who = f"these agents do not yield enough: {listed(names, 10)}"
    who = who if names else "some agents below it do not yield enough"
    return (
        f"the limit {quoted(network.limits[limit])} cannot be kept at "
        f"{ledger.plan.horizon.label(int(slot))}, since {who}. "
        "Raise the limit, or allow them profiles that draw less"
    )
