"""One decision: an ordinary run on what is left of the stays, from the last plan and prices."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from valleyfill.agents.trips import vehicle_starts
from valleyfill.broker.links.timeline import Leg
from valleyfill.broker.method import Ask, Round, State, anew
from valleyfill.broker.methods.paper import Paper
from valleyfill.broker.plan import Plan
from valleyfill.broker.problem.objectives import Cost
from valleyfill.broker.rounds.checkpoint import Journal
from valleyfill.broker.rounds.schedules import DIVERGED, UNCONFIRMED
from valleyfill.protocol.errors import InputError, RunError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.traffic import Line
from valleyfill.protocol.units import Floats, Ints, Phasors
from valleyfill.running.case import LocalCase
from valleyfill.running.coordinating import Ending
from valleyfill.running.methods import QUEUES
from valleyfill.running.online.site import NewPlan, Situation
from valleyfill.running.online.ties import with_ties_broken
from valleyfill.running.online.vehicles import breaks
from valleyfill.running.planning import make_plan

_VEHICLES_A_PROCESS = 500  # with fewer, a second process costs a round more than it saves


@dataclass(frozen=True)
class Decision:
    """What is kept of one, in types that the checkpoint can store."""

    slot: int
    cause: str
    vehicles: int
    expected: int
    seconds: float
    processes: int = 0
    history: list[Round] = field(default_factory=list)
    timings: list[list[float]] = field(default_factory=list)
    legs: list[Leg] = field(default_factory=list)
    traffic: list[Line] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    restarts: int = 0
    groups: dict[str, int] | None = None  # as in `Outcome`


class Decider:
    def __init__(
        self,
        case: LocalCase,
        run: Callable[[LocalCase], Ending],
        journal: Journal | None = None,
        keep: Callable[[Decision], None] = lambda _: None,
    ) -> None:
        self._case, self._run, self._journal, self._keep = case, run, journal, keep
        self._restored = 0
        self.withdrawn = 0  # stored decisions that were made anew, since one of them breaks a limit
        self.prices: tuple[int, Phasors] | None = None  # with the slot of their first column

    def __call__(self, situation: Situation) -> NewPlan:
        case, fleet, began = self._case, situation.fleet, perf_counter()
        slots, expected = situation.conditions.horizon.slots, int((fleet.first > 0).sum())
        decision = Decision(situation.slot, situation.cause, len(fleet) - expected, expected, 0.0)
        if case.plan.method_name in QUEUES:
            from valleyfill.running.online.queues import serve_in_turn

            plan = serve_in_turn(case, situation)
            self._keep(replace(decision, seconds=perf_counter() - began))
            return NewPlan(plan, resumable=False, lasts=1)
        if (stored := self._from_checkpoint(situation, decision)) is not None:
            decision, plan, prices = stored
        else:
            decision, plan, prices = self._decide(situation, decision)
            # That takes single vehicles' plans, and would pass for another method's own work.
            if case.plan.keeps_limits and case.plan.method_name == "fast" and not case.plan.private:
                plan = with_ties_broken(self._plan(situation), fleet, plan)
            decision = replace(decision, seconds=perf_counter() - began)
            if self._journal is not None:
                record = _stored(decision, plan, prices)
                self._journal.append_decision(record, len(decision.history))
        self.prices = (situation.slot, prices) if prices.size else self.prices
        self._keep(decision)
        return NewPlan(plan, resumable=case.plan.method_name in ("fast", "paper"), lasts=slots)

    def _from_checkpoint(
        self, situation: Situation, due: Decision
    ) -> tuple[Decision, Ints, Phasors] | None:
        journal, plan = self._journal, self._case.plan
        if journal is None or self._restored == len(journal.decisions):
            return None
        record = dict(journal.decisions[self._restored])
        stored = _restored(record, due, situation.conditions.horizon.slots)
        if plan.keeps_limits and breaks(situation.conditions.network, situation.fleet, stored[1]):
            self.withdrawn = len(journal.decisions) - self._restored  # as version 1 could
            journal.drop_decisions(self._restored)
            return None
        self._restored += 1
        return stored

    def _decide(self, situation: Situation, decision: Decision) -> tuple[Decision, Ints, Phasors]:
        case, fleet, conditions = self._case, situation.fleet, situation.conditions
        wanted = case.settings.processes or max(
            case.settings.aggregators, -(-len(fleet) // _VEHICLES_A_PROCESS)
        )
        processes = min(wanted, case.processes, len(vehicle_starts(fleet)) - 1)
        plan = self._plan(situation)
        try:
            ending = self._run(
                replace(case, conditions=conditions, plan=plan, fleet=fleet, processes=processes)
            )
        except RunError as error:
            raise RunError(f"planning at {conditions.horizon.label(0)}: {error}") from None
        outcome = ending.outcome
        if doubtful := [i for i, note in outcome.notes.items() if note in (UNCONFIRMED, DIVERGED)]:
            raise RunError(
                f"planning at {conditions.horizon.label(0)}: the plan of vehicle "
                f"{outcome.ids[doubtful[0]]} is {outcome.notes[doubtful[0]]}"
            )
        if outcome.diverged:
            raise RunError(f"planning at {conditions.horizon.label(0)}: the plans have {DIVERGED}")
        vehicle, start, stop, milliwatts = outcome.stretches()
        steps = np.zeros((len(fleet), plan.horizon.slots + 1), np.int64)
        steps[vehicle, start] = milliwatts
        steps[vehicle, stop] -= milliwatts
        searched = outcome.certificate is not None and outcome.history
        prices = (
            outcome.certificate.prices if outcome.certificate and searched else np.zeros(0, complex)
        )
        decision = replace(
            decision,
            processes=processes,
            history=outcome.history,
            timings=outcome.seconds.tolist(),
            legs=outcome.legs,
            traffic=ending.traffic,
            # The processes hang up after each decision, which the next one hears of.
            dropped={k: count for k, count in ending.dropped.items() if k != "connection_lost"},
            restarts=ending.restarts,
            groups=outcome.groups,
        )
        return decision, steps.cumsum(axis=1)[:, :-1], prices

    def _plan(self, situation: Situation) -> Plan:
        whole, settings, conditions = self._case.plan, self._case.settings, situation.conditions
        if settings.cost is not None:
            settings = replace(settings, cost=_during(settings.cost, whole, conditions.horizon))
        method = anew(whole.method)
        plan = make_plan(
            settings,
            conditions,
            len(situation.fleet),
            whole.method_name,
            method,
            whole.timeout_seconds,
        )
        assert plan.goal is not None
        goal = plan.goal.for_decision(plan.horizon.slot_hours, plan.base_kw, situation.peak_kw)
        prices = None
        if self.prices is not None:
            known = self.prices[1][:, situation.slot - self.prices[0] :][:, : plan.horizon.slots]
            prices = np.zeros((len(known), plan.horizon.slots), complex)
            prices[:, : known.shape[1]] = known
        network = plan.network if plan.keeps_limits else None
        if network is not None and plan.has_nodes:  # a round costs in proportion to the nodes
            network = network.at(situation.fleet.labels["node"])
        return replace(
            plan,
            online=True,
            method=_PaperFromThePlan() if type(method) is Paper else plan.method,
            goal=goal,
            objective=goal.objective if plan.keeps_limits else plan.objective,
            network=network,
            prices=prices,
            seed=zlib.crc32(f"{whole.seed}/{situation.slot}".encode()),
        )


class _PaperFromThePlan(Paper):
    def ask(self, state: State) -> Ask:
        return Ask("start") if state.round == 1 else super().ask(state)


def _during(cost: Cost, whole: Plan, own: Horizon) -> Cost:
    """A user's cost takes the load of the whole horizon, and gives a number for each slot."""
    first = (own.start_seconds - whole.horizon.start_seconds) // (60 * own.slot_minutes)

    def part(function: Callable[[Floats], Any]) -> Callable[[Floats], Floats]:
        def call(load_kw: Floats) -> Floats:
            whole_kw, span = whole.base_kw.copy(), slice(first, first + len(load_kw))
            whole_kw[span] = load_kw
            return np.asarray(function(whole_kw))[span]

        return call

    return replace(cost, value=part(cost.value), derivative=part(cost.derivative))


def _stored(decision: Decision, plan: Ints, prices: Phasors) -> dict[str, Any]:
    return vars(decision) | {
        "history": [vars(each) for each in decision.history],
        "plan": zlib.compress(plan.astype("<i8").tobytes(), 1),
        "prices": zlib.compress(prices.astype("<c16").tobytes(), 1),
    }


def _restored(record: dict[str, Any], due: Decision, slots: int) -> tuple[Decision, Ints, Phasors]:
    plan = np.frombuffer(zlib.decompress(record.pop("plan")), "<i8")
    prices = np.frombuffer(zlib.decompress(record.pop("prices")), "<c16")
    if record["slot"] != due.slot or len(plan) != (due.vehicles + due.expected) * slots:
        raise InputError("cannot resume: the stored decisions are not those that this run needs")
    decision = replace(
        Decision(**record),
        history=[Round(**each) for each in record["history"]],
        legs=[Leg(*each) for each in record["legs"]],
        traffic=[Line(*each) for each in record["traffic"]],
    )
    return decision, plan.reshape(-1, slots), prices.reshape(-1, slots)
