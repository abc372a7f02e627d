"""Times as a reader says them, and the parts of a horizon that can be picked."""

from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from valleyfill.protocol.horizon import Horizon

_DAY_MINUTES = 1440


def clock(time: datetime | str, horizon: Horizon) -> str:
    """A clock time, with the day if the horizon is dated and longer than one. Text is ISO 8601."""
    time = datetime.fromisoformat(time) if isinstance(time, str) else time
    long = horizon.dated and horizon.slots * horizon.slot_minutes > _DAY_MINUTES
    return f"{time.day} {time:%b %H:%M}" if long else f"{time:%H:%M}"


def span(start: datetime | str, end: datetime | str, horizon: Horizon) -> str:
    """`1 Nov 22:00 to 23:30`: a day is named once."""
    first, last = clock(start, horizon), clock(end, horizon)
    return f"{first} to {last[-5:] if first[:-5] == last[:-5] else last}"


def period(horizon: Horizon) -> str:
    start, end = (
        f"{time:%a} {time.day} {time:%B %Y, %H:%M}"
        for time in map(horizon.time, (0, horizon.slots))
    )
    text = f"{start} to {end}"
    if not horizon.dated:
        text = f"{horizon.slots * horizon.slot_hours:g} h from {horizon.time(0):%H:%M}"
    zone = f" ({horizon.zone})" if horizon.zone else ""
    return f"{text}{zone}, in slots of {horizon.slot_minutes} min"


def time_axis(horizon: Horizon) -> tuple[np.datetime64, str]:
    """The wall-clock start and a label. The axis keeps the first offset, so it never folds."""
    start = horizon.time(0)
    daily = range(horizon.slots, 0, -max(1, _DAY_MINUTES // horizon.slot_minutes))
    label = f"Time ({horizon.zone})" if horizon.zone else "Time"
    if any(horizon.time(slot).utcoffset() != start.utcoffset() for slot in daily):
        label = f"Time (UTC{start.isoformat()[19:]} throughout)"
    return np.datetime64(start.replace(tzinfo=None), "s"), label


def offsets(horizon: Horizon) -> list[tuple[int, int]]:
    """The first slot, and each in which the clocks have changed, with the minutes ahead of UTC."""
    ahead = (horizon.time(slot).utcoffset() or timedelta() for slot in range(horizon.slots + 1))
    runs = groupby(enumerate(ahead), lambda each: each[1] // timedelta(minutes=1))
    return [(next(slots)[0], minutes) for minutes, slots in runs]


def parts(horizon: Horizon) -> dict[str, list[tuple[str, int, int]]]:
    """Days and nights by the local clock, or a day's quarters: name, first slot, slot after."""
    times = [horizon.time(slot).replace(tzinfo=None) for slot in range(horizon.slots)]

    def day(time: datetime) -> str:
        number = (time.date() - times[0].date()).days + 1
        return f"{time:%a} {time.day} {time:%b %Y}" if horizon.dated else f"Day {number}"

    def quarter(time: datetime) -> str:
        return f"{time.hour // 6 * 6:02}:00 to {time.hour // 6 * 6 + 6:02}:00"

    def night(time: datetime) -> str:
        return f"Night to {day(time + timedelta(hours=12))}"

    def by(name: Callable[[datetime], str]) -> list[tuple[str, int, int]]:
        groups = groupby(range(horizon.slots), lambda slot: name(times[slot]))
        return [(label, (slots := list(group))[0], slots[-1] + 1) for label, group in groups]

    if horizon.slots * horizon.slot_minutes > _DAY_MINUTES:
        return {"Days": by(day), "Nights, from noon to noon": by(night)}
    return {"Hours": by(quarter)}
