"""Running a sweep's trials in batches that share their agent processes."""

import re
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from typing import Any

from valleyfill.broker.method import anew
from valleyfill.protocol.errors import RunError
from valleyfill.results import Result
from valleyfill.running.case import LocalCase
from valleyfill.running.logger import Logger
from valleyfill.running.methods import CENTRAL
from valleyfill.running.runs import execute_case
from valleyfill.running.summing.summary import make_result
from valleyfill.running.workers import run_cases
from valleyfill.settings import LogSettings
from valleyfill.studies.sweeping.trials import HELD_VEHICLES, Trial

_FIGURES = re.compile(r"\(.*?\)|\d[\d.,:]*")


class StudyLog(Logger):
    """Logs a message once however many runs repeat it, and names the run in each warning."""

    def __init__(self, settings: LogSettings) -> None:
        super().__init__(settings)
        self.run = ""  # the title of the current run, if any
        self.suppressed = 0  # warnings that differ only in their figures from one that was shown
        self._logged: set[tuple[str, str]] = set()

    def __call__(self, level: str, event: str, /, **fields: Any) -> None:
        if level in ("debug", "info"):
            return super().__call__(level, event, **fields)
        pattern = _FIGURES.sub("", event) if level == "warning" and self.run else event
        if (level, pattern) not in self._logged:
            super().__call__(level, self._named(event) if level == "warning" else event, **fields)
        elif (level, event) not in self._logged:
            self.suppressed += 1
        self._logged |= {(level, event), (level, pattern)}

    def progress(self, text: str) -> None:
        super().progress(self._named(text))

    def _named(self, text: str) -> str:
        return f"{self.run}: {text}" if self.run else text


def run_all(
    trials: Sequence[Trial], log: StudyLog, done: int = 0
) -> Generator[tuple[Trial, Result], None, None]:
    """Yield each trial with its result, batch by batch. `done` counts those finished earlier."""
    total = done + len(trials)
    for batch in _batches(trials):
        cases = [trial.case(log) for trial in batch]
        with closing((_shared if batch[0].pool_key else _alone)(cases, log)) as results:
            for trial in batch:
                done += 1
                log.run = f"run {done:,} of {total:,} ({trial.title})"
                log.progress("starting")
                result = next(results)
                if result.summary["unconfirmed"]:
                    raise RunError(f"{log.run} ended with vehicles that it cannot vouch for")
                log.run = ""
                yield trial, result


def _batches(trials: Sequence[Trial]) -> Iterator[list[Trial]]:
    pools: dict[Any, list[Trial]] = {}
    # The solver goes last, so that no agent process is forked with it in memory.
    for trial in sorted(trials, key=lambda trial: trial.settings.method == CENTRAL):
        pools.setdefault(trial.pool_key or id(trial), []).append(trial)
    for pool in pools.values():
        batch: list[Trial] = []
        vehicles = 0
        for trial in pool:
            if batch and vehicles + trial.vehicles > HELD_VEHICLES:
                yield batch
                batch, vehicles = [], 0
            batch.append(trial)
            vehicles += trial.vehicles
        yield batch


def _shared(cases: list[LocalCase], log: StudyLog) -> Generator[Result, None, None]:
    # A first run of one round, which is thrown away, waits for the processes to start.
    first = cases[0]
    plan = replace(first.plan, rounds=1, method=anew(first.plan.method))
    with closing(run_cases([replace(first, plan=plan), *cases], log)) as endings:
        next(endings)
        for case in cases:
            timed = _timed_from_now(case, log)
            yield make_result(timed, next(endings), log)


def _alone(cases: list[LocalCase], log: StudyLog) -> Generator[Result, None, None]:
    for case in cases:
        if case.plan.method_name == CENTRAL:
            import_module("valleyfill.central.relaxation")  # cvxpy loads slowly, and only once
        timed = _timed_from_now(case, log)
        yield make_result(timed, execute_case(timed, log), log)


def _timed_from_now(case: LocalCase, log: StudyLog) -> LocalCase:
    log.compile_seconds = 0.0
    return replace(case, began=time.perf_counter())
