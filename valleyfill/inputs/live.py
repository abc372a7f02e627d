"""The inputs of a live site: read once, updated at any time, and laid on any span of slots."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from valleyfill.inputs.base import has_households
from valleyfill.inputs.conditions import (
    Conditions,
    Load,
    TimeInputs,
    base_load,
    check_range,
    choose_timeline,
    clocks_of,
    conditions_of,
    read_curves,
    read_given,
    slot_values,
)
from valleyfill.inputs.network import read_rows
from valleyfill.inputs.outlook import with_forecast_as_load
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.timeline.clocks import choose_zone, warn_of_fixed_offset
from valleyfill.inputs.timeline.series import Series, slot_edges, slot_means
from valleyfill.inputs.timeline.updates import Updates, between, dated_means, part_of, with_dates
from valleyfill.inputs.timeline.zones import DAY
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats
from valleyfill.settings import InputSettings

FORECAST = "forecast"  # the role of the load as foreseen, where the actual one is given apart
_HALF_A_YEAR = 183 * 1440  # minutes; clocks that change at all have then changed once


class Laid(NamedTuple):
    actual: Conditions
    foreseen: Conditions
    given: dict[str, Floats]  # by role, slots × columns, and NaN where the rule has filled in


class LiveInputs:
    """A load has a column for its total, and then one for each node."""

    def __init__(self, settings: InputSettings, rolling: bool, remarks: Remarks) -> None:
        self.settings, self.rolling = settings, rolling
        if rolling and settings.base_peak is not None:
            raise InputError("base_peak needs a horizon, and rolling has none: give households")
        self.rows = read_rows(settings, remarks)
        curves = read_curves(settings, self.rows, remarks, later=("price", "base"))
        daily = ["the built-in household"] * has_households(settings, False)
        zone = choose_zone(settings, clocks_of(curves), daily, remarks)
        if rolling:
            settings = replace(
                settings, hours=1440 // settings.slot_minutes * settings.slot_minutes / 60
            )
        timeline = choose_timeline(settings, curves, zone, None, daily, remarks)
        self.horizon = horizon = timeline.horizon
        if settings.select is not None:
            from valleyfill.inputs.tables.picks import check_all_picked

            check_all_picked(settings.select, remarks.picked)
        self._timeline = self._for_ever(timeline, remarks) if rolling else timeline
        if rolling:
            ahead = part_of(horizon, 0, _HALF_A_YEAR // horizon.slot_minutes)
            warn_of_fixed_offset(settings, ahead, ["tariffs and expected arrivals"], remarks)
        self._forecast: Series | None = None
        self.load_role = "base"  # of a forecast
        if settings.forecast is not None:
            # With both, the load that is given is the one that will be met, as in an online run.
            if "base" in curves or self._given(horizon, Remarks())["base"].any():
                self.load_role = FORECAST
            self._forecast = self.read_forecast(settings.forecast, horizon, remarks, not rolling)

    def first_updates(self) -> dict[str, Updates]:
        """Before any: for slots without a value, the day before the start or a series' first."""
        if not self.rolling:
            return {}
        series = [*self._timeline.series.values(), self._forecast]
        ends = {each.starts[0] + DAY for each in series if each is not None and each.dated}
        updates: dict[str, Updates] = {}
        start = self.horizon.start_seconds
        for end in [*sorted((end for end in ends if end > start + DAY), reverse=True), start]:
            day = between(self.horizon, end - DAY, end)
            for role, values in self._given(day, Remarks()).items():
                updates[role] = updates.get(role, Updates()).after(values, day)
        return updates

    def read_price(self, source: Any, now: Horizon, remarks: Remarks) -> dict[str, Series]:
        """The price, and perhaps the export price beside it. `now` begins with the present slot."""
        timeline = self._read({"price": source}, self.settings, now, remarks)
        return {role: _in_columns(series) for role, series in timeline.series.items()}

    def read_forecast(
        self, source: Any, now: Horizon, remarks: Remarks, whole: bool = False
    ) -> Series:
        """With `whole` it must cover all of `now`."""
        settings = with_forecast_as_load(self.settings, source)
        role = "base" if settings.node_load is None else "node_load"
        timeline = self._read({role: source}, settings, now, remarks)
        if whole:
            slot_values(settings, timeline, self.rows, remarks)

        def placed(kw: Floats) -> Floats:
            return _as_columns(base_load(settings, timeline, kw, self.rows, 0, False, remarks))

        return _converted(timeline.series["base"], placed)

    def lay(self, horizon: Horizon, updates: dict[str, Updates], remarks: Remarks) -> Laid:
        given, settings = self._given(horizon, remarks), self.settings
        for role, own in updates.items():
            unknown = np.full((horizon.slots, 1), np.nan)
            given[role] = own.over(given.get(role, unknown), horizon, settings.fill)
        by_slot = {r: updates.get(r, Updates()).completed(v, horizon) for r, v in given.items()}
        for role in (role for role, values in by_slot.items() if np.isnan(values).any()):
            raise InputError(f"the {name_of(role)} has no value for any slot of {horizon}")
        loads = [by_slot.pop(role) for role in dict.fromkeys(("base", self.load_role))]
        by_node = "generation" in by_slot and self._timeline.curves["generation"].columns
        by_slot = {r: v if r == "generation" and by_node else v[:, 0] for r, v in by_slot.items()}
        if "price" in updates or self.rolling:
            settings = _with_export_price(settings, by_slot, remarks)
        timeline = self._timeline._replace(horizon=horizon)
        conditions = [
            conditions_of(settings, timeline, by_slot, load, self.rows, remarks)
            for load in (Load(kw[:, 0].real, kw[:, 1:].T, 0.0) for kw in loads)
        ]
        return Laid(conditions[0], conditions[-1], given)

    def _given(self, horizon: Horizon, remarks: Remarks) -> dict[str, Floats]:
        settings, timeline = self.settings, self._timeline._replace(horizon=horizon)
        by_slot = slot_values(settings, timeline, self.rows, remarks, self.rolling)
        load = base_load(settings, timeline, by_slot["base"], self.rows, 0, False, remarks)
        given = {role: values.reshape(horizon.slots, -1) for role, values in by_slot.items()}
        given["base"] = _as_columns(load)
        if self._forecast is not None:
            forecast = slot_means(
                self._forecast, horizon, settings.fill, remarks, False, self.rolling
            )
            given[self.load_role] = forecast
        return given

    def _for_ever(self, timeline: TimeInputs, remarks: Remarks) -> TimeInputs:
        """Check each series as far as it reaches, so that no later day finds a fault in it."""
        horizon, curves, _ = timeline
        series, fill = timeline.series | _timed(timeline, remarks), self.settings.fill
        for role in curves:
            if series[role].dated:
                check_range(role, dated_means(series[role], horizon, fill, remarks)[1])
            else:
                slot_means(
                    series[role], horizon, fill, remarks, role in ("capacity", "export_limit")
                )
        return timeline._replace(series=series)

    def _read(
        self, given: dict[str, Any], settings: InputSettings, now: Horizon, remarks: Remarks
    ) -> TimeInputs:
        from valleyfill.inputs.curves.intervals import series_of

        curves = read_given(given, settings, self.rows, remarks)
        for source, stamps in clocks_of(curves):
            if stamps.dated and not now.dated:
                raise InputError(
                    f"{source} has dates, and this Controller has none: give it a start"
                )
            if stamps.placed and now.zone is None:
                raise InputError(
                    f"{source} states a zone, and this Controller has none: give it tz"
                )
        zone = settings.tz or (None if now.zone == "UTC" else now.zone)
        if now.zone is not None:
            choose_zone(
                replace(settings, tz=zone, start=now.time(0)), clocks_of(curves), [], remarks
            )
        series = {
            r: series_of(c, c.timing, now.zone, remarks) for r, c in curves.items() if c.timing
        }
        bare = [len(curve.values) for curve in curves.values() if curve.timing is None]
        if not self.rolling and bare[:1] == [self.horizon.slots]:
            now = self.horizon  # one for each slot, as `run` takes them
        return TimeInputs(now, curves, _timed(TimeInputs(now, curves, series), remarks))


