"""From flags and users' files to a scenario. Nothing heavy is imported until a file is read."""

from valleyfill.inputs.grid import Grid
from valleyfill.inputs.scenario import LoadedFleet, Scenario, load_fleet, load_grid, load_scenario
from valleyfill.inputs.settings import FleetSettings, GridSettings, InputSettings

__all__ = [
    "FleetSettings",
    "Grid",
    "GridSettings",
    "InputSettings",
    "LoadedFleet",
    "Scenario",
    "load_fleet",
    "load_grid",
    "load_scenario",
]
