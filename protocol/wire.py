"""Messages as msgpack: `[version, kind, sender, round, fields]`."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import MISSING, fields
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

import msgpack

from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import KINDS, PRIVATE_VERSION, VERSION, Message, Welcome
from valleyfill.protocol.texts import Texts

MAX_MESSAGE_BYTES = 32 * 2**20
MAX_ITEMS = 2**23  # of one array or map

Check = Callable[[Any], bool]


def _listed(texts: Texts) -> list[str]:
    return texts.tolist()


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.pack = msgpack.Packer(buf_size=1024, default=_listed).pack


_THREAD = _PerThread()


class VersionError(MessageError):
    """The peer speaks another version of the protocol."""

    def __init__(self, version: int, sender: int | None) -> None:
        super().__init__(f"protocol version {version}")
        self.version = version
        self.sender = sender


def _check_for(annotation: Any) -> Check:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is UnionType:
        present = _check_for(next(kind for kind in arguments if kind is not NoneType))
        return lambda value: value is None or present(value)
    if origin in (list, Sequence) and arguments[0] in (str, bytes):
        kinds = set(arguments)
        return lambda value: type(value) is list and set(map(type, value)) <= kinds
    if origin is list and arguments[0] is int:  # a million at a time, so without a Python loop
        return lambda value: (
            type(value) is list
            and set(map(type, value)) <= {int}
            and max(value, default=0) < 2**63  # msgpack has none below the range
        )
    if origin is list:
        item = _check_for(arguments[0])
        return lambda value: type(value) is list and all(map(item, value))
    if origin is dict:
        entry = _check_for(arguments[1])
        return lambda value: (
            type(value) is dict and all(type(key) is str and entry(value[key]) for key in value)
        )
    if annotation is int:
        return lambda value: type(value) is int and -(2**63) <= value < 2**63
    if annotation is float:
        return lambda value: type(value) in (float, int) and math.isfinite(value)
    return lambda value: type(value) is annotation


def _defaults(kind: type[Message]) -> tuple[tuple[str, Any], ...]:
    return tuple(
        (entry.name, entry.default if entry.default_factory is MISSING else entry.default_factory())
        for entry in fields(kind)
        if entry.name != "round"
    )


NAMES = {kind: name for name, kind in KINDS.items()}
_DEFAULTS = {kind: _defaults(kind) for kind in NAMES}
_CHECKS = {
    name: {entry.name: _check_for(entry.type) for entry in fields(kind) if entry.name != "round"}
    for name, kind in KINDS.items()
}
# The fields whose type is all that there is to check.
_PLAIN = {
    name: {entry.name: entry.type for entry in fields(kind) if entry.type in (bytes, str, bool)}
    for name, kind in KINDS.items()
}


def body(message: Message) -> dict[str, Any]:
    """The fields that go on the wire: those that differ from their defaults."""
    differing = {}
    for name, default in _DEFAULTS[type(message)]:
        if (value := getattr(message, name)) is not default and value != default:
            differing[name] = value
    return differing


def encode(sender: int, message: Message) -> bytes:
    version = PRIVATE_VERSION if type(message) is Welcome and message.private else VERSION
    envelope = (version, NAMES[type(message)], sender, message.round, body(message))
    packed: bytes = _THREAD.pack(envelope)
    return packed


def _is_private_welcome(envelope: list[Any]) -> bool:
    given = envelope[-1] if type(envelope[-1]) is dict else {}
    return envelope[:2] == [PRIVATE_VERSION, "welcome"] and given.get("private") is True


def decode(frame: bytes) -> tuple[int, Message]:
    """The sender and the message, or `MessageError`."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise MessageError(f"{len(frame)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    try:
        if len(frame) <= MAX_ITEMS:  # msgpack then limits the items by the length
            envelope = msgpack.unpackb(frame)
        else:
            envelope = msgpack.unpackb(frame, max_array_len=MAX_ITEMS, max_map_len=MAX_ITEMS)
    except Exception as error:  # msgpack has no common base class for what it raises
        raise MessageError(f"not msgpack: {error!r}") from None
    if type(envelope) is not list or len(envelope) < 3 or type(envelope[0]) is not int:
        raise MessageError("no envelope")
    sender = envelope[2] if type(envelope[2]) is int and envelope[2] >= 0 else None
    if envelope[0] != VERSION and not _is_private_welcome(envelope):
        raise VersionError(envelope[0], sender)
    if len(envelope) < 5 or sender is None:
        raise MessageError("incomplete envelope")
    name, round, given = envelope[1], envelope[3], envelope[4]
    if type(name) is not str or name not in KINDS:
        raise MessageError("unknown kind")
    if type(round) is not int or not 0 <= round < 2**31 or type(given) is not dict:
        raise MessageError(f"{name}: bad round or fields")
    kind, plain = KINDS[name], _PLAIN[name]
    for key, value in tuple(given.items()):
        if plain.get(key) is not type(value):
            if (check := _CHECKS[name].get(key)) is None:
                del given[key]
            elif not check(value):
                raise MessageError(f"{name}: bad value for {key}")
    try:
        return sender, kind(round=round, **given)
    except TypeError:
        raise MessageError(f"{name}: a required field is missing") from None
