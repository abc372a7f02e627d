"""The figures that sum up the hard limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from valleyfill.results.data import LimitResults, RunData, capacity_kw
from valleyfill.results.views.limits import figures
from valleyfill.results.views.times import clock
from valleyfill.results.views.wording import LINEAR_MODEL, Headline, amount
from valleyfill.support.wording import counted, shortened


def breach_headlines(data: RunData) -> Iterator[Headline]:
    if data.limits is not None and data.limits.names:
        yield _breaches(data)


def binding_headlines(data: RunData) -> Iterator[Headline]:
    if data.limits is None or not data.limits.names:
        return
    summary = data.summary
    if summary["network"]["binding"] and summary["deliverable_kwh"] is not None:
        yield _deliverable(summary)
    if not summary["method_breaches"]:
        yield from _binding(data, data.limits)


def _deliverable(summary: dict[str, Any]) -> Headline:
    most_kwh = summary["deliverable_kwh"]
    spare_kwh = round(max(0.0, most_kwh - summary["delivered_kwh"]), 6)
    within, claim = "within the limits", "A proved bound: no schedule"
    if on_grid := summary.get("power_flow"):
        within, claim = "in the linear model", "No schedule"
    return Headline(
        "Deliverable",
        amount(most_kwh, "kWh"),
        f"at most, {within}; this schedule is within {amount(spare_kwh, 'kWh')} of that",
        f"{claim} that keeps the limits delivers more energy." + f" {LINEAR_MODEL}" * bool(on_grid),
    )


def _breaches(data: RunData) -> Headline:
    summary, network = data.summary, data.summary["network"]
    worst, count = network["worst"], summary["breaches"]
    time = clock(worst["time"], data.horizon)
    clauses = [
        f"highest loading {figures.percent(worst['loading'])} "
        f"({shortened(worst['limit'], 40)} at {time})",
        f"uncontrolled {figures.percent(network['uncontrolled_worst']['loading'])}, "
        f"{counted(network['uncontrolled_breaches'], 'breach', 'breaches')}",
    ]
    if network["base_breaches"]:
        effect = "" if summary["method_breaches"] else ", and the vehicles make none worse"
        alone = counted(network["base_breaches"], "breach", "breaches")
        clauses.insert(0, f"the base load alone has {alone}{effect}")
    return Headline(
        "Hard limits",
        counted(count, "breach", "breaches") if count else "kept",
        "; ".join(clauses),
        f"This run has {counted(network['limits'], 'limit')}. {_capacity(data)}Loading is the load "
        "as a share of its limit, and a breach is one limit exceeded in one slot.",
        alarming=count > 0,
    )


def _capacity(data: RunData) -> str:
    if (most_kw := capacity_kw(data)) is None:
        return ""
    ends = dict.fromkeys(f"{kw:,.10g}" for kw in (np.nanmin(most_kw), np.nanmax(most_kw)))
    return f"The site may draw {' to '.join(ends)} kW. "


def _binding(data: RunData, limits: LimitResults) -> Iterator[Headline]:
    blamed = [limits.names.index(name) for name in figures.to_blame(data)]
    full_slots = figures.full(data, limits).sum(axis=1)
    binding = blamed or [
        limit for limit in figures.ranked(data, limits).tolist() if full_slots[limit]
    ]
    if not binding:
        return
    clauses = [
        f"{shortened(limits.names[limit], 40)} {figures.binding_hours(data, limits, limit, 2)}"
        for limit in binding[:2]
    ]
    if len(binding) > 2:
        clauses.append(f"and {len(binding) - 2:,} more")
    meaning = "leave vehicles short" if blamed else "are full in some slot"
    yield Headline(
        "Binding",
        counted(len(binding), "limit"),
        "; ".join(map(str.rstrip, clauses)),
        f"The limits that {meaning}, and when.",
    )
