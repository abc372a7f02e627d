"""Quantised rows: for each row that is not zero, its number, a scale, and a level for each slot.

With b bits a level n stands for (n − m) · scale, where m = 2^(b − 1) − 1, so that 0 and the largest
size are exact. One bit is the sign, and the scale is then the mean size.
"""

import numpy as np

from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.units import Ints

MOST_BITS = 32
_LARGEST = 2.0**60


def record_type(slots: int, bits: int) -> np.dtype[np.void]:
    return np.dtype([("row", "<u4"), ("scale", "<f4"), ("levels", "u1", (-(-slots * bits // 8),))])


def pack_levels(matrix: Ints, bits: int, first: int = 0) -> bytes:
    """The rows of a matrix of milliwatts, numbered from `first`."""
    rows, middle = np.flatnonzero(matrix.any(axis=1)), 2 ** (bits - 1) - 1
    records, values = np.zeros(len(rows), record_type(matrix.shape[1], bits)), matrix[rows]
    records["row"] = rows + first
    if bits == 1:
        records["scale"], levels = np.abs(values).mean(axis=1), (values > 0).astype(np.int64)
    else:
        records["scale"] = np.abs(values).max(axis=1) / middle
        levels = np.rint(values / records["scale"][:, None]).clip(-middle, middle) + middle
    digits = (levels.astype(np.int64)[..., None] >> np.arange(bits) & 1).astype(np.uint8)
    flat = digits.reshape(len(rows), matrix.shape[1] * bits)
    records["levels"] = np.packbits(flat, axis=1, bitorder="little")
    return records.tobytes()


def unpack_levels(data: bytes, bits: int, slots: int, first: int, count: int) -> Ints:
    """The rows from `first` to the last that is given, which must come before `count`."""
    if not 1 <= bits <= MOST_BITS or len(data) % record_type(slots, bits).itemsize:
        raise MessageError("bad quantised rows")
    records = np.frombuffer(data, record_type(slots, bits))
    digits = np.unpackbits(records["levels"], axis=1, count=slots * bits, bitorder="little")
    levels = digits.reshape(len(records), slots, bits) @ (1 << np.arange(bits))
    steps = 2 * levels - 1 if bits == 1 else levels - (2 ** (bits - 1) - 1)
    values, rows = steps * records["scale"][:, None].astype(np.float64), records["row"].astype(int)
    if (
        not (np.abs(values) < _LARGEST).all()
        or ((rows < first) | (rows >= count) | (first < 0)).any()
    ):
        raise MessageError("bad quantised rows")
    matrix = np.zeros((rows.max(initial=first) + 1 - first, slots), np.int64)
    matrix[rows - first] = np.rint(values)
    return matrix
