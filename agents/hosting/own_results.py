"""A process's own vehicles and final profiles, in a file for the program that started it.

The file holds the messages that a run without masks would have sent. It lasts only until that
program has read it, and so is no stored format.
"""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgpack

from valleyfill.agents.fleet import Fleet
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.messages import Message
from valleyfill.protocol.wire import MAX_MESSAGE_BYTES, decode, encode


class Inbox(NamedTuple):
    """Where a private run takes the parts of its result, while that folder exists."""

    folder: Path
    write_part: Callable[[Path, Fleet, str, Path], None]  # from the file, as a process, into it

    def hand_in(self, path: Path, fleet: Fleet, name: str) -> None:
        """Turn the process's file into its part, and leave the file empty as a sign of that."""
        if self.folder.is_dir() and path.exists() and not is_handed_in(path):
            self.write_part(path, fleet, name, self.folder)
            path.write_bytes(b"")


def is_handed_in(path: Path) -> bool:
    return path.exists() and not path.stat().st_size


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


def bye_file(path: Path) -> Path:
    """Where a process that was started apart leaves a `Bye` that names breaches."""
    return path.with_suffix(".bye")


def read_own(path: Path) -> Iterator[Message]:
    with path.open("rb") as file:
        for frame in msgpack.Unpacker(file, max_buffer_size=2 * MAX_MESSAGE_BYTES):
            yield decode(frame)[1]
