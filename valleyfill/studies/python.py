"""Sweeps from Python."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Unpack

import polars as pl

from valleyfill.broker.method import Method
from valleyfill.keywords import SweepKeywords
from valleyfill.protocol.errors import InputError
from valleyfill.results.frames import Frame
from valleyfill.settings.config import read_config, unknown_setting, with_config
from valleyfill.settings.flags import declared
from valleyfill.settings.output import OF_ONE_RUN
from valleyfill.studies import comparison
from valleyfill.studies.findings import Findings, Study
from valleyfill.studies.settings import StudySettings, split_varied
from valleyfill.studies.sweeping.design import Design
from valleyfill.studies.sweeping.measures import Sweeper

Vary = Mapping[str, Iterable[Any]]
_SWEEP = Study("sweep", ("sweep", "sweep_rounds"))


def sweep(
    vary: Vary | None = None,
    seeds: int = 1,
    *,
    by_round: bool = False,
    **flags: Unpack[SweepKeywords],
) -> pl.DataFrame:
    """Run every combination of some settings, and return a polars frame with a row for each run.

    A sweep that was interrupted goes on from its finished runs when it is called again.

    Args:
        vary: The values of any settings of `run`, as in `{"evs": [100, 500], "loss": [0, 0.1]}`.
            A dictionary in the place of a list gives each value a name.
        seeds: How many seeds each combination is run with, from `seed` on.
        by_round: Return a row for each round of each run instead.
        **flags: The settings that stay the same, as for `run`. With `out`, the tables are written
            into that folder and the runs kept there; `overwrite=True` runs them all anew.

    Returns:
        The varied settings, `seed`, `gap`, `peak_kw`, `rounds`, the totals of traffic,
        `network_seconds`, and the other figures of each run's summary.
    """
    settings, lists = _settings(dict(flags), vary)
    design = Design(settings, lists, seeds)

    def work(sweeper: Sweeper) -> Findings:
        measures = sweeper.measure(design)
        tables = {"sweep": measures.runs, "sweep_rounds": measures.rounds}
        return Findings(comparison.describe(design, measures), tables)

    findings = _SWEEP.run(settings, design.input_files(), work)
    return Frame(findings.tables[_SWEEP.tables[bool(by_round)]])


def compare(
    methods: Iterable[str | type[Method] | Method] | None = None,
    seeds: int = 1,
    *,
    vary: Vary | None = None,
    by_round: bool = False,
    **flags: Unpack[SweepKeywords],
) -> pl.DataFrame:
    """A `sweep` over methods. With `out`, it writes the files of `valleyfill compare`.

    Args:
        methods: Names, classes or instances. By default the built-in ones that suit the scenario.
        seeds: How many seeds each method is run with, from `seed` on.
        vary: The values of further settings, as for `sweep`.
        by_round: Return a row for each round of each run instead.
        **flags: The settings that stay the same, as for `sweep`.
    """
    settings, lists = _settings(dict(flags), vary)
    if flags.get("method") is not None or "method" in (vary or ()):
        raise InputError("compare takes its methods as methods=[...]")
    if isinstance(methods, str | type | Method):
        raise InputError(f"methods must be a list, such as [{methods!r}]")
    lists.pop("method", None)  # of a file of settings
    findings = comparison.compare(settings, methods, lists, seeds)
    return Frame(findings.tables[comparison.STUDY.tables[bool(by_round)]])


def _settings(flags: dict[str, Any], vary: Vary | None) -> tuple[StudySettings, dict[str, Any]]:
    if not isinstance(vary := {} if vary is None else vary, Mapping):
        raise InputError('vary must be a dictionary of lists, such as {"evs": [100, 500]}')
    vary = {name: list(v) if isinstance(v, Iterator) else v for name, v in vary.items()}
    known = declared(StudySettings)
    given = {name: value for name, value in flags.items() if value is not None}
    for name, value in given.items():
        if name not in known:
            raise InputError(unknown_setting(name, known))
        if name in OF_ONE_RUN and value:
            raise InputError(f"{name} is about the files of one run, so a sweep does not take it")
        if name in vary:
            raise InputError(f"{name} is both varied and given one value")
    if "config" in given:
        given["config"] = read_config(given["config"], StudySettings, unused=OF_ONE_RUN)
        for name in vary:
            given["config"].settings.pop(name, None)
    given = with_config(StudySettings, given)
    # A cell of a notebook is run again as a matter of course, and no kept run is lost by that.
    given.setdefault("resume", "out" in given and not given.get("overwrite"))
    settings, lists = split_varied(given)
    return settings, {**vary, **lists}
