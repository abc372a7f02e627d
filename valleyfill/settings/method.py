"""The flags of the method and its objective."""

from dataclasses import dataclass
from typing import Any

from valleyfill.settings.flags import Settings, flag
from valleyfill.settings.groups import (
    METHOD,
    OBJECTIVE,
)


@dataclass(frozen=True, kw_only=True)
class MethodSettings(Settings):
    """What the coordinator minimises, and how."""

    method: Any = flag(
        None,
        "paper, fast, admm, frank-wolfe, dual, uncontrolled, price, deterministic, sequential, "
        "steering, steering-one, central, online also edf, llf and equal, or file.py:Class for a "
        "method of your own. Parameters follow it, as in admm,rho=2 "
        "(paper; fast with a hard limit, a goal or --online).",
        METHOD,
        metavar="NAME",
    )
    rounds: int | None = flag(
        None,
        "Most rounds to run (20 for paper; for fast 100, 1,000 under limits, and 20 online).",
        METHOD,
        int,
        metavar="K",
        least=1,
        most=2**30,
    )
    tolerance: float | None = flag(
        None,
        "Stop sooner: paper when g's change and the escape probability are below this, "
        "fast at this certified gap (1e-7; 1e-5 under limits).",
        METHOD,
        float,
        metavar="E",
        least=0,
    )
    weights: str = flag(
        "energy", "Each vehicle's weight c in the paper's steps.", METHOD, choices=("energy", "1")
    )
    without_c: bool = flag(False, "Publish g but not C (the paper's Remark 5).", METHOD, bool)
    private: bool = flag(
        False, "The coordinator gets only masked sums, and nothing of one vehicle.", METHOD, bool
    )
    price_weight: float | None = flag(
        None,
        "kW²·h of flatness that a unit of money is worth (so that the price's range "
        "counts as much as the base load's).",
        OBJECTIVE,
        float,
        metavar="W",
        least=0,
        most=1e15,
    )
    limit: float | None = flag(
        None,
        "A limit on the total load. An excess is penalised, and reported.",
        OBJECTIVE,
        float,
        metavar="KW",
        above=0,
        most=1e12,
    )
    limit_weight: float | None = flag(
        None,
        "Weight of the squared excess (10 for paper, else 1000).",
        OBJECTIVE,
        float,
        metavar="W",
        above=0,
        most=1e9,
    )
    cost: Any = flag(None, "A valleyfill.Cost to minimise.", OBJECTIVE, python_only=True)
