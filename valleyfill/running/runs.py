"""Whole runs, from flags to results."""

import json
import os
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from valleyfill.agents.hosting.own_results import Inbox
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.record import may_record_to
from valleyfill.results import Result
from valleyfill.results.files.folder import Inputs, check_not_input
from valleyfill.results.files.locks import not_ours
from valleyfill.running.case import Case, LocalCase
from valleyfill.running.coordinating import Ending
from valleyfill.running.identity import recipe_of
from valleyfill.running.logger import Logger
from valleyfill.running.methods import CENTRAL
from valleyfill.running.own_schedule import write_part
from valleyfill.running.parted import PartedCase, run_case
from valleyfill.running.storage import Storage, storage_for
from valleyfill.running.summing.summary import make_result
from valleyfill.running.workers import run_cases
from valleyfill.settings import OutputSettings, RunSettings
from valleyfill.settings.config import naming_lines, settings_of, with_config
from valleyfill.support.memory import trim_heap

C = TypeVar("C", bound=Case)


def run(**flags: Any) -> Result:
    """`valleyfill.run`, whose keywords are in `valleyfill/keywords.py`."""
    return manage_run(
        with_config(RunSettings, flags),
        lambda given, log: run_case(settings_of(RunSettings, given), log),
        execute_case,
    )


def manage_run(
    flags: dict[str, Any],
    prepare: Callable[[dict[str, Any], Logger], C],
    execute: Callable[[C, Logger, Storage | None], Ending],
    chatty: bool = False,
) -> Result:
    """Prepare, execute and store a run, or resume it. `run` and `serve` share this."""
    given = {name: value for name, value in flags.items() if value is not None}
    output = OutputSettings(**{e.name: given.get(e.name) for e in fields(OutputSettings)})  # type: ignore[arg-type]
    log = Logger(output, chatty)
    with storage_for(output) as storage, log.announcing_compilation():
        given = given if storage is None else storage.settings(given)
        with naming_lines(given.get("config")):
            case = prepare(given, log)
        recipe = recipe_of(case, given)
        _check_record(output, recipe.inputs)
        if storage is not None:
            storage.start(case, recipe)
        if storage is not None and storage.finished is not None:
            log("notice", f"the run in {storage.folder} is already finished")
            result = storage.finished
        else:
            if output.resume and storage is not None and storage.journal is not None:
                log("notice", storage.resuming(case))
            result = Result(make_result(case, execute(case, log, storage), log)._data, recipe)
            if storage is not None:
                trim_heap(case.plan.evs)
                result = storage.finish(result)
                log("notice", f"wrote {storage.folder}")
    if output.json:
        print(json.dumps(result.summary, indent=2))
    return result


def _check_record(output: OutputSettings, inputs: Inputs) -> None:
    if output.record is None or not os.path.exists(path := Path(output.record)):
        return
    check_not_input(path, inputs)
    if not may_record_to(path):
        raise not_ours(path)
    if not output.overwrite:
        raise InputError(f"--record: {path} exists; choose another file, or --overwrite")


def execute_case(
    case: LocalCase | PartedCase, log: Logger, storage: Storage | None = None
) -> Ending:
    inbox = None
    if isinstance(case, PartedCase):
        assert storage is not None
        case, inbox = case.launched, Inbox(storage.inbox.resolve(), write_part)
    if case.plan.method_name == CENTRAL:
        from valleyfill.central import solve

        return Ending(solve(case))
    if case.outlook is not None:
        from valleyfill.running.online.replay import replay

        return replay(case, log, None if storage is None else storage.journal)
    journal, snapshots = (None, None) if storage is None else (storage.journal, storage.checkpoint)
    (ending,) = run_cases([case], log, journal, snapshots, inbox)
    return ending


def can_share_processes(case: LocalCase) -> bool:
    """Whether a sweep may batch the case with others in one call of `run_cases`."""
    return case.plan.method_name != CENTRAL and not case.settings.online
