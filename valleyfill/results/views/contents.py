"""The sections of the report, in order. The panels of each are also the plot of its name."""

from valleyfill.protocol.errors import InputError
from valleyfill.results.data import RunData
from valleyfill.results.views import accounts, charts, energy, money, sections
from valleyfill.results.views.charts import Panel, Section
from valleyfill.results.views.limits.power_flow import POWER_FLOW
from valleyfill.results.views.limits.section import LIMITS
from valleyfill.results.views.online import ONLINE
from valleyfill.results.views.schedule import SCHEDULE

ANSWERS = (
    Section("vehicles", "Who left short, and why", html=energy.short_table),
    Section("otherwise", "What it would be otherwise", html=money.otherwise),
    Section("by_user", "Each user", html=accounts.by_user),
    Section("by_vehicle", "Each vehicle", html=accounts.by_vehicle),
    Section("warnings", "Warnings", html=sections.warnings),
)
OVER_TIME = (Section("load", "Load", charts.load, charts.load_meaning), SCHEDULE, ONLINE, LIMITS)
DETAILS = (
    POWER_FLOW,
    Section("search", "How the schedule was found", html=sections.later_cards),
    Section("rounds", "Rounds", charts.rounds, charts.rounds_meaning),
    Section("traffic", "Traffic", charts.traffic, html=sections.traffic),
    Section("left_out", "Not scheduled, or not confirmed", html=energy.left_out_table),
    Section("repeat", "Repeat this run", html=sections.repeat),
)
SECTIONS = (*ANSWERS, *OVER_TIME, *DETAILS)


def panels(data: RunData, name: str) -> list[Panel]:
    """The panels of a plot, top to bottom; none if the run has nothing to show in it."""
    data.require_whole_run()
    plots = {section.name: section.panels for section in SECTIONS if section.panels}
    if name not in plots:
        raise InputError(f"there is no plot {name!r}: choose from {', '.join(plots)}")
    return plots[name](data)
