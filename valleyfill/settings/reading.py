"""The flags that bear on every input."""

from dataclasses import dataclass
from typing import Any

from valleyfill.settings.flags import Settings, flag
from valleyfill.settings.groups import (
    FILES,
    FLEET,
    HORIZON,
)
from valleyfill.settings.sizes import MAX_EVS


@dataclass(frozen=True, kw_only=True)
class SharedSettings(Settings):
    """What both a fleet and the conditions need."""

    evs: int | None = flag(
        None,
        "Size of a generated fleet (100), or of a seeded sample of a file's rows (all).",
        FLEET,
        int,
        metavar="N",
        least=1,
        most=MAX_EVS,
    )
    seed: int = flag(
        0, "Seed of every random choice.", FLEET, int, metavar="S", least=0, most=2**63 - 1
    )
    tz: str | None = flag(
        None,
        "Zone of the horizon and of times that state none, such as Europe/Oslo or +01:00.",
        HORIZON,
        metavar="ZONE",
    )
    strict: bool = flag(False, "Refuse instead of warn.", FILES, bool)
    date_order: str | None = flag(
        None,
        "How to read 01/02/2024 in a file that does not settle it.",
        FILES,
        choices=("day-first", "month-first"),
    )
    decimal: str | None = flag(
        None,
        "The decimal mark of a file that does not settle it, as with 1,234.",
        FILES,
        choices=("point", "comma"),
    )
    encoding: str | None = flag(
        None, "Code page of text files that are not Unicode (cp1252).", FILES, metavar="NAME"
    )
    sheet: Any = flag(
        None,
        "Sheet of a workbook: NAME, or fleet=NAME,base=NAME,target=NAME,price=NAME.",
        FILES,
        metavar="NAME",
    )
    select: Any = flag(
        None,
        "One of several tables in JSON, of series under one another, or of sites in a log: NAME, "
        "NAME+NAME, or price=NAME,fleet=NAME.",
        FILES,
        metavar="NAME",
    )
