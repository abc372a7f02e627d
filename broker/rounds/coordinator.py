"""The coordinator without sockets: events in, messages out."""

import math
from collections.abc import Callable

from valleyfill.broker.constrained import Waiting
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.masked import MaskedExchange
from valleyfill.broker.peers.members import Member
from valleyfill.broker.peers.pairing import pair
from valleyfill.broker.peers.round_server import REMINDER_SECONDS, RoundServer
from valleyfill.broker.peers.tally import Tally, groups_of, small_groups
from valleyfill.broker.plan import Log, Plan
from valleyfill.broker.problem.objectives import Shape
from valleyfill.broker.rounds import arithmetic as rounds
from valleyfill.broker.rounds.checkpoint import Journal
from valleyfill.broker.rounds.ledger import Ledger
from valleyfill.broker.rounds.outcome import Outcome, conclude
from valleyfill.protocol.errors import InputError, RunError
from valleyfill.protocol.messages import CLOSE, Signal
from valleyfill.protocol.traffic import CLOSING, ROUND, Traffic
from valleyfill.support.wording import listed

_SUSPENDED_SECONDS = 2.0  # `advance` asks to be called at least once a second
# Under a quorum the slowest process would never be counted. After missing so many rounds in a row,
# one that is known to be alive is given so much more time.
_OVERDUE_ROUNDS = 2
_OVERDUE_SECONDS = 2.0
_PATIENCE_SECONDS = 15.0  # of silence, after which `Waiting.WHILE_ALIVE` ends


