"""The compact form of profiles: run lengths of whole milliwatts, as varints.

A row is the count of vehicles skipped since the last row, then pairs (length, zigzag value) from
slot 0, then a length of 0. Slots after the last run are zero, and a row of zeros is left out.
"""

from itertools import pairwise

import numpy as np

from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import WHOLE
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Ints, Octets, to_milliwatts
from valleyfill.protocol.vectors import unpack_floats
from valleyfill.support.jit import inner, kernel

MAX_SUM_MILLIWATTS = 2**61
_NO_SPANS, _NO_TOTAL = np.zeros((0, 2), np.int64), np.zeros(0, np.int64)


def row_capacity(values: int, rows: int) -> int:
    """Bytes that are enough for so many values in so many rows."""
    return 12 * values + 16 * rows


@inner
def put_number(out: Octets, position: int, number: int) -> int:
    while number >= 128:
        out[position] = (number & 127) | 128
        number >>= 7
        position += 1
    out[position] = number
    return position + 1


@inner
def _byte(data: Octets, position: int) -> int:
    return int(np.int64(data[np.uint64(position)]))  # unsigned, or numba checks its sign


@inner
def read_number(data: Octets, position: int) -> tuple[int, int]:
    """A varint and the position after it; −1 for one that is cut short or too long."""
    number = 0
    shift = 0
    while position < len(data) and shift < 63:
        byte = _byte(data, position)
        position += 1
        number |= (byte & 127) << shift
        if byte < 128:
            return number, position
        shift += 7
    return -1, position


@inner
def read_run(data: Octets, position: int) -> tuple[int, int, int]:
    """A run's length and value, and the position after it. Length 0 ends the row."""
    length = _byte(data, position) if position + 5 <= len(data) else 0
    if 0 < length < 128:
        # The usual value has one to four bytes, at random, so they are counted without a branch.
        a, b = _byte(data, position + 1), _byte(data, position + 2)
        c, d = _byte(data, position + 3), _byte(data, position + 4)
        if a & b & c & d < 128:
            has_b, has_c, has_d = a >> 7, (a & b) >> 7, (a & b & c) >> 7
            zigzag = (a & 127) | (b & 127) * has_b << 7 | (c & 127) * has_c << 14 | d * has_d << 21
            return length, (zigzag >> 1) ^ -(zigzag & 1), position + 2 + has_b + has_c + has_d
    length, position = read_number(data, position)
    if length <= 0:
        return length, 0, position
    zigzag, position = read_number(data, position)
    if zigzag < 0:
        return -1, 0, position
    return length, (zigzag >> 1) ^ -(zigzag & 1), position


@inner
def row_end(data: Octets, position: int) -> int:
    length = 1
    while length > 0:
        length, _, position = read_run(data, position)
    return position


@inner
def put_row(out: Octets, position: int, skipped: int, first: int, values: Ints) -> int:
    """Append a row whose values begin at slot `first`, unless they are all zero."""
    start, stop = 0, len(values)
    while stop > 0 and values[stop - 1] == 0:
        stop -= 1
    if stop == 0:
        return position
    while values[start] == 0:
        start += 1
    position = put_number(out, position, skipped)
    if first + start > 0:
        position = put_number(out, put_number(out, position, first + start), 0)
    while start < stop:
        value = values[start]
        end = start + 1
        while end < stop and values[end] == value:
            end += 1
        position = put_number(
            out, put_number(out, position, end - start), (value << 1) ^ (value >> 63)
        )
        start = end
    return put_number(out, position, 0)


@inner
def take_fraction(change: Ints, fraction: int) -> None:
    """Scale a change by fraction / WHOLE, in place, rounding its running sum down.

    Each value and each running sum then lies between zero and what it was, and a sum of zero
    stays zero. So limits on power, on stored energy and on total energy all still hold exactly.
    """
    running = 0
    given = 0
    for slot in range(len(change)):
        running += change[slot]
        change[slot] = running * fraction // WHOLE - given
        given += change[slot]


@kernel
def _pack(matrix: Ints, first: int, out: Octets) -> int:
    position = 0
    previous = -1
    for row in range(len(matrix)):
        end = put_row(out, position, first + row - previous - 1, 0, matrix[row])
        if end > position:
            position, previous = end, first + row
    return position


