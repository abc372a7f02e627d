"""A process's own vehicles and final profiles, in a file for the program that started it.

The file holds the messages that a run without masks would have sent. It lasts only until that
program has read it, and so is no stored format.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

import msgpack

from valleyfill.protocol.errors import RunError
from valleyfill.protocol.messages import Message
from valleyfill.protocol.wire import MAX_MESSAGE_BYTES, decode, encode


def write_own(path: Path, messages: Iterable[Message]) -> None:
    """The file appears whole, in a folder that only this user can open."""
    draft = path.with_suffix(".draft")
    try:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with draft.open("wb") as file:
            file.writelines(msgpack.packb(encode(0, message)) for message in messages)
        draft.replace(path)
    except OSError as error:
        raise RunError(f"cannot write the schedule to {path.parent}: {error.strerror}") from None


def read_own(path: Path) -> Iterator[Message]:
    with path.open("rb") as file:
        for frame in msgpack.Unpacker(file, max_buffer_size=2 * MAX_MESSAGE_BYTES):
            yield decode(frame)[1]
