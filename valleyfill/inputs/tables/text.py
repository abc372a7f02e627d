"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import polars as pl

from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.tables.layout import HEAD_ROWS, Layout, find_layout, is_value, tidy
from valleyfill.inputs.tables.table import Table
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.units import Ints
from valleyfill.settings.sizes import check_shape

_SEPARATORS = "\t;|,"  # a tie goes to the earlier, since commas also occur in numbers
_HEAD_BYTES = 2**20


def read_text(data: bytes, source: str, remarks: Remarks) -> Table:
    head = data[:_HEAD_BYTES].decode(errors="ignore")
    if re.match(r"\s*<[!?a-zA-Z]", head) and re.search(r"(?i)<(html|\?xml|table)", head[:1000]):
        raise InputError(f"{source} is HTML or XML; export the table as CSV, xlsx or JSON")
    declared = re.match(r'(?i)"?sep=(.)"?\r?\n', head)
    separator = declared[1] if declared and declared[1].isascii() else _separator(head)
    numbered = list(islice(_rows(head, separator, source), HEAD_ROWS))
    layout = find_layout([row for _, row in numbered], [line for line, _ in numbered])
    if not layout.names:
        raise InputError(f"{source} is empty")
    line_count = _count_lines(data)
    first = numbered[layout.body][0] if layout.body < len(numbered) else line_count + 1
    count = line_count + 1 - first
    check_shape(count, len(layout.names), source)

    padded_quotes = f'{separator} "' in head or separator == " "
    quick = None if padded_quotes else _read_quickly(data, separator, layout, first, count)
    cells, lines = quick or _read_carefully(data, separator, layout, first, source)
    return tidy(source, layout, cells, lines, remarks, point_is_decimal=separator in ", ")


def _count_lines(data: bytes) -> int:
    # Numpy, a piece at a time, is several times quicker than bytes.count.
    pieces = np.array_split(np.frombuffer(data, np.uint8), len(data) // _HEAD_BYTES + 1)
    return sum(int(np.count_nonzero(p == ord("\n"))) for p in pieces) + (not data.endswith(b"\n"))


def _separator(head: str) -> str:
    """The mark that sets the most numbers and times apart."""
    lines = [line.strip() for line in head.split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()]
    marks = [mark for mark in _SEPARATORS if any(mark in line for line in lines)]
    if not marks:
        return " " if len({len(line.split()) for line in lines}) == 1 else ","

    def score(mark: str) -> tuple[int, int]:
        rows = [re.findall(rf'\s*"[^"]*"\s*|[^{mark}]+', line) for line in lines if mark in line]
        cells = [cell.strip().strip('"') for row in rows for cell in row]
        whole = [cell for cell in cells if not any(other in cell for other in "\t;|")]
        return sum(map(is_value, whole)), len(rows)

    return max(marks, key=score) if len(marks) > 1 else marks[0]


def _rows(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it starts."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a cell is too long, or a quotation mark is never closed"
        ) from None


def _read_quickly(
    data: bytes, separator: str, layout: Layout, first: int, count: int
) -> tuple[pl.DataFrame, Ints] | None:
    """The body if it is regular: a row on each line, none longer than the header."""
    width = len(layout.names)
    try:
        cells = pl.read_csv(
            data,
            has_header=False,
            separator=separator,
            skip_lines=first - 1,
            schema={f"c{number}": pl.String for number in range(width + 1)},
            missing_columns="insert",
        )
    except pl.exceptions.PolarsError:
        return None
    if cells.height != count or cells[f"c{width}"].null_count() < count:
        return None
    return cells.drop(f"c{width}"), np.arange(first, first + count)


def _read_carefully(
    data: bytes, separator: str, layout: Layout, first: int, source: str
) -> tuple[pl.DataFrame, Ints]:
    """The body of any file, or the line that is wrong with it."""
    width = len(layout.names)
    columns: list[list[str]] = [[] for _ in range(width)]
    lines = []
    for line, row in _rows(data.decode(), separator, source):
        if line < first or (row and row[0].startswith("# ") and len(row) != width):
            continue
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{source}, line {line}: {len(row)} cells under a header of {width}; "
                f"a cell that holds {separator!r} needs quotation marks"
            )
        if any("\n" in cell and cell.count(separator) >= max(2, width - 1) for cell in row):
            raise InputError(f"{source}, line {line}: a quotation mark is never closed")
        for column, cell in zip(columns, row + [""] * width, strict=False):
            column.append(cell)
        lines.append(line)
    cells = pl.DataFrame([pl.Series(f"c{n}", c, dtype=pl.String) for n, c in enumerate(columns)])
    return cells, np.array(lines, dtype=np.int64)
