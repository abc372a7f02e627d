"""Laying a log on a horizon. No row is dropped: one that cannot be scheduled gets a note."""

from dataclasses import replace

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import BUILT_IN, built_in, having
from valleyfill.agents.wishes import TRIP, stating
from valleyfill.inputs.fleets.batteries import with_own_columns
from valleyfill.inputs.fleets.mix import assign_models
from valleyfill.inputs.fleets.random_streams import generator
from valleyfill.inputs.fleets.windows import whole_slots
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.sessions.reading import SessionLog
from valleyfill.inputs.sessions.stays import elapsed_stays, stated_departures, stays_on
from valleyfill.inputs.sessions.trips import linked, with_default_model
from valleyfill.inputs.timeline.series import slot_edges
from valleyfill.inputs.timeline.span import Stays
from valleyfill.inputs.timeline.zones import DAY, label
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import MAX_PROFILE_MILLIWATTS, MILLIWATTS_PER_KW, Flags, Floats, Ints
from valleyfill.settings import FleetSettings
from valleyfill.settings.sizes import check_vehicle_slots
from valleyfill.support.wording import counted, quoted

_CAUSES = {
    "no_arrival": "with no arrival",
    "no_departure": "with no departure",
    "ends_before_start": "with an end before the start",
    "no_energy": "with no energy",
    "negative_energy": "with negative energy",
    "no_power": "with no power, which --max-kw gives",
    "outside_horizon": "outside the horizon",
}
_NOTES = np.array(["", *_CAUSES], dtype=object)
_OUTSIDE = len(_CAUSES)
_LONG_STAY = 14 * DAY


def stays_of(log: SessionLog, zone: str | None, settings: FleetSettings) -> Stays | None:
    """The stays from which to choose the horizon; none if the log has no days or is folded."""
    if settings.fold or not (log.arrival.dated or log.times.since != "midnight"):
        return None
    arrival, departure, _ = elapsed_stays(log.times, zone)
    usable = _usable(log, _causes(log, arrival, departure))
    return Stays(log.source, arrival[usable], departure[usable])


def place_log(
    log: SessionLog,
    horizon: Horizon,
    shares: dict[str, float],
    settings: FleetSettings,
    remarks: Remarks,
    day_was_picked: bool = False,
) -> Fleet:
    check_vehicle_slots(settings.evs or len(log.rows), horizon.slots)
    arrival, departure, unsure = stays_on(log, horizon, settings, remarks)
    causes = _causes(log, arrival, departure)
    usable = _usable(log, causes)
    start, end = slot_edges(horizon)[[0, -1]]
    inside = usable & (arrival < end) & ((departure > start) | (arrival >= start))
    if not inside.any():
        first, last = (
            label(time, horizon.zone, log.arrival.dated and not settings.fold)
            for time in (arrival[usable].min(), departure[usable].max())
        )
        raise InputError(
            f"{log.source} has stays from {first} to {last}, and none in the horizon, {horizon}; "
            "move the horizon with --start, or lay the stays over it with --fold"
        )
    causes[usable & ~inside] = _OUTSIDE
    long_log = np.ptp(arrival[usable]) > end - start
    picked = long_log and (day_was_picked or 2 * inside.sum() < usable.sum())
    _report_causes(log, causes, bool(picked), remarks)

    fleet = with_windows(log.rows, np.where(inside, arrival, np.nan), departure, horizon)
    fleet = replace(fleet, notes=_NOTES[causes] if causes.any() else None)
    if (stated := stated_departures(log, arrival, departure, horizon, settings)) is not None:
        stop = np.maximum(whole_slots(arrival, stated, horizon)[1], fleet.first)
        as_true = np.isnan(stated) | (fleet.stop == 0)
        fleet = replace(fleet, stated_stop=np.where(as_true, fleet.stop, stop))
    shown, cut = np.flatnonzero(inside), inside & ((arrival < start) | (departure > end))
    if log.arrival.dated and not settings.fold:
        stays = (np.column_stack([arrival, departure]) - start) / (60 * horizon.slot_minutes)
        stays[~inside] = np.nan
        fleet = replace(fleet, true_stay=stays if cut.any() or (stays % 1 > 0).any() else None)
    has_trips = stating(fleet, TRIP).any()
    if has_trips and (settings.fold or settings.evs not in (None, len(fleet))):
        raise InputError(f"{log.source} has trips, which --fold and a sample by --evs would break")
    if settings.evs is not None and not has_trips:
        rows = _sample(log, inside, settings.evs, settings.seed, remarks)
        fleet, shown, inside = fleet.take(rows), rows[inside[rows]], inside[rows]
    _report_cuts(log, cut[shown], cut if settings.evs else None, remarks)
    _report_stays(log, arrival[shown], departure[shown], unsure[shown], remarks)
    _check_sizes(fleet)
    if not has_trips:
        return with_models(log, fleet, shares, settings, remarks, inside)
    fleet = with_models(log, with_default_model(fleet, shares), shares, settings, remarks, inside)
    return linked(fleet, arrival, departure)


def with_windows(fleet: Fleet, arrival: Floats, departure: Floats, horizon: Horizon) -> Fleet:
    first, stop = whole_slots(arrival, departure, horizon)
    return replace(fleet, first=first * (fleet.max_kw > 0), stop=stop * (fleet.max_kw > 0))


