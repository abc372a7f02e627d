"""A folder with parts: each process of a private run writes its own vehicles' two tables.

A process writes them into the inbox, and then a receipt. The coordinator reads only the receipts,
moves the tables into the folder, and lists them in `parts.json`.
"""

import hashlib
import json
import os
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from valleyfill.protocol.errors import InputError, RunError
from valleyfill.protocol.units import to_milliwatts
from valleyfill.results.data import RunData
from valleyfill.results.files.folder import cause_of
from valleyfill.results.files.manifest import digest

FORMAT = 1
PARTS = "parts.json"
INBOX = ".valleyfill-parts"
_TABLES = ("vehicles", "schedule")


class Table(NamedTuple):
    path: Path
    rows: int
    sha256: str = ""


class Part(NamedTuple):
    vehicles: Table
    schedule: Table


def part_files(count: int) -> list[str]:
    """The names of so many parts' files. They sort in fleet order."""
    width = len(str(count - 1))
    return [f"{table}.part-{n:0{width}}.csv" for n in range(count) for table in _TABLES]


def is_inbox(path: Path) -> bool:
    """Whether it is a folder that has only the names that processes give their files."""
    try:
        return all(re.fullmatch(r"[0-9a-f]{8,}(\.json|\.draft)?", n) for n in os.listdir(path))
    except OSError:
        return False


def hand_in(data: RunData, process: str, inbox: Path) -> None:
    """A process that is started again replaces its receipt, and so its part."""
    from valleyfill.results.files.writing import write_vehicles

    own = inbox / secrets.token_hex(16)
    try:
        own.mkdir()
        tables = {}
        for name, rows in write_vehicles(data, own).items():
            with (own / name).open("r+b") as file:
                os.fsync(file.fileno())
            tables[name] = rows, digest(own / name)
        receipt = {"format": FORMAT, "process": process, "folder": own.name, "tables": tables}
        receipt |= {"milliwatts": to_milliwatts(data.ev_kw).tolist()}
        (own / "receipt").write_text(json.dumps(receipt))
        (own / "receipt").replace(inbox / f"{hashlib.sha256(process.encode()).hexdigest()}.json")
    except OSError as error:
        raise RunError(f"could not write a part into {inbox.parent}: {cause_of(error)}") from None


def collect(inbox: Path, data: RunData, required: bool) -> list[Part]:
    """The parts in fleet order, if there are any. They must add up to the run's `data`."""
    receipts = [json.loads(path.read_bytes()) for path in inbox.glob("*.json")]
    if not receipts and not required:
        return []
    if any(receipt.get("format") != FORMAT for receipt in receipts):
        raise RunError(f"an agent has written its part of {inbox.parent} with another release")
    parts = [
        Part(*(Table(inbox / r["folder"] / f"{t}.csv", *r["tables"][f"{t}.csv"]) for t in _TABLES))
        for r in sorted(receipts, key=lambda receipt: receipt["process"])
    ]
    again = "Start it again with --resume, and give every agent that folder, or none"
    if (evs := sum(part.vehicles.rows for part in parts)) != data.summary["evs"]:
        raise RunError(
            f"the parts in {inbox.parent} have {evs:,} vehicles, and the run has "
            f"{data.summary['evs']:,}. {again}"
        )
    loads, load = [each["milliwatts"] for each in receipts], to_milliwatts(data.ev_kw)
    if {len(each) for each in loads} != {len(load)} or (np.sum(loads, axis=0) != load).any():
        raise RunError(f"the parts in {inbox.parent} do not add up to the run's load. {again}")
    return parts


def named(parts: Sequence[Part]) -> dict[str, Table]:
    """The parts' tables, by their names in the run's folder."""
    return dict(zip(part_files(len(parts)), (t for part in parts for t in part), strict=True))


def move_parts(parts: Sequence[Part], data: RunData, folder: Path) -> None:
    files = {}
    for name, table in named(parts).items():
        table.path.replace(folder / name)
        files[name] = {"rows": table.rows, "sha256": table.sha256}
    aliases = {} if data.limits is None else data.limits.network.aliases
    listed = {"format": FORMAT, "parts": len(parts), "files": files, "node_aliases": aliases}
    (folder / PARTS).write_bytes(json.dumps(listed, indent=2).encode() + b"\n")


def checked_parts(folder: Path, listed: dict[str, Any]) -> list[Part]:
    """The parts of `parts.json`. `ValueError` if one is not as its process wrote it."""
    if listed["format"] != FORMAT:
        raise InputError(
            f"{folder / PARTS} has format {listed['format']}, and this version reads format "
            f"{FORMAT}: open it with a newer valleyfill"
        )
    if not listed["files"] or len(listed["files"]) != len(_TABLES) * listed["parts"]:
        raise ValueError(f"{PARTS} does not list all parts")
    tables = [Table(folder / name, **listed["files"][name]) for name in part_files(listed["parts"])]
    for table in tables:
        if not table.path.exists():
            raise ValueError(f"{table.path.name} is missing")
        if digest(table.path) != table.sha256:
            raise ValueError(f"{table.path.name} is from another run, or has been changed")
    return [Part(*pair) for pair in zip(tables[::2], tables[1::2], strict=True)]
