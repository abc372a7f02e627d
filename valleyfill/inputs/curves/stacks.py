"""Several series under one another: naming them, and picking one."""

import re

import numpy as np
import polars as pl

from valleyfill.inputs.cells.numbers import holds_numbers
from valleyfill.inputs.curves.days import is_about_days, is_always
from valleyfill.inputs.curves.time_columns import is_day_number
from valleyfill.inputs.curves.timing import RowTimes
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.tables.feeds.context import TABLE
from valleyfill.inputs.tables.picks import is_called, several
from valleyfill.inputs.tables.table import Table
from valleyfill.inputs.timeline.zones import DAY
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.units import Flags
from valleyfill.support.wording import choices, counted, quoted

_MOST_NAMES = 20_000
_CLASHES = 0.1  # of all rows; a clock change repeats one hour in 25
_IN_TURN = re.compile(r"(?i)yesterday|today|tomorrow|^day ?\d+$")


def picked(table: Table, names: list[str], role: str, remarks: Remarks) -> tuple[Table, list[str]]:
    """The rows that --select names, without the columns that name them; and the names used."""
    kept: dict[str, list[str]] = {}
    used = []
    for name in names:
        if (role, name) in remarks.picked:  # as a table of a JSON document
            used.append(name)
        elif found := _find(table, name):
            kept.setdefault(found[0], []).extend(found[1])
            remarks.picked.add((role, name))
            used.append(name)
    for header, labels in kept.items():
        column = table.frame[header].cast(pl.String)
        always = [c for c in column.unique() if is_always(c)] if is_about_days(header) else []
        if role == "fleet":  # a series would show the gap
            _warn_of_spellings(table, header, labels, remarks)
        rows = column.is_in(labels + always, nulls_equal=True).to_numpy()
        if not rows.any():
            raise InputError(f"--select: no row of {table.source} has all of {choices(used)}")
        remarks.note(
            f"{table.source}: only the {counted(rows.sum(), 'row')} of {len(rows):,} with "
            f"{choices(labels)} in column {quoted(header)}"
        )
        table = table.take(rows)
        if len(labels) == 1 and role != "fleet":  # there the column may be the node or the user
            table = table.without(header, titled=f"({labels[0]})")
    return table, used


def _warn_of_spellings(table: Table, header: str, labels: list[str], remarks: Remarks) -> None:
    column = table.frame[header].cast(pl.String)
    others = set(column.drop_nulls().unique()) - set(labels)
    alike = [cell for cell in others if any(is_called(cell, label) for label in labels)]
    cause = f"is not picked, though it is spelt much like {choices(labels)}; add it with +"
    table.warn(column.is_in(alike).fill_null(False).to_numpy(), header, cause, remarks)


def _find(table: Table, name: str) -> tuple[str, list[str]] | None:
    """The column and the cells that `NAME` or `COLUMN:NAME` means."""
    where, _, value = name.partition(":")
    columns = [header for header in table.headers if value and is_called(header, where)]
    for header in columns or [h for h in table.headers if not holds_numbers(table.frame[h])]:
        cells = table.frame[header].cast(pl.String).drop_nulls().unique()
        wanted = value if columns else name
        if len(cells) <= _MOST_NAMES and (fits := [c for c in cells if is_called(c, wanted)]):
            return header, [wanted] if wanted in fits else fits
    return None


def unstacked(
    table: Table, timing: RowTimes, values: list[str], others: list[str], role: str, used: list[str]
) -> Flags:
    """The rows to keep: all but those that a feed repeats. Refuses a stack of several series."""
    stamps = timing.stamps
    times = stamps.wall - (0 if stamps.offsets is None else stamps.offsets)
    keys = pl.DataFrame({"time": times + (0 if timing.elapsed is None else timing.elapsed)})
    kinds: dict[object, int] = {}
    if timing.days is not None:
        keys = keys.with_columns(
            days=np.array([kinds.setdefault(d, len(kinds)) for d in timing.days])
        )
    keep = np.ones(len(times), dtype=bool)
    if TABLE in others and stamps.dated:
        cells = keys.with_columns(table.frame[h].alias(f"value {h}") for h in values)
        first = cells.with_columns(table.frame[TABLE]).select(
            pl.col(TABLE) == pl.col(TABLE).first().over(cells.columns)
        )
        keep = first.to_series().fill_null(True).to_numpy()
    timed = keep & ~np.isnan(times)
    keys, labels = keys.filter(timed), table.frame.select(others).filter(timed) if others else None
    hours = None if stamps.dated or timing.lengths is None else timing.lengths[timed]
    clashes = keys.height - keys.n_unique()
    if labels is None or (
        hours is None and clashes <= _CLASHES * keys.height * (TABLE not in others)
    ):
        return keep

    def splits(column: pl.Series) -> bool:
        if not 1 < column.n_unique() <= _MOST_NAMES:
            return False
        in_turn = all(_IN_TURN.search(str(name)) for name in column.unique())
        in_turn |= is_day_number(table, column.name) and len(column) >= 24 * column.n_unique()
        if not stamps.dated and in_turn:
            return False
        if hours is not None and is_about_days(column.name):
            return True
        if holds_numbers(column) and not _could_number_series(column, keys.height - clashes):
            return False
        if hours is None:
            return keys.with_columns(label=column).n_unique() > keys.height - clashes
        # Bands may overlap, but two names that fill a day each are two tariffs.
        filled = keys.with_columns(label=column, hours=hours).drop("time")
        days = filled.group_by(pl.exclude("hours")).sum().filter(pl.col("hours") >= DAY - 600)
        # Unless each has days of its own, as a base price and a weekend price do.
        apart = (
            "days" in days and days["days"].is_unique().all() and days["label"].is_unique().all()
        )
        return days["label"].n_unique() > 1 and not apart

    found = [column for column in labels if splits(column)]
    if not found:
        return keep
    column = min(found, key=lambda c: (holds_numbers(c), not is_about_days(c.name), c.n_unique()))
    names = column.cast(pl.String).drop_nulls().unique(maintain_order=True).to_list()
    if holds_numbers(column):
        names = [f"{column.name}:{name}" for name in names]
    used = [name for name in used if not any(is_called(each, name) for each in names)]
    error = several(table.source, f"a series for each {quoted(column.name)}", names, role, used)
    if is_about_days(column.name):
        raise InputError(f"{error}, or name each row's days, such as Mon-Fri or Jun-Sep")
    raise error


def _could_number_series(column: pl.Series, times: int) -> bool:
    """Whether these may be the numbers of meters or channels, and not measurements."""
    whole = column.cast(pl.String).str.contains(r"^\d+$").all()
    return whole and (column.n_unique() <= 2 * len(column) / times or is_about_days(column.name))
