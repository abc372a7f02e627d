"""What each plot shows. matplotlib and the report draw these same descriptions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from valleyfill.protocol.units import Floats, Ints
from valleyfill.results.data import RunData, capacity_kw
from valleyfill.results.views.colors import (
    GREEN,
    INK,
    PINK,
    SILVER,
    method_color,
)
from valleyfill.results.views.wording import apart_kwh, goal_of

MOST_ROUNDS = 2_000
CROWDED_SLOTS = 400  # with more, a slot is about as narrow as a line is wide
NAVY = "#08306b"


@dataclass(frozen=True)
class Trace:
    label: str
    values: Floats  # only finite ones are drawn
    color: str
    look: Literal["solid", "dashed", "area", "band"] = "solid"  # a band fills down to the area


@dataclass(frozen=True)
class Image:
    slots: Ints  # the edges of the columns
    rows: Ints  # the edges of the rows
    values: Floats
    label: str  # of the colour scale, whose ends and stops follow
    low: float
    high: float
    stops: list[tuple[float, str]]
    names: list[str] | None = None  # of the rows; without them, their edges are numbered


@dataclass(frozen=True)
class Panel:
    """Lines or an image over time, a value a slot; or, if `rounds` is given, lines over those."""

    title: str
    y_label: str  # which is also the unit of a value under the pointer
    lines: tuple[Trace, ...] = ()
    rounds: Ints | None = None
    scale: Literal["linear", "log", "from_zero"] = "from_zero"
    image: Image | None = None


@dataclass(frozen=True)
class Section:
    """A part of the report. It is left out of a run for which it has neither panels nor HTML."""

    name: str
    title: str
    panels: Callable[[RunData], list[Panel]] | None = None
    meaning: Callable[[RunData, list[Panel]], str] | None = None  # asked only if there are panels
    html: Callable[[RunData], str] | None = None
    choices: Callable[[RunData], dict[str, list[Panel]]] | None = None  # other panels, in a menu


def spread(count: int, most: int) -> Ints:
    """At most `most` of `count` positions: all of the first, where most happens, and the last."""
    if count <= most:
        return np.arange(count)
    later = np.linspace(most // 2, count - 1, most - most // 2)
    return np.concatenate([np.arange(most // 2), np.rint(later).astype(np.int64)])


def _color(data: RunData) -> str:
    return method_color(data.summary["method"])


def load_lines(data: RunData, base: Floats, scheduled: Floats, uncontrolled: Floats) -> list[Trace]:
    return [
        Trace("Base load", base, SILVER, "area"),
        Trace("Scheduled", scheduled, _color(data), "band"),
        Trace("Uncontrolled", uncontrolled, method_color("uncontrolled")),
    ]


def load(data: RunData) -> list[Panel]:
    base_kw = data.base_kw if data.curtailed_kw is None else data.base_kw + data.curtailed_kw
    lines = load_lines(data, base_kw, data.total_kw, data.base_kw + data.uncontrolled_ev_kw)
    if data.curtailed_kw is not None and data.curtailed_kw.any():
        lines.append(Trace("Without curtailment", data.base_kw + data.ev_kw, GREEN))
    if data.target_kw is not None:
        lines.append(Trace("Target", data.target_kw, GREEN, "dashed"))
    if limit := data.summary["limit"]:
        lines.append(Trace("Limit", np.full(data.horizon.slots, limit["kw"]), INK, "dashed"))
    if (most_kw := capacity_kw(data)) is not None:
        lines.append(Trace("Capacity", most_kw, INK, "dashed"))
    if (most_kw := capacity_kw(data, export=True)) is not None:
        lines.append(Trace("Export limit", -most_kw, GREEN, "dashed"))
    shown = [Panel("Total load", "kW", tuple(lines))]
    if data.price is not None:
        prices = [Trace("Price", data.price, PINK)]
        if data.export_price is not None:
            prices.append(Trace("Export price", data.export_price, GREEN))
        shown.append(Panel("Price", "per kWh", tuple(prices)))
    return shown


def load_meaning(data: RunData, _panels: list[Panel]) -> str:
    text = "Scheduled and uncontrolled both include the base load. The band is what vehicles add."
    if _seeks(data) and data.limits is not None and data.decisions is None:
        text += " In the slider's earlier rounds they may still break a limit."
    return text


def _by_round(data: RunData, column: str) -> Floats:
    values = np.array(data.rounds[column], dtype=np.float64)
    return values[spread(len(values), MOST_ROUNDS)]


def rounds(data: RunData) -> list[Panel]:
    numbers = _by_round(data, "round").astype(np.int64)
    if not len(numbers) or data.decisions is not None:
        return []
    objective, bound = _by_round(data, "objective"), data.summary["lower_bound"]
    if data.summary["gap"] is not None and not _seeks(data):
        gap = 100 * (objective / bound - 1)
        line = Trace("Certified gap", gap, _color(data))
        first = Panel("Gap to the run's lower bound", "%", (line,), numbers, _scale(gap))
    else:
        first = _objective(data, numbers, objective)
    escape = _by_round(data, "escape_probability")
    if np.isfinite(escape).any():
        line = Trace("Escape probability", escape, _color(data))
        return [first, Panel("Escape probability", "Probability", (line,), numbers)]
    line = Trace("Moved", _by_round(data, "moved"), _color(data))
    return [first, Panel("Vehicles that moved", "Vehicles", (line,), numbers)]


def _seeks(data: RunData) -> bool:
    """Whether the method steered by prices on the limits and a reward for energy."""
    summary = data.summary
    if network := summary.get("network"):
        return network["reward"] is not None
    return not goal_of(summary).valley_filling and summary["lower_bound"] is not None


def _objective(data: RunData, numbers: Ints, objective: Floats) -> Panel:
    """The objective by round. No gap: a round with a breach or less energy can beat the bound."""
    goal, bound = goal_of(data.summary), data.summary["lower_bound"]
    apart = apart_kwh(data.summary)
    lines = [Trace(goal.symbol, objective - apart, _color(data))]
    title = "Objective"
    if _seeks(data):
        title += " (earlier rounds may break limits or lack energy)"
        if bound is not None:
            level = np.full(len(numbers), bound - apart)
            lines.insert(0, Trace("Bound on the result", level, INK, "dashed"))
    return Panel(title, goal.axis_label, tuple(lines), numbers, "linear")


def rounds_meaning(data: RunData, panels: list[Panel]) -> str:
    labels = {line.label for panel in panels for line in panel.lines}
    meanings = {
        "Certified gap": "The gap compares each round's L with the best lower bound of the run.",
        "Bound on the result": "The bound holds for schedules that keep the limits and deliver as "
        "much energy as the result. An earlier round need do neither, so it can lie under the "
        "bound without being a better schedule.",
        "Escape probability": "The escape probability is the chance that at least one vehicle's "
        "draw changes its profile in that round: zero at an equilibrium.",
    }
    shown = [meaning for label, meaning in meanings.items() if label in labels]
    if len(data.rounds["round"]) > MOST_ROUNDS:
        shown.append(f"The charts show {MOST_ROUNDS:,} of the rounds.")
    return " ".join(shown)


def traffic(data: RunData) -> list[Panel]:
    numbers = _by_round(data, "round").astype(np.int64)
    lines = (
        Trace("Down, to the agents", _by_round(data, "bytes_down") / 1e3, _color(data), "dashed"),
        Trace("Up, to the coordinator", _by_round(data, "bytes_up") / 1e3, _color(data)),
    )
    values = np.array([line.values for line in lines])
    if not values.any():
        return []
    return [Panel("Traffic in each round", "kB", lines, numbers, _scale(values))]


def _scale(values: Floats) -> Literal["log", "from_zero"]:
    """Logarithmic for a wide range, unless that would hide a zero."""
    return "log" if 0 < values.min() < values.max() / 20 else "from_zero"
