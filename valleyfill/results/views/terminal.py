"""The summary that a run prints. It needs only numpy, to keep start-up short."""

import math
import shutil
import sys
import textwrap

import numpy as np

from valleyfill.protocol.units import Floats
from valleyfill.results.data import RunData, capacity_kw
from valleyfill.results.views.energy import notices
from valleyfill.results.views.headlines import headlines, title
from valleyfill.results.views.wording import amount
from valleyfill.support.printing import printable, say

_ROWS = 10
_BASE, _CHARGING, _DISCHARGING, _UNCONTROLLED = "░", "█", "▽", "·"
_CAPACITY = "─"
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_ASCII = str.maketrans(
    {"░": ":", "▽": "v", "·": "*", "┤": "|", "│": "|", "─": "-"}
    | dict(zip(_EIGHTHS, " ___#####", strict=True))
)


def show(data: RunData) -> None:
    """Print the summary on standard output, in ASCII where the stream cannot take more."""
    text = render(data, shutil.get_terminal_size((100, 24)).columns)
    drawing = "".join(map(chr, _ASCII))
    if printable(drawing, sys.stdout) != drawing:
        text = text.translate(_ASCII)
    say(text)


def render(data: RunData, width: int) -> str:
    width = max(width, 60)
    figures = headlines(data)
    label_width = max(len(figure.label) for figure in figures) + 2
    value_width = max(len(figure.value) for figure in figures) + 2
    lines = [title(data), f"Horizon: {data.horizon}", "", *_chart(data, width), ""]
    for figure in figures:
        start = f"{figure.label:<{label_width}}{figure.value:<{value_width}}"
        # A line breaks between clauses, never between a number and its unit.
        fits = len(start) + len(figure.detail) <= width
        lines.append(start + figure.detail.replace("; ", "; " if fits else "\n" + " " * len(start)))
    for notice in notices(data):
        lines += textwrap.wrap(notice, width)
    return "\n".join(line.rstrip() for line in lines)


def _chart(data: RunData, width: int) -> list[str]:
    """The load as stacked columns. A column shows its highest slot, so that no peak is lost."""
    horizon = data.horizon
    room = min(width, 112) - 16
    if horizon.slots > room:
        firsts = np.arange(0, horizon.slots, math.ceil(horizon.slots / room))
    else:
        firsts = np.arange(horizon.slots).repeat(max(1, min(room, 48) // horizon.slots))
    loads = np.array(
        [data.total_kw - data.ev_kw, data.total_kw, data.base_kw + data.uncontrolled_ev_kw]
    )
    loads = np.maximum.reduceat(loads, firsts, axis=1)
    low, high = min(0.0, float(np.nanmin(loads))), max(0.0, float(np.nanmax(loads)))
    heights = (loads - low) * (_ROWS / (high - low or 1.0))
    # A capacity far above the load would only flatten the picture.
    marks = np.full(len(firsts), -1.0)
    if (most_kw := capacity_kw(data)) is not None:
        most = (np.fmin.reduceat(most_kw, firsts) - low) * (_ROWS / (high - low or 1.0))
        marks = np.floor(most - 1e-9).clip(0)

    labels = {_ROWS - 1: amount(high, "kW"), 0: amount(low, "kW")}
    margin = max(map(len, labels.values()))
    rows = [
        f"{labels.get(row, ''):>{margin}} {'┤' if row in labels else '│'}"
        + "".join(
            _cell(column, row).replace(" ", _CAPACITY if mark == row else " ")
            for column, mark in zip(heights.T, marks, strict=True)
        )
        for row in reversed(range(_ROWS))
    ]
    legend = f"{_BASE} base  {_CHARGING} scheduled  {_UNCONTROLLED} uncontrolled"
    for mark, name in ((_DISCHARGING, "discharged"), (_CAPACITY, "capacity")):
        if any(mark in row for row in rows):
            legend += f"  {mark} {name}"
    indent = " " * (margin + 2)
    return [*rows, indent + _time_axis(data, firsts.tolist()), indent + legend]


def _cell(heights: Floats, row: int) -> str:
    base, scheduled, uncontrolled = (heights - row).tolist()
    if 0 < uncontrolled <= 1 + 1e-9 and abs(uncontrolled - base) > 1e-6:
        return _UNCONTROLLED
    if base >= 0.5:
        return _BASE if scheduled >= 0.5 else _DISCHARGING
    if scheduled - base > 1e-6:
        return _EIGHTHS[round(8 * min(max(scheduled, 0), 1))]
    return " "


def _time_axis(data: RunData, firsts: list[int]) -> str:
    horizon = data.horizon
    days = horizon.dated * horizon.slots * horizon.slot_hours / 24
    form = "%d %b" if days > 7 else "%a %H:%M" if days > 2 else "%H:%M"
    axis = ""
    for column in range(0, len(firsts), 12):
        slot = firsts[column]
        if column == 0 or slot != firsts[column - 1]:
            axis = axis.ljust(column) + format(horizon.time(slot), form)
    return axis
