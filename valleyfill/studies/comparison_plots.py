"""The figures of `valleyfill compare`."""

import math
from contextlib import suppress
from typing import Any

from matplotlib.figure import Figure

from valleyfill.protocol.horizon import Horizon
from valleyfill.results.views import style
from valleyfill.results.views.colors import INK, PALE, method_color
from valleyfill.results.views.wording import amount
from valleyfill.running.logger import Logger
from valleyfill.settings.flags import spelled
from valleyfill.studies import axes as common
from valleyfill.studies import convergence_plots, sweep_plots
from valleyfill.studies.sweeping.design import Design, word
from valleyfill.studies.sweeping.measures import Measures
from valleyfill.support.wording import counted

_TITLE_WIDTH = 31  # letters that fit above a panel


def draw(design: Design, measures: Measures, log: Logger) -> dict[str, Figure]:
    """The figures by name. Those of loads and gaps show the reference scenario."""
    first = measures._replace(runs=design.along(measures.runs))
    colors = {name: method_color(name) for name in first.runs["method"]}
    trial = measures.trials[0]
    figures = {"comparison_load": _loads(first, trial.case(log).conditions.horizon, colors)}
    _name_reference(figures["comparison_load"], design, design.varied)
    if (curves := convergence_plots.draw(design, measures.runs, measures.rounds)) is not None:
        links = convergence_plots.link_settings(design)
        _name_reference(curves, design, [name for name in design.varied if name not in links])
        figures["comparison"] = curves
    if design.varied:
        figures["comparison_sweep"] = sweep_plots.draw(design, measures.runs, design.varied)
    return figures


def _name_reference(figure: Figure, design: Design, settings: list[str]) -> None:
    if settings:
        reference = " ".join(f"{spelled(n)} {word(design.reference[n])}" for n in settings)
        figure.suptitle(reference, fontsize=9.5, color=INK, parse_math=False)


def _loads(measures: Measures, horizon: Horizon, colors: dict[str, str]) -> Figure:
    """A panel for each method, since the good ones would hide each other."""
    columns = 2 if len(colors) == 4 else min(3, len(colors))
    rows = math.ceil(len(colors) / columns)
    with style.figure(9, 0.9 + 1.7 * rows) as figure:
        grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, (method, color) in zip(grid.flat, colors.items(), strict=False):
            first = measures.runs.filter(method=method).row(0, named=True)
            load = measures.kept[first["run"] - 1]
            axes.stairs(load["base_kw"], fill=True, color=PALE)
            axes.stairs(load["total_kw"], baseline=None, color=color, linewidth=1.6)
            with suppress(TypeError, ValueError):  # only a capacity that is one number is drawn
                capacity_kw = float(measures.trials[first["run"] - 1].settings.capacity)
                axes.axhline(capacity_kw, color=INK, linestyle="--", linewidth=0.8)
            axes.set_title(_title(first), fontsize=9.5)
            common.over_slots(axes, horizon)
            axes.set_xticks(axes.get_xticks()[::2])
        for axes in grid.flat[len(colors) :]:
            axes.remove()
        figure.supylabel(f"Total and base load in kW, seed {first['seed']}", fontsize=9.5)
        return figure


def _title(run: dict[str, Any]) -> str:
    title = common.plain(f"{run['method']}: peak {amount(run['peak_kw'], 'kW')}", _TITLE_WIDTH)
    if run.get("less_kwh") is not None:
        title += f"\n{amount(run['delivered_kwh'], 'kWh')}"
    if run.get("breaches") is not None:
        title += f", {counted(run['breaches'], 'breach', 'breaches')}"
    return title