def pack_rows(matrix: Ints, first: int = 0) -> bytes:
    """The rows of a matrix of milliwatts, numbered from `first`."""
    out = np.empty(row_capacity(matrix.size, len(matrix)), np.uint8)
    return out[: _pack(matrix, first, out)].tobytes()


def compact_from_dense(dense: bytes, first: int, slots: int) -> bytes:
    kw = unpack_floats(dense)
    fits = np.abs(kw).max() <= MAX_SUM_MILLIWATTS / MILLIWATTS_PER_KW
    if len(kw) % slots or not 0 <= first < 2**31 or not fits:
        raise MessageError("bad dense rows")
    return pack_rows(to_milliwatts(kw).reshape(-1, slots), first)


@kernel
def _scan(
    data: Octets, slots: int, vehicles: int, most: int, spans: Ints
) -> tuple[int, int, int, int]:
    """If `spans` has rows, it gets where each vehicle's runs start and stop."""
    rows = runs = position = lowest = 0
    vehicle = -1
    while position < len(data):
        skipped, position = read_number(data, position)
        if not 0 <= skipped < vehicles - vehicle - 1:
            return -1, 0, 0, 0
        vehicle += skipped + 1
        lowest = vehicle if rows == 0 else lowest
        rows += 1
        free = slots
        size = 0.0
        start = position
        while True:
            length, value, position = read_run(data, position)
            size += length * abs(float(value))
            if length < 0 or length > free or size > most:
                return -1, 0, 0, 0
            if length == 0:
                break
            free -= length
            runs += value != 0
        if len(spans):
            spans[vehicle, 0], spans[vehicle, 1] = start, position
    return rows, runs, lowest, vehicle


def check_rows(
    data: bytes, slots: int, vehicles: int, most: int, spans: Ints = _NO_SPANS
) -> tuple[int, int, int, int]:
    """Counts of rows and of nonzero runs, and the first and last vehicle; or `MessageError`.

    `most` limits the sum of a row's absolute values. Other readers rely on this check.
    """
    if not data:
        return 0, 0, 0, -1
    found = _scan(np.frombuffer(data, np.uint8), slots, vehicles, most, spans)
    if found[0] < 0:
        raise MessageError("bad compact rows")
    return found


@kernel
def _take(data: Octets, spans: Ints, out: Octets) -> int:
    position = 0
    previous = -1
    for row in range(len(spans)):
        runs = data[spans[row, 0] : spans[row, 1]]
        if len(runs):
            position = put_number(out, position, row - previous - 1)
            copy = out[position:]
            for step in range(len(runs)):
                copy[step] = runs[step]
            position, previous = position + len(runs), row
    return position


class PackedRows:
    """Compact rows, of which some can be taken without unpacking any. They are checked here."""

    def __init__(self, data: bytes, rows: int, slots: int) -> None:
        self._data, self._spans = np.frombuffer(data, np.uint8), np.zeros((rows, 2), np.int64)
        check_rows(data, slots, rows, MAX_SUM_MILLIWATTS, self._spans)

    def take(self, rows: Ints) -> bytes:
        """These rows, numbered from 0."""
        spans = self._spans[rows]
        out = np.empty(np.diff(spans).sum() + row_capacity(0, len(rows)), np.uint8)
        return out[: _take(self._data, spans, out)].tobytes()


@inner
def _add_row(data: Octets, position: int, row: Ints, total: Ints) -> int:
    """It is added to `total` too, unless that is empty."""
    slot = 0
    length, value, position = read_run(data, position)
    while length > 0:
        for step in range(length if value else 0):
            row[np.uint64(slot + step)] += value
            if len(total):
                total[np.uint64(slot + step)] += value
        slot += length
        length, value, position = read_run(data, position)
    return position


@kernel
def _add(data: Octets, first: int, matrix: Ints, merge: bool) -> None:
    position = 0
    vehicle = -1
    while position < len(data):
        skipped, position = read_number(data, position)
        vehicle += skipped + 1
        row = matrix[first if merge else vehicle - first]
        position = _add_row(data, position, row, row[:0])


def add_rows(data: bytes, matrix: Ints, first: int = 0) -> None:
    """Add the row of vehicle i to `matrix[i - first]`."""
    _add(np.frombuffer(data, np.uint8), first, matrix, False)


