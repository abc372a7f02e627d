"""The arrays, records, dictionaries and data frames of Python."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from valleyfill.inputs.tables.table import Table, distinct_headers
from valleyfill.protocol.errors import InputError
from valleyfill.settings.sizes import check_setting_size, check_shape

_Columns = list[tuple[str, Any]]


def read_object(given: Any, source: str) -> Table:
    columns = _columns(given, source)
    if len({len(values) for _, values in columns}) > 1:
        raise InputError(f"the columns of {source} differ in length")
    rows = len(columns[0][1]) if columns else 0
    check_shape(rows, len(columns), source)
    headers = distinct_headers([name for name, _ in columns])
    series = (_series(values).alias(h) for h, (_, values) in zip(headers, columns, strict=True))
    return Table(source, pl.DataFrame(list(series)), np.arange(1, rows + 1), "row")


def _columns(given: Any, source: str) -> _Columns:
    if isinstance(given, pl.LazyFrame):
        given = given.collect()
    if isinstance(given, pl.Series):
        given = given.to_frame()
    if isinstance(given, pl.DataFrame):
        return [(column.name, column) for column in given]
    if hasattr(given, "iloc"):  # pandas, which is not imported because it need not be installed
        return _pandas_columns(given)
    if isinstance(given, Mapping):
        if all(hasattr(v, "__len__") and not isinstance(v, str) for v in given.values()):
            return [(str(name), values) for name, values in given.items()]
    elif isinstance(given, np.ndarray):
        if given.dtype.names and given.ndim == 1:
            return [(name, given[name]) for name in given.dtype.names]
        if given.ndim in (1, 2):
            return [("", column) for column in np.atleast_2d(given.T)]
    elif isinstance(given, Sequence) and not isinstance(given, bytes):
        return _from_rows(given, source)
    raise InputError(
        f"{source} must be a file, an array, a dictionary of columns or a data frame, "
        f"not this {type(given).__name__}"
    )


def _from_rows(rows: Sequence[Any], source: str) -> _Columns:
    if all(isinstance(row, Mapping) for row in rows):
        flat = [dict(flattened(row, "")) for row in rows]
        names = dict.fromkeys(name for row in flat for name in row)
        check_shape(len(rows), len(names), source)
        return [(name, [row.get(name) for row in flat]) for name in names]
    nested = [isinstance(row, list | tuple | np.ndarray) for row in rows]
    if not any(nested):
        return [("", rows)]
    if not all(nested) or len(set(map(len, rows))) > 1:
        raise InputError(f"the rows of {source} differ in length")
    if all(isinstance(cell, str) and not cell[:1].isdigit() for cell in rows[0]):
        return [(column[0], column[1:]) for column in zip(*rows, strict=True)]
    return [("", column) for column in zip(*rows, strict=True)]


def flattened(record: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _pandas_columns(given: Any) -> _Columns:
    named = list(given.items()) if given.ndim == 2 else [(given.name, given)]
    if given.index.nlevels > 1:
        return _pandas_columns(given.reset_index())
    if given.index.name is not None or given.index.dtype.kind not in "iu":
        name = given.index.name or ("time" if given.index.dtype.kind == "M" else "index")
        if name not in [header for header, _ in named]:
            named.insert(0, (name, given.index.to_series()))
    columns: _Columns = []
    for name, column in named:
        if (zone := getattr(column.dtype, "tz", None)) and (key := getattr(zone, "key", None)):
            instants = _series(column.dt.tz_convert(None).to_numpy())
            values = instants.dt.replace_time_zone("UTC").dt.convert_time_zone(key)
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufM":
            values = _series(column.to_numpy())
            values = values.fill_nan(None) if values.dtype.is_float() else values  # pandas' blank
        else:
            values = _series(column.astype(object).where(column.notna(), None).tolist())
        columns.append((name if isinstance(name, str) else "", values))
    return columns


def _series(values: Any) -> pl.Series:
    """Numbers and dates with times keep their type. All else becomes the text of a file."""
    if hasattr(values, "iloc"):
        return _series(_pandas_columns(values)[-1][1])
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "iufM":
        values = pl.Series(values.astype("M8[us]") if values.dtype.kind == "M" else values)
    if isinstance(values, pl.Series):
        if values.dtype == pl.Float32:  # by way of text, so that 3.3 does not become 3.29999995
            return values.cast(pl.String).cast(pl.Float64)
        if values.dtype.is_numeric() or values.dtype in (pl.Datetime, pl.String):
            return values
        values = values.to_list()
    try:
        return pl.Series([None if each is None else str(each) for each in values], dtype=pl.String)
    except UnicodeError:
        raise InputError("a cell holds text that is not valid Unicode") from None
    except ValueError:  # Python prints no integer of over 4,300 digits
        check_setting_size("a column", list(values))
        raise
