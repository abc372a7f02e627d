"""The figures of `valleyfill overhead`. Each has a panel for each method."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from valleyfill.central.optimum import ACCURACY
from valleyfill.results.views import style
from valleyfill.results.views.colors import INK, method_color
from valleyfill.studies import axes as common
from valleyfill.studies import sweep_plots
from valleyfill.studies.sweeping.byte_counts import counts_in
from valleyfill.studies.sweeping.design import Design

# The colour is the method's, so these differ in their lines, markers and shades.
_ENCODINGS = {
    ("process", "compact"): ("-", "o", "compact, by process"),
    ("process", "dense"): ("--", "s", "dense, by process"),
    ("agent", "compact"): ("-.", "^", "compact, by agent"),
    ("agent", "dense"): (":", "D", "dense, by agent"),
}
_PARTS = {"compute": (1.0, "computing"), "encode": (0.55, "encoding"), "wait": (0.2, "waiting")}


def draw(runs: pl.DataFrame, rounds: pl.DataFrame, design: Design) -> dict[str, Figure]:
    evs = design.along(runs)["evs"][0]
    figures = {"overhead_bytes": _bytes(design.along(runs, *design.crossed))}
    if (by_encoding := design.along(rounds, "messages", "profiles").drop_nulls("gap")).height:
        figures["overhead_gap"] = _gaps(by_encoding, evs)
    if (by_processes := design.along(runs, "processes").drop_nulls("round_seconds")).height:
        figures["overhead_time"] = _times(by_processes, evs)
    if others := [name for name in design.alone if name != "processes"]:
        figures["overhead_sweep"] = sweep_plots.draw(design, runs, others)
    return figures


def _bytes(runs: pl.DataFrame) -> Figure:
    (count,) = counts_in(runs)
    with style.figure(9, 3.8) as figure:
        for axes, own in _panels(figure, runs):
            for rows, look in _by_encoding(own):
                sizes = rows.group_by("evs").agg(
                    mean=count.both.mean(), low=count.both.min(), high=count.both.max()
                )
                evs, mean, low, high = sizes.sort("evs")
                axes.plot(evs, mean, markersize=4, **look)
                axes.fill_between(evs, low, high, color=look["color"], alpha=0.2, linewidth=0)
            axes.set(xscale="log", yscale="log", xlabel="Vehicles")
            common.in_plain_numbers(axes.xaxis)
        common.in_bytes(figure.axes[0].yaxis)
        return _finished(figure, f"{count.label},\nin a whole run")


def _gaps(rounds: pl.DataFrame, evs: int) -> Figure:
    (count,) = counts_in(rounds)
    rounds = rounds.with_columns(pl.col("gap").clip(ACCURACY))
    with style.figure(9, 3.8) as figure:
        for axes, own in _panels(figure, rounds):
            for rows, look in _by_encoding(own):
                common.curves(axes, rows, "bytes_so_far", "gap", **look)
            axes.set(xlabel=count.label, yscale="log")
        common.in_bytes(figure.axes[0].xaxis)
        return _finished(figure, f"Gap, {evs:,} vehicles")


def _times(runs: pl.DataFrame, evs: int) -> Figure:
    with style.figure(9, 3.8) as figure:
        for axes, own in _panels(figure, runs):
            means = own.group_by("processes").agg(pl.col("^round_.*$").mean()).sort("processes")
            places, below = [str(count) for count in means["processes"]], np.zeros(len(means))
            color = method_color(own["method"][0])
            for part, (alpha, label) in _PARTS.items():
                milliseconds = 1000 * means[f"round_{part}_seconds"].to_numpy()
                axes.bar(places, milliseconds, 0.6, below, color=(color, alpha), label=label)
                below = below + milliseconds
            axes.set_xlabel("Agent processes")
            axes.grid(axis="x", visible=False)
        return _finished(figure, f"Mean round in ms, {evs:,} vehicles")


def _panels(figure: Figure, rows: pl.DataFrame) -> Iterator[tuple[Axes, pl.DataFrame]]:
    methods = rows.partition_by("method")
    panels = figure.subplots(1, len(methods), sharex=True, sharey=True, squeeze=False)
    for axes, own in zip(panels[0], methods, strict=True):
        axes.set_title(own["method"][0], parse_math=False)
        yield axes, own


def _by_encoding(rows: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, dict[str, Any]]]:
    color = method_color(rows["method"][0])
    for (messages, profiles), (line, marker, label) in _ENCODINGS.items():
        if len(own := rows.filter(messages=messages, profiles=profiles)):
            yield own, {"color": color, "linestyle": line, "marker": marker, "label": label}


def _finished(figure: Figure, y_label: str) -> Figure:
    figure.axes[0].set_ylabel(y_label)
    entries = figure.axes[0].get_legend_handles_labels()
    legend = figure.legend(*entries, loc="outside lower center", ncols=4, handlelength=3.5)
    for handle in legend.legend_handles:  # shared by all panels, so in no method's colour
        if isinstance(handle, Line2D):
            handle.set(color=INK, markerfacecolor=INK, markeredgecolor=INK)
        elif isinstance(handle, Patch):
            handle.set_facecolor((INK, to_rgba(handle.get_facecolor())[3]))
    return figure