class Coordinator(RoundServer[Ledger]):
    def __init__(
        self,
        plan: Plan,
        clock: Callable[[], float],
        log: Log,
        traffic: Traffic,
        journal: Journal | None = None,
        invited: set[int] | None = None,
    ) -> None:
        super().__init__(plan, clock, log, invited)
        self.plan, self._traffic, self._journal = plan, traffic, journal
        self.outcome: Outcome | None = None
        self._shape: Shape | None = None
        self._overdue: list[Member] = []
        self._stop_reason, self._waiting = "", Waiting.FOR_ALL
        self._compute_seconds = 0.0
        self._began = self._advanced = self._heard

    @property
    def finished_rounds(self) -> int:
        if self.ledger is not None:
            return len(self.ledger.history)
        return 0 if self._journal is None else self._journal.rounds

    @property
    def node_count(self) -> int:
        return len(self.plan.node_names)

    def advance(self) -> float:
        """Do what is due, and return the time by which to call again."""
        now = self._clock()
        if now - self._advanced > _SUSPENDED_SECONDS:  # our own absence is not the agents' silence
            self._heard = now
            if self._exchange is not None:
                self._exchange.silence.heard = now
        self._advanced = now
        self.roster.repeat(self.finished_rounds, now)
        if self.has_new_keys:
            self._begin_epoch()
        if self.ledger is None:
            if self.roster.vehicles < self.plan.evs:
                return min(self.roster.repeat_at, self._await_joins(now))
            if self.plan.private and self._exchange is None:
                self._begin_tally()
            if self._exchange is not None and self._exchange.waiting:
                return min(self.roster.repeat_at, self._await_answers(self._exchange, now))
            assembly = Assembly(list(self.roster.by_name.values()))
            if isinstance(self._exchange, MaskedExchange):
                assembly = Tally(assembly, self._exchange.sums, self.plan.horizon.slots)
            self.ledger = Ledger(self.plan, assembly)
            if self._journal is not None:
                self._journal.begin(self.ledger, self._traffic)
            self._began, self.encode_seconds = self._clock(), 0.0
            self._open(self.ledger)
        assert self._exchange is not None
        if self.outcome is None and now >= self._ends_at(self._exchange):
            self._finish(self.ledger, self._exchange)
        if self.outcome is not None:
            return math.inf
        return min(self.roster.repeat_at, self._await_answers(self._exchange, self._clock()))

    def _await_joins(self, now: float) -> float:
        if self._invited is not None and now > self._heard + self.plan.timeout_seconds:
            late = f"have not joined in {self.plan.timeout_seconds:g} s (--timeout)"
            raise RunError(f"{self.roster.missing} {late}")
        self._remind_of_joins(now)
        return now + 1.0

    def _begin_tally(self) -> None:
        """A group that is too small is refused before any sum is asked for."""
        plan, assembly = self.plan, Assembly(list(self.roster.by_name.values()))
        groups = groups_of(assembly, plan.node_names, plan.keeps_limits)
        if small := small_groups(groups, plan.least_group):
            raise InputError(f"{small} (refused because of --strict)")
        self._begin_epoch()

    def _begin_epoch(self) -> None:
        members = sorted(self.roster.by_name.values(), key=lambda member: member.name)
        peers = pair(members, 1 if self._pairs is None else self._pairs.epoch + 1)
        peers.round = 0 if self._exchange is None else self._exchange.signal.round
        self.pair(peers)

    def _open(self, ledger: Ledger) -> None:
        began = self._clock()
        members = asked = ledger.assembly.members
        round, everyone = ledger.state.round, False
        if reason := rounds.stop_reason(ledger):
            self._stop_reason, signal = reason, rounds.closing_signal(ledger)
            self._waiting = Waiting.WHILE_ALIVE
            self._traffic.enter(CLOSING, round - 1)
        else:
            ask, signal, self._shape = rounds.question(ledger)
            asked = members if ask.only is None else [ledger.assembly.host_of[ask.only]]
            everyone = ask.everyone
            # Before round 1 a vehicle has no profile that it could keep.
            self._waiting = Waiting.FOR_ALL if round == 1 else rounds.waiting(ask)
            self._traffic.enter(ROUND, round)
        self._ask(ledger, signal, asked)
        self._overdue = []
        if self.plan.quorum < 1:
            counted = ledger.last_counted.tolist()
            overdue = round - 1 - (0 if everyone else _OVERDUE_ROUNDS)
            self._overdue = [m for m in asked if m.alive and counted[m.index] <= overdue]
        self._reminded = self._clock()
        self._compute_seconds = self._reminded - began

    def _ends_at(self, exchange: Exchange) -> float:
        """When the exchange ends if nothing more arrives."""
        plan = self.plan
        if not exchange.waiting:
            return -math.inf
        if plan.waits_for_all or self._waiting is Waiting.FOR_ALL:
            return math.inf
        if self._waiting is Waiting.WHILE_ALIVE:
            patience = _PATIENCE_SECONDS + 2 * plan.impairment.longest_seconds
            return exchange.silence.heard + min(plan.timeout_seconds, patience)
        end = exchange.opened + (plan.deadline_seconds or math.inf)
        if plan.quorum < 1 and exchange.answered_vehicles >= plan.quorum * plan.evs:
            held_up = any(m.alive and m in exchange.waiting for m in self._overdue)
            return min(end, exchange.opened + _OVERDUE_SECONDS) if held_up else -math.inf
        return end

    def _await_answers(self, exchange: Exchange, now: float) -> float:
        ends_at, silence = self._ends_at(exchange), exchange.silence
        stage = _stage(exchange.signal)
        if ends_at == math.inf and now > silence.heard + self.plan.timeout_seconds:
            raise RunError(
                f"no answer in {stage} for {self.plan.timeout_seconds:g} s (--timeout) "
                f"from {listed(list(exchange.waiting), 3, str)}"
            )
        if silence.is_due(now):
            for member in exchange.waiting:
                self._repeat_to(member)
        if now >= self._reminded + REMINDER_SECONDS:
            self._reminded = now
            self._log("info", f"{stage}: waiting for {listed(list(exchange.waiting), 3, str)}")
        return min(ends_at, silence.repeat_at, now + 1.0)

    def _finish(self, ledger: Ledger, exchange: Exchange) -> None:
        if exchange.signal.rule == CLOSE:
            self.outcome = conclude(ledger, exchange, self._stop_reason)
            return
        began = self._clock()
        assert self._shape is not None
        entry = rounds.settle(ledger, exchange, self._shape)
        ledger.apply(entry)
        for member in self._overdue:
            member.alive &= member not in exchange.waiting
        if exchange.first_answer_seconds is not None:
            self._latencies.append(exchange.first_answer_seconds)
        now = self._clock()
        entry.timing.seconds, self._began = now - self._began, now
        entry.timing.compute_seconds = self._compute_seconds + now - began
        entry.timing.encode_seconds, self.encode_seconds = self.encode_seconds, 0.0
        if self._journal is not None:
            # Before the next signal, which is what makes the agents commit.
            self._journal.append(entry, self._traffic.stage(ROUND, exchange.signal.round))
        self._log("debug", "round", round=exchange.signal.round, **vars(entry.outcome))
        self._open(ledger)


def _stage(signal: Signal) -> str:
    return "the closing exchange" if signal.rule == CLOSE else f"round {signal.round}"
