"""A process's share of the sums of a private run: what it holds, and its bytes.

A summand has whole numbers for the fleet, words for the fleet, and a row of words for each of the
process's nodes. Its size follows from the signal and the number of nodes alone. Words add up modulo
2⁶⁴. The numbers are the digits of one long integer, so that their sums carry as they should.
"""

import math
import secrets
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from valleyfill.protocol.messages import CLOSE, OFFER, RECOUNT, STEP, TALLY, Signal
from valleyfill.protocol.units import Floats, Ints

KWH_STEPS = 2**64  # parts of a kWh in a number
TOTAL_NAMES = ("residual", "distance", "uncounted", "own_cost")  # of `Reply.totals`
_ROUND_NUMBERS = [digit * 10**zeros for zeros in range(2, 6) for digit in range(2, 11)]
# Those that a private run can tell apart.
PRIORITIES = (*(-number for number in _ROUND_NUMBERS[::-1]), *range(-100, 101), *_ROUND_NUMBERS)
PRICE_LEVELS = (0.0, *(2.0**power for power in range(-30, 41)))  # to round `own_price` up to

_NUMBER_BYTES = 16
_NUMBER_BITS = 8 * _NUMBER_BYTES
# A process that has no bound sends noise in these two digits, which hides the others' terms too.
_BOUND = ("bound", "no_bound")
_UNMET = ("unmet_vehicles", "unmet_kwh", "withheld_kwh", "unscheduled", "unscheduled_kwh")


class Layout(NamedTuple):
    names: tuple[str, ...]  # of the numbers
    overall: int  # words for the fleet
    width: int  # words for each node

    @classmethod
    def of(cls, signal: Signal, slots: int, limits: bool) -> "Layout":
        """That of the answer to a signal. `limits` says whether the run keeps hard limits."""
        names: tuple[str, ...]
        if signal.rule == TALLY:
            names = ("weight", "requested_kwh", "wanted_kwh", "charged_kwh", *TOTAL_NAMES[2:])
            flags = 1 + len(PRICE_LEVELS) + len(PRIORITIES) * limits
            return cls(names, flags, slots * (1 + 2 * limits))
        if signal.rule == CLOSE:
            return cls(("weight", *_UNMET, "unasked_kwh", *TOTAL_NAMES[2:], *_BOUND), 0, slots)
        totals = TOTAL_NAMES * (signal.rule in (STEP, RECOUNT))
        names = ("moved", "escape", *totals, *_BOUND * signal.bound)
        if not limits:
            return cls(names, slots, 0)
        return cls(names, 0, slots + 1 if signal.rule == OFFER else slots * (1 + signal.mixed))

    @property
    def number_bytes(self) -> int:
        return _NUMBER_BYTES * len(self.names)

    @property
    def head_bytes(self) -> int:
        """Of all that is for the fleet."""
        return self.number_bytes + 8 * self.overall

    def size(self, nodes: int) -> int:
        return self.head_bytes + 8 * self.width * nodes


class Summand(NamedTuple):
    layout: Layout
    digits: int
    overall: Ints
    by_node: Ints

    @classmethod
    def of(
        cls, layout: Layout, numbers: Mapping[str, int | None], overall: Ints, by_node: Ints
    ) -> "Summand":
        """`numbers` may have more than the layout asks for, and None for the bound."""
        digits = 0
        for place, name in enumerate(layout.names):
            if (number := numbers.get(name, 0)) is None:
                number = secrets.randbits(len(_BOUND) * _NUMBER_BITS)
            digits += number << _NUMBER_BITS * place
        return cls(layout, digits, overall, by_node)

    @classmethod
    def total(cls, layout: Layout, packed: Iterable[bytes], rows: Ints, nodes: int) -> "Summand":
        """The sum of some packed summands, whose rows belong to these of so many nodes."""
        views = [memoryview(each) for each in packed]
        start, head = layout.number_bytes, layout.head_bytes
        digits = sum(int.from_bytes(view[:start], "little") for view in views)
        overall = np.frombuffer(b"".join(view[start:head] for view in views), "<i8")
        words = np.frombuffer(b"".join(view[head:] for view in views), "<i8")
        by_node, order = np.zeros((nodes, layout.width), np.int64), rows.argsort()
        used, firsts = np.unique(rows[order], return_index=True)
        by_node[used] = np.add.reduceat(words.reshape(len(rows), layout.width)[order], firsts)
        return cls(layout, digits, overall.reshape(len(views), -1).sum(axis=0), by_node)

    def pack(self) -> bytes:
        size = self.layout.number_bytes
        digits = (self.digits & (1 << 8 * size) - 1).to_bytes(size, "little")
        return b"".join([digits, *(each.astype("<i8", copy=False).tobytes() for each in self[2:])])

    def numbers(self) -> dict[str, int]:
        """Without the bound, if some process had none."""
        numbers, rest, half = {}, self.digits, 1 << _NUMBER_BITS - 1
        for name in self.layout.names:
            rest, digit = divmod(rest + half, 2 * half)
            numbers[name] = digit - half
        if numbers.pop("no_bound", 0):
            del numbers["bound"]
        return numbers


def kwh_steps(kwh: Floats) -> int:
    """The exact sum in parts of `KWH_STEPS`. Each value is rounded on its own, and NaN is 0."""
    terms, total = np.floor(np.nan_to_num(kwh) * KWH_STEPS).tolist(), 0
    while rest := math.fsum(terms):
        total += int(rest)
        terms.append(-rest)
    return total


def from_steps(steps: int) -> float:
    return steps / KWH_STEPS


def flag_words(raised: Iterable[bool]) -> Ints:
    """Noise for each raised flag, so that a sum shows that somebody raised it, and not how many."""
    flags = np.array(list(raised), np.bool_)
    return np.frombuffer(secrets.token_bytes(8 * len(flags)), np.int64) * flags
