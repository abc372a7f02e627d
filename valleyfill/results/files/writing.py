"""The CSV and JSON files of a result."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from valleyfill.results import tables
from valleyfill.results.data import RunData
from valleyfill.results.files.cells import defuse
from valleyfill.results.files.folder import NETWORK, ROW_COUNTS, SUMMARY
from valleyfill.results.files.network import write_network

BATCH_ROWS = 100_000


def write_run(data: RunData, folder: Path, in_parts: bool = False) -> None:
    """A run `in_parts` has its vehicles' two tables written by their processes."""
    edges = _edges(data)
    counts = {} if in_parts else write_vehicles(data, folder)
    load = tables.load(data, edges)
    if data.price is not None:
        load = load.cast(
            {pl.selectors.ends_with("price"): pl.String}
        )  # a price in a large unit needs all its digits
    contents: dict[str, tuple[Iterable[pl.DataFrame], int | None]] = {
        "load.csv": ([load], tables.DECIMALS),
        "progress.csv": ([tables.progress(data, edges)], tables.DECIMALS),
        "rounds.csv": ([tables.frame(data, "rounds")], None),
        "traffic.csv": ([tables.frame(data, "traffic")], None),
    }
    if data.limits is not None:
        limits = tables.limits(data, edges)
        contents["limits.csv"] = ([limits.with_columns(defuse(limits["limit"]))], tables.DECIMALS)
        write_network(data.limits, folder / NETWORK)
    if data.decisions is not None:
        contents["decisions.csv"] = ([tables.decisions(data, edges)], None)
    counts |= {name: _write_csv(folder / name, *content) for name, content in contents.items()}
    for name, value in ((ROW_COUNTS, counts), (SUMMARY, data.summary)):
        (folder / name).write_bytes(json.dumps(value, indent=2, allow_nan=False).encode() + b"\n")


def write_vehicles(data: RunData, folder: Path) -> dict[str, int]:
    """Write the two tables that grow with the fleet, and return their numbers of rows."""
    contents = {"schedule.csv": _schedule(data, _edges(data)), "vehicles.csv": _vehicles(data)}
    return {
        name: _write_csv(folder / name, rows, tables.DECIMALS) for name, rows in contents.items()
    }


def _edges(data: RunData) -> pl.Series:
    return pl.Series([data.horizon.label(slot) for slot in range(data.horizon.slots + 1)])


def _schedule(data: RunData, edges: pl.Series) -> Iterator[pl.DataFrame]:
    yield tables.schedule(np.zeros((4, 0), np.int64), edges, tables.texts([]))  # for the header
    for vehicle, *rest in data.schedule.pieces():
        first, last = int(vehicle.min()), int(vehicle.max())
        ids = defuse(tables.texts(data.vehicles.ids[first : last + 1]))
        yield tables.schedule([vehicle - first, *rest], edges, ids)


def _vehicles(data: RunData) -> Iterator[pl.DataFrame]:
    for first in range(0, max(len(data.vehicles.ids), 1), BATCH_ROWS):
        batch = tables.vehicles(data, slice(first, first + BATCH_ROWS))
        yield batch.with_columns(map(defuse, batch.select(pl.col(pl.String))))


def _write_csv(path: Path, batches: Iterable[pl.DataFrame], decimals: int | None) -> int:
    rows = 0
    with path.open("wb") as file:
        for number, batch in enumerate(batches):
            batch.write_csv(file, include_header=number == 0, float_precision=decimals)
            rows += len(batch)
    return rows