def with_models(
    log: SessionLog,
    fleet: Fleet,
    shares: dict[str, float],
    settings: FleetSettings,
    remarks: Remarks,
    scheduled: Flags | None = None,
) -> Fleet:
    """Deal out the mix. Only then is it known whether a user's model may read a column."""
    ids = fleet.ids if getattr(settings, "online", False) else None
    named = fleet.model_names
    names, model = assign_models(named, fleet.model, shares, settings.seed, scheduled, ids)
    tell = remarks.warn if set(names) <= set(BUILT_IN) else remarks.note
    read = {column for name in names if name in BUILT_IN for column in built_in(name).own_columns}
    for header, advice in log.unused_advice.items():
        if header.lower() not in read:
            tell(f"{log.source}: column {quoted(header)} is not used; {advice}")
    for warning in log.of_minimums if having("minimum", names) else ():
        remarks.warn(warning)
    for warning in log.of_batteries if having("battery", names) else ():
        remarks.warn(warning)
    return with_own_columns(replace(fleet, model_names=names, model=model))


def usable_rows(log: SessionLog, arrival: Floats, departure: Floats, remarks: Remarks) -> Flags:
    """The rows that have all that a vehicle needs. The others are reported."""
    causes = _causes(log, arrival, departure)
    usable = _usable(log, causes)
    _report_causes(log, causes, False, remarks)
    return usable


def _causes(log: SessionLog, arrival: Floats, departure: Floats) -> Ints:
    """For each row an index into _NOTES: the first cause that applies."""
    faults = [
        np.isnan(log.arrival.wall) & ~(log.times.from_end & np.isnan(log.times.departure.wall)),
        np.isnan(departure),
        departure < arrival,
        np.isnan(log.rows.energy_kwh),
        log.rows.energy_kwh < 0,
        (log.rows.max_kw == 0) & (log.rows.energy_kwh > 0),
    ]
    return np.select(faults, list(range(1, len(faults) + 1)), 0)


def _usable(log: SessionLog, causes: Ints) -> Flags:
    if causes.all():
        raise InputError(f"{log.source} has no row that can be scheduled: {_tally(log, causes)}")
    return np.asarray(causes == 0)


def _tally(log: SessionLog, causes: Ints) -> str:
    lines = np.asarray(log.rows.lines)
    return "; ".join(
        f"{rows.sum():,} {text} (first in line {lines[np.argmax(rows)]})"
        for code, text in enumerate(_CAUSES.values(), 1)
        if (rows := causes == code).any()
    )


def _report_causes(log: SessionLog, causes: Ints, picked: bool, remarks: Remarks) -> None:
    """If the horizon was `picked` from a long log, the other days' rows are no fault."""
    if picked and (outside := causes == _OUTSIDE).any():
        remarks.note(f"{log.source}: {counted(outside.sum(), 'row')} outside the horizon, left out")
        causes = np.where(outside, 0, causes)
    if causes.any():
        remarks.warn(
            f"{log.source}: {np.count_nonzero(causes):,} of {counted(len(causes), 'row')} cannot "
            f"be scheduled: {_tally(log, causes)}"
        )


def _report_cuts(
    log: SessionLog, cut: Flags, before_sampling: Flags | None, remarks: Remarks
) -> None:
    if cut.any():
        whole = "" if before_sampling is None else f" ({before_sampling.sum():,} in the whole file)"
        remarks.note(
            f"{log.source}: the horizon cuts {counted(cut.sum(), 'stay')} short{whole}, "
            "with all of the energy still due inside it; --start and --hours move the horizon"
        )


def _report_stays(
    log: SessionLog, arrival: Floats, departure: Floats, unsure: Flags, remarks: Remarks
) -> None:
    if unsure.any():
        remarks.warn(
            f"{log.source}: {counted(unsure.sum(), 'row')} with a time that a clock change blurs; "
            "a repeated time is read so that the stay is the shorter, a skipped one an hour later"
        )
    if long := np.count_nonzero(departure - arrival > _LONG_STAY):
        remarks.warn(
            f"{log.source}: {counted(long, 'stay')} of more than two weeks; "
            "check whether the publisher swapped days and months",
            refusable=False,
        )


def _sample(log: SessionLog, inside: Flags, evs: int, seed: int, remarks: Remarks) -> Ints:
    """Draw `evs` rows, first of those that can be scheduled, or a year's would miss the day."""
    if evs > len(inside):
        raise InputError(
            f"--evs {evs} is more than the {counted(len(inside), 'row')} of {log.source}"
        )
    order = generator(seed, "sample").permutation(len(inside))
    rows = np.concatenate([order[inside[order]], order[~inside[order]]])[:evs]
    remarks.note(
        f"{log.source}: a sample of {counted(evs, 'row')}, "
        f"drawn first from the {inside.sum():,} that can be scheduled"
    )
    return np.sort(rows)


def _check_sizes(fleet: Fleet) -> None:
    most = MAX_PROFILE_MILLIWATTS / MILLIWATTS_PER_KW
    slots = fleet.stop - fleet.first
    for row in np.flatnonzero(fleet.max_kw * slots >= most)[:1].tolist():
        raise fleet.error(
            row,
            f"{fleet.max_kw[row]:,g} kW × {slots[row]:,} slots is past the limit of {most:,.0f}; "
            "check the unit, or raise --slot-minutes",
        )
