"""The coordinator's two sockets, and who is listening at the other end."""

from collections import Counter
from collections.abc import Iterator, Sequence

import zmq
from zmq.utils import z85

from valleyfill.protocol.sockets import (
    EVERYONE,
    LONGEST_POLL_MS,
    TOPIC_BYTES,
    Address,
    Context,
    ServerKeys,
    Socket,
    bind,
)

_LINGER_MS = 1000
_BATCH = 4096  # frames between two looks at the clock and the other socket
_READABLE = int(zmq.POLLIN)


class _ZapHandler:
    """Answers ZeroMQ's question whether a client's key is allowed (ZAP, its RFC 27).

    pyzmq's own authenticator is a thread, which on Windows needs tornado.
    """

    def __init__(self, context: Context, allowed: frozenset[bytes]) -> None:
        self._allowed = allowed
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self) -> int:
        """Answer the pending requests, and return how many keys were refused."""
        turned_away = 0
        for _ in range(_BATCH):
            if not self.socket.poll(0):
                break
            version, request, _, _, _, mechanism, *credentials = self.socket.recv_multipart()
            key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
            admitted = key in self._allowed
            verdict = (b"200", b"OK", key) if admitted else (b"400", b"Unknown key", b"")
            self.socket.send_multipart([version, request, *verdict, b""])
            turned_away += not admitted
        return turned_away


class Hub:
    def __init__(
        self, address: Address, keys: ServerKeys | None, processes: int, bulky: bool = False
    ) -> None:
        self.encrypted = keys is not None
        self.dismissed = 0  # connections expected to close after a `Bye`; not counted as lost
        self._context = zmq.Context()
        self._subscriptions: Counter[bytes] = Counter()
        self._incidents: Counter[str] = Counter()
        try:
            # First, because without it ZeroMQ admits any key.
            self._zap = None if keys is None else _ZapHandler(self._context, keys.allowed)
            backlog = max(1024, 2 * processes)
            self._publisher, self._puller, self.address = bind(
                self._context, address, keys, backlog, bulky
            )
        except BaseException:
            self.close()
            raise
        self._monitor = self._puller.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._poller = zmq.Poller()
        for socket in (self._publisher, self._puller, self._monitor):
            self._poller.register(socket, zmq.POLLIN)
        if self._zap is not None:
            self._poller.register(self._zap.socket, zmq.POLLIN)

    def wait(self, milliseconds: int, others: Sequence[Socket] = ()) -> None:
        """Wait at most so long for input. Clients' keys are checked only during this call."""
        for other in others:
            self._poller.register(other, zmq.POLLIN)
        ready = dict(self._poller.poll(min(milliseconds, LONGEST_POLL_MS)))
        for other in others:
            self._poller.unregister(other)
        if self._zap is not None and self._zap.socket in ready:
            self._incidents["unknown_key"] += self._zap.answer()
        if self._monitor in ready:
            while self._monitor.poll(0):
                self._monitor.recv_multipart()
                self._incidents["connection_lost"] += not self.dismissed
                self.dismissed = max(0, self.dismissed - 1)

    def subscriptions(self) -> Iterator[tuple[int, bool]]:
        """Each session whose own topic has been subscribed to (True) or given up (False)."""
        while self._publisher.get(zmq.EVENTS) & _READABLE:  # type: ignore[operator]
            frame = self._publisher.recv()
            action, topic = frame[:1], frame[1:]
            if action in (b"\0", b"\1"):
                self._subscriptions[topic] += 1 if action == b"\1" else -1
                if self._subscriptions[topic] <= 0:
                    del self._subscriptions[topic]
                # The top bit is clear, since sessions go on the wire as signed 64-bit integers.
                if len(topic) == TOPIC_BYTES and topic[:1] == b"@" and topic[1] < 128:
                    yield int.from_bytes(topic[1:], "big"), topic in self._subscriptions

    def frames(self) -> Iterator[tuple[bytes, str | None]]:
        """The frames that have arrived, each with its sender's public key if there are keys."""
        for _ in range(_BATCH):
            try:
                if self.encrypted:
                    frame = self._puller.recv(zmq.NOBLOCK, copy=False)
                    yield frame.bytes, str(frame["User-Id"])
                else:
                    yield self._puller.recv(zmq.NOBLOCK), None
            except zmq.Again:
                return

    def publish(self, topic: bytes, frame: bytes) -> int:
        """Send a frame that begins with `topic`, and return to how many subscribers."""
        self._publisher.send(frame)
        copies = self._subscriptions[topic] + self._subscriptions[b""]
        return copies if topic == EVERYONE else copies + self._subscriptions[b"@"]

    def take_incidents(self) -> Counter[str]:
        """Counts of refused keys and lost connections since the last call."""
        incidents, self._incidents = self._incidents, Counter()
        return +incidents

    def close(self) -> None:
        if hasattr(self, "_poller"):
            self._puller.disable_monitor()
            self._publisher.close(linger=_LINGER_MS)
        self._context.destroy(linger=0)
