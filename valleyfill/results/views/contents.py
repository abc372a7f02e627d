"""The sections of the report, in order. The panels of each are also the plot of its name."""

from valleyfill.protocol.errors import InputError
from valleyfill.results.data import RunData
from valleyfill.results.views import charts, sections
from valleyfill.results.views.charts import Panel, Section
from valleyfill.results.views.limits.power_flow import POWER_FLOW
from valleyfill.results.views.limits.section import LIMITS
from valleyfill.results.views.online import ONLINE

SECTIONS = (
    Section("load", "Load", charts.load, charts.load_meaning),
    ONLINE,
    LIMITS,
    POWER_FLOW,
    Section("rounds", "Rounds", charts.rounds, charts.rounds_meaning),
    Section("schedule", "Schedule", charts.schedule, charts.schedule_meaning),
    Section("traffic", "Traffic", charts.traffic, html=sections.traffic),
    Section("vehicles", "Unmet vehicles", html=sections.vehicles),
    Section("repeat", "Repeat this run", html=sections.repeat),
)


def panels(data: RunData, name: str) -> list[Panel]:
    """The panels of a plot, top to bottom; none if the run has nothing to show in it."""
    data.require_whole_run()
    plots = {section.name: section.panels for section in SECTIONS if section.panels}
    if name not in plots:
        raise InputError(f"there is no plot {name!r}: choose from {', '.join(plots)}")
    return plots[name](data)
