"""`valleyfill compare`: several methods on the same scenarios."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import polars as pl

from valleyfill.broker.methods import METHODS
from valleyfill.broker.problem.goals import goal_named
from valleyfill.central.optimum import ACCURACY
from valleyfill.results import Result
from valleyfill.results.views.wording import amount
from valleyfill.running.methods import CENTRAL
from valleyfill.studies import comparison_plots
from valleyfill.studies.findings import Findings, Study
from valleyfill.studies.settings import StudySettings
from valleyfill.studies.sweeping.design import Design, column
from valleyfill.studies.sweeping.measures import Measures, Sweeper
from valleyfill.studies.tables import (
    Means,
    explain_gaps,
    explain_marks,
    explain_traffic,
    mean_count,
    objective_text,
    paragraph,
    seeds_text,
)
from valleyfill.support.wording import counted

STUDY = Study(
    "comparison",
    ("comparison", "comparison_rounds"),
    ("comparison", "comparison_load", "comparison_sweep"),
)
_OUT_OF_ROUNDS = pl.col("stop_reason") == "max_rounds"


def compare(
    settings: StudySettings,
    methods: Any,
    vary: Mapping[str, Any],
    seeds: int | None,
    show: Callable[[str], None] = lambda _: None,
) -> Findings:
    """Without `methods`, compare those of the default methods that can run the scenario."""
    optional: Collection[str] = ()
    if methods is None:
        methods = _usual_methods(Design(settings, vary, seeds))
        optional = methods[1:]  # if the first method refuses it, the scenario itself is wrong
    design = Design(settings, {"method": methods, **vary}, seeds)

    def work(sweeper: Sweeper) -> Findings:
        measures = sweeper.measure(design, _loads, optional)
        return Findings(
            describe(design, measures),
            {"comparison": measures.runs, "comparison_rounds": measures.rounds},
            lambda: comparison_plots.draw(design, measures, sweeper.log),
        )

    return STUDY.run(settings, design.input_files(), work, show)


def _usual_methods(design: Design) -> list[str]:
    scenarios = list(design.each_value())
    keeping = [name for name, method in METHODS.items() if method.keeps_limits]
    if any(settings.online for settings in scenarios):
        return ["fast", "uncontrolled", "edf", "llf", "equal"]
    if any(settings.has_goal for settings in scenarios):
        return ["fast", CENTRAL, "uncontrolled", "paper", *keeping]
    return [*(name for name in METHODS if name not in keeping), CENTRAL]


def _loads(result: Result) -> dict[str, list[float]]:
    return result.load.select("base_kw", "total_kw").to_dict(as_series=False)


def describe(design: Design, measures: Measures) -> str:
    """The printed table, with a line for each method in each scenario, and its footnotes."""
    runs = measures.runs
    if design.varied:
        runs = runs.sort(pl.col("run").min().over(map(column, design.varied)), "run")
    means = Means(runs, design.varied)
    if means.has("less_kwh"):
        means.add_those_known({"delivered_kwh": "Delivered kWh", "breaches": "Breaches"})
    means.add("Peak kW", pl.col("peak_kw"), amount)
    means.add_gaps()
    shown = all(goal_named(trial.settings.goal).has_own_columns for trial in measures.trials)
    if not shown and runs["gap"].has_nulls():
        means.add("Objective", pl.col("objective"), objective_text)
    means.add_those_known(
        {"cost": "Cost", "demand_cost": "Demand cost", "excess_kw": "Over limit kW"}
    )
    means.add("Rounds", pl.col("rounds"), mean_count)
    marked = zip(means.columns["Rounds"], means.any(_OUT_OF_ROUNDS), strict=True)
    means.columns["Rounds"] = [text + " *"[cut] for text, cut in marked]
    means.add_traffic(by_direction=False)
    means.add_those_known({"network_seconds": "Network s"})
    means.add("Seconds", pl.col("seconds"), "{:,.3f}".format, spread=False)

    notes = [explain_gaps(runs), *explain_marks(runs)]
    if _ends_elsewhere(measures):
        notes.append(
            "A round's gap is against one bound for all runs: that of the run which delivers the "
            "most. So a run that delivers less, by however little, has another in its last round."
        )
    if means.has("breaches"):
        notes.append("Breaches are limits × slots, with those that the base load alone causes.")
    if len(runs.filter(_OUT_OF_ROUNDS)):
        notes.append("* Stopped by the limit on rounds, which --rounds sets.")
    notes.append(f"{explain_traffic(runs)} Both directions count together.")
    notes[-1] += " Seconds leave out reading the inputs"
    shared = all(t.pool_key or t.settings.method == CENTRAL for t in measures.trials)
    notes[-1] += " and starting the processes." if shared else "."
    if runs["method"].str.starts_with("steering").any():
        notes.append(
            "Steering sends each move with its bid. Asking only the winners for their moves would "
            "take fewer bytes, and a second exchange in each round."
        )
    return "\n".join([_title(design, measures), "", str(means), "", *map(paragraph, notes)])


def _ends_elsewhere(measures: Measures) -> bool:
    """Whether some run's gap is visibly not that of its last round."""
    last = measures.rounds.group_by("run").agg(last=pl.col("gap").last())
    both = measures.runs.join(last, "run")
    return bool(((both["last"] - both["gap"]).abs() > 0.01 * both["gap"] + ACCURACY).any())


def _title(design: Design, measures: Measures) -> str:
    def spanned(counts: set[int], *noun: str) -> str:
        return f"{min(counts):,} to " * (len(counts) > 1) + counted(max(counts), *noun)

    vehicles = spanned({trial.vehicles for trial in measures.trials}, "vehicle")
    # Online, each decision takes as many as it needs.
    processes = {trial.settings.processes or 0 for trial in measures.trials} - {0}
    hosts = f" in {spanned(processes, 'process', 'processes')}" if processes else ", online"
    return f"{vehicles}{hosts}, {seeds_text(design.seeds, spread=True)}"
