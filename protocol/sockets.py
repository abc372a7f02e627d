"""Setting up the two sockets at each end: broadcasts on a port, answers on the next."""

import ipaddress
import re
import socket
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import urlsplit

import zmq

from valleyfill.protocol.errors import InputError
from valleyfill.protocol.wire import MAX_MESSAGE_BYTES

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

EVERYONE = b"*"
TOPIC_BYTES = 9
LONGEST_POLL_MS = 250  # on Windows, Ctrl-C takes effect only between polls
# ZeroMQ hangs up on a longer frame without reading it. Up to this, it is counted as oversized.
_MAX_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES
_PORT_TRIES = 100
_LAST_PORT = 65_535
_HOST = re.compile(r"\*|\w[\w.-]*|[0-9a-f.]*:[0-9a-f:.]+(%[\w.-]+)?")


def topic(session: int) -> bytes:
    return b"@" + session.to_bytes(8, "big")


def without_topic(frame: bytes) -> bytes:
    return frame[1:] if frame[:1] == EVERYONE else frame[TOPIC_BYTES:]


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, ports: int = 2) -> "Address":
        """`ports` is how many are needed, counting from the one named."""
        try:
            parts = urlsplit(text if "://" in text else f"tcp://{text}")
            # ZeroMQ takes a name only in the ASCII form that DNS has for it.
            host, port = (parts.hostname or "").encode("idna").decode(), parts.port
        except ValueError:
            host, port = "", None
        if not _HOST.fullmatch(host) or port is None or parts.scheme != "tcp" or parts.path:
            raise InputError(f"{text!r} is not an address such as tcp://127.0.0.1:5555")
        if port + ports - 1 > _LAST_PORT:
            raise InputError(f"{text}: the next port is used too, so choose one below {port}")
        return cls({"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host), port)

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False

    def url(self, above: int = 0) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"tcp://{host}:{self.port + above}"


LOOPBACK = Address("127.0.0.1", 0)


@dataclass(frozen=True)
class ServerKeys:
    """CURVE keys in Z85."""

    secret: bytes = field(repr=False)
    allowed: frozenset[bytes]


@dataclass(frozen=True)
class ClientKeys:
    public: bytes
    secret: bytes = field(repr=False)
    server: bytes


def _open(context: Context, kind: int, address: Address) -> Socket:
    opened = context.socket(kind)
    opened.setsockopt(zmq.LINGER, 0)
    opened.setsockopt(zmq.MAXMSGSIZE, _MAX_FRAME_BYTES)
    # No high-water mark for sending: PUB would drop what we count as sent, and PUSH would block.
    opened.setsockopt(zmq.SNDHWM, 0)
    opened.setsockopt(zmq.IPV6, ":" in address.host)
    if not address.is_loopback:
        # Keep-alive finds a machine that has vanished and, unlike heartbeats, costs no payload.
        opened.setsockopt(zmq.TCP_KEEPALIVE, 1)
        opened.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 10)
        opened.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 5)
        opened.setsockopt(zmq.TCP_KEEPALIVE_CNT, 4)
    return opened


def bind(
    context: Context, address: Address, keys: ServerKeys | None, backlog: int, bulky: bool = False
) -> tuple[Socket, Socket, Address]:
    """The coordinator's XPUB and PULL sockets, and where they are. Port 0 takes any free pair.

    With `bulky`, the receive queue is short, so large messages wait in their senders' memory.
    """
    numeric = address
    for _ in range(_PORT_TRIES):
        publisher, puller = (_open(context, kind, address) for kind in (zmq.XPUB, zmq.PULL))
        publisher.setsockopt(zmq.XPUB_VERBOSER, 1)
        if bulky:
            puller.setsockopt(zmq.RCVHWM, 2)  # not 1, as a sender's key takes one place
        for opened in (publisher, puller):
            opened.setsockopt(zmq.BACKLOG, backlog)
            if keys is not None:
                opened.setsockopt(zmq.CURVE_SERVER, 1)
                opened.setsockopt(zmq.CURVE_SECRETKEY, keys.secret)
        port = 0
        try:
            if ":" not in address.host and not address.is_loopback:
                numeric = Address(socket.gethostbyname(address.host), address.port)
            publisher.bind(numeric.url())
            port = int(publisher.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
            if port == _LAST_PORT:
                raise zmq.ZMQError(zmq.EADDRNOTAVAIL)
            puller.bind(Address(numeric.host, port).url(1))
            return publisher, puller, Address(address.host, port)
        except (zmq.ZMQError, OSError) as error:
            publisher.close()
            puller.close()
            cause = error
            # The port after a free one may be taken, reserved by Windows, or past the last.
            if address.port or not port:
                break
    raise InputError(
        f"cannot listen on {address.url()} and the port after it: {cause.strerror}. "
        "Choose another address, or port 0 for any free pair"
    )


def agent_sockets(
    context: Context, address: Address, keys: ClientKeys | None, session: int
) -> tuple[Socket, Socket]:
    """An agent process's SUB and PUSH sockets, for `address.url()` and `address.url(1)`."""
    subscriber, pusher = _open(context, zmq.SUB, address), _open(context, zmq.PUSH, address)
    if keys is not None:
        for opened in (subscriber, pusher):
            opened.setsockopt(zmq.CURVE_PUBLICKEY, keys.public)
            opened.setsockopt(zmq.CURVE_SECRETKEY, keys.secret)
            opened.setsockopt(zmq.CURVE_SERVERKEY, keys.server)
    # Broadcasts first, so that the second subscription proves to the coordinator that both work.
    subscriber.setsockopt(zmq.SUBSCRIBE, EVERYONE)
    subscriber.setsockopt(zmq.SUBSCRIBE, topic(session))
    return subscriber, pusher
