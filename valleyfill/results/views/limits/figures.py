"""What the headlines and the charts both read from the limits."""

from typing import Any

import numpy as np

from valleyfill.protocol.units import Flags, Floats, Ints
from valleyfill.results.data import LimitResults, RunData
from valleyfill.results.views.times import span
from valleyfill.support.wording import listed

FULL = 0.999
_NEARLY = 0.97


def shares(loading: Floats) -> Floats:
    """Loadings as limits.csv has them, and infinite for its blanks: a limit of 0 that is broken."""
    return np.where(np.isnan(loading), np.inf, loading.round(6))


def full(data: RunData, limits: LimitResults) -> Flags:
    """Where a limit has no room left, or none but a power flow's margin. One of 0 never has any."""
    loading, price = shares(limits.loading), np.nan_to_num(limits.shadow_price)
    price *= data.decisions is None  # online, the prices are those of another schedule
    priced = (loading >= _NEARLY) & (price > 1e-3 * price.max(initial=0.0))
    return np.where(limits.network.cap_kw == 0, True, (loading >= FULL) | priced)


def ranked(data: RunData, limits: LimitResults) -> Ints:
    """The tightest limit first: by breaches, then by the time that it is full, then by its peak."""
    loading, full_slots = shares(limits.loading), full(data, limits).sum(axis=1)
    return np.lexsort((-loading.max(axis=1), -full_slots, -(loading > 1).sum(axis=1)))


def to_blame(data: RunData) -> dict[str, dict[str, Any]]:
    """The limits that leave vehicles short, by name."""
    return {each["limit"]: each for each in data.summary["network"]["binding"]}


def binding_hours(data: RunData, limits: LimitResults, limit: int, most: int) -> str:
    """When a limit holds back the vehicles that it leaves short; without any, when it is full."""
    horizon = data.horizon
    if blamed := to_blame(data).get(limits.names[limit]):
        spans = blamed["times"]
    else:
        edges = np.flatnonzero(np.diff(full(data, limits)[limit], prepend=False, append=False))
        spans = [list(map(horizon.time, ends)) for ends in edges.reshape(-1, 2).tolist()]
    return listed(spans, most, lambda ends: span(ends[0], ends[1], horizon))


def percent(loading: float | None) -> str:
    """A loading in per cent, with enough digits that a breach never reads as 100%."""
    if loading is None or np.isinf(loading):
        return "over a limit of 0"
    return f"{100 * loading:.4f}%" if 1 < loading < 1.001 else f"{loading:,.1%}"
