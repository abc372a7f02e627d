"""What each varied setting does to each method."""

from collections.abc import Sequence
from typing import Any

import polars as pl
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from valleyfill.central.optimum import ACCURACY
from valleyfill.results.views import style
from valleyfill.results.views.colors import method_color
from valleyfill.settings.flags import spelled
from valleyfill.studies import axes as common
from valleyfill.studies.sweeping.byte_counts import counts_in
from valleyfill.studies.sweeping.design import Design, Label, column, word
from valleyfill.support.wording import shortened


def draw(design: Design, runs: pl.DataFrame, settings: Sequence[str]) -> Figure:
    """A row for each setting, with the others at their reference. Bars span the seeds."""
    figures, of_bytes = _figures(runs), [count.label for count in counts_in(runs)]
    with style.figure(1.5 + 2.7 * len(figures), 0.4 + 2.5 * len(settings)) as figure:
        grid = figure.subplots(len(settings), len(figures), squeeze=False)
        for row, name in zip(grid, settings, strict=True):
            for axes, (title, value) in zip(row, figures.items(), strict=True):
                _panel(axes, design.along(runs, name), name, list(design.values[name]), value)
                axes.set_title(title, fontsize=9.5)
                if title in of_bytes and axes.get_yscale() == "log":
                    common.in_bytes(axes.yaxis)
                elif title in of_bytes:
                    axes.yaxis.set_major_formatter(ticker.EngFormatter(unit="B"))
        handles = [
            Line2D([], [], color=method_color(method), marker="o", label=common.plain(method, 28))
            for method in runs["method"].unique(maintain_order=True)
        ]
        figure.legend(handles=handles, loc="outside right center")
        return figure


def _figures(runs: pl.DataFrame) -> dict[str, pl.Expr]:
    """The quantities to plot, by title. Under a goal, a gap without the energy would mislead."""
    figures = {"Gap": pl.col("gap").clip(ACCURACY), "Peak kW": pl.col("peak_kw")}
    time = {"Seconds": pl.col("seconds")}
    if "less_kwh" in runs.columns:
        names = {"Delivered kWh": "delivered_kwh", "Breaches": "breaches", "Peak kW": "peak_kw"}
        figures = {title: pl.col(name) for title, name in names.items() if name in runs.columns}
        figures["Cost"], time = pl.col("cost"), {}
    if runs["network_seconds"].is_not_null().any():
        time = {"Network seconds": pl.col("network_seconds").replace(0, None)}
    figures |= {each.label: pl.when(each.both > 0).then(each.both) for each in counts_in(runs)}
    figures |= time
    return {title: v for title, v in figures.items() if len(runs.select(v).drop_nulls())}


def _panel(axes: Axes, runs: pl.DataFrame, name: str, labels: list[Label], value: pl.Expr) -> None:
    """The values are evenly spaced, and joined if they are numbers."""
    numbers = [label for label in labels if isinstance(label, int | float)]
    if joined := len(numbers) == len(labels):
        labels = [*sorted(numbers)]
    runs = runs.select("method", label=column(name), y=value)
    runs = runs.filter(pl.col("y").is_not_null().all().over("method", "label"))
    methods = runs.partition_by("method")
    for number, own in enumerate(methods):
        shift = 0.3 * ((number + 0.5) / len(methods) - 0.5)  # so that equal figures all show
        y = pl.col("y")
        spans = own.group_by("label").agg(mean=y.mean(), low=y.min(), high=y.max()).rows()
        x, mean, low, high = zip(
            *sorted((labels.index(label) + shift, *rest) for label, *rest in spans), strict=True
        )
        color = method_color(own["method"][0])
        axes.plot(x, mean, "o-" if joined else "o", color=color, markersize=4)
        axes.vlines(x, low, high, color=color, linewidth=1)
    if len(runs) and 0 < min(runs["y"]) < max(runs["y"]) / 20:
        axes.set_yscale("log")
    texts = [_text(label) for label in labels]
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 24 else {}
    axes.set_xticks(range(len(labels)), texts, **slanted)
    axes.set(xlabel=spelled(name), xlim=(-0.4, len(labels) - 0.6))


def _text(label: Label) -> str:
    return common.plain(shortened(word(label).rpartition("/")[2], 28))
