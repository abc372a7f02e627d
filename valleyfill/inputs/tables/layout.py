"""Where the table stands among titles, blank rows and footnotes."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import polars as pl

from valleyfill.inputs.amperes import AMPERES
from valleyfill.inputs.headers import unit_in, words
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.tables.table import (
    AMPERES_CELL,
    BLANKS_AND_DASHES,
    UNCALCULATED,
    Table,
    distinct_headers,
)
from valleyfill.protocol.units import Ints
from valleyfill.support.wording import counted, quoted

HEAD_ROWS = 300
_FOOT_ROWS = 20
_VALUE = re.compile(
    r"(?i)[-+−($€£]*\.?\d[\d\s.,:'’/+\-–)]*(e[-+]?\d+|[ap]m|[kmg]?wh?|[€%])?$"  # a number, a time
    r"|(\w+,? )?(\d{1,4}[-./ ]\w+[-./ ]\d{2,4}|[a-z]+\.? \d\d?,? \d{4})(\b|T)"  # a date
    r"|\d+ days?,? \d\d?:|\\?/Date\(|(\w{3} ){2}\d\d? \d\d:"  # rarer times
    r"|\d\d?(:\d\d)? ?([ap]m|h)? ?(-|–|to) ?\d\d?(:\d\d)? ?([ap]m|h|uhr)?$"  # hours of a day
)
_TIME_MARK = re.compile(r"\d:\d|\w[-/]\w+[-/]\d|\d\.\d\d?\.\d\d(\d\d)?\b")
_FAILED = re.compile(rf"(?i)nan|#[a-z/0]+[!?]|{UNCALCULATED}")
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|totaal|average|mean)\s*:?")


@dataclass(frozen=True)
class Layout:
    names: list[str]  # as written; all blank if the table has no header
    body: int  # the first row after the header
    title: str
    unread: Sequence[int] = ()  # the lines of the title that look like a table's rows


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a time, and not like a name."""
    return _VALUE.match(unicodedata.normalize("NFKC", cell)) is not None


def find_layout(rows: list[list[str]], lines: Sequence[int]) -> Layout:
    """The header is the row of names that stands over the most values."""
    rows = [[cell.strip() for cell in row] for row in rows]
    filled = [[cell for cell in row if cell.lower() not in BLANKS_AND_DASHES] for row in rows]
    values = [sum(map(is_value, row)) for row in filled]
    widest = max((len(row) for row, n in zip(filled, values, strict=True) if n), default=0)
    cells_under: dict[int, int] = {}
    header = -1
    for number, row in enumerate(filled):
        if values[number] and not (_names_hours(row) or _names_nodes(row) or names_bands(row)):
            if header >= 0 and len(row) <= 2 * len(filled[header]):
                cells_under[header] += min(len(row), len(filled[header]))
        elif not row or _interrupts(rows, number):
            continue
        elif header < 0 or not _stays_under(rows[header], rows[number], widest):
            header = number
            cells_under[header] = 0
    if not any(cells_under.values()) and widest:
        body = next(number for number, n in enumerate(values) if n)
        return Layout([""] * max(map(len, rows)), body, _text(filled[:body]))
    if not cells_under:
        return Layout([], len(rows), "")
    header = max(cells_under, key=lambda number: (cells_under[number], len(filled[number])))
    names, body = rows[header], header + 1
    if header and not values[header - 1] and _groups(rows[header - 1], names):
        header -= 1
        names = _stacked(rows[header], names)
    while body + 1 < len(rows) and not values[body] and _goes_on(names, *rows[body : body + 2]):
        names, body = _stacked(names, rows[body]), body + 1
    if body < len(rows) and {"-"} <= set(rows[body]) <= {"", "-"}:  # a row of units, with none
        body += 1
    unread = [lines[number] for number in _records(rows[:header], rows[body:])]
    return Layout(names, body, _text(filled[:header]), unread)


def _figures(row: list[str]) -> set[tuple[int, bool]]:
    """The column of each value, and whether it is a time."""
    return {(n, bool(_TIME_MARK.search(cell))) for n, cell in enumerate(row) if is_value(cell)}


def _alike(*rows: list[str]) -> bool:
    """Whether most of each row's times and numbers stand where those of all the others do."""
    figures = list(map(_figures, rows))
    return 2 * len(set.intersection(*figures)) > max(map(len, figures))


def _interrupts(rows: list[list[str]], number: int) -> bool:
    """Whether a row of text stands amid rows that are alike, and so is a faulty one of them."""
    return 2 <= number < len(rows) - 1 and _alike(*rows[number - 2 : number], rows[number + 1])


def _records(title: list[list[str]], body: list[list[str]]) -> list[int]:
    """A title's rows with a number and another value, if there are several or the body is alike."""
    found = [
        number
        for number, figures in enumerate(map(_figures, title))
        if len(figures) > 1 and not all(is_time for _, is_time in figures)
    ]
    return found if len(found) > 1 or (found and body and _alike(title[found[0]], body[0])) else []


def _groups(upper: list[str], names: list[str]) -> bool:
    """Whether the row above a header tells its columns apart, and so is no title."""
    given = [name for name in names if name]
    if upper == names or not any(upper[1:]) or any(upper[len(names) :]):
        return False
    lacks_first = bool(upper[0]) and not names[0] and sum(map(bool, upper)) > 1
    over_units = not upper[0] and all(unit_in(n) and len(words(n)) == 1 for n in names[1:])
    return len(set(given)) < len(given) or lacks_first or over_units


