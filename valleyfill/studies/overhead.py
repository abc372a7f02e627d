"""`valleyfill overhead`: messages, bytes and time, as each of several settings is varied."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl

from valleyfill.protocol.errors import InputError
from valleyfill.results.views.wording import amount
from valleyfill.running.methods import CENTRAL
from valleyfill.settings.flags import spelled
from valleyfill.studies import overhead_plots
from valleyfill.studies.findings import Findings, Study
from valleyfill.studies.settings import StudySettings
from valleyfill.studies.sweeping.design import Design, column, word
from valleyfill.studies.sweeping.measures import Sweeper
from valleyfill.studies.tables import (
    Means,
    explain_gaps,
    explain_marks,
    explain_traffic,
    mean_count,
    paragraph,
    seeds_text,
)

STUDY = Study(
    "overhead",
    ("overhead", "overhead_rounds"),
    ("overhead_bytes", "overhead_gap", "overhead_time", "overhead_sweep"),
)
_CROSSED = ("evs", "messages", "profiles")  # each other setting is varied alone
_TIMES = ("seconds", "compute_seconds", "encode_seconds", "wait_seconds")


def overhead(
    settings: StudySettings,
    methods: Sequence[str],
    vary: Mapping[str, Sequence[Any]],
    seeds: int | None,
    show: Callable[[str], None],
) -> Findings:
    if CENTRAL in methods:
        raise InputError("method central sends no messages, so it has no overhead to measure")
    alone = [name for name in vary if name not in _CROSSED]
    design = Design(settings, {"method": methods, **vary}, seeds, alone)

    def work(sweeper: Sweeper) -> Findings:
        _, runs, rounds, _ = sweeper.measure(design)
        times = rounds.group_by("run").agg(pl.col(_TIMES).mean().name.prefix("round_"))
        before = runs.columns[: runs.columns.index("command")] + times.columns[1:]
        runs = runs.join(times, "run", "left", maintain_order="left")
        runs = runs.select(*before, pl.exclude(before))
        return Findings(
            _text(runs, design),
            {"overhead": runs, "overhead_rounds": rounds},
            lambda: overhead_plots.draw(runs, rounds, design),
        )

    return STUDY.run(settings, design.input_files(), work, show)


def _text(runs: pl.DataFrame, design: Design) -> str:
    reference = " ".join(
        f"{spelled(name)} {word(v)}" for name, v in design.reference.items() if name != "method"
    )
    title = f"Overhead, {seeds_text(design.seeds, spread=True)}."
    notes = f"{explain_gaps(runs)} {explain_traffic(runs)} Down is from the coordinator."
    groups = (_CROSSED, *((name,) for name in design.alone))
    return "\n\n".join(
        [
            paragraph(f"{title} Where a table does not say: {reference}"),
            *(_table(design.along(runs, *settings), settings) for settings in groups),
            *map(paragraph, [notes, *explain_marks(runs)]),
        ]
    )


def _table(runs: pl.DataFrame, settings: Sequence[str]) -> str:
    if runs[first := column(settings[0])].dtype.is_numeric():
        runs = runs.sort(pl.col("run").min().over("method"), first, maintain_order=True)
    means = Means(runs, settings)
    means.add("Rounds", pl.col("rounds"), mean_count)
    means.add_gaps()
    means.add_traffic(by_direction=True)
    means.add("ms/round", 1000 * pl.col("round_seconds"), "{:,.1f}".format, spread=False)
    means.add("Peak kW", pl.col("peak_kw"), amount)
    means.add_those_known({"network_seconds": "Network s"})
    return str(means)
