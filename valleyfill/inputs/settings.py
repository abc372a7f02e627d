"""The flags that say what to simulate and how to read the files."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from protocol.errors import InputError
from valleyfill.flags import Flags, flag
from valleyfill.inputs.limits import MAX_GRID_KW, MAX_ROWS, MAX_VEHICLE_KW
from valleyfill.inputs.remarks import quoted

_FLEET = "Fleet"
_GRID = "Base load and objective"
_HORIZON = "Horizon"
_FILES = "Reading files"


@dataclass(frozen=True, kw_only=True)
class SharedSettings(Flags):
    """What both a fleet and a grid need."""

    evs: int | None = flag(
        None,
        "Size of a generated fleet (100), or of a seeded sample of a file's rows (all).",
        _FLEET,
        int,
        metavar="N",
        least=1,
        most=MAX_ROWS,
    )
    seed: int = flag(
        0, "Seed of every random choice.", _FLEET, int, metavar="S", least=0, most=2**63 - 1
    )
    tz: str | None = flag(
        None,
        "Zone of the horizon and of times that state none, such as Europe/Oslo or +01:00.",
        _HORIZON,
        metavar="ZONE",
    )
    strict: bool = flag(False, "Refuse instead of warn.", _FILES, bool)
    date_order: str | None = flag(
        None,
        "How to read 01/02/2024 in a file that does not settle it.",
        _FILES,
        choices=("day-first", "month-first"),
    )
    decimal: str | None = flag(
        None,
        "The decimal mark of a file that does not settle it, as with 1,234.",
        _FILES,
        choices=("point", "comma"),
    )
    encoding: str | None = flag(
        None, "Code page of text files that are not Unicode (cp1252).", _FILES, metavar="NAME"
    )
    sheet: Any = flag(
        None,
        "Sheet of a workbook: NAME, or fleet=NAME,base=NAME,target=NAME,price=NAME.",
        _FILES,
        metavar="NAME",
    )


@dataclass(frozen=True, kw_only=True)
class FleetSettings(SharedSettings):
    """What the side that hosts vehicles needs."""

    fleet: Any = flag(
        "paper",
        "The paper's identical vehicles, a generated mix of unlike ones, or a file.",
        _FLEET,
        metavar="paper|residential|FILE",
    )
    mix: Any = flag(
        "block",
        "Models of the vehicles that name none, such as block=0.7,flexible=0.3.",
        _FLEET,
        metavar="NAME=SHARE,…",
    )
    max_kw: float | None = flag(
        None,
        "Charging power of rows that give none.",
        _FLEET,
        float,
        metavar="KW",
        least=0.001,
        most=MAX_VEHICLE_KW,
    )
    fold: bool = flag(False, "Lay all days of a log over one horizon.", _FLEET, bool)
    fleet_columns: Any = flag(
        None,
        "Headers of id, arrival, departure, duration, energy, power or model, such as "
        "arrival=Day+Time,energy=Total. An empty header means that there is none.",
        _FILES,
        metavar="ROLE=HEADER,…",
    )
    fleet_units: Any = flag(
        None,
        "Units that the fleet's headers leave out, such as energy=Wh,power=W,duration=min.",
        _FILES,
        metavar="ROLE=UNIT,…",
    )
    fleet_tz: str | None = flag(
        None, "Zone of the fleet's times, if it is not --tz.", _FILES, metavar="ZONE"
    )


@dataclass(frozen=True, kw_only=True)
class GridSettings(SharedSettings):
    """What the coordinator needs."""

    base_load: Any = flag(
        None,
        "The other load, as a time series (a built-in household, repeated daily).",
        _GRID,
        metavar="FILE",
    )
    households: float | None = flag(
        None,
        "Multiplies the base load (one per vehicle; 1 with --base-load or --base-peak).",
        _GRID,
        float,
        metavar="H",
        least=0,
    )
    base_peak: float | None = flag(
        None,
        "Rescale the base load to this peak within the horizon.",
        _GRID,
        float,
        metavar="KW",
        above=0,
        most=MAX_GRID_KW,
    )
    target: Any = flag(None, "A total load to follow, as a time series.", _GRID, metavar="FILE")
    price: Any = flag(None, "The price of energy, as a time series.", _GRID, metavar="FILE")
    start: Any = flag(
        None,
        "A day, a date with a time, or a clock time (from the files, else 20:00).",
        _HORIZON,
        metavar="TIME",
    )
    hours: float | None = flag(
        None, "Elapsed hours (from the files, else 24).", _HORIZON, float, metavar="H", above=0
    )
    slot_minutes: int = flag(
        15, "Length of a slot.", _HORIZON, int, metavar="M", least=1, most=1440
    )
    base_column: str | None = flag(None, "Header of the base load.", _FILES, metavar="NAME")
    base_unit: str | None = flag(
        None,
        "Unit of the base load: W, kW, MW or GW, or Wh, kWh, MWh or GWh per interval.",
        _FILES,
        metavar="UNIT",
    )
    base_tz: str | None = flag(
        None, "Zone of the base load's times, if it is not --tz.", _FILES, metavar="ZONE"
    )
    target_column: str | None = flag(None, "Header of the target.", _FILES, metavar="NAME")
    target_unit: str | None = flag(None, "Unit of the target.", _FILES, metavar="UNIT")
    price_column: str | None = flag(None, "Header of the price.", _FILES, metavar="NAME")
    price_unit: str | None = flag(
        None, "What the price is paid for: kWh or MWh.", _FILES, metavar="UNIT"
    )
    time_column: str | None = flag(
        None,
        "Header of a series' times; join a date and a time or period with +.",
        _FILES,
        metavar="NAME",
    )
    interval_ending: bool = flag(
        False, "A series' times mark the ends of its intervals.", _FILES, bool
    )
    fill: str | None = flag(
        None,
        "Fill gaps in a series with a straight line, or by holding the last value.",
        _FILES,
        choices=("linear", "hold"),
    )


@dataclass(frozen=True, kw_only=True)
class InputSettings(GridSettings, FleetSettings):
    """What a run on one machine needs."""


def by_role(value: Any, name: str, roles: Collection[str]) -> dict[str, str]:
    """The entries of a flag written `ROLE=TEXT,…`, or given as a dictionary."""
    if value is None:
        return {}
    if isinstance(value, Mapping):
        pairs = [(str(role), "=", str(text or "")) for role, text in value.items()]
    else:
        # A header may hold commas, so only one that is followed by `ROLE=` divides.
        pairs = [entry.partition("=") for entry in re.split(r",(?=\s*\w+\s*=)", str(value))]
    entries = {}
    for written, equals, text in pairs:
        role = written.strip().lower()
        role = {"energy_kwh": "energy", "max_kw": "power"}.get(role, role)
        if not equals or role not in roles or role in entries:
            raise InputError(
                f"{name} takes ROLE=VALUE, once for each of {', '.join(roles)}; "
                f"not {quoted(written + equals + text)}"
            )
        entries[role] = text.strip()
    return entries
