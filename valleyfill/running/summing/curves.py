"""What a run's convergence curves are drawn from: its iterates, and the vehicles' bytes."""

import math
from collections.abc import Sequence
from typing import Any

from valleyfill.broker.links.timeline import Leg
from valleyfill.broker.rounds.iteration_stats import Iterate
from valleyfill.broker.rounds.outcome import Outcome


def curve_columns(outcome: Outcome, online: bool) -> dict[str, list[Any]]:
    """The last columns of rounds.csv. An online run's rounds belong to many plans."""
    iterates = [] if online else outcome.iterates
    legs, blank = outcome.legs[1:-1], [None] * len(outcome.history)
    return {
        **{name: [getattr(each, name) for each in iterates] or blank for name in Iterate._fields},
        "vehicle_bytes_down": [_whole(leg.medium_down) for leg in legs] or blank,
        "vehicle_bytes_up": [_whole(leg.medium_up) for leg in legs] or blank,
    }


def vehicle_bytes(legs: Sequence[Leg], linked: bool) -> dict[str, int | None]:
    """The keys of summary.json for what crosses the vehicles' links."""
    parts = {
        "vehicle_bytes_down": [leg.medium_down for leg in legs],
        "vehicle_bytes_up": [leg.medium_up for leg in legs],
        "vehicle_setup_bytes": [leg.medium_down + leg.medium_up for leg in legs[:1]],
        "vehicle_closing_bytes": [leg.medium_down + leg.medium_up for leg in legs[-1:]],
    }
    return {key: _whole(sum(counts)) if linked else None for key, counts in parts.items()}


def _whole(count: float) -> int | None:
    return None if math.isnan(count) else int(count)
