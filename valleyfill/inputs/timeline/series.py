"""A quantity over time, and its mean in each slot of a horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from valleyfill.broker.problem.network import UNLIMITED_KW
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.timeline.bands import Bands, Days
from valleyfill.inputs.timeline.zones import (
    DAY,
    EPOCH,
    HOUR,
    clock_changes,
    instant_of,
    label,
    to_wall,
    wall_of,
)
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Flags, Floats, Ints
from valleyfill.support.wording import counted

_MORE_LIMITS = (
    "give the limit of that time too, such as the connection's own "
    "(--fill hold would keep the limit before it in force)"
)


@dataclass(frozen=True)
class Anomaly:
    """Something wrong with a stretch of a series, which matters only to a horizon that meets it."""

    start: float
    end: float
    text: str
    fatal: bool


@dataclass(frozen=True)
class Series:
    """Means over intervals, sorted by start. Undated times count from a midnight."""

    source: str
    starts: Floats
    ends: Floats
    values: Floats  # NaN where the file has none; rows × columns, if several share the times
    lines: Ints
    dated: bool = True
    daily: bool = False  # in clock times, for any day
    anomalies: Sequence[Anomaly] = ()
    unit: str = "line"  # what `lines` counts
    bands: Bands | None = None  # if so, they have the values, and the series is one whole day

    @property
    def seconds(self) -> float:
        return float(self.ends.max() - self.starts[0])

    @property
    def is_flat(self) -> bool:
        """Whether it is the same at all hours and on all days."""
        bands = self.bands
        values = self.values if bands is None else bands.values
        return bool((values == values[0]).all()) and not (bands and bands.are_windows)

    def take(self, rows: Ints | Flags) -> "Series":
        return replace(
            self,
            starts=self.starts[rows],
            ends=self.ends[rows],
            values=self.values[rows],
            lines=self.lines[rows],
        )


def with_nights(series: Series, zone: str | None, padded: bool, remarks: Remarks) -> Series:
    """Fill a solar forecast's missing nights with 0. `padded` also completes the outer days."""
    starts, ends = np.append(series.ends, 0), np.append(series.starts[1:], [0, 0])
    first, last = to_wall(np.array([series.starts[0], series.ends[-1]]), zone)
    starts[-1], ends[-1] = instant_of(first - first % DAY, zone), series.starts[0]
    ends[-2] = instant_of(last + -last % DAY, zone)
    before = np.append(np.arange(len(series.starts)), 0)
    after = np.append(np.arange(1, len(series.starts)), [-1, 0])
    noons = [(to_wall(times, zone) - DAY / 2) // DAY for times in (starts, ends)]
    dark = (starts < ends) & (noons[0] == noons[1])
    dark &= (series.values[before] == 0) & (series.values[after] == 0)
    dark[-2:] &= padded
    if not dark.any():
        return series
    remarks.note(f"{series.source}: a night without rows, beside values of 0, is 0")
    whole = replace(
        series.take(np.append(before[:-1], before[dark])),
        starts=np.append(series.starts, starts[dark]),
        ends=np.append(series.ends, ends[dark]),
    )
    return whole.take(np.argsort(whole.starts, kind="stable"))


def slot_edges(horizon: Horizon) -> Floats:
    return horizon.start_seconds + 60.0 * horizon.slot_minutes * np.arange(horizon.slots + 1)


def slot_means(
    series: Series,
    horizon: Horizon,
    fill: str | None,
    remarks: Remarks,
    lowest: bool,
    partial: bool = False,
) -> Floats:
    """Coarser values are held and finer ones averaged, so that energy is preserved.

    A limit must hold throughout a slot, so it takes the `lowest` instead. With `partial`, a slot
    that the series does not wholly cover is NaN, and `fill` closes only its inner gaps.
    """
    if (bands := series.bands) is not None:
        if lowest and fill is None and bands.are_windows:
            bands = _unlimited_between(bands, remarks)
        series = _of_bands(bands, horizon, remarks, partial)
    if not len(series.starts):
        return np.full((horizon.slots, *series.values.shape[1:]), np.nan)
    values = series.values.reshape(len(series.starts), -1)
    alike: dict[bytes, list[int]] = {}
    for column, blanks in enumerate(np.isnan(values).T):
        alike.setdefault(blanks.tobytes(), []).append(column)
    means = np.full((horizon.slots, values.shape[1]), np.inf if lowest else 0.0)
    for columns in alike.values():
        part = replace(series, values=values[:, columns])
        slots, shares, pieces = _pieces(part, horizon, fill, lowest, remarks, partial)
        cells = slots[:, None], np.array(columns)
        if lowest:
            with np.errstate(invalid="ignore"):
                np.minimum.at(means, cells, pieces)
        else:
            np.add.at(means, cells, pieces * shares[:, None])
    return means.reshape(horizon.slots, *series.values.shape[1:])


def _unlimited_between(bands: Bands, remarks: Remarks) -> Bands:
    """Add a band without a limit for the whole of every day, which the others override."""
    remarks.note(
        f"{bands.source}: there is no limit outside the hours that it lists, which results show "
        f"as {UNLIMITED_KW:,.0f} kW; a row for 00:00 to 24:00 sets one"
    )
    return replace(
        bands,
        starts=np.append(bands.starts, 0),
        ends=np.append(bands.ends, DAY),
        values=np.append(bands.values, UNLIMITED_KW),
        lines=np.append(bands.lines, 0),
        days=[*bands.days, Days()],
    )


def _pieces(
    series: Series,
    horizon: Horizon,
    fill: str | None,
    is_limit: bool,
    remarks: Remarks,
    partial: bool,
) -> tuple[Ints, Floats, Floats]:
    """Columns with the same blanks, cut at every edge: each piece's slot, share and values."""
    edges = slot_edges(horizon)
    laid = series if series.dated else _on_days(series, horizon)
    inside = laid.take((laid.ends > edges[0]) & (laid.starts < edges[-1]))
    for anomaly in series.anomalies:
        if anomaly.start < edges[-1] and anomaly.end > edges[0]:
            if anomaly.fatal:
                raise InputError(anomaly.text)
            remarks.warn(anomaly.text)
    _check_order(inside, horizon)
    if not partial and np.isnan(inside.values).all():
        raise _not_covered(series, horizon, f", or {_MORE_LIMITS}" * is_limit)
    if (
        fill is None
        and not (series.daily or partial)
        and (laid.starts[0] > edges[0] or laid.ends.max() < edges[-1])
    ):
        advice = f", or {_MORE_LIMITS}" if is_limit else ", or make up the rest with --fill hold"
        raise _not_covered(series, horizon, advice)

    cuts = np.unique(np.clip(np.concatenate([edges, inside.starts, inside.ends]), *edges[[0, -1]]))
    lengths = np.diff(cuts)
    known = laid.take(~np.isnan(laid.values[:, 0]))
    rows = np.searchsorted(known.starts, cuts[:-1], side="right") - 1
    values = known.values[np.maximum(rows, 0)]
    gaps = np.flatnonzero((rows < 0) | (known.ends[rows] <= cuts[:-1]))
    if partial:
        unknown = (rows[gaps] < 0) | (rows[gaps] == len(known.starts) - 1) | (fill is None)
        values[gaps[unknown]], gaps = np.nan, gaps[~unknown]
    if len(gaps):
        if fill is None:
            first_gap = gaps[rows[gaps] == rows[gaps[0]]]
            raise _gap_error(laid, cuts[first_gap[0]], cuts[first_gap[-1] + 1], horizon, is_limit)
        if fill == "linear":
            middles = (known.starts + known.ends) / 2
            at = cuts[gaps] + lengths[gaps] / 2
            values[gaps] = np.transpose([np.interp(at, middles, each) for each in known.values.T])
        remarks.warn(
            f"{series.source}: {lengths[gaps].sum() / HOUR:g} h without values, in "
            f"{counted(len(np.unique(rows[gaps])), 'gap')}, filled by --fill {fill}",
            refusable=False,
        )
    slots = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return slots, lengths / (60 * horizon.slot_minutes), values


def _on_days(series: Series, horizon: Horizon) -> Series:
    """Clock times on the days of a horizon, following its clock through any change."""
    start, end = slot_edges(horizon)[[0, -1]]
    first_day = (wall_of(start, horizon.zone) - series.starts[0]) // DAY
    days = np.arange(-1, (end - start) // DAY + 3) if series.daily else np.zeros(1)
    shifts = np.repeat((first_day + days) * DAY, len(series.starts))
    laid = series.take(np.tile(np.arange(len(series.starts)), len(days)))
    return _elapsed(replace(laid, starts=laid.starts + shifts, ends=laid.ends + shifts), horizon)


def _of_bands(bands: Bands, horizon: Horizon, remarks: Remarks, partial: bool) -> Series:
    """The bands that apply on each day of a horizon."""
    if not horizon.dated and set(bands.days) != {Days()}:
        raise InputError(
            f"{bands.source} has values for some days only, and nothing gives the horizon a date; "
            "give one with --start, such as --start 2024-01-14T20:00"
        )
    first, last = to_wall(slot_edges(horizon)[[0, -1]] - [0, 1], horizon.zone) // DAY
    midnights = DAY * np.arange(first, last + 1)
    days = [bands.on(midnight, remarks) for midnight in midnights]
    for midnight, (_, _, rows) in zip(midnights, days, strict=True):
        if not len(rows) and not partial:
            day = EPOCH + timedelta(seconds=midnight)
            raise InputError(f"{bands.source} has no row that applies on {day:%A, %Y-%m-%d}")
    starts, ends, rows = map(np.concatenate, zip(*days, strict=True))
    shifts = np.repeat(midnights, [len(day[0]) for day in days])
    laid = Series(
        bands.source, starts + shifts, ends + shifts, bands.values[rows], bands.lines[rows]
    )
    return replace(_elapsed(laid, horizon), daily=True, unit=bands.unit)


def _elapsed(series: Series, horizon: Horizon) -> Series:
    """From times on the horizon's clock to instants."""
    changes, offsets = clock_changes(horizon.zone, slot_edges(horizon)[[0, -1]])
    bounds = np.concatenate([[-np.inf], changes, [np.inf]])[:, None]
    starts = np.maximum(series.starts - offsets[:, None], bounds[:-1]).ravel()
    ends = np.minimum(series.ends - offsets[:, None], bounds[1:]).ravel()
    rows = np.tile(np.arange(len(series.starts)), len(offsets))
    return replace(series.take(rows), starts=starts, ends=ends).take(starts < ends)


def _check_order(inside: Series, horizon: Horizon) -> None:
    clashes = np.flatnonzero(inside.starts[1:] < inside.ends[:-1])
    if len(clashes):
        row = clashes[0]
        hint = "; if the clocks went back then, give --tz" if horizon.zone is None else ""
        raise InputError(
            f"{inside.source}, {inside.unit}s {inside.lines[row]} and {inside.lines[row + 1]}: "
            f"two values for {label(inside.starts[row + 1], horizon.zone, horizon.dated)}; "
            f"a series has one row for each time{hint}"
        )


def _not_covered(series: Series, horizon: Horizon, advice: str) -> InputError:
    known = series.take(~np.isnan(series.values[:, 0]))
    zone = horizon.zone if series.dated else None
    first, last = (label(t, zone, series.dated) for t in (known.starts[0], known.ends.max()))
    return InputError(
        f"{series.source} has values from {first} to {last}, which does not cover the horizon, "
        f"{horizon}; choose another with --start and --hours{advice}"
    )


def _gap_error(
    series: Series, start: float, end: float, horizon: Horizon, is_limit: bool
) -> InputError:
    row = np.searchsorted(series.starts, start, side="right") - 1
    first, last = (label(time, horizon.zone, horizon.dated) for time in (start, end))
    if row < 0:
        cause = f"before {series.unit} {series.lines[0]}: there is no value"
    elif series.ends[row] > start:
        cause = f"{series.unit} {series.lines[row]}: the value is blank or NaN, so there is none"
    else:
        cause = f"after {series.unit} {series.lines[row]}: there is no value"
    advice = "fill the gap with --fill linear or --fill hold"
    if is_limit:
        advice = _MORE_LIMITS
    elif series.daily:
        advice += ", or add a row for these hours"
    if horizon.zone is None and series.dated and not series.daily and end - start == HOUR:
        advice += ", or give --tz if the clocks went forward then"
    return InputError(f"{series.source}, {cause} from {first} to {last}; {advice}")
