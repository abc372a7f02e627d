"""The end of a run: the profiles that the agents say they hold, checked against the ledger."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from valleyfill.broker.bounds import bound_from
from valleyfill.broker.constrained import STILL_BREACHED, UNREVIEWED
from valleyfill.broker.links.timeline import Leg
from valleyfill.broker.method import Round
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.spill import Pieces
from valleyfill.broker.plan import Beside
from valleyfill.broker.problem.audit import Audit, audit
from valleyfill.broker.problem.certificate import Certificate, certified
from valleyfill.broker.rounds.iteration_stats import Iterate
from valleyfill.broker.rounds.ledger import Ledger
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.messages import OWN_COST, TOTAL_STEPS, UNCOUNTED, Final, Profiles
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.rows import sum_rows, sum_rows_by, total_rows
from valleyfill.protocol.texts import Coded
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats, Ints, to_kw
from valleyfill.protocol.vectors import sum_totals, unpack_floats
from valleyfill.support.cores import on_cores
from valleyfill.support.wording import listed, quoted

UNCONFIRMED = "unconfirmed"  # its process gave no final profile
DIVERGED = "diverged"  # its process's final profiles do not add up to what was counted


@dataclass(frozen=True)
class Outcome:
    """Arrays over vehicles are in fleet order."""

    ids: Sequence[str]
    models: Coded
    requested_kwh: Floats
    delivered_kwh: Floats
    unmet_kwh: Floats
    notes: dict[int, str]  # by vehicle: why it was not scheduled, or cannot be vouched for
    stretches: Callable[[], Ints]  # four rows: vehicle, first slot, end slot, milliwatts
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
    withheld_kwh: Floats | None = None  # of `unmet_kwh`, the part that limits are the cause of
    certificate: Certificate | None = None  # if the run sought the most energy first
    own_costs: tuple[float, float] | None = None  # the vehicles' sum: as scheduled, uncontrolled
    legs: list[Leg] = field(default_factory=list)  # over a link: set-up, each round, closing
    iterates: list[Iterate] = field(default_factory=list)  # one for each round, unless online


def conclude(ledger: Ledger, closing: Exchange, stop_reason: str) -> Outcome:
    members, count = ledger.assembly.members, len(ledger.assembly.ids)
    terms = closing.bound(len(members))
    plan, method = ledger.plan, ledger.constrained
    if method is None:
        ledger.raise_bound(bound_from(plan, ledger.state, closing.signal, terms))
    delivered_kwh, unmet_kwh = np.zeros(count), np.zeros(count)
    held, uncontrolled = np.zeros_like(ledger.held), np.zeros_like(ledger.held[:1])
    agents_seconds = np.zeros((len(ledger.history), 2))
    notes: dict[int, str] = {}
    for member in members:
        first = member.first_vehicle
        own = range(first, first + len(member.ids))
        notes |= {first + row: note for row, note in member.notes.items()}
        sum_rows(member.uncontrolled, uncontrolled, 0)
        if member not in closing.answers:
            held[member.index] = ledger.held[member.index]
            unmet_kwh[own] = delivered_kwh[own] = np.nan
            notes |= dict.fromkeys(own, UNCONFIRMED)
            continue
        finals = closing.answers[member].parts
        sums, held[member.index] = _totals(finals, len(own), plan.horizon.slots)
        for final in finals:
            assert isinstance(final, Final)
            unmet = unpack_floats(final.unmet_kwh)
            unmet_kwh[first + final.first :][: len(unmet)] = unmet
            ledger.keep_slowest(agents_seconds, member, final.seconds)
        np.multiply(to_kw(sums), plan.horizon.slot_hours, out=delivered_kwh[first : own.stop])
        if (held[member.index] != ledger.held[member.index]).any():
            notes |= dict.fromkeys(own, DIVERGED)

    ev = held.sum(axis=0)
    assembly, kwh = ledger.assembly, plan.horizon.slot_hours / MILLIWATTS_PER_KW / TOTAL_STEPS
    totals = closing.final_totals()
    before = sum_totals([each for member in members for each in member.totals])
    certificate = withheld_kwh = None
    if method is not None:
        need_kwh = assembly.told("wanted_kwh") - assembly.told("charged_kwh")
        lacking_kwh = need_kwh - delivered_kwh  # NaN if it has no need, or is silent
        unasked = [*delivered_kwh[np.isnan(need_kwh)], *-lacking_kwh[lacking_kwh < 0]]
        unasked_kwh = float(np.nan_to_num(math.fsum(unasked))) + totals[UNCOUNTED] * kwh
        all_kwh = plan.horizon.slot_hours * float(to_kw(ev.sum()))
        counted_kwh = all_kwh + float(assembly.told("charged_kwh").sum()) - unasked_kwh
        certificate = method.certificate(counted_kwh, unasked_kwh)
        if assembly.own_price is not None:  # a stay's energy need not be for its own need
            lacking_kwh = unmet_kwh - (assembly.requests_kwh - need_kwh).clip(0)
        withheld_kwh = np.where(lacking_kwh > MET_KWH, lacking_kwh, 0.0)
    found = _audit(ledger, closing, certificate, stop_reason)
    curtailed_kw = (0.0, 0.0) if found is None else found.curtailed_kw
    own_costs = totals[OWN_COST] * kwh, before[OWN_COST] * kwh
    objective = ledger.value(ev, Beside(curtailed_kw[0], own_costs[0]))
    uncontrolled_objective = ledger.value(uncontrolled[0], Beside(curtailed_kw[1], own_costs[1]))
    if certificate is not None:
        lower_bound, gap = certificate.bound(objective, float(np.nansum(delivered_kwh)))
    else:  # a method that steers by L proves nothing of another goal
        flat = plan.goal is None or (plan.goal.valley_filling and not assembly.own_price)
        lower_bound, gap = certified(objective, ledger.lower_bound if flat else None)
    seconds = np.array([list(vars(timing).values()) for timing in ledger.timings]).reshape(-1, 3)
    seconds[:, 1:] += agents_seconds
    return Outcome(
        ids=ledger.assembly.ids,
        models=ledger.assembly.models,
        requested_kwh=ledger.assembly.requests_kwh,
        delivered_kwh=delivered_kwh,
        unmet_kwh=unmet_kwh,
        notes=notes,
        stretches=_stretches(closing),
        ev_kw=to_kw(ev),
        uncontrolled_ev_kw=to_kw(uncontrolled[0]),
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
        withheld_kwh=withheld_kwh,
        certificate=certificate,
        legs=[] if ledger.timeline is None else ledger.timeline.legs(closing),
    )


def _totals(finals: list[Profiles], vehicles: int, slots: int) -> tuple[Ints, Ints]:
    """The sums by vehicle and by slot. No vehicle is in two parts."""
    sums = np.zeros(vehicles, np.int64)

    def add(final: Profiles) -> Ints:
        rows, load = final.rows, np.zeros((1, slots), np.int64)
        total_rows(rows, sums)
        sum_rows(rows, load, 0)
        return load

    return sums, np.vstack(on_cores(add, finals, len(finals) * len(finals[0].rows))).sum(axis=0)


def _stretches(closing: Exchange) -> Pieces:
    pieces = Pieces()
    for member, answer in sorted(closing.answers.items(), key=lambda item: item[0].index):
        for final, runs in zip(answer.parts, answer.runs, strict=True):
            pieces.add(final, member.first_vehicle, runs)
    return pieces


def _audit(
    ledger: Ledger, closing: Exchange, certificate: Certificate | None, stop_reason: str
) -> Audit | None:
    """Raises `RunError` if a run that is to keep the limits has not."""
    network, method, assembly = ledger.plan.network, ledger.constrained, ledger.assembly
    if network is None:
        return None
    network = network if method is None else method.network  # as reviews have corrected it
    ev, uncontrolled = np.zeros((2, len(network.nodes), ledger.plan.horizon.slots), np.int64)
    for member in assembly.members:
        sum_rows_by(member.uncontrolled, member.nodes, uncontrolled)
        for final in closing.answers[member].parts if member in closing.answers else ():
            sum_rows_by(final.rows, assembly.node[member.first_vehicle :], ev)
    if closing.waiting:
        if method is None:
            silent = listed(list(closing.waiting), 3, str)
            raise RunError(f"the limits cannot be checked: no final profiles from {silent}")
        ev = method.node_load
    shadow_price = None if certificate is None else certificate.shadow_price
    found = audit(network, assembly.node, ev, uncontrolled, shadow_price)
    if method is not None and found.caused.any():
        raise RunError(_blame(ledger, closing, found))
    if stop_reason == UNREVIEWED:
        raise RunError(STILL_BREACHED)
    return found


def _blame(ledger: Ledger, closing: Exchange, found: Audit) -> str:
    network, assembly = found.network, ledger.assembly
    limit, slot = np.unravel_index(
        np.where(found.caused, found.loading, 0).argmax(), found.caused.shape
    )
    vehicle, start, stop, _ = _stretches(closing)()
    below = np.isin(assembly.node[vehicle], network.node_of[network.limit_of == limit])
    drawing = vehicle[below & (start <= slot) & (slot < stop)]
    rigid = drawing[~assembly.told("yields")[drawing]]
    names = [
        f"{assembly.ids[i]} (model {assembly.models[i]})"
        for i in sorted(rigid if len(rigid) else drawing)
    ]
    return (
        f"the limit {quoted(network.limits[limit])} cannot be kept at "
        f"{ledger.plan.horizon.label(int(slot))}, since these agents do not yield enough: "
        f"{listed(names, 10)}. Raise the limit, or allow them profiles that draw less"
    )
