"""A client's two sockets, to a coordinator or an aggregator."""

import math
import socket
import sys
import threading
import time
from collections.abc import Iterable

import zmq

from valleyfill.protocol.errors import MessageError, RunError
from valleyfill.protocol.impairment import ImpairedChannel, Impairment
from valleyfill.protocol.messages import VERSION, Failure, Message, Welcome
from valleyfill.protocol.sockets import (
    LONGEST_POLL_MS,
    Address,
    ClientKeys,
    Socket,
    agent_sockets,
    without_topic,
)
from valleyfill.protocol.wire import VersionError, decode, encode

_RECONNECT_SECONDS = 5.0
_LINGER_MS = 1000
_HANG_UPS = 10  # between two probes of the port; ZeroMQ retries ten times a second
_GREETING_SECONDS = 1.0
_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)
_READABLE = int(zmq.POLLIN)


class CoordinatorGoneError(RunError):
    pass


class Connection:
    """With `wait_seconds`, it watches the connection and gives up after trying for so long."""

    def __init__(
        self,
        address: Address,
        keys: ClientKeys | None,
        session: int,
        name: str,
        wait_seconds: float | None,
    ) -> None:
        self._address, self._session, self._name = address, session, name
        self._context = zmq.Context()
        self._subscriber, self._pusher = agent_sockets(self._context, address, keys, session)
        self._sending = threading.Lock()  # the watching thread sends too
        self._channel: ImpairedChannel[tuple[int, Message]] | None = None
        self._monitor = None
        self._give_up = math.inf
        self._wait_seconds, self._reconnect_seconds = wait_seconds, _RECONNECT_SECONDS
        self._reached = False
        self._hang_ups = 0
        self._greeted = False
        if wait_seconds is not None:
            self._monitor = self._subscriber.get_monitor_socket(_EVENTS)
            self._give_up = time.monotonic() + wait_seconds

    def connect(self, port: int) -> None:
        self._address = self._address._replace(port=port)
        try:
            self._pusher.connect(self._address.url(1))
            self._subscriber.connect(self._address.url())
        except zmq.ZMQError as error:
            raise RunError(f"cannot connect to {self._address.url()}: {error.strerror}") from None

    def send(self, messages: Iterable[Message]) -> float:
        """Returns the seconds spent on encoding."""
        seconds = 0.0
        for message in messages:
            began = time.monotonic()
            frame = encode(self._session, message)
            seconds += time.monotonic() - began
            with self._sending:
                self._pusher.send(frame)
        return seconds

    def receive(self, wait: bool) -> list[tuple[int, Message]]:
        """The messages that have arrived. With `wait` it blocks, and may return some or none."""
        frames = []
        if wait and self._monitor is None and self._channel is None:
            frames.append(self._subscriber.recv())  # no poll: cheaper with thousands of processes
        else:
            if wait:
                self._wait()
            while self._subscriber.get(zmq.EVENTS) & _READABLE:  # type: ignore[operator]
                frames.append(self._subscriber.recv())
        arrived = []
        for frame in frames:
            try:
                run, message = decode(without_topic(frame))
            except VersionError as error:
                cause = f"the coordinator speaks {error}, and this agent version {VERSION}"
                self.send([Failure(reason=cause)])
                raise RunError(f"{cause}: install the same release at both ends") from None
            except MessageError:
                continue
            if isinstance(message, Welcome):
                self._adapt_to(message)
            if self._channel is None:
                arrived.append((run, message))
            else:
                self._channel.send("down", message, (run, message), time.monotonic())
        if self._channel is not None:
            arrived += self._channel.arrived(time.monotonic())
        if wait and not arrived:
            self.check_connection()
        return arrived

    @property
    def sockets(self) -> list[Socket]:
        """The sockets to poll for input."""
        return [each for each in (self._subscriber, self._monitor) if each is not None]

    @property
    def idle_seconds(self) -> float:
        """The time until a delayed message is due, or until it is time to give up."""
        held_back = math.inf if self._channel is None else self._channel.next_arrival
        return max(0.0, min(self._give_up, held_back) - time.monotonic())

    def close(self) -> None:
        with self._sending:
            self._pusher.close(linger=_LINGER_MS)
        self._context.destroy(linger=0)

    def _adapt_to(self, welcome: Welcome) -> None:
        if self._channel is None and welcome.impairment:
            self._channel = ImpairedChannel(Impairment.of(welcome), f"{welcome.seed}/{self._name}")
        if welcome.relayed and self._wait_seconds is not None:
            # The run outlasts an aggregator, and another may take its place.
            self._reconnect_seconds = max(_RECONNECT_SECONDS, self._wait_seconds)

    def _wait(self) -> None:
        poller = zmq.Poller()
        for each in self.sockets:
            poller.register(each, zmq.POLLIN)
        poller.poll(math.ceil(min(LONGEST_POLL_MS, 1000 * self.idle_seconds)))

    def check_connection(self) -> None:
        """Raises `RunError` if the coordinator cannot be reached, or has gone."""
        if (monitor := self._monitor) is None:
            return
        where = self._address.url()
        while monitor.poll(0):
            # As in zmq.utils.monitor, whose import of asyncio would slow every start.
            event = int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._reached, self._give_up = True, math.inf
            elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise RunError(f"the coordinator at {where} does not admit this key")
            elif self._reached:
                self._give_up = min(self._give_up, time.monotonic() + self._reconnect_seconds)
            elif event == zmq.EVENT_DISCONNECTED:
                self._hang_ups += 1
            else:
                raise _mismatch(where)
        if not self._reached and self._hang_ups >= _HANG_UPS:
            # A coordinator with other keys hangs up, but so does a port forwarder with nobody
            # behind it yet. After one greeting the coordinator may only just have started.
            greeted = _greets(self._address)
            if greeted and self._greeted:
                raise _mismatch(where)
            self._hang_ups, self._greeted = 0, greeted
        if time.monotonic() > self._give_up:
            if self._reached:
                raise CoordinatorGoneError(f"the coordinator at {where} has gone")
            raise RunError(f"no coordinator answered at {where} (--wait sets how long to try)")


def _greets(address: Address) -> bool:
    """Whether a program listens at the port. ZeroMQ sends a greeting first, whatever its keys."""
    try:
        with socket.create_connection(address, _GREETING_SECONDS) as connection:
            return bool(connection.recv(1))
    except OSError:
        return False


def _mismatch(where: str) -> RunError:
    return RunError(
        f"{where} hangs up on this agent: check that it is a coordinator, "
        "and that both ends use keys of one set, or neither does"
    )
