"""A run as data frames. The CSV files, the Parquet files and `Result` all show these columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from valleyfill.broker.problem.network import unlimited
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.texts import Coded
from valleyfill.protocol.units import Floats, Ints, to_kw
from valleyfill.results.data import LimitResults, RunData

DECIMALS = 6
# Stated, so that a column keeps its type when it is empty or blank throughout.
_TYPES: dict[str, type[pl.DataType]] = {
    **dict.fromkeys(("id", "model", "status", "phase", "direction", "kind"), pl.String),
    **dict.fromkeys(("time", "start", "end", "limit"), pl.String),
    **dict.fromkeys(("round", "moved", "late", "messages"), pl.Int64),
    **dict.fromkeys(("messages_down", "messages_up", "bytes_down", "bytes_up"), pl.Int64),
    **dict.fromkeys(("payload_bytes", "framing_bytes", "tier"), pl.Int64),
    **dict.fromkeys(("cause", "node", "station", "connector", "vehicle"), pl.String),
    **dict.fromkeys(("user", "cut"), pl.String),
    **dict.fromkeys(("phases", "first_slot", "stop_slot", "starts"), pl.Int64),
    **dict.fromkeys(("decision", "slot", "vehicles", "expected", "rounds"), pl.Int64),
    **dict.fromkeys(("vehicle_bytes_down", "vehicle_bytes_up"), pl.Int64),
    "repeat": pl.Boolean,
}


def column_type(name: str) -> type[pl.DataType]:
    return _TYPES.get(name, pl.Float64)


def frame(data: RunData, name: str) -> pl.DataFrame:
    """The table of that name, with times as datetimes."""
    if name in ("rounds", "traffic"):
        return _records(getattr(data, name))
    if name == "vehicles":
        return vehicles(data, slice(None))
    edges = _edges(data.horizon)
    if name == "schedule":
        return schedule(data.schedule.unpack(), edges, texts(data.vehicles.ids))
    return {"load": load, "limits": limits, "decisions": decisions}[name](data, edges)


def texts(column: Sequence[str]) -> pl.Series:
    if isinstance(column, Coded):
        return texts(column.names).gather(column.codes)
    return pl.Series(list(column), dtype=pl.String)


def schedule(stretches: Sequence[Ints] | Ints, edges: pl.Series, ids: pl.Series) -> pl.DataFrame:
    """`edges` holds the start of each slot and the end of the last."""
    vehicle, start, stop, milliwatts = stretches
    return pl.DataFrame(
        {
            "id": ids.gather(vehicle),
            "start": edges.gather(start),
            "end": edges.gather(stop),
            "kw": to_kw(milliwatts),
        }
    )


def load(data: RunData, edges: pl.Series) -> pl.DataFrame:
    base_kw = np.round(data.base_kw, DECIMALS)  # first, so that the columns add up as written
    curtailed_kw = 0.0 if data.curtailed_kw is None else np.round(data.curtailed_kw, DECIMALS)
    columns = {
        "time": edges[:-1],
        "base_kw": _rounded(base_kw),
        "ev_kw": _rounded(data.ev_kw),
        "total_kw": _rounded(base_kw + np.round(data.ev_kw, DECIMALS) + curtailed_kw),
        "uncontrolled_kw": _rounded(base_kw + data.uncontrolled_ev_kw),
    }
    if data.target_kw is not None:
        columns["target_kw"] = _rounded(data.target_kw)
    if data.price is not None:
        columns["price"] = pl.Series(data.price, dtype=pl.Float64)
    if data.foresight_ev_kw is not None:
        columns["foresight_kw"] = _rounded(base_kw + data.foresight_ev_kw)
    if data.curtailed_kw is not None:
        columns["curtailed_kw"] = _rounded(data.curtailed_kw)
    if data.export_price is not None:
        columns["export_price"] = pl.Series(data.export_price, dtype=pl.Float64)
    return pl.DataFrame(columns)


def vehicles(data: RunData, rows: slice) -> pl.DataFrame:
    fleet = data.vehicles
    return pl.DataFrame(
        {
            "id": texts(fleet.ids[rows]),
            "model": texts(fleet.models[rows]),
            "requested_kwh": _rounded(fleet.requested_kwh[rows]),
            "delivered_kwh": _rounded(fleet.delivered_kwh[rows]),
            "unmet_kwh": _rounded(fleet.unmet_kwh[rows]),
            "status": texts(fleet.status[rows]),
            **{name: _detail(name, values[rows]) for name, values in fleet.details.items()},
        }
    )


def _detail(name: str, values: NDArray[Any]) -> pl.Series:
    if column_type(name) == pl.String:
        return pl.Series(values.tolist(), dtype=pl.String)
    return _rounded(values.astype(float)).cast(column_type(name))


def limits(data: RunData, edges: pl.Series) -> pl.DataFrame:
    """A row for each limit and slot; none in a run without hard limits."""
    slots = data.horizon.slots
    given = data.limits or LimitResults(
        unlimited(slots), np.zeros(0, int), *np.zeros((4, 0, slots))
    )
    limit, slot = np.divmod(np.arange(given.loading.size), slots)
    return pl.DataFrame(
        {
            "limit": pl.Series(given.names, dtype=pl.String).gather(limit),
            "time": edges.gather(slot),
            "loading": _rounded(given.loading.ravel()),
            "shadow_price": _rounded(given.shadow_price.ravel()),
            "uncontrolled_loading": _rounded(given.uncontrolled_loading.ravel()),
        }
    )


def decisions(data: RunData, edges: pl.Series) -> pl.DataFrame:
    """A row for each plan of an online run; none in another."""
    table = _records(data.decisions or {"decision": [], "time": [], "slot": []})
    return table.with_columns(time=edges.gather(table["slot"]))


def progress(data: RunData, edges: pl.Series) -> pl.DataFrame:
    rounds = {f"round_{number}": _rounded(kw) for number, kw in sorted(data.progress.items())}
    return pl.DataFrame({"time": edges[:-1], **rounds})


def _records(columns: dict[str, list[Any]]) -> pl.DataFrame:
    return pl.DataFrame(columns, schema={name: column_type(name) for name in columns})


def _rounded(values: Floats) -> pl.Series:
    """The values as the files hold them. Adding zero turns -0.0 into 0.0."""
    return pl.Series(np.round(values, DECIMALS) + 0.0, nan_to_null=True)


def _edges(horizon: Horizon) -> pl.Series:
    seconds = horizon.start_seconds + np.arange(horizon.slots + 1) * (horizon.slot_minutes * 60)
    times = pl.Series(seconds * 1_000_000).cast(pl.Datetime("us"))
    if horizon.zone is None:
        return times
    # polars knows named zones only, so a fixed offset is shown as the same instants in UTC.
    zone = "UTC" if horizon.zone[0] in "+-" else horizon.zone
    return times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
