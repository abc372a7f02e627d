"""A run that is ready to start: its inputs read and checked, its plan made."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from valleyfill.agents.catalog import Catalog
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import honoured
from valleyfill.agents.trips import vehicle_starts
from valleyfill.agents.wishes import TRIP
from valleyfill.broker.peers.round_log import MOST_IN_A_VERDICT
from valleyfill.broker.plan import Plan
from valleyfill.engines import resources
from valleyfill.engines.local import forks
from valleyfill.inputs import Conditions, load_conditions, load_scenario
from valleyfill.inputs.fleets.batteries import with_losses
from valleyfill.inputs.fleets.generated import Generated
from valleyfill.inputs.outlook import Outlook, load_outlook
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.running.logger import Logger
from valleyfill.running.methods import CENTRAL, QUEUES, method_of
from valleyfill.running.planning import make_plan, unheeded, with_defaults
from valleyfill.running.wishes import cost_notices, unhonoured
from valleyfill.settings import CoordinatorSettings, RunSettings, ServeSettings
from valleyfill.settings.sizes import check_held
from valleyfill.support.cores import cores

_QUICKLY_BUILT_VEHICLES = 100_000
_LOCAL_TIMEOUT_SECONDS = 60.0
_RAY_TIMEOUT_SECONDS = 180.0  # Ray takes over a minute to give up on a silent node
_REMOTE_TIMEOUT_SECONDS = 600.0  # time for somebody to start an agent again


@dataclass(frozen=True, kw_only=True)
class Case:
    """A run's settings, conditions and plan: all that the coordinator needs."""

    settings: CoordinatorSettings
    conditions: Conditions
    plan: Plan
    warnings: list[str]
    began: float = field(default_factory=time.perf_counter)


@dataclass(frozen=True, kw_only=True)
class LocalCase(Case):
    """A run whose launcher also starts the agents, and so has their fleet."""

    settings: RunSettings
    fleet: Fleet
    catalog: Catalog
    processes: int
    outlook: Outlook | None = None  # if it is online
    whole: Generated | None = None  # if `fleet` only stands in for it


def local_case(settings: RunSettings, log: Logger, stand_in: bool = False) -> LocalCase:
    began = time.perf_counter()
    name, method = method_of(settings)
    catalog = Catalog(settings.agent)
    if name != CENTRAL and (settings.evs or 0) > _QUICKLY_BUILT_VEHICLES and not stand_in:
        _reserve_from_flags(settings)
    scenario = load_scenario(settings, catalog, catalog.with_own_cost, stand_in)
    if scenario.goal != settings.goal:
        name, method = method_of(settings := replace(settings, goal=scenario.goal))
    fleet, conditions = with_losses(scenario.fleet, settings.efficiency), scenario.conditions
    evs = len(scenario.whole or fleet)
    vehicles = evs if stand_in else len(vehicle_starts(fleet)) - 1
    processes = settings.processes or min(vehicles, _default_processes(settings, evs))
    if processes > vehicles:
        raise InputError(f"--processes {processes} is more than one per vehicle ({vehicles})")
    if settings.aggregators > processes:
        most = f"--processes {processes}" if settings.processes else f"the {processes} vehicles"
        raise InputError(f"--aggregators {settings.aggregators} is more than {most}")
    if settings.ray_address is not None and settings.engine != "ray":
        raise InputError("--ray-address needs --engine ray")
    given, settings = settings, with_defaults(settings, conditions, method)
    if not settings.online:  # online, each decision chooses its own number of processes
        settings = replace(settings, processes=processes)
    plan = make_plan(settings, conditions, evs, name, method, _timeout(settings))
    if name != CENTRAL:
        window_slots = int((fleet.stop - fleet.first).sum())
        _reserve(settings, len(fleet), plan.horizon.slots, window_slots, **_network_size(plan))
    check_steerable(fleet, catalog, plan)
    notices, warnings = (
        scenario.notices + unheeded(given, conditions, plan),
        list(scenario.warnings),
    )
    has_trips = TRIP in honoured(fleet)
    if (outlook := _checked_outlook(settings, conditions, catalog, plan, has_trips)) is not None:
        notices += outlook.notices
        warnings += outlook.warnings
    notices += cost_notices(fleet, catalog, plan)
    for warning in unhonoured(fleet, catalog, name, plan.keeps_limits, plan.network is not None):
        warnings.append(warning)
        if settings.strict:
            raise InputError(f"{warning} (refused because of --strict)")
    for unused in (model for model in catalog.given if model not in fleet.model_names):
        warnings.append(f"no vehicle has the model {unused}: name it in --mix or a model column")
        if settings.strict:
            raise InputError(warnings[-1])
    announce_inputs(log, conditions.horizon, notices, warnings)
    return LocalCase(
        settings=settings,
        conditions=conditions,
        plan=plan,
        warnings=warnings,
        began=began,
        fleet=fleet,
        catalog=catalog,
        processes=processes,
        outlook=outlook,
        whole=scenario.whole,
    )


