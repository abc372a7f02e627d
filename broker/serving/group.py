"""An aggregator's lower side: the processes for which it is the coordinator."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.members import Member
from valleyfill.broker.peers.round_log import RoundLog, Ruling
from valleyfill.broker.peers.round_server import RoundServer
from valleyfill.broker.plan import Log
from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.impairment import Impairment
from valleyfill.protocol.messages import SEEK, WHOLE, Signal, Verdict, Welcome
from valleyfill.support.wording import listed


@dataclass(frozen=True)
class GroupAdmission:
    """An aggregator's `Admission`, taken from the welcome that the coordinator sent it."""

    upstream: Welcome
    evs: int

    @cached_property
    def horizon(self) -> Horizon:
        return self.upstream.horizon()

    @cached_property
    def impairment(self) -> Impairment:
        return Impairment.of(self.upstream)

    @property
    def seed(self) -> int:
        return self.upstream.seed

    @property
    def keeps_limits(self) -> bool:
        return SEEK in self.upstream.rules

    @property
    def private(self) -> bool:
        return self.upstream.private

    @property
    def uplink(self) -> dict[str, float]:
        return self.upstream.uplink

    def node_number(self, name: str) -> int:
        return 0  # only the coordinator knows which nodes there are

    def welcome(self, finished_round: int) -> Welcome:
        # Processes that joined before this aggregator restarted rejoin only if `again` is set.
        again = self.upstream.round > 0
        return replace(self.upstream, round=finished_round, again=again, missing=[], relayed=True)


class Group(RoundServer[RoundLog]):
    admission: GroupAdmission

    def __init__(
        self,
        admission: GroupAdmission,
        clock: Callable[[], float],
        log: Log,
        invited: Container[int] | None,
    ) -> None:
        super().__init__(admission, clock, log, invited)
        self.roster.keeps_joins = True
        self.nodes: list[str] = []  # their names, if the run has a network
        self._finished = admission.upstream.round

    @property
    def finished_rounds(self) -> int:
        return self._finished

    @property
    def node_count(self) -> int:
        return len(self.nodes) or 1

    @property
    def round_log(self) -> RoundLog:
        assert self.ledger is not None
        return self.ledger

    @property
    def heard(self) -> float:
        """When a process of the group was last heard from."""
        return max(self._heard, self._exchange.silence.heard if self._exchange else -math.inf)

    @property
    def awaited(self) -> str:
        """The names of the processes that have yet to answer, for a message."""
        return "" if self._exchange is None else listed(list(self._exchange.waiting), 3, str)

    def subscribed(self, session: int) -> None:
        if self._invited is not None and session not in self._invited:
            # For example a process of the previous run, whose `Bye` was lost with an aggregator.
            self.roster.refuse(session, "it does not belong to this run")
        else:
            super().subscribed(session)

    def advance(self) -> float:
        """Do what is due, and return the time by which to call again."""
        now = self._clock()
        self.roster.repeat(self._finished, now)
        if self.roster.vehicles < self.admission.evs:
            self._remind_of_joins(now)
        elif self.ledger is None:
            self._assemble()
        if self._exchange is None:
            return self.roster.repeat_at
        if self._exchange.silence.is_due(now):
            for member in self._exchange.waiting:
                self._repeat_to(member)
        return min(self.roster.repeat_at, self._exchange.silence.repeat_at)

    def ask(self, signal: Signal) -> None:
        """Forward a signal to the group. Answers to earlier rounds are ignored from now on."""
        self._finished = signal.round - 1
        self._ask(self.round_log, signal, self._asked(signal))

    def take_answers(self) -> Exchange | None:
        """Return the exchange if all have answered, and forget it; else None."""
        exchange = self._exchange
        if exchange is None or exchange.waiting:
            return None
        if exchange.first_answer_seconds is not None:
            self._latencies.append(exchange.first_answer_seconds)
        self._exchange = None
        return exchange

    def count(self, signal: Signal, verdict: Verdict | None, proposers: list[Member]) -> None:
        """Record that the coordinator counted the group in a round, and split its verdict."""
        round_log, verdicts = self.round_log, {}
        if signal.round <= len(round_log.past):
            raise MessageError("history: rounds out of order")
        if verdict is not None and signal.blended:
            ruling = Ruling.of((), verdict.fractions)
            verdicts = {member.index: ruling for member in round_log.assembly.members}
        elif verdict is not None:
            taken = np.array(verdict.taken, np.int64)
            fractions = np.array(verdict.fractions or [WHOLE] * len(taken), np.int64)
            count = self.node_count if self.admission.private else self.admission.evs
            if len(fractions) != len(taken) or ((taken < 0) | (taken >= count)).any():
                raise MessageError("a verdict that the vehicles cannot follow")
            order = taken.argsort(kind="stable")
            verdicts = round_log.verdicts_for(proposers, taken[order], fractions[order])
        if missed := signal.round - 1 - len(round_log.past):
            round_log.past += [round_log.past_of(signal, (), {})] * missed
        round_log.note(round_log.past_of(signal, self._asked(signal), verdicts))

    def _asked(self, signal: Signal) -> list[Member]:
        assembly = self.round_log.assembly
        host = None if signal.only is None else assembly.host_of.get(signal.only)
        return assembly.members if host is None else [host]

    def _assemble(self) -> None:
        assembly = Assembly(list(self.roster.by_name.values()))
        has_nodes = self.admission.upstream.nodes
        numbers: dict[str, int] = {}
        for member in assembly.members if has_nodes else ():
            own = [numbers.setdefault(name, len(numbers)) for name in member.placing.names]
            member.nodes = np.array(own, np.int64)
        self.nodes = list(numbers)
        self.ledger = RoundLog(assembly, self.admission.horizon.slots, has_nodes)
