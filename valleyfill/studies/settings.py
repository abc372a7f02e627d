"""The flags that every study has."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from valleyfill.settings import LogSettings, RunSettings
from valleyfill.settings.flags import Option, Several, flag
from valleyfill.settings.groups import OUTPUT
from valleyfill.settings.output import ConfigSettings

SEEDS = 3
Seeds = Annotated[
    int | None, Option(metavar="N", help=f"How many seeds, from --seed on ({SEEDS}).")
]


@dataclass(frozen=True, kw_only=True)
class StudyOutput(LogSettings, ConfigSettings):
    out: Any = flag(
        None,
        "Write the data as CSV and the plots, and keep each run as it finishes.",
        OUTPUT,
        metavar="DIR",
        written=True,
    )
    resume: bool = flag(
        False, "Use the runs kept in --out, and replace what this study wrote there.", OUTPUT, bool
    )
    overwrite: bool = flag(
        False, "Run everything anew, and replace what this study wrote in --out.", OUTPUT, bool
    )


@dataclass(frozen=True, kw_only=True)
class StudySettings(StudyOutput, RunSettings):
    """The flags of `run`, with a study's meaning of --out."""

    takes_lists: ClassVar[bool] = True


def split_varied(flags: dict[str, Any]) -> tuple[StudySettings, dict[str, Any]]:
    """The settings that have one value, and the values of those that have a list."""
    vary = {name: value for name, value in flags.items() if isinstance(value, Several)}
    return StudySettings(**{name: v for name, v in flags.items() if name not in vary}), vary


def seed_count(seeds: int | None, vary: dict[str, Any]) -> int | None:
    return SEEDS if seeds is None and "seed" not in vary else seeds
