"""The loop that carries messages between the sockets and the coordinator, and counts them."""

import math
import secrets
from collections.abc import Callable
from time import perf_counter
from typing import Any

from valleyfill.broker.peers.round_server import RoundServer
from valleyfill.broker.plan import Log
from valleyfill.broker.rounds.coordinator import Coordinator
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.broker.serving.hub import Hub
from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.impairment import ImpairedChannel
from valleyfill.protocol.messages import VERSION, Bye, Message, Refusal
from valleyfill.protocol.record import Recorder
from valleyfill.protocol.sockets import EVERYONE, topic
from valleyfill.protocol.traffic import DOWN, UP, Traffic
from valleyfill.protocol.wire import MAX_MESSAGE_BYTES, NAMES, VersionError, decode, encode

_SUPERVISION_SECONDS = 0.05


def new_token() -> int:
    """A random number that takes five bytes on the wire, also with a few million added to it."""
    return 2**30 + secrets.randbelow(2**30)


class Dispatcher:
    """Decodes a hub's frames for a coordinator or aggregator, and sends its outbox."""

    def __init__(
        self,
        server: RoundServer[Any],
        hub: Hub,
        traffic: Traffic,
        log: Log,
        run: int,
        recorder: Recorder | None = None,
    ) -> None:
        self._server, self._hub, self._traffic = server, hub, traffic
        self._log, self._run, self._recorder = log, run, recorder
        admission = server.admission
        self._channel: ImpairedChannel[tuple[int, str | None, Message]] | None = None
        if admission.impairment:
            self._channel = ImpairedChannel(admission.impairment, f"{admission.seed}/up")

    @property
    def next_arrival(self) -> float:
        """When the next message that the impaired channel delays is due."""
        return math.inf if self._channel is None else self._channel.next_arrival

    def deliver(self) -> None:
        """Pass all that has arrived to the server, and send its replies."""
        self._take_subscriptions()
        for frame, user in self._hub.frames():
            self._take(frame, user)
        if self._channel is not None:
            for arrival in self._channel.arrived(perf_counter()):
                self._server.receive(*arrival)
        self.flush()

    def _take_subscriptions(self) -> None:
        for session, subscribed in self._hub.subscriptions():
            if subscribed:
                self._traffic.count_connection((EVERYONE, topic(session)))
                self._server.subscribed(session)
            else:
                self._server.unsubscribed(session)

    def _take(self, frame: bytes, user: str | None) -> None:
        server = self._server
        if self._recorder is not None:
            self._recorder.add(UP, 1, frame)
        began = perf_counter()
        try:
            session, message = decode(frame)
        except MessageError as error:
            self._traffic.count(UP, "invalid", False, len(frame))
            self._reject(error, len(frame))
            return
        now = perf_counter()
        server.encode_seconds += now - began
        self._traffic.count(UP, NAMES[type(message)], message.again, len(frame))
        if self._channel is None:
            server.receive(session, user, message)
        else:
            # Seed the draws by process name, since session numbers differ from run to run.
            member = server.roster.by_session.get(session)
            link = getattr(message, "name", None) if member is None else member.name
            self._channel.send(link, message, (session, user, message), now)

    def _reject(self, error: MessageError, size: int) -> None:
        server = self._server
        if not isinstance(error, VersionError):
            server.dropped["oversized" if size > MAX_MESSAGE_BYTES else "malformed"] += 1
            self._log("debug", "dropped a message", cause=str(error))
            return
        server.dropped["version"] += 1
        reason = f"the agent speaks {error}, and the coordinator version {VERSION}"
        if error.sender in server.roster.guests:
            self._log("warning", f"refused an agent: {reason}")
            server.roster.refuse(error.sender, reason)
        elif error.sender is not None and error.sender not in server.roster.by_session:
            self.publish(error.sender, Refusal(reason=reason))

    def flush(self) -> None:
        for session, message in self._server.outbox:
            self.publish(session, message)
        self._server.outbox.clear()

    def publish(self, session: int | None, message: Message) -> None:
        began = perf_counter()
        prefix = EVERYONE if session is None else topic(session)
        frame = prefix + encode(self._run, message)
        self._server.encode_seconds += perf_counter() - began
        copies = self._hub.publish(prefix, frame)
        if isinstance(message, Bye):
            self._hub.dismissed += copies
        if copies:
            self._traffic.count(DOWN, NAMES[type(message)], message.again, len(frame), copies)
            if self._recorder is not None:
                self._recorder.add(DOWN, copies, frame)


class Loop(Dispatcher):
    def __init__(
        self,
        coordinator: Coordinator,
        hub: Hub,
        traffic: Traffic,
        log: Log,
        recorder: Recorder | None = None,
    ) -> None:
        super().__init__(coordinator, hub, traffic, log, new_token(), recorder)
        self._coordinator = coordinator

    def run(self, supervise: Callable[[], None]) -> Outcome:
        """Drive the run to its end, calling `supervise` some twenty times a second."""
        try:
            outcome = self._drive(supervise)
        except BaseException as error:
            self._recorder = None
            self.publish(None, Bye(error=str(error) or "it was interrupted"))
            raise
        self.publish(None, Bye(breaches=int(outcome.audit.caused.sum()) if outcome.audit else 0))
        return outcome

    def _drive(self, supervise: Callable[[], None]) -> Outcome:
        coordinator, hub = self._coordinator, self._hub
        supervise_at = 0.0
        while True:
            self.deliver()
            wake = coordinator.advance()
            self.flush()
            if coordinator.outcome is not None:
                coordinator.dropped += hub.take_incidents()
                return coordinator.outcome
            if perf_counter() >= supervise_at:
                supervise()
                supervise_at = perf_counter() + _SUPERVISION_SECONDS
            wake = min(wake, supervise_at, self.next_arrival)
            hub.wait(math.ceil(1000 * max(0.0, wake - perf_counter())))
