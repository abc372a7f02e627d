"""Reading a result folder back, and refusing one that cannot be trusted."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, to_kw, to_milliwatts
from valleyfill.results.data import LimitResults, RunData, Stretches, Vehicles
from valleyfill.results.files.cells import restore
from valleyfill.results.files.folder import NETWORK, ROW_COUNTS, STAGING, SUMMARY
from valleyfill.results.files.network import read_network
from valleyfill.results.tables import column_type
from valleyfill.results.views import money, sections

FORMAT = 1
# Far above the rounding of six decimals, and far below an edit that matters.
_ENERGY_TOLERANCE_KWH = 1e-3
_TRAFFIC_COUNTS = ("messages", "payload_bytes", "framing_bytes")
_DAMAGE = (OSError, ValueError, TypeError, LookupError, AttributeError, pl.exceptions.PolarsError)


def read_run(folder: Path) -> RunData:
    try:
        data = _read_tables(folder, _read_summary(folder))
        if data.agent_only:
            return data
        # Better here than half way through a report: these touch every entry that is shown.
        shown = (sections.heading, sections.cards, sections.later_cards, money.otherwise)
        for section in (*shown, sections.warnings, sections.traffic, sections.repeat):
            section(data)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the results in {folder} are damaged: {_cause(error)}") from error
    return data


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{Path(error.filename).name}: {error.strerror}"
    if isinstance(error, KeyError):
        return f"the entry {error} is missing or unknown"
    return str(error).partition("\n")[0]


def _read_summary(folder: Path) -> dict[str, Any]:
    if not folder.is_dir():
        problem = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}: give the folder that a run wrote with --out")
    if not (folder / SUMMARY).exists():
        begun = any((folder / name).exists() for name in (STAGING, "checkpoint", "schedule.csv"))
        problem = "an unfinished run" if begun else "no results"
        raise InputError(f"{folder} holds {problem}: it has no {SUMMARY}")
    summary = _read_json(folder / SUMMARY)
    found = summary.get("format")
    if isinstance(found, int) and found > FORMAT:
        raise InputError(
            f"the results in {folder} have format {found}, and this version reads format "
            f"{FORMAT}: open them with a newer valleyfill"
        )
    if found != FORMAT or "evs" not in summary:
        raise InputError(f"{folder / SUMMARY} is not the summary of a run in format {FORMAT}")
    return summary


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, RecursionError):
        raise ValueError(f"{path.name} is not a JSON object") from None


def _read_csv(path: Path, rows: int, conversions: tuple[pl.Expr, ...]) -> pl.DataFrame:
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
        raise ValueError(f"{path.name}: {_cause(error)}") from error
    if len(table) != rows:
        raise ValueError(f"{path.name} has {len(table):,} rows, and was written with {rows:,}")
    return table


def _read_tables(folder: Path, summary: dict[str, Any]) -> RunData:
    counts = _read_json(folder / ROW_COUNTS)

    def table(name: str, *conversions: pl.Expr) -> pl.DataFrame:
        return _read_csv(folder / f"{name}.csv", counts[f"{name}.csv"], conversions)

    load, fleet, progress = table("load"), table("vehicles"), table("progress")
    horizon = _horizon(summary["horizon"], load["time"])
    edges = pl.Series([*load["time"], horizon.label(horizon.slots)])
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
    places = _position("id", fleet["id"]), _position("start", edges), _position("end", edges)
    schedule = _stretches(table("schedule", *places))
    _check_energy(schedule, vehicles, horizon)
    base_kw = _numbers(load["base_kw"])
    rounds, traffic = table("rounds"), table("traffic")
    rounds.select("objective", "moved", "escape_probability")  # these may have blanks
    for column in (*rounds["round", "bytes_down", "bytes_up"], *traffic.select(_TRAFFIC_COUNTS)):
        _numbers(column)
    limits = None
    if "limits.csv" in counts:
        limits = _limits(table("limits"), folder / NETWORK, horizon.slots, len(fleet))
    names = ("target_kw", "price", "curtailed_kw", "export_price", "foresight_kw")
    further: dict[str, Any] = {n: _numbers(load[n]) if n in load else None for n in names}
    foresight_kw = further.pop("foresight_kw")
    decisions = table("decisions").to_dict(as_series=False) if "decisions.csv" in counts else None
    return RunData(
        summary=summary,
        horizon=horizon,
        base_kw=base_kw,
        ev_kw=_numbers(load["ev_kw"]),
        uncontrolled_ev_kw=load["uncontrolled_kw"].to_numpy() - base_kw,
        **further,
        vehicles=vehicles,
        schedule=schedule,
        foresight_ev_kw=None if foresight_kw is None else foresight_kw - base_kw,
        decisions=decisions,
        rounds=rounds.to_dict(as_series=False),
        traffic=traffic.to_dict(as_series=False),
        progress={
            int(column.name.removeprefix("round_")): _numbers(column)
            for column in progress.drop("time")
        },
        limits=limits,
    )


def _limits(table: pl.DataFrame, network: Path, slots: int, vehicles: int) -> LimitResults:
    figures = table["loading", "shadow_price", "uncontrolled_loading"]
    loading, price, uncontrolled = (column.to_numpy().reshape(-1, slots) for column in figures)
    names = restore(table["limit"][::slots].fill_null("")).to_list()
    rows, node, base_loading = read_network(network, names, slots, vehicles)
    return LimitResults(rows, node, loading, price, uncontrolled, base_loading)


def _horizon(stored: dict[str, Any], times: pl.Series) -> Horizon:
    if len(times) != stored["slots"]:
        raise ValueError(f"load.csv does not have the slots that {SUMMARY} states")
    start = datetime.fromisoformat(times[0])
    seconds = int(start.replace(tzinfo=start.tzinfo or UTC).timestamp())
    return Horizon(seconds, len(times), stored["slot_minutes"], stored["zone"], stored["dated"])


def _numbers(column: pl.Series) -> Floats:
    values = column.to_numpy()
    if not np.isfinite(values).all():
        raise ValueError(f"the column {column.name} has a cell that is not a number")
    return values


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
    return Stretches((vehicle, start, stop, to_milliwatts(_numbers(table["kw"]))))


def _check_energy(schedule: Stretches, vehicles: Vehicles, horizon: Horizon) -> None:
    vehicle, start, stop, milliwatts = schedule.unpack()
    energy_kwh = to_kw(milliwatts) * (stop - start) * horizon.slot_hours
    by_vehicle = np.bincount(vehicle, energy_kwh, len(vehicles.ids))
    wrong = np.flatnonzero(np.abs(by_vehicle - vehicles.delivered_kwh) > _ENERGY_TOLERANCE_KWH)
    if len(wrong):
        raise ValueError(
            f"schedule.csv and vehicles.csv disagree on the energy of {vehicles.ids[wrong[0]]!r}"
        )
