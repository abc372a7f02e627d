"""Reading a result folder back, and refusing one that cannot be trusted."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from valleyfill.broker.problem.network import Network
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Ints
from valleyfill.results.data import LimitResults, RunData, Vehicles
from valleyfill.results.files.cells import restore
from valleyfill.results.files.folder import NETWORK, ROW_COUNTS, STAGING, SUMMARY
from valleyfill.results.files.network import read_network
from valleyfill.results.files.parts import PARTS, Part, Table, checked_parts
from valleyfill.results.files.reading import check_parts, numbers, read_csv, read_vehicles
from valleyfill.results.views import money, sections

FORMAT = 1
_TRAFFIC_COUNTS = ("messages", "payload_bytes", "framing_bytes")
_DAMAGE = (OSError, ValueError, TypeError, LookupError, AttributeError, pl.exceptions.PolarsError)


def read_run(folder: Path, with_parts: bool = True) -> RunData:
    try:
        data = _read_tables(folder, _read_summary(folder), with_parts)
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


def _read_tables(folder: Path, summary: dict[str, Any], with_parts: bool) -> RunData:
    counts = _read_json(folder / ROW_COUNTS)

    def table(name: str) -> pl.DataFrame:
        return read_csv(folder / f"{name}.csv", counts[f"{name}.csv"])

    load, progress = table("load"), table("progress")
    horizon = _horizon(summary["horizon"], load["time"])
    edges = pl.Series([*load["time"], horizon.label(horizon.slots)])
    listed = None
    if "vehicles.csv" not in counts and (folder / PARTS).exists():
        listed = _read_json(folder / PARTS)
        parts = checked_parts(folder, listed) if with_parts else []
    elif "vehicles.csv" not in counts:
        raise ValueError(f"it has neither vehicles.csv nor {PARTS}")
    else:
        parts = [Part(*(Table(folder / n, counts[n]) for n in ("vehicles.csv", "schedule.csv")))]
    vehicles, schedule = read_vehicles(parts, edges, horizon)
    if listed is not None and with_parts:
        check_parts(vehicles, schedule, summary["evs"], numbers(load["ev_kw"]))
    base_kw = numbers(load["base_kw"])
    rounds, traffic = table("rounds"), table("traffic")
    rounds.select("objective", "moved", "escape_probability")  # these may have blanks
    for column in (*rounds["round", "bytes_down", "bytes_up"], *traffic.select(_TRAFFIC_COUNTS)):
        numbers(column)
    limits = None
    if "limits.csv" in counts:
        placed = len(vehicles.ids) if listed is None else 0
        limits = _limits(table("limits"), folder / NETWORK, horizon.slots, placed)
        if listed is not None:
            limits = replace(limits, node=_nodes(vehicles, limits.network, listed["node_aliases"]))
    names = ("target_kw", "price", "curtailed_kw", "export_price", "foresight_kw")
    further: dict[str, Any] = {n: numbers(load[n]) if n in load else None for n in names}
    foresight_kw = further.pop("foresight_kw")
    decisions = table("decisions").to_dict(as_series=False) if "decisions.csv" in counts else None
    return RunData(
        summary=summary,
        horizon=horizon,
        base_kw=base_kw,
        ev_kw=numbers(load["ev_kw"]),
        uncontrolled_ev_kw=load["uncontrolled_kw"].to_numpy() - base_kw,
        **further,
        vehicles=vehicles,
        schedule=schedule,
        foresight_ev_kw=None if foresight_kw is None else foresight_kw - base_kw,
        decisions=decisions,
        rounds=rounds.to_dict(as_series=False),
        traffic=traffic.to_dict(as_series=False),
        progress={
            int(column.name.removeprefix("round_")): numbers(column)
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


def _nodes(vehicles: Vehicles, network: Network, aliases: dict[str, int]) -> Ints:
    """Each vehicle's node, which the coordinator of a run with parts does not know."""
    places = {name: place for place, name in enumerate(network.nodes)} | aliases
    names = vehicles.details.get("node", [""] * len(vehicles.ids))
    return np.arange(len(network.nodes))[[places.get(name, 0) for name in names]]


def _horizon(stored: dict[str, Any], times: pl.Series) -> Horizon:
    if len(times) != stored["slots"]:
        raise ValueError(f"load.csv does not have the slots that {SUMMARY} states")
    start = datetime.fromisoformat(times[0])
    seconds = int(start.replace(tzinfo=start.tzinfo or UTC).timestamp())
    return Horizon(seconds, len(times), stored["slot_minutes"], stored["zone"], stored["dated"])
