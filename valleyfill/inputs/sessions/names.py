"""A fleet's ids, models and places. A column that turns out to be none loses its role."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from valleyfill.agents.wishes import NAMED_VEHICLE
from valleyfill.inputs.fleets.generated import numbered_ids
from valleyfill.inputs.fleets.mix import known_model
from valleyfill.inputs.headers import words
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.sessions.amounts import Sheet
from valleyfill.inputs.sessions.columns.roles import LABELS, OWN_HEADERS, Roles
from valleyfill.inputs.sessions.columns.words import said
from valleyfill.inputs.tables.table import Table, is_blank
from valleyfill.protocol.texts import Packed
from valleyfill.protocol.units import Floats, Ints
from valleyfill.settings.sizes import MAX_ID_BYTES
from valleyfill.support.wording import quoted


def read_ids(table: Table, roles: Roles, remarks: Remarks, by_day: Floats | None) -> Sequence[str]:
    """`by_day` has the arrivals of a timetable, in which a vehicle's stays are `a/1`, `a/2`, …"""
    if by_day is not None and "id" in roles:
        ids = table.frame[roles["id"][0]].cast(pl.String)
        stays = pl.DataFrame({"id": ids, "arrival": by_day})
        if ids.is_duplicated().any() and not stays.is_duplicated().any():
            numbered = pl.format("{}/{}", "id", pl.int_range(1, pl.len() + 1).over("id"))
            table = replace(table, frame=stays.select(numbered.alias(ids.name)))
            remarks.note(f"{table.source}: the stays of a vehicle are numbered, as in a/1 and a/2")
    return _row_ids(table, roles, remarks)


def read_labels(sheet: Sheet) -> dict[str, NDArray[np.object_]]:
    """Where each vehicle is plugged in, and whose it is: names, which are never read as numbers."""
    table = sheet.table
    # OCPP 2 steers the numbered EVSEs of a station, each with connectors that take turns.
    for header in table.headers if sheet.has("station") else ():
        evse = said(header) - {"id"} == {"evse"} and header != sheet.header("station")
        if evse and table.frame[header].cast(pl.String).str.contains(r"^\d\d?$").all():
            sheet.roles["connector"] = [header]
    labels, names = {}, sheet.roles.get("vehicle", [])
    ids_are_vehicles = names == sheet.roles.get("id") and table.frame[names[0]].is_unique().all()
    for role in filter(sheet.has, LABELS):
        if role == "vehicle" and ids_are_vehicles:
            continue
        labels[NAMED_VEHICLE if role == "vehicle" else role] = texts_of(table, sheet.header(role))
        sheet.used[role] = ""
    return labels


def texts_of(table: Table, header: str) -> NDArray[np.object_]:
    """A column of names, with None for a blank."""
    column = table.frame[header]
    text = (column.fill_nan(None) if column.dtype.is_float() else column).cast(pl.String)
    if column.dtype != pl.String or table.from_python:
        text = text.str.replace(r"^(-?\d+)\.0+$", "$1")
    return text.str.strip_chars().set(is_blank(text), None).to_numpy()


def _row_ids(table: Table, roles: Roles, remarks: Remarks) -> Sequence[str]:
    if "id" in roles:
        (header,) = roles["id"]
        ids = table.frame[header].cast(pl.String)
        fault = _fault(table, ids)
        if fault is None:
            return _packed(ids)
        row, cause = fault
        if words(header) == ("id",):
            raise table.error(row, header, f"{cause}; --fleet-columns id= numbers the rows instead")
        # A vehicle's name comes again with each of its sessions.
        remarks.warn(f"{table.error(row, header, cause)}, so each row is a vehicle of its own")
        del roles["id"]
    remarks.note(f"{table.source}: the rows are named ev1, ev2 and so on")
    return numbered_ids(table.frame.height)


def _packed(ids: pl.Series) -> Packed:
    edges = np.concatenate([[0], (ids.str.len_bytes().to_numpy() + 1).cumsum(dtype=np.int64)])
    return Packed(ids.str.join("\0").item().encode() + b"\0", edges)


def _fault(table: Table, ids: pl.Series) -> tuple[int, str] | None:
    sizes = ids.str.len_bytes().fill_null(0)
    if len(blank := (sizes == 0).arg_true()):
        return blank[0], "is not an id"
    if len(long := (sizes > MAX_ID_BYTES).arg_true()):
        return long[0], f"is longer than {MAX_ID_BYTES} bytes"
    # Sorting hashes is several times quicker than a set of strings, and equal ones are rare.
    if np.diff(np.sort(ids.hash().to_numpy())).all():
        return None
    for row in (~ids.is_first_distinct()).arg_true().head(1):
        first = (ids == ids[row]).arg_true()[0]
        return row, f"is a duplicate of the id in {table.unit} {table.lines[first]}"
    return None


def read_models(
    table: Table, roles: Roles, models: Collection[str], remarks: Remarks
) -> tuple[list[str], Ints]:
    """The models that rows name, and each row's index into them, or -1."""
    model = np.full(table.frame.height, -1)
    if "model" not in roles:
        return [], model
    (header,) = roles["model"]
    column = table.frame[header].cast(pl.String)
    written = column.unique(maintain_order=True)
    known = {text: known_model(text.strip(), models) for text in written.filter(~is_blank(written))}
    ours = all(words(roles.get(r, [""])[0]) == words(OWN_HEADERS[r]) for r in ("arrival", "energy"))
    if known and not any(known.values()) and not ours:
        remarks.note(
            f"{table.at_column(header)} names no charging model "
            f"({quoted(next(iter(known)))}), so --mix applies"
        )
        del roles["model"]
        return [], model
    names = sorted({name for name in known.values() if name})
    for text, name in known.items():
        rows = column.eq_missing(text).to_numpy()
        if name is None:
            raise table.error(
                int(np.argmax(rows)),
                header,
                f"is not a model; the models are {', '.join(sorted(models))}; --agent adds one, "
                "and --fleet-columns model= ignores the column",
            )
        model[rows] = names.index(name)
    return names, model