def name_of(role: str) -> str:
    return role.replace("base", "base load").replace("_", " ")


def _timed(timeline: TimeInputs, remarks: Remarks) -> dict[str, Series]:
    """Each curve as a series that is dated or repeats. Bare values begin with the horizon."""
    horizon, timed = timeline.horizon, {}
    for role, curve in timeline.curves.items():
        if curve.timing is not None:
            timed[role] = with_dates(timeline.series[role], horizon)
            continue
        remarks.note(f"{curve.source}: no times, so each value is a slot, from {horizon.label(0)}")
        edges = slot_edges(part_of(horizon, 0, len(curve.values)))
        values = curve.means(60 * horizon.slot_minutes)
        timed[role] = Series(
            curve.source, edges[:-1], edges[1:], values, curve.lines, unit=curve.unit
        )
    return timed


def _with_export_price(
    settings: InputSettings, by_slot: dict[str, Floats], remarks: Remarks
) -> InputSettings:
    """A run refuses an export price above the price. A site must go on, so here it is lowered."""
    export_price = by_slot.get("export_price", settings.constants.get("export_price"))
    if export_price is None or "price" not in by_slot:  # it counts once there is a price
        by_slot.pop("export_price", None)
        return replace(settings, export_price=None)
    if (export_price > by_slot["price"]).any():
        remarks.warn("where the export price is above the price, plans take it to be the price")
    by_slot["export_price"] = np.minimum(export_price, by_slot["price"])
    return replace(settings, export_price=None)


def _as_columns(load: Load) -> Floats:
    return np.column_stack([load.total_kw, load.node_kw.T])


def _in_columns(series: Series) -> Series:
    return _converted(series, lambda values: values[:, None])


def _converted(series: Series, convert: Callable[[Floats], Floats]) -> Series:
    bands = series.bands and replace(series.bands, values=convert(series.bands.values))
    return replace(series, values=convert(series.values), bands=bands)
