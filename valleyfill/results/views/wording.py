"""Numbers and names as text, the same in the terminal, the notebook and the report."""

import math
from typing import Any, NamedTuple

from valleyfill.broker.problem.goals import Goal, goal_named

LOOSE_GAP = 0.01  # a wider one calls for an explanation
LINEAR_MODEL = "That holds for the grid's linear model. The grid itself may have more room."


class Headline(NamedTuple):
    label: str
    value: str
    detail: str  # what the value is to be read beside; "; " divides its clauses
    meaning: str  # for a reader who does not know the terms
    alarming: bool = False


def goal_of(summary: dict[str, Any]) -> type[Goal]:
    """The run's goal; the default for a summary of version 1.0.0, which names none."""
    return goal_named(summary.get("goal"))


def apart_kwh(summary: dict[str, Any]) -> float:
    """What rows that were not scheduled add to the stored objective. The views leave it out."""
    return float(summary["unscheduled_kwh"]) if goal_of(summary).energy_only else 0.0


def uncontrolled(summary: dict[str, Any], value: float | None) -> str:
    """A figure of uncontrolled charging, with a caveat if it breaks limits to get there."""
    if value is None:
        return ""
    network = summary.get("network") or {}
    caveat = ""
    more = network.get("uncontrolled_breaches", 0) > network.get("base_breaches", 0)
    if network.get("uncontrolled_method_breaches", more):  # version 1.1.0 did not store it
        caveat = ", breaking limits" + (" to deliver more" if network["binding"] else "")
    return f"uncontrolled {amount(value)}{caveat}"


def cents(value: float | None) -> str:
    """Two decimals, for a column of a table. A blank is not known; only zero reads as zero."""
    if value is None or math.isnan(value):
        return ""
    return "<0.01" if 1e-6 < value < 0.005 else f"{round(round(float(value), 6), 2) + 0.0:,.2f}"


def amount(value: float, unit: str = "") -> str:
    """At least four significant digits, so that a small amount never reads as zero."""
    if value and abs(value) < 1e-3:
        text = f"{value:.3g}"
    else:
        decimals = max(1, 3 - math.floor(math.log10(abs(value)))) if value else 0
        text = f"{value + 0.0:,.{decimals}f}"
    return f"{text} {unit}".rstrip()


def share(value: float) -> str:
    """Always in per cent, so that no figure can be read in the wrong unit."""
    return f"{100 * value:.3g}%" if abs(value) < 1 else f"{100 * value:,.0f}%"


def size(byte_count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if byte_count >= scale:
            return f"{byte_count / scale:.1f} {unit}"
    return f"{byte_count:.0f} B"


def duration(seconds: float) -> str:
    for unit, scale in (("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= (scale if unit == "s" else 2 * scale):
            return f"{seconds / scale:,.1f} {unit}"
    return f"{1000 * seconds:.1f} ms"
