"""Reading a result's CSV files. What is wrong with one raises `ValueError`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, to_kw, to_milliwatts
from valleyfill.results.data import Stretches, Vehicles
from valleyfill.results.files.cells import restore
from valleyfill.results.files.parts import Part
from valleyfill.results.tables import column_type

# Far above the rounding of six decimals, and far below an edit that matters.
_ENERGY_TOLERANCE_KWH = 1e-3
_ROUNDING_KW = 1e-5


def read_csv(path: Path, rows: int, *conversions: pl.Expr) -> pl.DataFrame:
    """A table of so many rows, converted while streaming to keep its text out of memory."""
    with path.open("rb") as file:
        names = file.readline().decode("utf-8-sig", "replace").strip().split(",")
        file.seek(max(0, path.stat().st_size - 1))
        if file.read() != b"\n":
            raise ValueError(f"{path.name} is cut short")
    try:
        text = pl.scan_csv(path, schema={name: column_type(name) for name in names}, glob=False)
        table = text.with_columns(conversions).collect(engine="streaming")
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"{path.name}: " + str(error).partition("\n")[0]) from error
    if len(table) != rows:
        raise ValueError(f"{path.name} has {len(table):,} rows, and was written with {rows:,}")
    return table


def numbers(column: pl.Series) -> Floats:
    values = column.to_numpy()
    if not np.isfinite(values).all():
        raise ValueError(f"the column {column.name} has a cell that is not a number")
    return values


def read_vehicles(
    parts: Sequence[Part], edges: pl.Series, horizon: Horizon
) -> tuple[Vehicles, Stretches]:
    """The parts as one fleet. `edges` holds the start of each slot and the end of the last."""
    if not parts:
        none = np.zeros(0)
        return Vehicles([], [], none, none, none, []), Stretches(list(np.zeros((4, 0), np.int64)))
    fleets, schedules, first = [], [], 0
    for own, rows in parts:
        fleets.append(read_csv(own.path, own.rows))
        places = _position("id", fleets[-1]["id"]).cast(pl.UInt32) + first
        ends = _position("start", edges), _position("end", edges)
        schedules.append(read_csv(rows.path, rows.rows, places, *ends))
        first += own.rows
    fleet = pl.concat(fleets, how="diagonal")  # two agents' files may have different columns
    vehicles = Vehicles(
        ids=restore(fleet["id"].fill_null("")).to_list(),
        models=restore(fleet["model"].fill_null("")).to_list(),
        requested_kwh=fleet["requested_kwh"].to_numpy(),
        delivered_kwh=fleet["delivered_kwh"].to_numpy(),
        unmet_kwh=fleet["unmet_kwh"].to_numpy(),
        status=restore(fleet["status"].fill_null("")).to_list(),
        details={
            column.name: (restore(column) if column.dtype == pl.String else column).to_numpy()
            for column in fleet[:, fleet.get_column_index("status") + 1 :]
        },
    )
    schedule = _stretches(pl.concat(schedules))
    _check_energy(schedule, vehicles, horizon)
    return vehicles, schedule


def check_parts(vehicles: Vehicles, schedule: Stretches, evs: int, ev_kw: Floats) -> None:
    """Refuse parts that are not those of a run with this many vehicles and this load."""
    _, start, stop, milliwatts = schedule.unpack()
    steps = np.zeros(len(ev_kw) + 1, np.int64)
    np.add.at(steps, start, milliwatts)
    np.subtract.at(steps, stop, milliwatts)
    if len(vehicles.ids) != evs or np.abs(to_kw(steps.cumsum()[:-1]) - ev_kw).max() > _ROUNDING_KW:
        raise ValueError("its parts are from another run: they do not add up to load.csv")
    if (twice := (ids := pl.Series(vehicles.ids)).filter(ids.is_duplicated())).len():
        raise InputError(
            f"two agents of this run have a vehicle {twice[0]!r}, so their parts cannot be opened "
            "as one fleet. Each part is a CSV file of its own"
        )


def _position(name: str, known: pl.Series) -> pl.Expr:
    """A column of texts as their places in `known`, or null."""
    return pl.col(name).cast(pl.Enum(known), strict=False).to_physical()


def _stretches(table: pl.DataFrame) -> Stretches:
    for column in table.drop("kw"):
        if column.has_nulls():
            raise ValueError(f"schedule.csv has an unknown {column.name}")
    vehicle, start, stop = (
        table[name].cast(pl.Int64).to_numpy() for name in ("id", "start", "end")
    )
    step = np.diff(vehicle)
    if (start >= stop).any() or ((step < 0) | ((step == 0) & (start[1:] < stop[:-1]))).any():
        raise ValueError("the rows of schedule.csv overlap or are out of order")
    return Stretches((vehicle, start, stop, to_milliwatts(numbers(table["kw"]))))


def _check_energy(schedule: Stretches, vehicles: Vehicles, horizon: Horizon) -> None:
    vehicle, start, stop, milliwatts = schedule.unpack()
    energy_kwh = to_kw(milliwatts) * (stop - start) * horizon.slot_hours
    by_vehicle = np.bincount(vehicle, energy_kwh, len(vehicles.ids))
    wrong = np.flatnonzero(np.abs(by_vehicle - vehicles.delivered_kwh) > _ENERGY_TOLERANCE_KWH)
    if len(wrong):
        raise ValueError(
            f"schedule.csv and vehicles.csv disagree on the energy of {vehicles.ids[wrong[0]]!r}"
        )
