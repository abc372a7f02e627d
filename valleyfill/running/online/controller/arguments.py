"""What a Controller's calls are given: checked, and put in a fleet's terms."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import built_in, having
from valleyfill.agents.remaining import lacking_kwh
from valleyfill.agents.wishes import TRIP, wish
from valleyfill.broker.plan import Plan
from valleyfill.inputs.amperes import VOLTS_RANGE, kw_of, to_neutral
from valleyfill.inputs.fleets.batteries import with_own_columns
from valleyfill.inputs.network import check_nodes
from valleyfill.inputs.outlook import RECENT
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import MAX_SLOTS, Horizon
from valleyfill.protocol.units import LEAST_AMPERES, USUAL_VOLTS, Floats
from valleyfill.running.case import LocalCase, check_steerable
from valleyfill.running.wishes import unhonoured
from valleyfill.settings import LogSettings, OutputSettings, RunSettings
from valleyfill.settings.config import settings_of
from valleyfill.settings.fleet import LEAST_EFFICIENCY
from valleyfill.settings.limits import TO_KW
from valleyfill.settings.sizes import MAX_GRID_KW, check_setting_size
from valleyfill.support.wording import choices, quoted

_FOR_A_WHOLE_RUN = {"fleet", "evs", *(entry.name for entry in fields(OutputSettings))} - {
    "config",
    *(entry.name for entry in fields(LogSettings)),
}
_FOR_A_LOG = {"mix", "max_kw", "fleet_columns", "fleet_units", "fleet_tz"}
_SUPPLY = ("max_current_a", "phases", "volts")
_CAPACITY, _INITIAL, _TARGET = "capacity_kwh", "initial_kwh", "target_soc"


def chosen_settings(keywords: dict[str, Any], rolling: bool) -> RunSettings:
    given = {name for name, value in keywords.items() if value is not None}
    if wrong := _FOR_A_WHOLE_RUN & given:
        raise InputError(f"a Controller takes no {min(wrong)}: it has no fleet and no output")
    if "expect" not in given and (wrong := _FOR_A_LOG & given):
        raise InputError(
            f"a Controller's {min(wrong)} is only for expect: arrive() describes each vehicle"
        )
    settings = settings_of(RunSettings, keywords | {"online": True})
    if not rolling:
        return settings
    longest_hours = MAX_SLOTS * settings.slot_minutes / 60
    return replace(
        settings,
        expect=RECENT if settings.expect is None else settings.expect,
        lookahead=settings.lookahead and min(settings.lookahead, longest_hours),
    )


def arriving(
    case: LocalCase,
    id: str,
    window: tuple[int, int],
    energy_kwh: float,
    max_kw: float | None,
    model: str,
    node: str | None,
    columns: dict[str, Any],
) -> Fleet:
    """A fleet of one."""
    if model not in case.catalog:
        raise InputError(f"there is no model {quoted(model)}: {', '.join(case.catalog)}")
    check_setting_size("a column", columns)
    efficiency = amount("efficiency", columns.pop("efficiency", case.settings.efficiency))
    if not case.catalog.is_custom(model):
        kind = built_in(model)
        wishes = [name for name in kind.wishes if name != TRIP]
        own = (*kind.own_columns, *wishes, *["min_current_a"] * kind.minimum, *_SUPPLY)
        if wrong := columns.keys() - own:
            known = ", ".join(("efficiency", *own))
            raise InputError(f"model {model} has no column {min(wrong)}, only {known}")
        max_kw, columns = _in_kw(kind.minimum, max_kw, columns)
    elif max_kw is None:
        max_kw = _in_kw(False, max_kw, columns)[0]
    if not LEAST_EFFICIENCY <= efficiency <= 1:
        raise InputError(f"efficiency must be from {LEAST_EFFICIENCY} to 1, not {efficiency:g}")
    fleet = Fleet(
        ids=[id],
        model_names=(model,),
        model=np.zeros(1, np.int64),
        first=np.array(window[:1]),
        stop=np.array(window[1:]),
        energy_kwh=np.array([amount("energy_kwh", energy_kwh) / efficiency]),
        max_kw=np.array([amount("max_kw", max_kw)]),
        columns={
            name: np.array([value], float if isinstance(value, Real) else object)
            for name, value in columns.items()
        },
        labels={"node": np.array([None if node is None else str(node)], object)},
        source="arrive()",
        efficiency=None if efficiency == 1 else np.array([efficiency]),
    )
    _check_stay(fleet, case)
    method, has_limits = case.plan.method_name, case.plan.network is not None
    for warning in unhonoured(fleet, case.catalog, method, method == "fast", has_limits):
        raise InputError(warning)
    if case.plan.has_nodes:
        check_nodes(fleet, list(case.plan.node_numbers))
    return with_own_columns(fleet)


def check_update(fleet: Fleet, case: LocalCase) -> None:
    """Of one vehicle. A measured charge is a fact, also if it is below the reserve."""
    columns = {name: values for name, values in fleet.columns.items() if name != _INITIAL}
    _check_stay(replace(fleet, columns=columns, source="update()"), case)


def _check_stay(fleet: Fleet, case: LocalCase) -> None:
    """Of one vehicle."""
    check_steerable(fleet, case.catalog, case.plan)
    if (
        case.catalog.is_custom(fleet.model_names[fleet.model[0]])
        and fleet.stop - fleet.first > MAX_SLOTS
    ):
        raise fleet.error(0, f"the stay of a custom agent may have at most {MAX_SLOTS:,} slots")


def with_charge(
    fleet: Fleet, row: int, soc: object, target_soc: object, capacity_kwh: object, slot_hours: float
) -> tuple[Fleet, float]:
    """The fleet with what a state of charge shows, and the kWh to draw in the whole stay."""
    assert fleet.past is not None
    asked_kwh, efficiency = fleet.past.asked_kwh[row], fleet.efficiencies[row]
    drawn_kwh = asked_kwh - lacking_kwh(fleet, slot_hours)[row]
    capacity, initial, target = (wish(fleet, name)[row] for name in (_CAPACITY, _INITIAL, _TARGET))
    capacity = capacity if capacity_kwh is None else amount(_CAPACITY, capacity_kwh)
    if not capacity > 0:
        raise InputError("soc needs capacity_kwh above 0, unless an earlier call has given it")
    if target_soc is not None:
        target = _fraction(_TARGET, target_soc)
    elif np.isnan(target) and np.isnan(target := (initial + asked_kwh * efficiency) / capacity):
        raise InputError("soc needs target_soc, unless an earlier call has given it or initial_kwh")
    held_kwh = _fraction("soc", soc) * capacity
    new = {_CAPACITY: capacity, _TARGET: min(target, 1.0)}
    if having("battery", [fleet.model_names[fleet.model[row]]]):
        new[_INITIAL] = max(0.0, held_kwh - drawn_kwh * efficiency)
    columns = {name: fleet.columns.get(name, np.full(len(fleet), np.nan)).copy() for name in new}
    for name, value in new.items():
        columns[name][row] = value
    lacking = max(0.0, new[_TARGET] * capacity - held_kwh) / efficiency
    return replace(fleet, columns=fleet.columns | columns), max(0.0, drawn_kwh + lacking)


def slots_until(name: str, time: object, horizon: Horizon, slot: int) -> float:
    """From the start of `slot` to a `datetime`, or in a `timedelta`."""
    now = horizon.time(slot)
    if isinstance(time, timedelta):
        seconds = time.total_seconds()
    elif not isinstance(time, datetime):
        raise InputError(f"{name} is a datetime or a timedelta, not {quoted(time)}")
    elif not horizon.dated:
        raise InputError("this Controller has no date: give it a start, or give a timedelta")
    elif (time.tzinfo is None) != (horizon.zone is None):
        raise InputError(f"{name} and the Controller's start must both have a zone, or neither")
    elif horizon.zone is None:
        seconds = (time - now).total_seconds()
    else:  # elapsed time, also across a change of the clocks
        seconds = time.timestamp() - now.timestamp()
    return seconds / (60 * horizon.slot_minutes)


def measured_kw(base_kw: object, plan: Plan) -> Floats:
    """For each node, and NaN for one that is not named."""
    if isinstance(base_kw, Mapping) != plan.has_nodes:
        raise InputError(
            "base_kw is at no node of the network: give a dictionary of kW by node"
            if plan.has_nodes
            else "base_kw is one number, since there is no network of nodes"
        )
    kw = np.full(len(plan.node_names), np.nan)
    for node, value in base_kw.items() if isinstance(base_kw, Mapping) else [("", base_kw)]:
        if (place := plan.node_number(str(node))) < 0:
            known = choices(list(plan.node_numbers), 5)
            raise InputError(f"base_kw: there is no node {quoted(node)}, only {known}")
        kw[place] = np.nan_to_num(kw[place]) + amount("base_kw", value, least=-math.inf)
        if abs(kw[place]) > MAX_GRID_KW:
            raise InputError(f"base_kw is past the limit of {MAX_GRID_KW:,.0f} kW; check its unit")
    return kw


def _fraction(name: str, value: object) -> float:
    if (share := amount(name, value)) > 1:
        raise InputError(f"{name} is a share from 0 to 1, not {share:g}")
    return share


def _in_kw(
    has_minimum: bool, max_kw: float | None, columns: dict[str, Any]
) -> tuple[float, dict[str, Any]]:
    """The highest power, and the model's columns with currents turned into powers."""
    rest = dict(columns)
    least, most, phases, volts = (rest.pop(name, None) for name in ("min_current_a", *_SUPPLY))
    if (max_kw is None) == (most is None):
        raise InputError("arrive() takes either max_kw or max_current_a")
    if least is not None and "min_kw" in rest:
        raise InputError("arrive() takes either min_kw or min_current_a")
    if phases is None and least is None and most is None:
        return amount("max_kw", max_kw), rest
    if phases not in (1, 2, 3):
        raise InputError(f"a current needs phases of 1, 2 or 3, not {quoted(phases)}")
    volts = USUAL_VOLTS if volts is None else amount("volts", volts)
    if not VOLTS_RANGE[0] <= volts <= VOLTS_RANGE[1]:
        raise InputError("volts must be from {} to {:,}, not {:g}".format(*VOLTS_RANGE, volts))

    def kw(name: str, amperes: object) -> float:
        count = np.array(phases, float)
        return float(kw_of(amount(name, amperes), to_neutral(np.array(volts), count)[0], count))

    max_kw = amount("max_kw", max_kw) if most is None else kw("max_current_a", most)
    if least is not None:
        rest["min_kw"] = kw("min_current_a", least)
    elif has_minimum and rest.get("min_kw") is None:
        rest["min_kw"] = min(max_kw, kw("min_current_a", LEAST_AMPERES))
    return max_kw, rest


def amount(name: str, value: object, least: float = 0.0) -> float:
    check_setting_size(name, value)
    if not isinstance(value, Real) or not math.isfinite(value) or float(value) < least:
        kind = "a finite number" + (", at least 0" if least == 0 else "")
        is_text = name.endswith("kw") and isinstance(value, str)
        raise InputError(f"{name} must be {kind}, not {quoted(value)}" + f"; {TO_KW}" * is_text)
    return float(value)
