"""The flags of planning without foresight."""

from dataclasses import dataclass
from typing import Any

from valleyfill.settings.flags import Settings, flag
from valleyfill.settings.groups import ONLINE


@dataclass(frozen=True, kw_only=True)
class OnlineSettings(Settings):
    online: bool = flag(
        False, "Learn of each vehicle at its arrival, and commit one slot at a time.", ONLINE, bool
    )
    forecast: Any = flag(
        None,
        "The base load as foreseen, in the form of --base-load or --node-load (the actual).",
        ONLINE,
        metavar="FILE",
    )
    expect: Any = flag(
        None,
        "What stands in for the vehicles that are yet to come: a log of other days, or the "
        "run's own past (none).",
        ONLINE,
        metavar="FILE|recent|none",
    )
    lookahead: float | None = flag(
        None, "The length of a plan (24; with trips, 168).", ONLINE, float, metavar="HOURS", above=0
    )