def unpack_rows(data: bytes, rows: int, slots: int) -> Ints:
    """The matrix of rows that need not have been checked."""
    check_rows(data, slots, rows, MAX_SUM_MILLIWATTS)
    matrix = np.zeros((rows, slots), np.int64)
    add_rows(data, matrix)
    return matrix


def unpack_row(data: bytes, slots: int) -> Ints:
    return unpack_rows(data, 1, slots).ravel()


def sum_rows(data: bytes, matrix: Ints, row: int) -> None:
    """Add all the rows to `matrix[row]`."""
    _add(np.frombuffer(data, np.uint8), row, matrix, True)


@kernel
def _list(data: Octets, first_vehicle: int, out: Ints, filled: int) -> int:
    position = 0
    vehicle = first_vehicle - 1
    while position < len(data):
        skipped, position = read_number(data, position)
        vehicle += skipped + 1
        slot = 0
        length, value, position = read_run(data, position)
        while length > 0:
            if value != 0:
                out[0, filled], out[1, filled] = vehicle, slot
                out[2, filled], out[3, filled] = slot + length, value
                filled += 1
            slot += length
            length, value, position = read_run(data, position)
    return filled


def list_runs(batches: list[tuple[bytes, int]], runs: int) -> Ints:
    """A column (vehicle, start, stop, value) for each nonzero run. There are at most `runs`.

    A batch is compact rows and the number that their vehicle 0 gets.
    """
    out = np.empty((4, runs), np.int64)
    filled = 0
    for data, first_vehicle in batches:
        filled = _list(np.frombuffer(data, np.uint8), first_vehicle, out, filled)
    return out if filled == runs else out[:, :filled].copy()


@kernel
def _renumber(data: Octets, first: int, size: int, out: Octets, ends: Ints, last: Ints) -> None:
    """Append rows to their parts. `last` is the vehicle and the position that were written last."""
    position = 0
    vehicle = first - 1
    while position < len(data):
        skipped, position = read_number(data, position)
        vehicle += skipped + 1
        previous = last[0] if last[0] >= vehicle - vehicle % size else -1
        end = put_number(out, last[1], vehicle - previous - 1)
        start, position = position, row_end(data, position)
        for step in range(position - start):
            out[end + step] = data[start + step]
        last[0], last[1] = vehicle, end + position - start
        ends[vehicle // size] = last[1]


def regroup_rows(batches: list[tuple[bytes, int]], vehicles: int, size: int) -> list[bytes]:
    """The rows of all the batches, which come in order, as parts for `size` vehicles each."""
    ends, last = np.zeros(-(-vehicles // size), np.int64), np.array([-1, 0], np.int64)
    out = np.empty(sum(len(data) for data, _ in batches) + 8 * (len(batches) + len(ends)), np.uint8)
    for data, first_vehicle in batches:
        _renumber(np.frombuffer(data, np.uint8), first_vehicle, size, out, ends, last)
    cuts = pairwise([0, *np.maximum.accumulate(ends).tolist()])
    return [out[start:stop].tobytes() for start, stop in cuts]


@kernel
def _add_by(data: Octets, group: Ints, matrix: Ints, total: Ints, groups: int) -> None:
    position = 0
    vehicle = -1
    while position < len(data):
        skipped, position = read_number(data, position)
        vehicle += skipped + 1
        also = total[: len(total) if group[vehicle] < groups else 0]
        position = _add_row(data, position, matrix[group[vehicle]], also)


def sum_rows_by(
    data: bytes, group: Ints, matrix: Ints, total: Ints = _NO_TOTAL, groups: int = 0
) -> None:
    """Add the row of vehicle i to `matrix[group[i]]`, and to `total` if that is under `groups`."""
    _add_by(np.frombuffer(data, np.uint8), group, matrix, total, groups)


@kernel
def _total(data: Octets, totals: Ints) -> None:
    position = 0
    vehicle = -1
    while position < len(data):
        skipped, position = read_number(data, position)
        vehicle += skipped + 1
        length = 1
        while length > 0:
            length, value, position = read_run(data, position)
            totals[vehicle] += length * value


def total_rows(data: bytes, totals: Ints) -> None:
    """Add the sum of vehicle i's row to `totals[i]`."""
    _total(np.frombuffer(data, np.uint8), totals)
