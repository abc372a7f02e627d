"""A record of messages as text."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import Message
from valleyfill.protocol.recorded import Stretch, read_messages, unpacked
from valleyfill.protocol.traffic import DOWN
from valleyfill.protocol.wire import NAMES, body

_SHOWN = 4  # entries of a long value


def transcript(path: Path, only_round: int | None, full: bool) -> Iterator[str]:
    for (seconds, direction, copies, frame), message, session, name, slots in read_messages(path):
        start = f"{seconds * 1000:10.3f} ms {direction:4} {len(frame):7} B"
        if isinstance(message, MessageError):
            if only_round is None:
                yield f"{start}  invalid: {message}"
            continue
        if only_round not in (None, message.round):
            continue
        values = [
            f"{field}={_readable(field, value, message, slots, full)}"
            for field, value in body(message).items()
        ]
        who = f"session {session}" if name is None else f"process {name}"
        if direction == DOWN:
            who = f"to all {copies}" if session is None else f"to {who}"
        yield f"{start}  {who:18} {NAMES[type(message)]:7} round={message.round} {' '.join(values)}"


def _readable(name: str, value: Any, message: Message, slots: int, full: bool) -> str:
    if isinstance(value, list):
        return _listed([f"{len(v)} B" if isinstance(v, bytes) else repr(v) for v in value], full)
    if not isinstance(value, bytes):
        return repr(value)
    if (entries := unpacked(name, value, message, slots)) is not None:
        return _listed([_entry(entry, full) for entry in entries], full)
    return f"<{len(value)} B: {value.hex()}>" if full else f"<{len(value)} B>"


def _entry(entry: Stretch | float, full: bool) -> str:
    if isinstance(entry, Stretch):
        return f"#{entry.row} slots {entry.start}-{entry.stop - 1}: {entry.kw:+} kW"
    return repr(entry) if full else f"{entry:.6g}"


def _listed(entries: Sequence[str], full: bool) -> str:
    if not full and len(entries) > _SHOWN:
        entries = [*entries[:_SHOWN], f"... {len(entries)} in all"]
    return f"[{', '.join(entries)}]"