def fleetless_case(settings: RunSettings, conditions: Conditions) -> LocalCase:
    """The case of a `Controller`: an online run whose vehicles are added one by one."""
    name, method = method_of(settings)
    catalog = Catalog(settings.agent)
    settings = with_defaults(settings, conditions, method)
    plan = make_plan(settings, conditions, 0, name, method, _timeout(settings))
    outlook = _checked_outlook(settings, conditions, catalog, plan)
    assert outlook is not None
    warnings = conditions.warnings + outlook.warnings
    none, nothing = np.zeros(0, np.int64), np.zeros(0)
    return LocalCase(
        settings=settings,
        conditions=conditions,
        plan=plan,
        warnings=warnings,
        fleet=Fleet([], tuple(catalog.given), none, none, none, nothing, nothing),
        catalog=catalog,
        processes=settings.processes or _default_processes(settings),
        outlook=outlook,
    )


def _default_processes(settings: RunSettings, vehicles: int = 0) -> int:
    """One for each core, or a multiple of that if a verdict would not fit in one message."""
    least = max(2, cores(), 2 * settings.aggregators)
    return least * max(1, -(-vehicles // (least * MOST_IN_A_VERDICT)))


def check_steerable(fleet: Fleet, catalog: Catalog, plan: Plan) -> None:
    catalog.validate(fleet, plan.horizon)
    catalog.refuse_unless_answers(fleet, plan.method.rules, plan.method_name)
    if plan.method_name in QUEUES:
        for name in filter(catalog.is_custom, fleet.model_names):
            raise InputError(f"method {plan.method_name} cannot steer model {name}; use fast")


def _timeout(settings: RunSettings) -> float:
    least = _RAY_TIMEOUT_SECONDS if settings.engine == "ray" else _LOCAL_TIMEOUT_SECONDS
    return max(least, 2 * settings.agent_timeout)


def _checked_outlook(
    settings: RunSettings, actual: Conditions, catalog: Catalog, plan: Plan, has_trips: bool = False
) -> Outlook | None:
    if settings.online and settings.engine != "local":
        raise InputError("--online runs on one machine: leave out --engine")
    outlook = load_outlook(settings, actual, catalog, has_trips)
    if outlook is not None and outlook.expected is not None:
        check_steerable(outlook.expected, catalog, plan)
    return outlook


def served_case(settings: ServeSettings, log: Logger) -> Case:
    name, method = method_of(settings)
    if name == CENTRAL:
        raise InputError(
            "--method central needs every vehicle's constraints, which a coordinator never sees: "
            "use it with `valleyfill run`"
        )
    if settings.evs is None:
        raise InputError("serve needs --evs: how many vehicles to wait for")
    conditions = load_conditions(settings, settings.evs)
    filled = with_defaults(settings, conditions, method)
    plan = make_plan(filled, conditions, settings.evs, name, method, _REMOTE_TIMEOUT_SECONDS)
    form = {"dense": plan.dense, "one_by_one": plan.one_by_one, **_network_size(plan)}
    check_held(held := 0 if plan.private and plan.link is None else settings.evs)
    resources.reserve(held, conditions.horizon.slots, 0, 1, agents_here=False, **form)
    resources.raise_file_limit(settings.evs)
    notices = conditions.notices + unheeded(settings, conditions, plan)
    announce_inputs(log, conditions.horizon, notices, conditions.warnings)
    return Case(
        settings=filled, conditions=conditions, plan=plan, warnings=list(conditions.warnings)
    )


def _reserve_from_flags(settings: RunSettings) -> None:
    """Check the least resources that the flags imply, before a large fleet is built."""
    check_held(settings.evs or 0)
    generated = settings.fleet if isinstance(settings.fleet, str) else None
    hours = settings.hours or (24 if generated == "paper" and not settings.series else 0)
    vehicles, slots = settings.evs or 0, int(hours * 60 / settings.slot_minutes)
    _reserve(settings, vehicles, slots, vehicles * slots if generated == "paper" else 0)


def _network_size(plan: Plan) -> dict[str, Any]:
    limits = 0 if plan.network is None else len(plan.network.limits)
    return {"limits": limits, "nodes": len(plan.node_names)} if plan.keeps_limits else {}


def _reserve(
    settings: RunSettings, vehicles: int, slots: int, window_slots: int, **network: Any
) -> None:
    resources.reserve(
        vehicles,
        slots,
        window_slots,
        min(vehicles, settings.processes or 1) + settings.aggregators,
        spawn=not forks(settings.start_method),
        dense=settings.profiles == "dense",
        one_by_one=settings.messages == "agent",
        agents_here=settings.engine == "local",
        **network,
    )


def announce_inputs(log: Logger, horizon: Horizon, notices: list[str], warnings: list[str]) -> None:
    for notice in (*notices, f"horizon: {horizon}"):
        log("notice", notice)
    for warning in warnings:
        log("warning", warning)
