"""Tables with a row for each day and a column for each interval."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.tables import Table

_CLOCK = re.compile(r"\d\d?:\d\d(:00)?")
_NUMBER = re.compile(r"(?i)(?:h|he|hh|hr|hour|hour ending|p|sp|period)?[ _]?(\d\d?)")


def unpivoted(table: Table, remarks: Remarks) -> Table:
    """The table with a row for each interval."""
    labels = {header: header for header in table.headers if _CLOCK.fullmatch(header)}
    name = "time"
    if len(labels) < 24:
        labels = {h: match[1] for h in table.headers if (match := _NUMBER.fullmatch(h))}
        name = "hour" if len(labels) <= 25 else "period"
    others = [header for header in table.headers if header not in labels]
    if len(labels) < 24 or not others or {name, "value"} & set(others):
        return table
    rows = np.repeat(np.arange(table.frame.height), len(labels))
    cells = table.frame.select(pl.concat_list(pl.col(list(labels)).cast(pl.String))).to_series()
    frame = table.frame.select(others)[rows].with_columns(
        pl.Series(name, list(labels.values()) * table.frame.height),
        cells.explode().alias("value"),
    )
    # Sums and other figures for the whole day stay behind, as do the spare columns of long days.
    frame = frame.drop(h for h in others if re.search(r"(?i)total|sum|max|min|av", h))
    filled = frame["value"].is_not_null().to_numpy()
    remarks.note(f"{table.source}: each row is a day, and {len(labels)} columns are its intervals")
    return replace(table, frame=frame.filter(filled), lines=table.lines[rows][filled])
