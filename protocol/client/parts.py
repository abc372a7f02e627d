"""Dividing an answer into messages that each stay under the wire's limit on size."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from valleyfill.protocol.messages import Part, Profiles
from valleyfill.protocol.rows import add_rows
from valleyfill.protocol.units import Floats, to_kw
from valleyfill.protocol.vectors import pack_floats

P = TypeVar("P", bound=Part)
A = TypeVar("A", bound=Profiles)

_PART_VEHICLES = 32_768
_PART_VALUES = 2**21


def part_size(slots: int) -> int:
    """How many vehicles' rows fit in one message."""
    return max(1, min(_PART_VEHICLES, _PART_VALUES // slots))


def spans(vehicles: int, slots: int) -> Iterator[tuple[int, int]]:
    size = part_size(slots)
    return ((start, min(vehicles, start + size)) for start in range(0, vehicles, size))


def numbered(parts: list[P]) -> list[P]:
    for number, part in enumerate(parts):
        part.part, part.parts = number, len(parts)
    return parts


def masked_parts(kind: type[A], round: int, epoch: int, masked: bytes) -> list[A]:
    size = 8 * _PART_VALUES
    cuts = range(0, len(masked), size)
    return numbered([kind(round=round, epoch=epoch, masked=masked[at : at + size]) for at in cuts])


def put_rows(
    message: Profiles, rows: bytes, start: int, stop: int, slots: int, dense: bool
) -> None:
    """Give a message the compact rows of some vehicles, in the form that was asked for."""
    if dense:
        matrix = np.zeros((stop - start, slots), np.int64)
        add_rows(rows, matrix, start)
        message.dense, message.first = pack_floats(to_kw(matrix)), start
    else:
        message.rows = rows


def pack_seconds(seconds: Floats) -> bytes:
    """`Final.seconds`, for as many of the last rounds as fit."""
    return pack_floats(seconds.ravel()[-_PART_VALUES // 2 :], bits=32)
