"""The plots as matplotlib figures."""

from datetime import UTC
from pathlib import Path

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, Ints
from valleyfill.results.views import style
from valleyfill.results.views.charts import CROWDED_SLOTS, Image, Panel
from valleyfill.results.views.colors import GREY
from valleyfill.results.views.times import time_axis


def draw(panels: list[Panel], horizon: Horizon) -> Figure:
    over_time = all(panel.rounds is None for panel in panels)
    heights = [_height(panel) if over_time else 1 for panel in panels]
    inches = 4.5 if len(panels) < 2 else max(5.5, 1.2 * sum(heights))
    with style.figure(9, inches) as figure:
        if not panels:
            figure.text(0.5, 0.5, "This run has nothing to show here.", ha="center")
            return figure
        column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)
        for axes, panel in zip(column[:, 0], panels, strict=True):
            axes.set_title(_legible(panel.title))
            axes.set_ylabel(panel.y_label)
            if panel.image is not None:
                _image(figure, axes, _times(horizon), panel.image)
                continue
            if panel.rounds is not None:
                _over_rounds(axes, panel, panel.rounds)
            else:
                _over_time(axes, panel, _times(horizon))
            _value_axis(axes, panel)
            if len(panel.lines) > 1:
                _legend(axes, panel)
        if over_time:
            _time_axis(column[-1, 0], horizon)
        else:
            column[-1, 0].set_xlabel("Round")
        return figure


def write_plots(plots: dict[str, list[Panel]], horizon: Horizon, folder: Path) -> None:
    for name, panels in plots.items():
        if panels:
            style.save_figure(draw(panels, horizon), folder, name)


def _height(panel: Panel) -> float:
    if panel.image is not None and panel.image.names is not None:
        return max(1.3, len(panel.image.names) / 6)
    return 1.3 if len(panel.lines) == 1 else 3


def _legible(text: str) -> str:
    """Escape `$`, which would start a formula, and the scripts that the font lacks."""
    shown = (char if char < "\u0500" else ascii(char)[1:-1] for char in text)
    return "".join(shown).replace("$", r"\$")


def _times(horizon: Horizon) -> Floats:
    """The edges of the slots, in matplotlib's days."""
    start = dates.date2num(time_axis(horizon)[0])  # type: ignore[no-untyped-call]
    return float(start) + np.arange(horizon.slots + 1) * (horizon.slot_hours / 24)


def _over_time(axes: Axes, panel: Panel, times: Floats) -> None:
    below: Floats | float = 0.0
    crowded = len(times) > CROWDED_SLOTS
    for line in panel.lines:
        values = np.append(line.values, line.values[-1])
        values[np.isinf(values)] = np.nan
        if line.look in ("area", "band"):
            axes.fill_between(times, below, values, step="post", color=line.color, alpha=0.2, lw=0)
            below = values
        axes.step(
            times,
            values,
            where="post",
            label=line.label,
            color=line.color,
            linestyle="--" if line.look == "dashed" else "-",
            linewidth=(2 if line.look == "band" else 1.3)
            * (0.5 if crowded and line.look != "dashed" else 1),
            zorder=3 if line.look == "band" else 2,
        )


def _over_rounds(axes: Axes, panel: Panel, rounds: Ints) -> None:
    marker = "o" if len(rounds) <= 60 else ""
    for line in panel.lines:
        dashed = line.look == "dashed"
        (drawn,) = axes.plot(rounds, line.values, "--" if dashed else "-", label=line.label)
        drawn.set(color=line.color, marker=marker, markersize=3.5)
        drawn.set_markerfacecolor("white" if dashed else line.color)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5], min_n_ticks=1))


def _image(figure: Figure, axes: Axes, times: Floats, image: Image) -> None:
    colors = LinearSegmentedColormap.from_list("scale", image.stops, N=4096)
    mesh = axes.pcolormesh(times[image.slots], image.rows, image.values, rasterized=True)
    mesh.set(cmap=colors, clim=(image.low, image.high))
    figure.colorbar(mesh, label=image.label, pad=0.02)
    axes.invert_yaxis()
    axes.grid(False)
    if image.names is None:
        axes.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5]))
        axes.yaxis.set_major_formatter(ticker.FuncFormatter(_tick))
    else:
        axes.set_yticks(image.rows[:-1] + 0.5, list(map(_legible, image.names)), fontsize=8)


def _legend(axes: Axes, panel: Panel) -> None:
    """Put the legend beside the title if both fit on a line, and else under it."""
    if 1.3 * len(panel.title) + sum(len(line.label) + 9 for line in panel.lines) < 105:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, borderaxespad=0)
    else:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, borderaxespad=0)
        axes.set_title(_legible(panel.title), pad=24)


def _value_axis(axes: Axes, panel: Panel) -> None:
    if panel.scale == "log":
        axes.set_yscale("log")
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.yaxis.set_minor_locator(ticker.NullLocator())
        if low < -3:
            return  # powers of ten read better than rows of zeros
    elif panel.scale == "from_zero":
        axes.axhline(0, color=GREY, linewidth=0.6)
        if not any((line.values < 0).any() for line in panel.lines):
            axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(_tick))


def _tick(value: float, _position: int) -> str:
    return f"{value + 0.0:,.12g}".replace("-", "−")


def _time_axis(axes: Axes, horizon: Horizon) -> None:
    in_days = horizon.dated and horizon.slots * horizon.slot_hours > 4 * 24
    # Multiples of a number of days would crowd at the turn of a month.
    locator = dates.AutoDateLocator(UTC, 4, 12 if in_days else 10, interval_multiples=not in_days)  # type: ignore[no-untyped-call]

    def label(day: float, position: int) -> str:
        time = dates.num2date(day, UTC)  # type: ignore[no-untyped-call]
        if in_days:
            return f"{time:%a}\n{time.day} {time:%b}" + f"\n{time.year}" * (position == 0)
        if horizon.dated and position == 0:
            return format(time, "%H:%M\n%d %b %Y")
        new_day = horizon.dated and (time.hour, time.minute) == (0, 0)
        return format(time, "%H:%M\n%d %b" if new_day else "%H:%M")

    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(label))
    axes.set(xlim=_times(horizon)[[0, -1]], xlabel=time_axis(horizon)[1])
