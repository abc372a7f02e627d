"""The convergence curves of `valleyfill compare`: against rounds, bytes and network time."""

import math
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

import polars as pl
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from valleyfill.central.optimum import ACCURACY
from valleyfill.results.views import style
from valleyfill.results.views.colors import INK, method_color
from valleyfill.settings.flags import spelled
from valleyfill.studies import axes as common
from valleyfill.studies.sweeping.byte_counts import VEHICLES, counts_in
from valleyfill.studies.sweeping.design import Design, word
from valleyfill.studies.tables import marks

_OF_A_LINK = ("link", "bandwidth_kbps")
_MOST_LINKS = 6
_GAP, _DISTANCE = "gap", "distance"  # the second is drawn where the bound is not positive
_LABELS = {
    _GAP: "Gap to the lower bound",
    _DISTANCE: "Distance from the lower bound",
    "excess_kw": "Largest excess\nover a limit, kW",
    "less_kwh": "Energy short of\nthe best run, kWh",
}
_LINEAR_BELOW = 1e-3  # kW or kWh: an axis is logarithmic above, so that it can show 0
_LEGEND_WIDTH = 140  # letters
_NEGLIGIBLE = 1e-4  # of the energy: a shortfall that never exceeds it gets no panels
_LIKE_COLOR = 0.2  # a distance in the unit cube of RGB
_DASHES = ("-", "--", "-.", ":")
_Look = dict[str, Any]


def link_settings(design: Design) -> list[str]:
    return [name for name in design.varied if name in _OF_A_LINK]


def draw(design: Design, runs: pl.DataFrame, rounds: pl.DataFrame) -> Figure | None:
    """A block of panels for each link, and in it a row for each quantity. None if there is none."""
    varied = link_settings(design)
    runs, rounds = design.along(runs, *varied), design.along(rounds, *varied)
    runs = runs.with_columns(distance=pl.col("objective") - pl.col("lower_bound"))
    flawed = runs.filter(pl.any_horizontal(marks(runs)))["run"]
    rounds = rounds.with_columns(flawed=pl.col("run").is_in(flawed.to_list()))
    quantities = [name for name in _LABELS if rounds[name].is_not_null().any()]
    if _GAP in quantities:
        quantities.remove(_DISTANCE)
    short = rounds["less_kwh"] > _NEGLIGIBLE * rounds["delivered_kwh"].abs()
    if "less_kwh" in quantities and not short.any():
        quantities.remove("less_kwh")
    if not quantities:
        return None
    blocks = (runs.partition_by(varied) if varied else [runs])[:_MOST_LINKS]
    looks = _looks(runs["method"].unique(maintain_order=True))
    heights = [2.9 if name == quantities[0] else 1.6 for name in quantities]
    with style.figure(10, 0.6 + len(blocks) * (0.5 + sum(heights))) as figure:
        parts = figure.subfigures(len(blocks), squeeze=False)[:, 0]
        for part, own in zip(parts, blocks, strict=True):
            shown = rounds.filter(pl.col("run").is_in(own["run"].to_list()))
            (count,) = counts_in(own)
            across = {"round": "Round", "bytes_so_far": count.label}
            if count is VEHICLES:
                across["network_seconds_so_far"] = "Seconds on the link"
            grid = part.subplots(
                len(quantities),
                len(across),
                sharex="col",
                sharey="row",
                squeeze=False,
                height_ratios=heights,
            )
            for row, y in zip(grid, quantities, strict=True):
                for axes, x in zip(row, across, strict=True):
                    _panel(axes, own, shown, x, y, looks)
                _scale(row[0], y, shown)
            for axes, (x, label) in zip(grid[-1], across.items(), strict=True):
                axes.set_xlabel(label)
                (common.in_bytes if x == "bytes_so_far" else common.in_plain_numbers)(axes.xaxis)
            part.align_ylabels()
            if title := _link_title(design, own, varied):
                part.suptitle(title, x=0.01, ha="left", weight="bold", parse_math=False)
        _legend(figure, looks, runs, rounds)
        return figure


def _looks(methods: Iterable[str]) -> dict[str, _Look]:
    """A colour follows from a method's name alone, so methods of like colour get other dashes."""
    looks: dict[str, _Look] = {}
    for method in methods:
        color = method_color(method)
        apart = (math.dist(to_rgb(color), to_rgb(look["color"])) for look in looks.values())
        alike = sum(distance < _LIKE_COLOR for distance in apart)
        looks[method] = {"color": color, "linestyle": _DASHES[alike % len(_DASHES)]}
    return looks


def _panel(
    axes: Axes, runs: pl.DataFrame, rounds: pl.DataFrame, x: str, y: str, looks: dict[str, _Look]
) -> None:
    of_objective = y in (_GAP, _DISTANCE)
    value = pl.col(y).clip(ACCURACY) if of_objective else pl.col(y)
    for method, look in looks.items():
        own = rounds.filter(method=method).with_columns(value)
        common.curves(axes, own, x, y, **look)
        solved = runs.filter(method=method, rounds=0)
        if of_objective and len(levels := solved.select(value).drop_nulls()):
            axes.axhline(median(levels[y]), color=look["color"], linestyle="--", linewidth=1)


def _scale(axes: Axes, y: str, rounds: pl.DataFrame) -> None:
    axes.set_ylabel(_LABELS[y])
    if y in (_GAP, _DISTANCE):
        axes.set_yscale("log")
        return
    most = max(rounds[y].drop_nulls().to_numpy().max(initial=0.0), 10 * _LINEAR_BELOW)
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.7)
    powers = [10.0**power for power in range(9, -4, -1) if 10.0**power <= 3 * most]
    axes.set_yticks([0, *powers[:: 1 + len(powers) // 5]])
    axes.set_ylim(-0.4 * _LINEAR_BELOW, 3 * most)
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))


def _link_title(design: Design, runs: pl.DataFrame, varied: Sequence[str]) -> str:
    labels = {name: runs[name][0] for name in varied}
    named = [
        f"{spelled(name)} {word(label)}"
        for name in _OF_A_LINK
        if (label := labels.get(name, design.label(name))) is not None
    ]
    return " ".join(named) or "No link" * bool(varied)


def _legend(
    figure: Figure, looks: dict[str, _Look], runs: pl.DataFrame, rounds: pl.DataFrame
) -> None:
    handles: list[Any] = []
    for method, look in looks.items():
        if len(rounds.filter(method=method)):
            handles.append(Line2D([], [], label=common.plain(method), **look))
        elif len(runs.filter(method=method).drop_nulls(_DISTANCE)):
            label = f"{common.plain(method)} (no rounds)"
            handles.append(Line2D([], [], color=look["color"], ls="--", lw=1, label=label))
    if (seeds := runs["seed"].n_unique()) > 1:
        handles.append(Patch(color=INK, alpha=0.2, lw=0, label=f"range of {seeds} seeds"))
    if rounds["flawed"].any():
        label = "ends over a limit, or short"
        handles.append(Line2D([], [], color=INK, marker="x", linestyle="", label=label))
    widths = [len(handle.get_label()) + 11 for handle in handles]  # in letters, with the line
    fits = sum(widths) <= _LEGEND_WIDTH
    columns = len(handles) if fits else max(1, _LEGEND_WIDTH // max(widths))
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, handlelength=2.6)
