"""Which runs a sweep has, and how to find their rows again."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from valleyfill.broker.method import Method, name_of
from valleyfill.protocol.errors import InputError
from valleyfill.running.identity import plain
from valleyfill.settings import OutputSettings, RunSettings
from valleyfill.settings.config import unknown_setting
from valleyfill.settings.flags import FROM_PYTHON, Flag, checked, declared, spelled
from valleyfill.settings.paths import input_files
from valleyfill.support.wording import quoted, shortened

MOST_RUNS = 100_000
Label = str | int | float | None  # what a column holds for a value
Point = dict[str, Label]
_ALSO_RESULTS = ("rounds", "cost")
_SEEDS = Flag("", "", int, least=1, most=10_000)


class Design:
    """The values of each varied setting, and the seeds. The first values are the reference.

    The settings are run in every combination, except those in `alone`. These are varied one at a
    time from the reference, for each method.
    """

    def __init__(
        self,
        settings: RunSettings,
        vary: Mapping[str, Any],
        seeds: int | None,
        alone: Collection[str] = (),
    ) -> None:
        self.settings = settings
        self.values = {name: _labelled(name, values) for name, values in vary.items()}
        self.seeds = _seeds(settings.seed, seeds, self.values.pop("seed", None))
        self.reference = {name: next(iter(each)) for name, each in self.values.items()}
        self.crossed = [name for name in self.values if name not in alone]
        self.alone = [name for name in self.varied if name in alone]
        runs = math.prod(len(self.values[name]) for name in self.crossed) * len(self.seeds)
        if runs > MOST_RUNS:
            raise InputError(f"this sweep has {runs:,} runs; the limit is {MOST_RUNS:,}")

    @property
    def varied(self) -> list[str]:
        """The settings that have several values, besides the method."""
        return [name for name, each in self.values.items() if len(each) > 1 and name != "method"]

    def label(self, name: str) -> Label:
        """Of a setting's value in the reference run, whether or not it is varied."""
        return self.reference.get(name, _labels([getattr(self.settings, name)])[0])

    def points(self) -> Iterator[Point]:
        combinations = product(*(self.values[name] for name in self.crossed))
        points = [self.reference | dict(zip(self.crossed, c, strict=True)) for c in combinations]
        if not self.alone:
            yield from points
            return
        for method in self.values["method"]:
            yield from (point for point in points if point["method"] == method)
            for name in self.alone:
                for label in list(self.values[name])[1:]:
                    yield self.reference | {"method": method, name: label}

    def settings_at(self, point: Point, **changes: Any) -> RunSettings:
        values = {name: self.values[name][label] for name, label in point.items()}
        return replace(self.settings, **values, **changes)

    def each_value(self) -> Iterator[RunSettings]:
        """A short list of settings in which every value occurs at least once."""
        yield self.settings_at(self.reference)
        for name, labels in self.values.items():
            yield from (self.settings_at(self.reference | {name: label}) for label in labels)

    def input_files(self) -> dict[Path, str]:
        return {k: v for each in self.each_value() for k, v in input_files(each).items()}

    def along(self, rows: pl.DataFrame, *varied: str) -> pl.DataFrame:
        """The rows that differ from the reference in the method and these settings at most."""
        fixed = [name for name in self.varied if name not in varied]
        return rows.filter(True, *(pl.col(column(n)).eq_missing(self.reference[n]) for n in fixed))


def column(name: str) -> str:
    """The column of a varied setting: its name, with a suffix if a result has that name too."""
    return f"{name}_setting" if name in _ALSO_RESULTS else name


def word(label: Label) -> str:
    if isinstance(label, float):
        return f"{label:.12g}"
    return "default" if label is None else shortened(label, 200)


def _labelled(name: Any, values: Any) -> dict[Label, Any]:
    known = declared(RunSettings)
    if name not in known:
        raise InputError(unknown_setting(str(name), known))
    if name in declared(OutputSettings):
        raise InputError(f"{name} changes no run, so it cannot be varied")
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"vary needs a list of values for {name}, not {quoted(values)}")
    given = list(values.values() if isinstance(values, Mapping) else values)
    if not given:
        raise InputError(f"there are no values to try for {name}")
    given = [_checked(name, value, known[name]) for value in given]
    labels = list(map(str, values)) if isinstance(values, Mapping) else _labels(given)
    return dict(zip(labels, given, strict=True))


def _checked(name: str, value: Any, flag: Flag) -> Any:
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if isinstance(value, str) and flag.takes_path and flag.takes_number:
        with suppress(ValueError):
            value = float(value)
    return None if value is None else checked(spelled(name), value, flag)


def _labels(values: Sequence[Any]) -> list[Label]:
    """A label for each value, all of one type. A value without a text is labelled by position."""
    labels = [_label(value) for value in values]
    texts = list(labels)
    for place, value in enumerate(values):
        if texts[place] == FROM_PYTHON:
            labels[place] = f"#{place + 1}"
        elif isinstance(value, type | Method) and texts.count(texts[place]) > 1:
            labels[place] += f" #{place + 1}"
    kinds = {type(label) for label in labels if label is not None}
    convert: Any = float if kinds == {int, float} else str
    return [label if label is None or len(kinds) == 1 else convert(label) for label in labels]


def _label(value: Any) -> Any:
    if isinstance(value, Method):
        return name_of(value)
    return value.__name__ if isinstance(value, type) else plain(value)


def _seeds(first: int, count: int | None, listed: Mapping[Label, int] | None) -> Sequence[int]:
    if listed is not None:
        if count not in (None, 1):
            raise InputError("give either a list for --seed, or --seeds")
        return [0 if seed is None else seed for seed in listed.values()]
    return range(first, first + checked("--seeds", 1 if count is None else count, _SEEDS))
