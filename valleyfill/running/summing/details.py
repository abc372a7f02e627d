"""The further columns of vehicles.csv. Most need the fleet, which a coordinator alone lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import having
from valleyfill.agents.trips import drive
from valleyfill.agents.wishes import NAMED_VEHICLE, VEHICLE
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Flags, Floats, Ints, to_kw
from valleyfill.results.data import Stretches
from valleyfill.running.case import Case, LocalCase

_PLACES = ("node", "station", "connector")
_CUTS = np.array([None, "start", "end", "both"], object)


def details_of(case: Case, outcome: Outcome, schedule: Stretches) -> dict[str, NDArray[Any]]:
    """The columns that this run can fill, in the order of the file."""
    details = {}
    if isinstance(case, LocalCase):
        details = supply_of(case.fleet, case.plan.horizon, outcome.delivered_kwh, schedule)
    pauses = outcome.models.among(having("pauses", outcome.models.names)).any()
    if outcome.totals is None and (case.plan.goal is not None or pauses):
        details["starts"] = starts_of(schedule, len(outcome.ids))
    if isinstance(case, LocalCase):
        timed = case.plan.goal is not None or case.plan.price is not None
        details |= stays_of(case.fleet, case.plan.horizon, timed)
    return details


def cut_stays(case: Case) -> dict[str, int] | None:
    """How many stays of a dated log the horizon cuts: in all, at its start, and at its end."""
    if not isinstance(case, LocalCase) or (cut := _cut(case.fleet, case.plan.horizon)) is None:
        return None
    start, end = cut.sum(axis=0).tolist()
    return {"stays": int(cut.any(axis=1).sum()), "start": start, "end": end}


def _cut(fleet: Fleet, horizon: Horizon) -> Flags | None:
    """For each row, whether it begins before the horizon and whether it ends after it."""
    if (stays := fleet.true_stay) is None:
        return None
    cut = np.column_stack([stays[:, 0] < 0, stays[:, 1] > horizon.slots])
    return cut if cut.any() else None


def stays_of(fleet: Fleet, horizon: Horizon, timed: bool) -> dict[str, NDArray[Any]]:
    """Whose each stay is, and when. `timed` if the run has a goal or a price."""
    vehicles = fleet.labels.get(VEHICLE, fleet.labels.get(NAMED_VEHICLE))
    names = {VEHICLE: vehicles, "user": fleet.labels.get("user")}
    details: dict[str, NDArray[Any]] = {k: v for k, v in names.items() if v is not None}
    if fleet.lines is not None and (details or timed):
        details |= {"first_slot": fleet.first, "stop_slot": fleet.stop}
    if (cut := _cut(fleet, horizon)) is not None:
        details["cut"] = _CUTS[cut @ np.array([1, 2])]
    return details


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
    details |= {name: labels for name, labels in fleet.labels.items() if name in _PLACES}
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
