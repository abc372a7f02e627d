"""The three ways in: a whole run, a coordinator alone, and an agent alone."""

from collections.abc import Collection
from dataclasses import dataclass

from agents.fleet import Fleet
from protocol.horizon import Horizon
from valleyfill.inputs.generated import DEFAULT_EVS, generate
from valleyfill.inputs.grid import Grid
from valleyfill.inputs.household import household
from valleyfill.inputs.limits import check_vehicle_slots
from valleyfill.inputs.mix import read_mix
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.series import slot_means
from valleyfill.inputs.settings import FleetSettings, GridSettings, InputSettings
from valleyfill.inputs.span import choose_horizon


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
    grid = load_grid(settings, settings.evs or DEFAULT_EVS)
    return Scenario(grid, load_fleet(settings, grid.horizon, models).fleet, [], [])


def load_grid(settings: GridSettings, evs: int) -> Grid:
    horizon = choose_horizon(settings, settings.tz, [], None, None)
    households = evs if settings.households is None else settings.households
    base_kw = households * slot_means(household(), horizon, None, Remarks())
    return Grid(horizon, base_kw, None, None, float(households), [], [])


def load_fleet(settings: FleetSettings, horizon: Horizon, models: Collection[str]) -> LoadedFleet:
    evs = settings.evs or DEFAULT_EVS
    check_vehicle_slots(evs, horizon.slots)
    shares = read_mix(settings.mix, models)
    return LoadedFleet(generate(settings.fleet, evs, horizon, shares, settings.seed), [], [])
