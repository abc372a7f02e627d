"""--node-load or --generation: times, and a column of power for each node that has any."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from valleyfill.inputs.amperes import is_current, says_amperes
from valleyfill.inputs.cells.numbers import read_columns, stated_unit
from valleyfill.inputs.curves.readings import Readings
from valleyfill.inputs.curves.timing import read_timing
from valleyfill.inputs.curves.units import title_lines, unit_in_title
from valleyfill.inputs.curves.unused_columns import report_unused_columns
from valleyfill.inputs.curves.values import NAMES, is_generation
from valleyfill.inputs.headers import KW, KWH, checked_unit
from valleyfill.inputs.network.rows import LimitRows
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.tables.table import Table
from valleyfill.protocol.errors import InputError
from valleyfill.settings import ConditionSettings
from valleyfill.settings.limits import TO_KW
from valleyfill.support.wording import choices, counted, quoted

_TIME_COLUMNS = 4  # the times are among so many of the first columns that name no node
_WITH_UNIT = re.compile(r"(.+?)[\s_]*[\s_(\[](?i:([kmg]?wh?))[)\]]?")


def is_by_node(table: Table, rows: LimitRows | None, settings: ConditionSettings) -> bool:
    """Whether the headers of --generation name nodes."""
    known = set(rows.places if rows and settings.generation_column is None else ())
    return any(_node_and_unit(header, known)[0] in known for header in table.headers)


def read_by_node(
    table: Table, source: str, settings: ConditionSettings, rows: LimitRows | None, remarks: Remarks
) -> Readings:
    """`source` is node_load or generation."""
    role = "base" if source == "node_load" else source
    known = set(rows.places if rows else ())
    named = {header: _node_and_unit(header, known) for header in table.headers}
    others = [header for header, (node, _) in named.items() if node not in known]
    timing, spent = None, list[str]()
    if others or not table.from_python:
        times = table.frame.select((others or table.headers)[:_TIME_COLUMNS])
        timing, spent = read_timing(replace(table, frame=times), [], source, settings, remarks)
    headers = [header for header in table.headers if header not in spent]
    if notes := [h for h in others if h in headers and _is_prose(table, h)]:
        if (
            spent
            and table.frame.select(pl.col(set(spent) & set(table.headers))).is_duplicated().all()
        ):
            raise InputError(
                f"{table.source} has rows for each {quoted(notes[0])}; it needs one row for each "
                "time, and a column for each node"
            )
        report_unused_columns(
            table, notes, "", "base", True, bool(timing and timing.stamps.dated), remarks
        )
        headers = [header for header in headers if header not in notes]
    if not headers:
        raise InputError(f"{table.source} has no column for a node, only {choices(table.headers)}")
    nodes = [named[header][0] for header in headers]
    if not getattr(settings, f"{role}_unit"):
        _refuse_amperes(table, [h for h in headers if not named[h][1]], known, role)
    if rows is not None:
        _check_nodes(table, headers, nodes, rows)

    values = read_columns(table, headers, settings.decimal)
    blank = np.isnan(values)
    for column in np.flatnonzero(blank.all(axis=0))[:1]:
        raise InputError(f"{table.at_column(headers[column])} has no values")
    if timing is None and blank.any():
        row, column = np.argwhere(blank)[0]
        raise table.error(row, headers[column], "is not a number")
    units = _units(table, {header: named[header][1] for header in headers}, role, settings, remarks)
    is_energy = units[0] in KWH
    for header, kw in zip(headers, np.nansum(values, axis=0), strict=True):
        if kw < 0 and role == "generation":
            remarks.warn(f"{table.at_column(header)} is negative, so it adds load")
        elif kw > 0 and role == "base" and is_generation(header):
            remarks.warn(
                f"{table.at_column(header)} is taken as load; generation is "
                "negative here, or goes in --generation"
            )
    remarks.note(
        f"{table.source}: the {NAMES[role]} of {counted(len(nodes), 'node')}, in "
        f"{' and '.join(dict.fromkeys(units))}{' per interval' * is_energy}"
    )
    values = values * [(KW | KWH)[unit] for unit in units]
    return Readings(table.source, table.lines, values, timing, is_energy, role, nodes, table.unit)


def _refuse_amperes(table: Table, headers: list[str], known: set[str], role: str) -> None:
    """Refuse currents among `headers`, which state no power. A node's own name is exempt."""
    title = not unit_in_title(table) and any(map(says_amperes, title_lines(table)))
    for header in headers:
        if title or (header not in known and is_current(header.replace("_", " "))):
            raise InputError(
                f"{table.at_column(header)} looks like a current; convert it: "
                f"{TO_KW}; if it is in kW already, give --{role}-unit kW"
            )


def _is_prose(table: Table, header: str) -> bool:
    """Whether a column holds remarks and not loads."""
    column = table.frame[header]
    has_figures = column.cast(pl.String).str.contains(r"^\W?\d").any()
    return not has_figures and column.null_count() < len(column)


def _node_and_unit(header: str, known: set[str]) -> tuple[str, str | None]:
    match = None if header in known else _WITH_UNIT.fullmatch(header)
    return (match[1], checked_unit(match[2], KW | KWH, "")) if match else (header, None)


def _check_nodes(table: Table, headers: list[str], nodes: list[str], rows: LimitRows) -> None:
    known, free = rows.places, set(range(len(rows.nodes)))
    for header, node in zip(headers, nodes, strict=True):
        if known.get(node) not in free:
            cause = f"is no node of {rows.source}, which has {choices(rows.nodes, 5)}"
            if node.rpartition(" #")[0] in known or node in known:
                cause = "names a node for the second time"
            raise InputError(f"{table.source}, header: column {quoted(header)} {cause}")
        free.remove(known[node])


def _units(
    table: Table,
    in_headers: dict[str, str | None],
    role: str,
    settings: ConditionSettings,
    remarks: Remarks,
) -> list[str]:
    """Each column's unit, by its suffix, cells or the title. A node's name never states one."""
    flag, asked = f"--{role}-unit", getattr(settings, f"{role}_unit")
    asked = asked and checked_unit(asked, KW | KWH, flag)
    first = table.frame.select(pl.all().first(ignore_nulls=True)).row(0, named=True)
    units, in_title = [], unit_in_title(table)
    for header, unit in in_headers.items():
        if str(first[header])[-1].isalpha():
            unit = stated_unit(table, header)
        unit = unit or in_title
        if asked and unit not in (None, asked):
            remarks.warn(f"{table.source} says {unit}, but {flag} {asked} is used")
        units.append(asked or unit or "kW")
    if len({unit in KWH for unit in units}) > 1:
        raise InputError(f"{table.source} has columns of power and of energy; give all in kW")
    return units
