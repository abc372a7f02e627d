"""A design's runs. Each is checked before the first starts, and keyed by a hash of its inputs."""

import hashlib
import json
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from valleyfill.central.baseline import obstacle
from valleyfill.protocol.errors import InputError
from valleyfill.results.files.manifest import digest
from valleyfill.running.case import LocalCase, local_case
from valleyfill.running.identity import problem_digest
from valleyfill.running.logger import Logger
from valleyfill.running.methods import CENTRAL
from valleyfill.running.runs import can_share_processes
from valleyfill.settings import MethodSettings, OutputSettings, RunSettings
from valleyfill.settings.flags import declared
from valleyfill.settings.groups import FLEET, LIMITS, OBJECTIVE
from valleyfill.settings.paths import input_files
from valleyfill.studies.sweeping.design import Design, Point, word

HELD_VEHICLES = 1_000_000  # kept in memory for waiting runs; further fleets are read again
# The releases that last changed a run's figures. Runs saved by an earlier one are repeated.
_SAME_SINCE, _SAME_WITH_A_GOAL_OR_LINK_SINCE = "1.1.0", "1.2.0"
# Settings that came after `_SAME_SINCE`. While they are unset, a run keeps the key that it had.
_NEWER = {"export_limit", "export_price", "demand_hours", "demand_minutes", "paid_peak"}
_NEWER |= {"private", "uplink"}
_SETTINGS = {n: f for n, f in declared(RunSettings).items() if n not in declared(OutputSettings)}
_OF_THE_PROBLEM = [
    "agent",
    *(n for n, f in _SETTINGS.items() if f.group in (FLEET, OBJECTIVE, LIMITS) and n != "seed"),
]
# Runs that differ only in these can share processes, which are told them at the start of each run.
_SENT_EACH_RUN = {
    *declared(MethodSettings),
    *("evs", "messages", "profiles", "precision", "update_share", "loss", "link", "bandwidth_kbps"),
}


@dataclass
class Trial:
    """One run of a sweep."""

    point: Point
    title: str
    asked: RunSettings
    settings: RunSettings  # with the defaults filled in
    vehicles: int
    problem_digest: str
    key: str  # equal for runs that give the same result
    scenario: str  # equal for runs that solve the same problem
    pool_key: tuple[Any, ...] | None  # equal for runs that can share processes
    held: LocalCase | None

    def case(self, log: Logger) -> LocalCase:
        case = self.held or local_case(self.asked, log)
        if self.held is None and problem_digest(case) != self.problem_digest:
            raise InputError("an input changed while the sweep ran")
        return case


def trials_of(design: Design, log: Logger, optional: Collection[str] = ()) -> list[Trial]:
    """A method in `optional` is left out, with a warning, where it cannot take the scenario."""
    planner = _Planner(design, log)
    trials: list[Trial] = []
    for point in design.points():
        try:
            trials += [planner.trial(point, seed=seed) for seed in design.seeds]
        except InputError as error:
            if point.get("method") not in optional:
                raise
            log("warning", f"leaving out {point['method']}: {error}")
    # A limit's default weight depends on the method. Give all runs the lowest, which suits each.
    unstated = {i: t for i, t in enumerate(trials) if t.asked.limit and not t.asked.limit_weight}
    mildest = min((t.settings.limit_weight or 0.0 for t in unstated.values()), default=None)
    for place, trial in unstated.items():
        if trial.settings.limit_weight != mildest:
            changes = {"seed": trial.asked.seed, "limit_weight": mildest}
            trials[place] = planner.trial(trial.point, **changes)
    return trials


class _Planner:
    def __init__(self, design: Design, log: Logger) -> None:
        self._design, self._log = design, log
        self._vehicles = 0
        self._file_digest: Callable[[Path], str] = cache(digest)

    def trial(self, point: Point, **changes: Any) -> Trial:
        asked = self._design.settings_at(point, **changes)
        case = local_case(asked, self._log)
        if case.plan.method_name == CENTRAL and (reason := obstacle(case)):
            raise InputError(reason)
        self._vehicles += len(case.fleet)
        read, problem = problem_digest(case), problem_digest(case, with_method=False)
        files = [self._file_digest(path) for path in input_files(asked) if path.is_file()]
        # A user's agent may draw its menu from the seed.
        seeded = any(map(case.catalog.is_custom, case.fleet.model_names))
        others = [label for name, label in point.items() if name not in _SENT_EACH_RUN]
        design = self._design
        named = [n for n in design.varied if n in design.crossed or point[n] != design.reference[n]]
        varied = [f"{name} {word(point[name])}" for name in named]
        return Trial(
            point=point,
            title=", ".join([case.plan.method_name, *varied, f"seed {asked.seed}"]),
            asked=asked,
            settings=case.settings,
            vehicles=len(case.fleet),
            problem_digest=read,
            key=_key(case, _SETTINGS, read, files),
            scenario=_key(case, _OF_THE_PROBLEM, problem, asked.seed if seeded else None),
            pool_key=(case.processes, *others) if can_share_processes(case) else None,
            held=case if self._vehicles <= HELD_VEHICLES else None,
        )


def _key(case: LocalCase, names: Collection[str], *more: Any) -> str:
    changed = case.settings.has_goal or ("link" in names and case.plan.link is not None)
    since = _SAME_WITH_A_GOAL_OR_LINK_SINCE if changed else _SAME_SINCE
    found = hashlib.sha256(json.dumps([since, *more]).encode())
    unset = {n for n in _NEWER if getattr(case.settings, n) is getattr(RunSettings, n)}
    for name in (n for n in names if n not in unset):
        found.update(f"\0{name}=".encode() + _bytes(getattr(case.settings, name)))
    return found.hexdigest()[:32]


def _bytes(value: Any) -> bytes:
    if value is None or isinstance(value, str | int | float | os.PathLike):
        return ascii(value).encode()
    try:
        # Unlike a class's source, its pickle covers the values in its closure and globals.
        return bytes(cloudpickle.dumps(value))
    except Exception:  # a value that cannot be pickled never matches a saved run
        return os.urandom(16)
