"""Series that come while time passes, laid over one another, and the rule for what none covers."""

from dataclasses import dataclass, field, replace

import numpy as np

from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.timeline.bands import YEAR
from valleyfill.inputs.timeline.series import Series, slot_edges, slot_means
from valleyfill.inputs.timeline.zones import DAY, from_wall, label, to_wall, wall_of
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Flags, Floats, Ints

_MOST_SLOTS = 2**20  # of one series: two years of minutes


@dataclass(frozen=True)
class Updates:
    """What has been told of one quantity. Values are slots × columns, and NaN where unknown."""

    repeating: tuple[Series, ...] = ()  # in clock times; the later lies over the earlier
    starts: Floats = field(default_factory=lambda: np.zeros(0))  # of slots with a dated value,
    values: Floats | None = None  # which lies over all those
    usual: Floats | None = None  # for each slot of the day, its value on the latest day gone by

    def added(self, series: Series, now: Horizon, fill: str | None, remarks: Remarks) -> "Updates":
        """With `series` in the place of what was known. `now` begins with the present slot."""
        if series.dated:
            starts, values = dated_means(series, now, fill, remarks)
            kept = self._without(np.isin(self.starts, starts))
            if kept.values is not None:
                starts, values = np.append(kept.starts, starts), np.vstack([kept.values, values])
            order = np.argsort(starts)
            return replace(self, starts=starts[order], values=values[order])
        seasonal = any(map(_is_seasonal, (*self.repeating, series)))
        last = self.starts.max(initial=now.start_seconds)
        ahead = between(now, now.start_seconds, last + DAY * (373 if seasonal else 8))
        covered = _known(slot_means(series, ahead, fill, remarks, False, True))
        if not covered.any():
            raise InputError(f"{series.source} has no value for a whole slot from {now.label(0)}")
        showing = [
            old for old in self.repeating if (_known(_laid(old, ahead, fill)) > covered).any()
        ]
        kept = self._without(np.isin(self.starts, slot_edges(ahead)[:-1][covered]))
        return replace(kept, repeating=(*showing, series))

    def over(self, given: Floats, horizon: Horizon, fill: str | None) -> Floats:
        """`given`, with the updates in its place wherever they reach."""
        values = given.copy()
        for series in self.repeating:
            known = _known(laid := _laid(series, horizon, fill))
            values[known] = laid[known]
        if self.values is not None:
            slots = ((self.starts - horizon.start_seconds) // _seconds(horizon)).astype(np.int64)
            inside = (slots >= 0) & (slots < horizon.slots)
            values[slots[inside]] = self.values[inside]
        return values

    def completed(self, values: Floats, horizon: Horizon) -> Floats:
        """A slot without a value takes that of the same clock time on the latest day that has one.

        Failing that it takes a later day's, and failing that the last value before it.
        """
        if not np.isnan(values).any():
            return values
        values, clock = values.copy(), _slots_of_day(slot_edges(horizon)[:-1], horizon)
        usual = self._usual(values, horizon)
        for _ in range(2):  # the second time, `usual` has the later days
            for own, at in zip(values, clock.tolist(), strict=True):
                own[:] = usual[at] = np.where(np.isnan(own), usual[at], own)
        known = ~np.isnan(values)
        last = np.maximum.accumulate(known * np.arange(len(values))[:, None])
        return np.take_along_axis(values, np.maximum(last, known.argmax(axis=0)), axis=0)

    def after(self, values: Floats, past: Horizon) -> "Updates":
        """Once the slots of `past`, which had these values, have gone by."""
        usual, known = self._usual(values, past), _known(values)
        usual[_slots_of_day(slot_edges(past)[:-1], past)[known]] = values[known]
        return replace(self._without(self.starts < slot_edges(past)[-1]), usual=usual)

    def _usual(self, like: Floats, horizon: Horizon) -> Floats:
        """At the start of the horizon. An update may have brought values from before it."""
        usual = np.full((-(-DAY // _seconds(horizon)), like.shape[1]), np.nan, like.dtype)
        if self.usual is not None:
            usual[:] = self.usual
        if self.values is not None and (past := self.starts < horizon.start_seconds).any():
            usual[_slots_of_day(self.starts[past], horizon)] = self.values[past]
        return usual

    def _without(self, rows: Flags) -> "Updates":
        values = None if self.values is None else self.values[~rows]
        return replace(self, starts=self.starts[~rows], values=values)


def dated_means(
    series: Series, now: Horizon, fill: str | None, remarks: Remarks
) -> tuple[Floats, Floats]:
    """The starts and values of the slots that it covers, from a day before the present."""
    span = between(now, max(series.starts[0], now.start_seconds - DAY), series.ends.max())
    if span.slots > _MOST_SLOTS:
        raise InputError(f"{series.source} reaches over more than {_MOST_SLOTS:,} slots")
    values = slot_means(series, span, fill, remarks, False, True).reshape(span.slots, -1)
    starts, known = slot_edges(span)[:-1], _known(values)
    if not (starts[known] >= now.start_seconds).any():
        first, last = (label(t, now.zone) for t in (series.starts[0], series.ends.max()))
        raise InputError(
            f"{series.source} has values from {first} to {last}, and none for a whole slot from "
            f"{now.label(0)} on"
        )
    if len(gaps := np.flatnonzero(np.diff(starts[known]) > _seconds(now))):
        first = label(starts[known][gaps[0]] + _seconds(now), now.zone)
        remarks.warn(
            f"{series.source} has no value for {first}"
            + f", nor in {len(gaps) - 1:,} later gaps" * (len(gaps) > 1)
        )
    return starts[known], values[known]


def with_dates(series: Series, horizon: Horizon) -> Series:
    """Clock times that do not repeat, on the first day on which they reach into the horizon."""
    if series.dated or series.daily:
        return series
    start = wall_of(horizon.start_seconds, horizon.zone)
    shift = (start - series.starts[0]) // DAY * DAY
    shift += DAY * (series.ends.max() + shift <= start)
    starts, ends = (
        from_wall(times + shift, horizon.zone)[0] for times in (series.starts, series.ends)
    )
    return replace(series, starts=starts, ends=ends, dated=True).take(starts < ends)


def between(like: Horizon, start: float, end: float) -> Horizon:
    """The slots of the same grid that reach into a span of time; at least one."""
    first = int((start - like.start_seconds) // _seconds(like))
    stop = -int((like.start_seconds - end) // _seconds(like))
    return part_of(like, first, max(stop, first + 1))


def part_of(horizon: Horizon, first: int, stop: int) -> Horizon:
    """These slots of its grid, which may also lie outside it."""
    start_seconds = horizon.start_seconds + first * _seconds(horizon)
    return replace(horizon, start_seconds=start_seconds, slots=stop - first)


def _seconds(horizon: Horizon) -> int:
    return 60 * horizon.slot_minutes


def _slots_of_day(instants: Floats, horizon: Horizon) -> Ints:
    return (to_wall(instants, horizon.zone) % DAY // _seconds(horizon)).astype(np.int64)


def _laid(series: Series, horizon: Horizon, fill: str | None) -> Floats:
    return slot_means(series, horizon, fill, Remarks(), False, True)


def _known(values: Floats) -> Flags:
    return np.asarray(~np.isnan(values).any(axis=1))


def _is_seasonal(series: Series) -> bool:
    days = () if series.bands is None else series.bands.days
    return any(each.dates != YEAR or np.isfinite([each.first, each.last]).any() for each in days)