def _goes_on(names: list[str], row: list[str], below: list[str]) -> bool:
    """Whether a row without values under a header is more of it."""
    over_values = [
        is_value(under)
        for cell, under in zip(row, below, strict=False)
        if cell.lower() not in BLANKS_AND_DASHES
    ]
    return row != names and (_is_units(row) or (any(over_values) and not row[0]))


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Two rows as one. A merged cell has its text in its first column only."""
    names, group = [], ""
    for above, name in zip_longest(upper, lower, fillvalue=""):
        group = above or (group if name else "")
        names.append(f"{group} {'(A)' if name == 'A' and _is_units(lower) else name}".strip())
    return names


def _names_hours(row: list[str]) -> bool:
    """Whether this is a header such as `Date,1,2,…,24` or `Date,00:00,00:30,…`."""
    if is_value(row[0]):
        return False
    labels = [re.fullmatch(r"(\d\d?)(?::(\d\d))?(?::00)?", cell) for cell in row]
    order = [(int(label[1]), int(label[2] or 0)) for label in labels if label]
    return len(order) >= 24 and order[:-1] == sorted(set(order[:-1]))


def names_bands(row: list[str]) -> bool:
    """Whether this is a header such as `days,0-6,6-24`."""
    bands = (re.fullmatch(r"\d\d?(:\d\d)? ?[-–] ?\d\d?(:\d\d)?", cell) for cell in row[1:])
    return len(row) > 2 and all(bands) and not is_value(row[0])


def _names_nodes(row: list[str]) -> bool:
    """Whether this is a header such as `time,1,2,7`."""
    is_time = row[0].lower() in ("time", "timestamp", "datetime")
    return is_time and all(cell.isdigit() or not is_value(cell) for cell in row)


def _stays_under(header: list[str], row: list[str], widest: int) -> bool:
    """Whether a row without values belongs to the header above, and starts no new table."""
    names, cells = (sum(c.lower() not in BLANKS_AND_DASHES for c in r) for r in (header, row))
    cells -= sum(map(_stands_for_a_number, row))
    return row == header or (names >= widest > 0 and (cells < names or _is_units(row)))


def _stands_for_a_number(cell: str) -> bool:
    return bool(_FAILED.fullmatch(cell) or re.match(AMPERES_CELL, cell))


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    units = [cell for cell in cells if unit_in(cell) and (len(words(cell)) == 1 or "/" in cell)]
    units += [cell for cell in cells if cell.strip("[]()") in ("h", "min", "%", "A", "V", "kVA")]
    units += [cell for cell in cells if cell.strip("[]()").lower() in AMPERES]
    return bool(units) and not any(is_value(cell) for cell in cells)


def _text(rows: list[list[str]]) -> str:
    return "\n".join(" ".join(row) for row in rows)


def tidy(
    source: str,
    layout: Layout,
    cells: pl.DataFrame,
    lines: Ints,
    remarks: Remarks,
    unit: str = "line",
    point_is_decimal: bool = True,
) -> Table:
    """The rows under a header, without padding, blank rows, repeated headers and footnotes."""
    if layout.unread:
        remarks.warn(
            f"{source}, {unit} {layout.unread[0]}: not read: {counted(len(layout.unread), 'row')} "
            f"of figures above the header {quoted(' '.join(layout.names).strip())}; "
            "give each table a file of its own"
        )
    elif layout.title.strip():
        remarks.note(f"{source}: skipped the title {quoted(' '.join(layout.title.split()))}")
    names = layout.names + [""] * (cells.width - len(layout.names))
    cells = cells.select(pl.all().str.strip_chars().replace("", None))
    used = [
        (column, header, name)
        for column, header, name in zip(cells.columns, distinct_headers(names), names, strict=False)
        if name.strip() or cells[column].null_count() < cells.height
    ]
    if not used:
        return Table(source, pl.DataFrame(), lines[:0])
    frame = cells.select(pl.col(column).alias(header) for column, header, _ in used)
    repeat = pl.all_horizontal(pl.col(header).eq_missing(name or None) for _, header, name in used)
    comment = pl.first().str.starts_with("#") & pl.all_horizontal(
        pl.lit(True), *(pl.col(header).is_null() for header in frame.columns[1:])
    )
    skip = frame.select(pl.all_horizontal(pl.all().is_null()) | repeat | comment.fill_null(False))
    keep = ~skip.to_series().to_numpy()
    title = layout.title
    for row in np.flatnonzero(keep)[::-1][:_FOOT_ROWS].tolist():
        texts = [cell for cell in frame.row(row) if cell is not None]
        if not _is_footnote(texts, frame.width):
            break
        keep[row] = False
        title += "" if any(map(is_value, texts)) else "\n" + " ".join(texts)
        remarks.note(
            f"{source}, {unit} {lines[row]}: skipped the closing {quoted(' '.join(texts))}"
        )
    if not keep.all():
        frame, lines = frame.filter(keep), lines[keep]
    return Table(source, frame, lines, unit, title, point_is_decimal)


def _is_footnote(texts: list[str], width: int) -> bool:
    if _SUMMARY.fullmatch(texts[0]):
        return not any(":" in text for text in texts[1:])  # a vehicle may be called Total
    prose = bool(re.search(r":(\s|$)| .* |^\W+$|^[©*]", texts[0]))
    return width > 1 and prose and not any(is_value(t) or _stands_for_a_number(t) for t in texts)
