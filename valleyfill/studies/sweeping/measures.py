"""A design's runs as two tidy tables."""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import polars as pl

from valleyfill.protocol.traffic import CLOSING, SETUP
from valleyfill.results import Result
from valleyfill.studies.sweeping import gaps
from valleyfill.studies.sweeping.batch import StudyLog, run_all
from valleyfill.studies.sweeping.design import Design, column
from valleyfill.studies.sweeping.finished import FinishedRuns
from valleyfill.studies.sweeping.gaps import Row
from valleyfill.studies.sweeping.rounds import rounds_table
from valleyfill.studies.sweeping.trials import Trial, trials_of
from valleyfill.support.wording import counted

_FROM_SUMMARY = ("rounds", "stop_reason", "peak_kw", "unmet_kwh", "cost", "objective")
_NOT_FIGURES = ("format", "version", "inputs_digest")
_OF_A_LINK = r"^(vehicle_.*bytes.*|network_setup_seconds)$"  # after the columns of version 1.1.0
# Stated, so that a column keeps its type when it is blank throughout.
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("cost", "lower_bound", "gap", "limit_weight", "excess_kw"), pl.Float64),
    "bound_kind": pl.String,
    "network_seconds": pl.Float64,
}


class Measures(NamedTuple):
    trials: list[Trial]
    runs: pl.DataFrame  # a row for each trial, in order
    rounds: pl.DataFrame  # a row for each of their rounds
    kept: list[Any]  # what `keep` took from each trial's result


class Sweeper(NamedTuple):
    log: StudyLog
    finished: FinishedRuns

    def measure(
        self,
        design: Design,
        keep: Callable[[Result], Any] = lambda _: None,
        optional: Collection[str] = (),
    ) -> Measures:
        """Run the design. `keep` takes JSON data from a result; see `trials_of` for `optional`."""
        trials = trials_of(design, self.log, optional)
        self._run(trials, keep)
        records = [self.finished.records[trial.key] for trial in trials]
        rows = [
            _row(number, trial, record)
            for number, (trial, record) in enumerate(zip(trials, records, strict=True), 1)
        ]
        self._bound(trials, rows)
        self.log.end_progress()
        if self.log.suppressed:
            more = counted(self.log.suppressed, "more warning")
            self.log("warning", f"{more} like those above: each run's are in the column warnings")
        self.log("notice", f"finished {counted(len(trials), 'run')}")
        runs = _runs(rows)
        rounds = rounds_table(runs, trials, [record["rounds"] for record in records])
        return Measures(trials, runs, rounds, [record["kept"] for record in records])

    def _run(self, trials: Sequence[Trial], keep: Callable[[Result], Any]) -> None:
        distinct = {trial.key: trial for trial in trials}
        finished = [trial for key, trial in distinct.items() if key in self.finished.records]
        if finished:
            self.log("notice", f"{len(finished):,} of {len(distinct):,} runs were finished before")
        for trial in finished:
            self.log.run = trial.title
            for warning in self.finished.records[trial.key]["warnings"]:
                self.log("warning", warning)
        self.log.run = ""
        waiting = [trial for key, trial in distinct.items() if key not in self.finished.records]
        with closing(run_all(waiting, self.log, len(finished))) as results:
            for trial, result in results:
                rounds = result.rounds.to_dict(as_series=False)
                record = {"row": _figures(result), "rounds": rounds, "kept": keep(result)}
                self.finished.add(trial.key, record | {"warnings": result.summary["warnings"]})

    def _bound(self, trials: Sequence[Trial], rows: Sequence[Row]) -> None:
        scenarios: dict[str, tuple[Trial, list[Row]]] = {}
        for trial, row in zip(trials, rows, strict=True):
            scenarios.setdefault(trial.scenario, (trial, []))[1].append(row)
        for number, (key, (trial, own)) in enumerate(scenarios.items(), 1):
            if trial.settings.has_goal:
                gaps.under_a_goal(own)
                continue
            if key not in self.finished.records:
                self.log.progress(f"bounding the optimum of scenario {number} of {len(scenarios)}")
                self.finished.add(key, gaps.hull_bound(trial.case(self.log)))
            gaps.against_one_bound(own, self.finished.records[key])
        for trial, row in zip(trials, rows, strict=True):
            row.update(_labels(trial))  # last, since a label may overwrite the column `goal`


def _figures(result: Result) -> Row:
    """The columns of version 1.0.0, and then every other single figure of the summary."""
    summary, limit = result.summary, result.summary["limit"]
    row = {
        **{name: summary[name] for name in ("method", "seed", *_FROM_SUMMARY, "lower_bound")},
        "bound_kind": None,
        "gap": None,
        "limit_weight": summary["settings"]["limit_weight"],
        "excess_kw": limit and max((slot["excess_kw"] for slot in limit["excess"]), default=0.0),
        **summary["traffic"],
        "setup_bytes": _bytes(result, phase=SETUP),
        "closing_bytes": _bytes(result, phase=CLOSING),
        "repeat_bytes": _bytes(result, repeat=True),
        "seconds": summary["seconds"],
        "command": summary["command"],
        "network_seconds": summary.get("network_seconds"),
    }
    if summary["power_flow"]:
        row["bound_model"] = "linear"
    if summary["link"]:
        row["network_setup_seconds"] = summary["link"]["setup_seconds"]
    rest = {k: v for k, v in summary.items() if k not in row and k not in _NOT_FIGURES}
    return row | {k: v for k, v in rest.items() if v is None or isinstance(v, str | int | float)}


def _bytes(result: Result, **where: Any) -> int:
    lines = result.traffic.filter(tier=1, **where)
    return int((lines["payload_bytes"] + lines["framing_bytes"]).sum())


def _labels(trial: Trial) -> Row:
    point = {name: v for name, v in trial.point.items() if name != "method" or v is not None}
    return {column(name): label for name, label in point.items()}


def _row(number: int, trial: Trial, record: dict[str, Any]) -> Row:
    warnings = " | ".join(record["warnings"]) or None
    return {"run": number, "method": None, **_labels(trial), **record["row"], "warnings": warnings}


def _runs(rows: Sequence[Row]) -> pl.DataFrame:
    runs = pl.DataFrame(rows, infer_schema_length=None)
    further = runs.columns[runs.columns.index("network_seconds") + 1 :]
    blank = [name for name in further if runs[name].dtype == pl.Null]
    runs = runs.drop(blank).select(pl.exclude(_OF_A_LINK), pl.col(_OF_A_LINK))
    return runs.with_columns(
        pl.col(name).cast(kind) for name, kind in _TYPES.items() if runs[name].dtype == pl.Null
    )
