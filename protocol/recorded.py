"""The messages of a record, decoded: who sent or got each, and the numbers in its fields."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import Join, Message, Signal, Welcome
from valleyfill.protocol.record import RecordedFrame, read_record
from valleyfill.protocol.rows import MAX_SUM_MILLIWATTS, check_rows, list_runs
from valleyfill.protocol.sockets import EVERYONE, TOPIC_BYTES, without_topic
from valleyfill.protocol.traffic import DOWN
from valleyfill.protocol.units import MILLIWATTS_PER_KW
from valleyfill.protocol.vectors import read_signal, unpack_floats
from valleyfill.protocol.wire import decode

_ROWS = ("rows", "uncontrolled", "bound_price", "room", "plugged_in")
_FLOATS = (
    *("weights", "requested_kwh", "wanted_kwh", "charged_kwh", "unmet_kwh"),
    *("dense", "knee", "curvature", "seconds"),
)


class RecordedMessage(NamedTuple):
    recorded: RecordedFrame
    message: Message | MessageError
    session: int | None = None  # of its sender or receiver; None for a broadcast
    process: str | None = None  # that session's name, once it has joined
    slots: int = 0  # of the run, once a process has been welcomed


class Stretch(NamedTuple):
    """Slots of one row that have the same value."""

    row: int
    start: int
    stop: int
    kw: float


def read_messages(path: Path) -> Iterator[RecordedMessage]:
    names: dict[int, str] = {}
    slots = 0
    for recorded in read_record(path):
        frame, down = recorded.frame, recorded.direction == DOWN
        try:
            session, message = decode(without_topic(frame) if down else frame)
        except MessageError as error:
            yield RecordedMessage(recorded, error)
            continue
        if isinstance(message, Welcome):
            slots = message.slots
        elif isinstance(message, Join):
            names[session] = message.name
        if down and frame.startswith(EVERYONE):
            yield RecordedMessage(recorded, message, slots=slots)
            continue
        if down:
            session = int.from_bytes(frame[1:TOPIC_BYTES], "big")
        yield RecordedMessage(recorded, message, session, names.get(session), slots)


def unpacked(
    name: str, value: bytes, message: Message, slots: int
) -> list[Stretch] | list[float] | None:
    """The numbers in a binary field. None if its encoding is not known here, or it is invalid."""
    with suppress(MessageError):
        if name in _ROWS and not (name == "bound_price" and getattr(message, "reward", False)):
            runs = list_runs([(value, 0)], check_rows(value, slots, 2**31, MAX_SUM_MILLIWATTS)[1])
            return [
                Stretch(row, start, stop, milliwatts / MILLIWATTS_PER_KW)
                for row, start, stop, milliwatts in runs.T.tolist()
            ]
        if isinstance(message, Signal) and name == "g":
            return [*read_signal(message, slots).tolist()]
        if name in _FLOATS:
            return [*unpack_floats(value, bits=32 if name == "seconds" else 64).tolist()]
    return None
