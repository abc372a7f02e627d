"""What a coordinator and an aggregator both do for those below: admit, ask, and ask again."""

from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Container, Iterable
from dataclasses import replace
from typing import Generic, TypeVar

from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.gathering import Silence
from valleyfill.broker.peers.masked import MaskedExchange
from valleyfill.broker.peers.members import Member
from valleyfill.broker.peers.pairing import Pairs
from valleyfill.broker.peers.roster import Admission, Outbox, Roster
from valleyfill.broker.peers.round_log import RoundLog
from valleyfill.broker.peers.tiers import Tiers
from valleyfill.broker.plan import Log
from valleyfill.protocol.errors import MessageError, RunError
from valleyfill.protocol.messages import (
    NODE_RULES,
    TALLY,
    Busy,
    Failure,
    Join,
    Message,
    Peers,
    Profiles,
    Signal,
    Sync,
)
from valleyfill.support.wording import listed

M = TypeVar("M", bound=RoundLog)

REMINDER_SECONDS = 10.0


class RoundServer(ABC, Generic[M]):
    """`invited` holds the sessions that may join, or is None if anyone may."""

    def __init__(
        self,
        admission: Admission,
        clock: Callable[[], float],
        log: Log,
        invited: Container[int] | None,
    ) -> None:
        self.admission, self._clock, self._log, self._invited = admission, clock, log, invited
        self.outbox: Outbox = []
        self.dropped: Counter[str] = Counter()
        self.encode_seconds = 0.0  # the caller adds what it spends on the codec
        self.roster = Roster(admission, self.outbox, log)
        self.ledger: M | None = None  # once everyone has joined
        self._exchange: Exchange | None = None
        self._pairs: Pairs | None = None  # in a private run
        self.has_new_keys = False  # a process has joined again since `_pairs` were chosen
        self._latencies: deque[float] = deque(maxlen=3)
        self._heard = self._reminded = clock()

    @property
    @abstractmethod
    def finished_rounds(self) -> int: ...

    @property
    @abstractmethod
    def node_count(self) -> int: ...

    @property
    def tiers_below(self) -> Tiers:
        """What aggregators have reported in the closing exchange."""
        return Tiers() if self._exchange is None else self._exchange.tiers_below()

    def subscribed(self, session: int) -> None:
        if (member := self.roster.by_session.get(session)) is not None:
            self._repeat_to(member)
        elif self._invited is None or session in self._invited:
            self._heard = self._clock()
            self.roster.greet(session, self.finished_rounds, self._heard)

    def unsubscribed(self, session: int) -> None:
        self.roster.guests.pop(session, None)
        if (member := self.roster.by_session.get(session)) is not None:
            member.alive, member.waiting_for = False, ""
            self._log("info", f"{member} has gone")

    def receive(self, session: int, user: str | None, message: Message) -> None:
        member = self.roster.by_session.get(session)
        if isinstance(message, Failure) and session in (self._invited or ()):
            raise RunError(message.reason)  # even if the process has left before this is read
        try:
            if member is not None and member.user == user:
                self._from_member(member, message)
            elif session in self.roster.guests:
                self._from_guest(session, user, message)
            else:
                self.dropped["foreign"] += 1
        except MessageError as error:
            self.dropped["malformed"] += 1
            self._log("debug", "dropped a malformed message", cause=str(error))

    def _send(self, session: int | None, message: Message) -> None:
        self.outbox.append((session, message))

    def _from_member(self, member: Member, message: Message) -> None:
        member.alive = True
        member.waiting_for = message.waiting_for if isinstance(message, Busy) else ""
        exchange, now = self._exchange, self._clock()
        if isinstance(message, Failure):
            raise RunError(message.reason)
        if isinstance(message, Profiles):
            if exchange is None or not exchange.add(member, message, now):
                self.dropped["stale"] += 1
        elif isinstance(message, Join):
            if member.keys and member.processes and message.keys != member.keys:
                self._take_keys(member, Member.from_private_join(message, 0, None))
            else:
                self.dropped["stale"] += 1
        elif not isinstance(message, Sync | Busy):
            raise MessageError("a coordinator's message from an agent")
        elif exchange is not None and self.ledger is not None:
            if not (isinstance(message, Busy) and message.stalled):
                exchange.silence.busy(now)
            if isinstance(message, Sync):
                self._send(member.session, self.ledger.history_for(member, message.round))

    def _take_keys(self, aggregator: Member, told: Member) -> None:
        if told.digest != aggregator.digest:
            raise MessageError("join: an aggregator's vehicles have changed")
        aggregator.keys, aggregator.key_nodes = told.keys, told.key_nodes
        self._check_keys([aggregator])

    def _check_keys(self, members: Iterable[Member]) -> None:
        if (pairs := self._pairs) is not None:
            self.has_new_keys |= any(key not in pairs.places for m in members for key in m.keys)

    def _from_guest(self, session: int, user: str | None, message: Message) -> None:
        now = self._heard = self._clock()
        if self._exchange is not None and self._invited is not None:
            self._exchange.silence.heard = now  # a restarted process is on its way
        if isinstance(message, Failure):
            self._log("warning", f"an agent could not join: {message.reason}")
        elif isinstance(message, Busy):
            self.roster.guests[session].silence.busy(now)
        elif not isinstance(message, Join):
            self.dropped["stale"] += 1
        elif (member := self.roster.join(session, user, message, now)) is not None:
            member.alive = True
            self._check_keys([member])
            if self._exchange is not None and self._exchange.start_over(member):
                self._exchange.silence.progress(now)
                self._repeat_to(member)

    def _remind_of_joins(self, now: float) -> None:
        if now >= self._reminded + REMINDER_SECONDS:
            self._reminded = now
            joined = listed(list(self.roster.by_name.values()), 3, str) or "nobody"
            self._log("info", f"waiting for {self.roster.missing}; joined so far: {joined}")

    def pair(self, peers: Peers) -> bool:
        """If the epoch is new: tell each member its neighbours, and wait for all answers anew."""
        if self._pairs is not None and peers.epoch <= self._pairs.epoch:
            return False
        self._pairs, self.has_new_keys = Pairs(peers), False
        members = list(self.roster.by_name.values())
        self._check_keys(members)
        if isinstance(self._exchange, MaskedExchange):
            self._exchange.start_epoch(peers.epoch)
            self._exchange.silence.progress(self._clock())
        elif not peers.round:
            self._open_exchange(Signal(rule=TALLY), members)
        for member in members:
            self._send(member.session, self._pairs.for_member(member, peers.round, again=False))
        return True

    def _open_exchange(self, signal: Signal, asked: list[Member]) -> None:
        admission, now = self.admission, self._clock()
        silence = Silence(admission.impairment, now, min(self._latencies, default=0.0))
        common = signal, asked, admission.horizon.slots, silence, now
        if admission.private:
            epoch = 0 if self._pairs is None else self._pairs.epoch
            self._exchange = MaskedExchange(*common, admission.keeps_limits, self.node_count, epoch)
        else:
            self._exchange = Exchange(*common)

    def _ask(self, ledger: M, signal: Signal, asked: list[Member]) -> None:
        """Open an exchange with all the members, or with one."""
        self._open_exchange(signal, asked)
        round, counted = signal.round, ledger.last_counted.tolist()
        in_signal = signal.taken is not None and ledger.ends_blended
        for member in asked:
            if not (in_signal and counted[member.index] == round - 1):
                self._send_verdict(ledger, member, counted[member.index], again=False)
        behind = {m.name: counted[m.index] for m in asked if counted[m.index] != round - 1}
        if signal.rule in NODE_RULES and ledger.has_nodes:
            for member in asked:
                own = {member.name: behind[member.name]} if member.name in behind else {}
                self._send(member.session, replace(ledger.signal_for(member, signal), behind=own))
        else:
            to = None if asked is ledger.assembly.members else asked[0].session
            self._send(to, replace(signal, behind=behind))

    def _send_verdict(self, ledger: M, member: Member, counted: int, again: bool) -> None:
        if counted and (ruling := ledger.past[counted - 1].verdicts.get(member.index)):
            self._send(member.session, ruling.verdict(counted, again))

    def _repeat_to(self, member: Member) -> None:
        if self._exchange is None or member not in self._exchange.waiting:
            return
        signal = self._exchange.signal
        if self._pairs is not None and member.epoch != self._pairs.epoch:
            self._send(member.session, self._pairs.for_member(member, signal.round, again=True))
        if self.ledger is None or signal.rule == TALLY:
            self._send(member.session, replace(signal, again=True))
            return
        signal = self.ledger.signal_for(member, signal)
        parts = self._exchange.waiting[member]
        counted = int(self.ledger.last_counted[member.index])
        if parts is None:
            self._send_verdict(self.ledger, member, counted, again=True)
        behind = {} if counted == signal.round - 1 else {member.name: counted}
        missing = [] if parts is None else parts.missing()
        self._send(member.session, replace(signal, again=True, behind=behind, missing=missing))
