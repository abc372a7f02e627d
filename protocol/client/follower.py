"""Following a coordinator, without sockets: messages in, messages out.

An answer is only an offer. It is committed once a later signal shows that the coordinator counted
it, so a late, lost or repeated message never sets the two sides apart.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from valleyfill.protocol.errors import MessageError, RunError
from valleyfill.protocol.messages import (
    Bye,
    History,
    Message,
    Peers,
    Refusal,
    Request,
    Signal,
    Sync,
    Verdict,
    Welcome,
)
from valleyfill.protocol.wire import decode

ENDED = "the coordinator ended the run: "


class Follower(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self._run: int | None = None
        self._welcome: Welcome | None = None
        self._joined = False
        self._signal: Signal | None = None  # the newest, until it is answered
        self._newest = 0
        self._offered: Signal | None = None  # the signal that the pending offers answer
        self._verdict: Verdict | None = None
        self._history: History | None = None
        self._peers: Peers | None = None  # the newest, until it is taken on
        self._committed = 0
        self._sent: Sequence[Message] = ()
        self._repeats: dict[type[Request], Request] = {}
        self._news = False
        self.closed = False  # the final profiles have been sent
        self.dismissed = False
        self.breaches = 0  # as in the `Bye`

    def receive(self, run: int, message: Message) -> None:
        """Store a message. `respond` does the work later, and skips what is outdated by then."""
        if self._run is None and isinstance(message, Welcome | Refusal):
            self._run = run
        if run != self._run:
            if isinstance(message, Refusal) and self.closed:
                self.dismissed = True  # its own run is over, and it missed the `Bye`
            elif isinstance(message, Welcome):
                raise RunError("the coordinator has gone, and another run has its address")
            return
        self._news = True
        if isinstance(message, Signal):
            if message.round > self._newest or (message.round == self._newest and self._signal):
                self._signal, self._newest = message, message.round
            elif message.round == self._newest and message.again:
                self._repeats[Signal] = message
        elif isinstance(message, Verdict):
            if self._verdict is None or message.round > self._verdict.round:
                self._verdict = message
        elif isinstance(message, Welcome):
            if self._welcome is None:
                self._welcome = message
            elif message.again and self._joined:
                self._repeats[Welcome] = message
        elif isinstance(message, Peers):
            if self._peers is None or message.epoch > self._peers.epoch:
                self._peers = message
        elif isinstance(message, History):
            if message.round == self._committed:
                self._history = message
        elif isinstance(message, Refusal):
            raise RunError(f"the coordinator refused this agent: {message.reason}")
        elif isinstance(message, Bye):
            if message.error is not None or not self.closed:
                raise RunError(ENDED + (message.error or "too late"))
            self.dismissed, self.breaches = True, message.breaches

    def forget_repeats(self) -> None:
        """Ignore the requests for a repeat so far: they crossed the answer that was just sent."""
        self._repeats.clear()

    def respond(self) -> Sequence[Message]:
        if self._welcome is None or not self._news:
            return ()
        self._news = False
        if not self._joined:
            self._prepare(self._welcome)
            self._joined = True
            return self._joins(self._welcome)
        messages: list[Message] = []
        if self._peers is not None:
            peers, self._peers = self._peers, None
            messages += self._pair(peers)
        if self._repeats:
            if request := self._repeats.pop(Welcome, None):
                messages += _again(self._joins(self._welcome), request)
            if (request := self._repeats.pop(Signal, None)) and self._signal is None:
                messages += _again(self._sent, request)
        if self._history is not None:
            self._replay(self._history)
        if self._signal is not None:
            messages += self._answer(self._signal, self._welcome)
        return messages

    @abstractmethod
    def _prepare(self, welcome: Welcome) -> None:
        """Called once, before joining."""

    @abstractmethod
    def _joins(self, welcome: Welcome) -> Sequence[Message]: ...

    @abstractmethod
    def _pair(self, peers: Peers) -> Sequence[Message]:
        """In a private run: take on new neighbours, and return what is to be sent again."""

    @abstractmethod
    def _offer(self, signal: Signal, form: Welcome) -> None:
        """Answer: set `_sent`, and `_offered` or `closed`, now or when the answer is ready."""

    @abstractmethod
    def _has_offers(self) -> bool: ...

    @abstractmethod
    def _offer_again(self, signal: Signal) -> None:
        """Recompute the offers of a past round, which the caller then commits."""

    @abstractmethod
    def _adopt(self, signal: Signal, verdict: Verdict | None) -> None: ...

    def _answer(self, signal: Signal, form: Welcome) -> Sequence[Message]:
        if signal.round <= self._committed:
            self._signal, self._sent = None, ()
            return ()
        counted = signal.behind.get(self.name, signal.round - 1)
        if counted > self._committed:
            if self._offered is None or self._offered.round != counted:
                return (Sync(round=self._committed),)
            verdict = None
            if self._offered.blended and signal.taken is not None and counted == signal.round - 1:
                verdict = Verdict(round=counted, fractions=[signal.taken])
            elif self._offered.blended or (self._offered.arbitrated and self._has_offers()):
                verdict = self._verdict
                if verdict is None or verdict.round != counted:
                    return ()
            self._commit(self._offered, verdict)

        self._signal, self._offered, self._sent = None, None, ()
        self._offer(signal, form)
        return self._sent

    def _commit(self, signal: Signal, verdict: Verdict | None) -> None:
        self._adopt(signal, verdict)
        self._committed, self._offered = signal.round, None

    def _replay(self, history: History) -> None:
        self._history = None
        for signal_frame, verdict_frame in zip(history.signals, history.verdicts, strict=False):
            signal, verdict = decode(signal_frame)[1], decode(verdict_frame)[1]
            if not isinstance(signal, Signal) or not isinstance(verdict, Verdict):
                raise MessageError("history: not a signal and a verdict")
            self._offer_again(signal)
            self._commit(signal, verdict if signal.arbitrated or signal.common else None)


def _again(parts: Sequence[Message], request: Request) -> list[Message]:
    wanted = request.missing or range(len(parts))
    return [replace(parts[number], again=True) for number in wanted if 0 <= number < len(parts)]
