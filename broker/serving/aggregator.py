"""An aggregator without sockets: a coordinator to its group, and one process to the coordinator.

It stores nothing on disk. After a restart it gets the vehicles from its group and the history from
the coordinator, and works out from these who was counted in which round.
"""

import math
from collections.abc import Callable, Container, Sequence
from dataclasses import replace

from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.members import Member
from valleyfill.broker.plan import Log
from valleyfill.broker.serving import merging
from valleyfill.broker.serving.group import Group, GroupAdmission
from valleyfill.protocol.client.follower import Follower
from valleyfill.protocol.messages import CLOSE, Busy, Bye, Message, Peers, Signal, Verdict, Welcome
from valleyfill.protocol.sockets import EVERYONE
from valleyfill.protocol.traffic import CLOSING, DOWN, ROUND, Traffic
from valleyfill.protocol.wire import encode

_BUSY_SECONDS = 2.0
_NEW_KEYS_SECONDS = 0.25  # between two messages with them, until new neighbours come


class Aggregator(Follower):
    """Without a `name` it takes that of its first process, which is unique in the run."""

    group: Group  # from the welcome on

    def __init__(
        self,
        name: str,
        evs: int,
        clock: Callable[[], float],
        log: Log,
        traffic: Traffic,
        invited: Container[int] | None = None,
    ) -> None:
        super().__init__(name)
        self._evs, self._clock, self._log = evs, clock, log
        self._traffic, self._invited = traffic, invited
        self.outbox: list[Message] = []  # to the coordinator; `group.outbox` goes downwards
        self._asked: Signal | None = None
        self._proposers: list[Member] = []
        self._reported_busy = self._reported_stall = self._reported_keys = clock()

    @property
    def run(self) -> int | None:
        """The run's id, which the group uses too. None until the coordinator's welcome arrives."""
        return None if self._welcome is None else self._run

    def receive(self, run: int, message: Message) -> None:
        welcomed = self._welcome is not None
        super().receive(run, message)
        if not welcomed and self._welcome is not None:
            admission = GroupAdmission(self._welcome, self._evs)
            self.group = Group(admission, self._clock, self._log, self._invited)

    def advance(self) -> float:
        """Do what is due, and return the time by which to call again."""
        if self._welcome is None:
            return math.inf
        group = self.group
        group.advance()
        if group.ledger is not None:
            self.outbox += self.respond()
        if (exchange := group.take_answers()) is not None:
            self._merge(exchange)
            self.outbox += self._sent
        self._report_waiting()
        if group.has_new_keys and self._clock() >= self._reported_keys + _NEW_KEYS_SECONDS:
            self._reported_keys = self._clock()
            self.outbox += self._joins(self._welcome)
        return min(group.advance(), self._clock() + _BUSY_SECONDS / 4)

    def _prepare(self, welcome: Welcome) -> None:
        self.name = self.name or self.group.round_log.assembly.members[0].name

    def _joins(self, welcome: Welcome) -> Sequence[Message]:
        return merging.joins(self.group, self.name)

    def _pair(self, peers: Peers) -> Sequence[Message]:
        if self.group.pair(peers):
            self._sent = ()
            if self._asked is not None and self._asked.round >= peers.round:
                self.group.ask(replace(self._asked, again=True))
        return ()

    def _offer(self, signal: Signal, form: Welcome) -> None:
        closing = signal.rule == CLOSE
        self._traffic.enter(CLOSING if closing else ROUND, signal.round - closing)
        # Processes that answered before this aggregator restarted resend only if `again` is set.
        again = signal.again and self._asked is None
        self._asked = replace(signal, again=False, missing=[], behind={})
        self.group.ask(replace(self._asked, again=again))
        self._reported_busy = self._reported_stall = self._clock()

    def _has_offers(self) -> bool:
        return bool(self._proposers)

    def _offer_again(self, signal: Signal) -> None:
        self._proposers = self.group.round_log.assembly.members  # any may be waiting for a verdict

    def _adopt(self, signal: Signal, verdict: Verdict | None) -> None:
        self.group.count(signal, verdict, self._proposers)

    def _merge(self, exchange: Exchange) -> None:
        group = self.group
        if exchange.signal.rule != CLOSE:
            self._offered, self._sent = self._asked, merging.replies(group, exchange)
            answers = exchange.answers.items()
            self._proposers = [member for member, each in answers if each.moved or member.keys]
            return
        self._sent = finals = merging.finals(group, exchange)
        self.closed = True
        # The `Bye` to the group is sent after this traffic report, so it is counted in advance.
        bye = EVERYONE + encode(self._run or 0, Bye())
        self._traffic.count(DOWN, "bye", False, len(bye), len(exchange.asked))
        tiers = exchange.tiers_below()
        tiers.dropped += group.dropped
        tiers.partial |= group.admission.upstream.round > 0
        tiers.report(self._traffic.lines(), finals[0])

    def _report_waiting(self) -> None:
        """Send `Busy` upwards with whom the group waits for, as `stalled` if none was heard."""
        group, now = self.group, self._clock()
        if now < self._reported_busy + _BUSY_SECONDS or (self._joined and not group.awaited):
            return
        if group.heard > self._reported_busy:
            self._reported_busy = now
            self.outbox.append(Busy(waiting_for=group.awaited))
        elif self._joined and now >= self._reported_stall + _BUSY_SECONDS:
            self._reported_stall = now
            self.outbox.append(Busy(waiting_for=group.awaited, stalled=True))
