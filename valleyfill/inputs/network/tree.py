"""Transformers and feeders: each limit bounds the load at its node and at all below it."""

from itertools import chain

import numpy as np

from valleyfill.broker.problem.network import UNLIMITED_KW
from valleyfill.inputs.amperes import is_current_limit, says_amperes
from valleyfill.inputs.cells.blanks import warn_of_unknown
from valleyfill.inputs.cells.currents import holds_currents, read_as_kw, supply_columns
from valleyfill.inputs.cells.numbers import read_numbers, stated_unit
from valleyfill.inputs.headers import KW, UNIT_WORDS, words
from valleyfill.inputs.network.columns import (
    find_columns,
    read_names,
    report_unused_columns,
    required_names,
)
from valleyfill.inputs.network.rows import LimitRows
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.tables.table import BLANKS_AND_DASHES, Table
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.units import Floats, Ints
from valleyfill.settings.sizes import MAX_GRID_KW
from valleyfill.support.wording import choices, listed, quoted

_IN_KW = ["limit_kw", "limit_w", "limit_mw"]
_EXPORTS = [f"export_{name}" for name in _IN_KW]


def read_tree(table: Table, decimal: str | None, remarks: Remarks) -> LimitRows:
    node, parent = find_columns(table, [["node"], ["parent"]])
    nodes = required_names(table, node)
    parents = _parents(table, nodes, node, parent, remarks)
    _check_no_loop(table, nodes, parents, parent)
    exports = [h for h in table.headers if "_".join(words(h)) in _EXPORTS][:1]
    cap_kw = _limits(table, [node, parent, *exports], decimal, remarks)
    export_kw = np.full(len(nodes), np.nan)
    for header in exports:
        export_kw = _in_kw(table, header, decimal)
        _check(table, header, export_kw, remarks)
        cap_kw = np.where(np.isnan(cap_kw) & ~np.isnan(export_kw), UNLIMITED_KW, cap_kw)
    if np.isnan(cap_kw).all():
        raise InputError(f"{table.source} has no limit in any row")
    limited = np.flatnonzero(~np.isnan(cap_kw))
    nearest = _nearest(parents, limited)
    node_of = np.flatnonzero(nearest[:-1] >= 0)
    higher = nearest[parents[limited]]
    roots = np.flatnonzero(parents < 0)
    return LimitRows(
        table.source,
        nodes,
        [nodes[row] for row in limited],
        np.searchsorted(limited, nearest[node_of]),
        node_of,
        np.ones(len(node_of), dtype=complex),
        cap_kw[limited],
        int(roots[0]) if len(roots) == 1 else None,
        export_kw=None if np.isnan(export_kw).all() else export_kw[limited],
        above=np.where(higher < 0, -1, np.searchsorted(limited, higher)),
    )


def _limits(table: Table, used: list[str], decimal: str | None, remarks: Remarks) -> Floats:
    """The lowest of each node's limits in kW and in amperes, and NaN if it has none."""
    currents = [
        header
        for header in table.headers
        if is_current_limit(header)
        or (words(header) == ("limit",) and holds_currents(table, header))
    ]
    limits = {}
    if not currents or any("_".join(words(header)) in _IN_KW for header in table.headers):
        (header,) = find_columns(table, [_IN_KW])
        limits[header] = _in_kw(table, header, decimal)
        if not currents:
            _warn_of_amperes(table, header, remarks)
    has_kw = bool(limits)
    for header in currents:
        try:
            limits[header] = read_as_kw(table, header, decimal, remarks)
            used = [*used, *chain(*supply_columns(table))]
        except InputError as error:
            if not has_kw:
                raise
            remarks.warn(f"{error}; until then, this column is not used")
    report_unused_columns(table, [*used, *currents, *limits], remarks)
    for header, kw in limits.items():
        _check(table, header, kw, remarks)
    cap_kw: Floats = np.fmin.reduce(list(limits.values()))
    if table.hides_errors:
        cause = "is taken as no limit, though a formula's error looks the same; save it as xlsx"
        table.warn(np.isnan(cap_kw), next(iter(limits)), cause, remarks)
    if np.isnan(cap_kw).all() and not any("export" in words(header) for header in used):
        raise InputError(f"{table.source}: column {choices(list(limits))} has no limit")
    return cap_kw


def _in_kw(table: Table, header: str, decimal: str | None) -> Floats:
    numbers = read_numbers(table, header, decimal, nan_is_blank=True)
    return numbers * KW[stated_unit(table, header) or "kW"]


def _check(table: Table, header: str, kw: Floats, remarks: Remarks) -> None:
    table.refuse(kw < 0, header, "is a negative limit")
    table.refuse(kw > MAX_GRID_KW, header, f"is over {MAX_GRID_KW:,.0f} kW; leave it blank")
    cause = "is taken as no limit; give the limit, or leave it blank if there is none"
    warn_of_unknown(table, header, np.isnan(kw), cause, remarks)


def _warn_of_amperes(table: Table, limit: str, remarks: Remarks) -> None:
    """Warn if a column of units says amperes, though the limits are read as power."""
    for header in (header for header in table.headers if UNIT_WORDS & set(words(header))):
        cells = table.text(header).fill_null("")
        if amperes := [cell for cell in cells.unique() if says_amperes(f"({cell})")]:
            cause = f"is not used: {quoted(limit)} is read as a power"
            table.warn(cells.is_in(amperes).to_numpy(), header, cause, remarks)
            return


def _parents(table: Table, nodes: list[str], node: str, parent: str, remarks: Remarks) -> Ints:
    """The row of each node's parent, and -1 for a root."""
    rows: dict[str, int] = {}
    for row, name in enumerate(nodes):
        if rows.setdefault(name, row) != row:
            raise table.error(row, node, f"is already in {table.unit} {table.lines[rows[name]]}")
    names = read_names(table, parent)
    for row, name in enumerate(names):
        if name not in rows and name.lower() not in BLANKS_AND_DASHES:
            raise table.error(row, parent, "is not a node; a root's parent is blank")
    parents = np.array([rows.get(name, -1) for name in names])
    if np.count_nonzero(parents < 0) > 1:
        cause = "makes its node a root, under no other limit; give the parent, or leave it blank"
        warn_of_unknown(table, parent, parents < 0, cause, remarks)
    return parents


def _check_no_loop(table: Table, nodes: list[str], parents: Ints, header: str) -> None:
    far = np.append(parents, -1)
    for _ in range(len(nodes).bit_length()):
        far = far[far]
    if far.max() < 0:
        return
    loop = [int(far[far >= 0].min())]
    while parents[loop[-1]] != loop[0]:
        loop.append(parents[loop[-1]])
    raise table.error(loop[0], header, f"makes a loop of {listed([nodes[row] for row in loop])}")


def _nearest(parents: Ints, limited: Ints) -> Ints:
    """Each node's first node with a limit on the way up, or −1; and a last −1 for no node."""
    nearest = np.append(parents, -1)
    nearest[limited] = limited
    for _ in range(len(parents).bit_length()):
        nearest = nearest[nearest]
    return nearest
