"""Which settings `valleyfill overhead` runs, and how to find a sweep's rows again."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import polars as pl

# Run in every combination. Each other factor is varied alone.
CROSSED = ("evs", "messages", "profiles")


class Sweeps:
    """The values of each factor. The first ones together are the reference."""

    def __init__(self, values: Mapping[str, Sequence[Any]]) -> None:
        self.values = values
        self.reference = {name: each[0] for name, each in values.items()}
        self.alone = [name for name in values if name not in CROSSED and values[name][1:]]

    def points(self) -> Iterator[dict[str, Any]]:
        for crossed in product(*(self.values[name] for name in CROSSED)):
            yield self.reference | dict(zip(CROSSED, crossed, strict=True))
        for name in self.alone:
            yield from (self.reference | {name: value} for value in self.values[name][1:])

    def along(self, rows: pl.DataFrame, *varied: str) -> pl.DataFrame:
        """The rows that differ from the reference in these factors at most."""
        fixed = {name: value for name, value in self.reference.items() if name not in varied}
        return rows.filter(**fixed)
