"""Changes of a limit: for good, or in a window of time."""

import math
from typing import NamedTuple

import numpy as np

from valleyfill.broker.problem.network import Network
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.units import Floats
from valleyfill.running.online.controller.arguments import amount
from valleyfill.support.wording import listed, quoted


class Change(NamedTuple):
    row: int
    first: int
    stop: int | None  # None for a change for good
    kw: float  # the limit is this,
    share: float  # plus this share of the one that was given


def with_change(changes: tuple[Change, ...], new: Change, slot: int) -> tuple[Change, ...]:
    """It replaces one for the same times. Those that are over at `slot` are dropped."""
    kept = sorted([*(c for c in changes if c[:3] != new[:3]), new], key=lambda c: c.first)
    standing = {c.row: c for c in kept if c.stop is None and c.first <= slot}
    return tuple(
        c
        for c in kept
        if (c.first if c.stop is None else c.stop) > slot or c is standing.get(c.row)
    )


def changed_caps(given_kw: Floats, first: int, changes: tuple[Change, ...]) -> Floats:
    """Limits × slots, from the slot `first`. A window can only lower what holds without it."""
    cap_kw = given_kw.copy()
    for change in sorted(changes, key=lambda each: each.stop is not None):
        stop = None if change.stop is None else max(0, change.stop - first)
        cells = change.row, slice(max(0, change.first - first), stop)
        new_kw = change.kw + change.share * given_kw[cells]
        cap_kw[cells] = new_kw if stop is None else np.minimum(cap_kw[cells], new_kw)
    return cap_kw


def changes_for(
    network: Network | None,
    name: str,
    kw: float | None,
    share: float | None,
    slot: int,
    start: float,
    end: float | None,
) -> list[Change]:
    """`start` and `end` are in slots from `slot`. A lower limit holds in all that it touches."""
    if network is None or name not in network.limits:
        known = "give capacity or network" if network is None else listed(network.limits, 5)
        raise InputError(f"there is no limit {quoted(name)}: {known}")
    if (kw is None) == (share is None):
        raise InputError("limit() takes either kw or share")
    row = network.limits.index(name)
    is_sum = network.review is None and (network.coefficient[network.limit_of == row] == 1).all()
    if kw is not None and not is_sum:
        raise InputError(f"the limit {quoted(name)} is no sum of kW: give a share of it")
    size = (0.0, amount("share", share)) if kw is None else (amount("kw", kw), 0.0)
    first = slot + math.floor(start)
    if end is not None:
        if end <= max(start, 0):
            raise InputError("the end of a limit must lie after its start, and after the present")
        return [Change(row, first, slot + math.ceil(end), *size)]
    whole = slot + max(0, math.ceil(start))
    return [Change(row, first, whole, *size)] * (slot <= first < whole) + [
        Change(row, whole, None, *size)
    ]
