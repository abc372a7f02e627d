"""What only the fleet knows of its vehicles. A coordinator on its own has none of it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.trips import drive
from valleyfill.agents.wishes import VEHICLE
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, Ints, to_kw
from valleyfill.results.data import Stretches
from valleyfill.running.case import Case, LocalCase


def details_of(case: Case, grid_kwh: Floats, schedule: Stretches) -> dict[str, NDArray[Any]]:
    """The further columns of vehicles.csv that this fleet can fill."""
    if not isinstance(case, LocalCase):
        return {}
    return supply_of(case.fleet, case.plan.horizon, grid_kwh, schedule)


def supply_of(
    fleet: Fleet, horizon: Horizon, grid_kwh: Floats, schedule: Stretches
) -> dict[str, NDArray[Any]]:
    """Each vehicle's battery and charger."""
    details: dict[str, NDArray[Any]] = {}
    battery_kwh = grid_kwh
    if fleet.efficiency is not None:
        fed_kwh = np.zeros(len(fleet))
        for vehicle, start, stop, milliwatts in schedule.pieces():
            slots = np.where(milliwatts < 0, stop - start, 0)
            kwh = -to_kw(milliwatts) * slots * horizon.slot_hours
            np.add.at(fed_kwh, vehicle, kwh)
        battery_kwh = (grid_kwh + fed_kwh) * fleet.efficiency - fed_kwh / fleet.efficiency
    if fleet.efficiency is not None or fleet.initial_kwh is not None:
        details["battery_kwh"] = battery_kwh
    if fleet.initial_kwh is not None and fleet.capacity_kwh is not None:
        charge_kwh = drive(fleet, battery_kwh).departure
        charge_kwh = np.where(np.isnan(charge_kwh), fleet.initial_kwh + battery_kwh, charge_kwh)
        details["departure_soc"] = charge_kwh / fleet.capacity_kwh
    details |= {name: labels for name, labels in fleet.labels.items() if name != VEHICLE}
    if fleet.labels.keys() & {"station", "connector"}:  # to tell whether two sessions overlap
        details |= {"first_slot": fleet.first, "stop_slot": fleet.stop}
    supply: dict[str, Any] = {"phases": fleet.phases, "volts": fleet.volts, "max_kw": fleet.max_kw}
    supply[VEHICLE] = fleet.labels.get(VEHICLE)
    return details | {name: values for name, values in supply.items() if values is not None}


def starts_of(schedule: Stretches, vehicles: int) -> Ints:
    """How many separate runs of charging each vehicle has."""
    starts, before = np.zeros(vehicles, np.int64), (-1, -1)
    for piece in schedule.pieces():
        vehicle, start, stop = (column[piece[3] > 0] for column in piece[:3])
        if len(vehicle):
            goes_on = (np.append(before[0], vehicle[:-1]) == vehicle) & (
                np.append(before[1], stop[:-1]) == start
            )
            np.add.at(starts, vehicle[~goes_on], 1)
            before = vehicle[-1], stop[-1]
    return starts
