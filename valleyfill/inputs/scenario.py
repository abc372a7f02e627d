"""The three ways in: a whole run, a coordinator alone, and an agent alone."""

from collections.abc import Collection
from dataclasses import dataclass

from agents.fleet import Fleet
from protocol.errors import InputError
from protocol.horizon import Horizon
from valleyfill.flags import spelled
from valleyfill.inputs.clocks import choose_zone
from valleyfill.inputs.generated import DEFAULT_EVS, GENERATORS, generate
from valleyfill.inputs.grid import Grid, build_grid, clocks_of, read_curves
from valleyfill.inputs.limits import check_vehicle_slots
from valleyfill.inputs.mix import read_mix
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.settings import FleetSettings, GridSettings, InputSettings


@dataclass(frozen=True)
class LoadedFleet:
    fleet: Fleet
    notices: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Scenario:
    grid: Grid
    fleet: Fleet
    notices: list[str]
    warnings: list[str]


def load_scenario(settings: InputSettings, models: Collection[str]) -> Scenario:
    """`models` are the names that --mix and a `model` column may use."""
    remarks = Remarks(settings.strict)
    shares = read_mix(settings.mix, models)
    curves = read_curves(settings, remarks)
    daily = _daily(settings)
    if _is_generated(settings):
        daily += ["the residential fleet"] * (settings.fleet == "residential")
        zone = choose_zone(settings, clocks_of(curves), daily, remarks)
        grid = build_grid(settings, curves, zone, None, settings.evs or DEFAULT_EVS, remarks)
        fleet = _generated(settings, grid.horizon, shares)
        if settings.fleet == "paper" and grid.horizon.slots * grid.horizon.slot_hours < 4:
            remarks.note("the horizon is under 4 h, so each vehicle asks only for what fits in it")
    else:
        from valleyfill.inputs.logs import place_log, read_log, stays_of

        log = read_log(settings, models, remarks)
        clocks = [*clocks_of(curves), (log.source, log.arrival)]
        zone = choose_zone(settings, clocks, daily, remarks)
        stays = stays_of(log, zone, settings)
        known = len(remarks.notices)
        grid = build_grid(settings, curves, zone, stays, settings.evs or len(log.ids), remarks)
        fleet = place_log(log, grid.horizon, shares, settings, remarks, settings.start is not None)
        if fleet.notes is not None and (fleet.notes == "outside_horizon").mean() > 0.5:
            # A day picked from a long log: the other days' sessions bring no household.
            again, scheduled = Remarks(), int((fleet.notes == "").sum())
            rebuilt = build_grid(settings, curves, zone, stays, scheduled, again)
            remarks.notices = [n for n in remarks.notices if n not in grid.notices[known:]]
            remarks.notices += again.notices
            grid = rebuilt
    return Scenario(grid, fleet, remarks.notices, remarks.warnings)


def load_grid(settings: GridSettings, evs: int) -> Grid:
    """`evs` is the number of vehicles to come, and so of households unless that is set."""
    remarks = Remarks(settings.strict)
    curves = read_curves(settings, remarks)
    zone = choose_zone(settings, clocks_of(curves), _daily(settings), remarks)
    return build_grid(settings, curves, zone, None, evs, remarks)


def load_fleet(settings: FleetSettings, horizon: Horizon, models: Collection[str]) -> LoadedFleet:
    """The fleet that `load_scenario` would place on this horizon."""
    remarks = Remarks(settings.strict)
    shares = read_mix(settings.mix, models)
    if _is_generated(settings):
        return LoadedFleet(_generated(settings, horizon, shares), [], [])
    from valleyfill.inputs.logs import place_log, read_log

    log = read_log(settings, models, remarks)
    if horizon.zone is not None and not log.arrival.placed and not settings.tz:
        tell = remarks.warn if horizon.zone == "UTC" else remarks.note
        tell(
            f"{log.source}: times state no zone, and without --tz are taken to be in {horizon.zone}"
        )
    fleet = place_log(log, horizon, shares, settings, remarks)
    return LoadedFleet(fleet, remarks.notices, remarks.warnings)


def _daily(settings: GridSettings) -> list[str]:
    return ["the built-in household"] if settings.base_load is None else []


def _is_generated(settings: FleetSettings) -> bool:
    return isinstance(settings.fleet, str) and settings.fleet in GENERATORS


def _generated(settings: FleetSettings, horizon: Horizon, shares: dict[str, float]) -> Fleet:
    for name in ("max_kw", "fleet_columns", "fleet_units", "fleet_tz"):
        if getattr(settings, name) is not None:
            raise InputError(
                f"{spelled(name)} needs --fleet FILE; the {settings.fleet} fleet has its own values"
            )
    evs = settings.evs or DEFAULT_EVS
    check_vehicle_slots(evs, horizon.slots)
    return generate(settings.fleet, evs, horizon, shares, settings.seed)
