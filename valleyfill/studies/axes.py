"""Axes that several studies draw."""

import textwrap
from typing import Any

import numpy as np
import polars as pl
from matplotlib import ticker
from matplotlib.axes import Axes

from valleyfill.protocol.horizon import Horizon

_MOST_POINTS = 1500  # of a curve. More would only make the SVG large


def curves(axes: Axes, rounds: pl.DataFrame, x: str, y: str, **look: Any) -> None:
    """The runs' median as a line, their range as a band, and a mark at the end of each.

    A run keeps its value until its next round is over, and after its last. The mark is a cross for
    a run that is `flawed`, if the rounds have that column.
    """
    axes.set_xscale("log")
    if not (runs := rounds.filter(pl.col(x) > 0).drop_nulls(y).partition_by("run")):
        return
    at = np.unique(np.concatenate([run[x] for run in runs]))
    at = at[at >= max(run[x][0] for run in runs)]
    if len(at) > _MOST_POINTS:
        places = np.geomspace(at[0], at[-1], _MOST_POINTS).clip(at[0], at[-1])
        at = at[np.unique(at.searchsorted(places))]
    held = [run[y].to_numpy()[np.searchsorted(run[x], at, "right") - 1] for run in runs]
    low, median, high = np.quantile(held, [0, 0.5, 1], axis=0)
    color, marker = look["color"], look.get("marker", "o")
    axes.plot(at, median, drawstyle="steps-post", linewidth=1.3, markevery=[], **look)
    axes.fill_between(at, low, high, step="post", color=color, alpha=0.2, linewidth=0)
    for end in (run.row(-1, named=True) for run in runs):
        shape = {"marker": "x", "ms": 6} if end.get("flawed") else {"marker": marker, "ms": 4}
        axes.plot(end[x], end[y], color=color, zorder=3, **shape)


def plain(text: str, width: int = 110) -> str:
    """A user's text in lines of that width, and such that matplotlib finds no formula in it."""
    return textwrap.fill(text, width).replace("$", r"\$")


def in_bytes(axis: Any) -> None:
    _label_logarithmic(axis, ticker.EngFormatter(unit="B"))


def in_plain_numbers(axis: Any) -> None:
    _label_logarithmic(axis, ticker.StrMethodFormatter("{x:,g}"))


def _label_logarithmic(axis: Any, formatter: ticker.Formatter) -> None:
    """Label the powers of ten, and on a short axis also 2 and 5. Call once lines are drawn."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,)))
    axis.set_major_formatter(formatter)
    axis.set_minor_formatter(ticker.NullFormatter())


def over_slots(axes: Axes, horizon: Horizon) -> None:
    """Label the x axis with times, for `Axes.stairs`, which puts slot t between t and t + 1."""
    slots = np.unique(np.linspace(0, horizon.slots, 7).round().astype(int)).tolist()
    form = "%a %H:%M" if horizon.dated and horizon.slots * horizon.slot_hours > 24 else "%H:%M"
    axes.set_xticks(slots, [format(horizon.time(slot), form) for slot in slots])
    axes.set_xlim(0, horizon.slots)
