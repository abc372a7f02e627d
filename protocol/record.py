"""A file of all the messages that crossed the coordinator's sockets.

It is a stream of msgpack objects: a header, then `[seconds, direction, copies, frame]` for each.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgpack

from valleyfill.protocol.errors import InputError, RunError
from valleyfill.protocol.wire import MAX_MESSAGE_BYTES

FORMAT = 1
_KIND = "valleyfill messages"


class RecordedFrame(NamedTuple):
    seconds: float
    direction: str
    copies: int
    frame: bytes  # downwards, with its topic


def may_record_to(path: Path) -> bool:
    """Whether recording would overwrite nothing but an earlier record. Pipes and devices pass."""
    if not path.is_file():
        return not path.is_dir()
    try:
        with path.open("rb") as file:
            return bool(file.read(64).startswith(msgpack.packb("kind") + msgpack.packb(_KIND), 1))
    except OSError:
        return False


class Recorder:
    def __init__(self, path: Path) -> None:
        if not may_record_to(path):
            raise InputError(f"--record: {path} exists, and is not a record of messages")
        self._path = path
        self._began = time.monotonic()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("wb", buffering=0)
        except OSError as error:
            raise InputError(f"--record: cannot write {path}: {error.strerror}") from None
        self._write({"kind": _KIND, "format": FORMAT})

    def add(self, direction: str, copies: int, frame: bytes) -> None:
        self._write((time.monotonic() - self._began, direction, copies, frame))

    def close(self) -> None:
        self._file.close()

    def _write(self, item: object) -> None:
        rest = memoryview(msgpack.packb(item))
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise RunError(f"--record: cannot write {self._path}: {error.strerror}") from None


def read_record(path: Path) -> Iterator[RecordedFrame]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file:
        items = msgpack.Unpacker(file, max_buffer_size=4 * MAX_MESSAGE_BYTES)
        count = 0
        try:
            header = next(items, None)
            if not isinstance(header, dict) or header.get("kind") != _KIND:
                raise InputError(f"{path} is not a record of messages, as --record writes")
            if header.get("format") != FORMAT:
                raise InputError(f"{path} has format {header.get('format')}; this release reads 1")
            whole = items.tell()
            for item in items:
                if tuple(map(type, item)) != (float, str, int, bytes):
                    raise ValueError(item)
                whole, count = items.tell(), count + 1
                yield RecordedFrame(*item)
        except InputError:
            raise
        except (ValueError, TypeError, msgpack.UnpackException):
            whole = -1
        if whole != path.stat().st_size:
            raise InputError(f"{path} is damaged or cut short after message {count}")
