"""The flags of messages and of what happens to them."""

from dataclasses import dataclass
from typing import Any

from valleyfill.settings.flags import Settings, flag
from valleyfill.settings.groups import (
    FAULTS,
    WIRE,
)

_DAY_MS = 86_400_000


def _share(help: str, default: float = 0.0, group: str = FAULTS, **limits: float) -> float:
    return flag(default, help, group, float, metavar="P", **(limits or {"least": 0, "most": 1}))


@dataclass(frozen=True, kw_only=True)
class WireSettings(Settings):
    """What is sent, what happens to it on the way, and how long a round waits for it."""

    messages: str = flag(
        "process",
        "One answer for each process, or one for each agent.",
        WIRE,
        choices=("process", "agent"),
    )
    profiles: str = flag(
        "compact",
        "How profiles are encoded: run lengths of changes, or a float64 for every slot.",
        WIRE,
        choices=("compact", "dense"),
    )
    precision: str = flag(
        "float64", "Precision of g.", WIRE, choices=("float64", "float32", "16", "8")
    )
    uplink: Any = flag(
        None,
        "What happens to a process's sums on their way up: bits=8, noise_kw=0.5, or "
        "file.py:function (exact).",
        WIRE,
        metavar="NAME",
    )
    update_share: float = _share(
        "Share of the agents that update in a round.", 1.0, WIRE, above=0, most=1
    )
    link: Any = flag(
        None,
        "Give each vehicle a simulated link: ethernet, lte, nbiot, plc, a TOML file, or its keys "
        "as KEY=VALUE,... Loss, delay, jitter, deadline and quorum are then in simulated time.",
        FAULTS,
        metavar="NAME|FILE",
    )
    bandwidth_kbps: float | None = flag(
        None,
        "The simulated link's rate in each direction. Without --link, it is all that takes time.",
        FAULTS,
        float,
        metavar="R",
        least=0.001,
    )
    loss: float = _share("Share of messages dropped, in each direction.", least=0, most=0.9)
    delay_ms: float = flag(
        0.0, "Delay in each direction.", FAULTS, float, metavar="D", least=0, most=_DAY_MS
    )
    jitter_ms: float = flag(
        0.0,
        "Further delay, uniform up to this.",
        FAULTS,
        float,
        metavar="D",
        least=0,
        most=_DAY_MS,
    )
    duplicate: float = _share("Share of messages that arrive twice.")
    reorder: float = _share("Share of messages held back, so that later ones overtake them.")
    deadline_ms: float | None = flag(
        None,
        "End a round after this long. Late agents keep their last profile.",
        FAULTS,
        float,
        metavar="D",
        above=0,
    )
    quorum: float = _share(
        "End a round once this share of the vehicles has answered.", 1.0, above=0, most=1
    )
    timeout: float | None = flag(
        None,
        "Give up after this much silence from the agents (60; 180 on Ray; 600 for serve).",
        FAULTS,
        float,
        metavar="SECONDS",
        above=0,
    )
