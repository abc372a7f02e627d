"""`report.html`, one file that works offline, and the plots beside it."""

import json
from html import escape
from importlib.resources import files
from math import isfinite
from pathlib import Path
from string import Template
from typing import Any

from valleyfill.protocol.units import Floats
from valleyfill.results.data import RunData
from valleyfill.results.files.folder import REPORT
from valleyfill.results.views import charts, sections
from valleyfill.results.views.charts import Panel, Section
from valleyfill.results.views.contents import ANSWERS, DETAILS, OVER_TIME, SECTIONS
from valleyfill.results.views.headlines import title
from valleyfill.results.views.markup import element
from valleyfill.results.views.plots import write_plots
from valleyfill.results.views.schedule import timeline
from valleyfill.results.views.times import offsets, parts
from valleyfill.results.views.wording import amount

# With the charting library's 5 MB, these keep the longest horizon under 10 MB.
_MOST_FRAMES = 100
_MOST_FRAME_VALUES = 100_000
_SCRIPTS = ("time", "charts", "pointer", "timeline", "report")


def write_report(data: RunData, folder: Path) -> None:
    data.require_whole_run()
    plots = {each.name: each.panels(data) if each.panels else [] for each in SECTIONS}
    (folder / REPORT).write_bytes(_page(data, plots).encode(errors="backslashreplace"))
    write_plots(plots, data.horizon, folder)


def _page(data: RunData, plots: dict[str, list[Panel]]) -> str:
    horizon = data.horizon
    content = {
        "time": {**vars(horizon), "offsets": offsets(horizon), "parts": parts(horizon)},
        "crowdedSlots": charts.CROWDED_SLOTS,
        "timeline": timeline(data) if plots["schedule"] else None,
        "plots": {name: list(map(_panel, panels)) for name, panels in plots.items() if panels},
        "choices": {
            each.name: [(label, list(map(_panel, some))) for label, some in choices.items()]
            for each in SECTIONS
            if each.choices and (choices := each.choices(data))
        },
        "frames": _frames(data),
    }
    page = files("valleyfill.results.views") / "page"
    return Template((page / "report.html").read_text("utf-8")).substitute(
        title=escape(title(data)),
        heading=sections.heading(data),
        cards=sections.cards(data),
        **{
            name: "".join(_section(data, each, plots[each.name]) for each in some)
            for name, some in {
                "answers": ANSWERS,
                "over_time": OVER_TIME,
                "details": DETAILS,
            }.items()
        },
        style=(page / "report.css").read_text("utf-8"),
        # No text inside a script element can end it without a "<".
        content=json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        script="".join((page / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    )


def _section(data: RunData, section: Section, panels: list[Panel]) -> str:
    meaning = section.meaning(data, panels) if section.meaning and panels else ""
    parts = [
        element("p", meaning, "meaning") if meaning else "",
        '<div class="charts"></div>' if panels else "",
        section.html(data) if section.html else "",
    ]
    heading = element("h2", section.title)
    return f'<section id="{section.name}">{heading}{"".join(parts)}</section>\n' * any(parts)


def _panel(panel: Panel) -> dict[str, Any]:
    described: dict[str, Any] = {
        "title": panel.title,
        "yLabel": panel.y_label,
        "scale": panel.scale,
        "rounds": None if panel.rounds is None else panel.rounds.tolist(),
        "lines": [{**vars(line), "values": _numbers(line.values)} for line in panel.lines],
    }
    if (image := panel.image) is not None:
        described["image"] = vars(image) | {
            "slots": image.slots.tolist(),
            "rows": image.rows.tolist(),
            "values": [_numbers(row, digits=4) for row in image.values],
        }
    return described


def _frames(data: RunData) -> list[dict[str, Any]]:
    """The total load at each position of the slider. The last is always the result itself."""
    last = data.summary["rounds"]
    earlier = [number for number in sorted(data.progress) if number < last]
    most = min(_MOST_FRAMES, _MOST_FRAME_VALUES // data.horizon.slots) - 1
    numbers = [earlier[position] for position in charts.spread(len(earlier), most)]
    loads = {f"After round {number:,}": data.progress[number] for number in numbers}
    loads[f"Result, after round {last:,}" if last else "Result"] = data.ev_kw
    return [
        {
            "label": f"{label}: peak {amount(float((data.base_kw + ev_kw).max()), 'kW')}",
            "values": _numbers(data.base_kw + ev_kw),
        }
        for label, ev_kw in loads.items()
    ]


def _numbers(values: Floats, digits: int = 8) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if isfinite(value) else None for value in values.tolist()]
