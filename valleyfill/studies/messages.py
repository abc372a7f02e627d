"""A record of messages as a frame."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from valleyfill.protocol.errors import InputError, MessageError
from valleyfill.protocol.recorded import RecordedMessage, read_messages, unpacked
from valleyfill.protocol.wire import NAMES, body
from valleyfill.results.frames import Frame

_COLUMNS = {
    "seconds": pl.Float64,
    "direction": pl.String,
    "bytes": pl.Int64,
    "copies": pl.Int64,
    "kind": pl.String,
    "round": pl.Int64,
    "process": pl.String,
    "repeat": pl.Boolean,
    "fields": pl.String,
}


def messages(path: str | os.PathLike[str]) -> pl.DataFrame:
    """Read what `record=` wrote, and return a polars frame with a row for each message.

    Returns:
        `seconds`, `direction`, `bytes`, `copies`, `kind`, `round`, `process`, `repeat`, and the
        message's `fields` as JSON. docs/overhead.md describes them.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"messages needs the path of a record, not this {type(path).__name__}")
    read = list(read_messages(Path(os.path.expanduser(path))))
    # A process is welcomed before it tells its name.
    names = {each.session: each.process for each in read if each.process is not None}
    rows = [_row(each, names.get(each.session)) for each in read]
    return Frame(pl.DataFrame(rows, _COLUMNS, orient="row"))


def _row(each: RecordedMessage, process: str | None) -> tuple[Any, ...]:
    seconds, direction, copies, frame = each.recorded
    carried, message = (seconds, direction, len(frame), copies), each.message
    if isinstance(message, MessageError):
        return *carried, "invalid", None, None, None, json.dumps({"error": str(message)})
    fields = body(message)
    fields.pop("again", None)
    for name, value in fields.items():
        if isinstance(value, bytes):
            numbers = unpacked(name, value, message, each.slots)
            fields[name] = value if numbers is None else numbers
    text = json.dumps(_plain(fields), separators=(",", ":"))
    return *carried, NAMES[type(message)], message.round, process, message.again, text


def _plain(value: Any) -> Any:
    """As JSON can hold it: bytes in hexadecimal, and null for a number that is not finite."""
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
