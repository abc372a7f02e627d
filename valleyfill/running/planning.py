"""From settings and the conditions to the coordinator's plan."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from valleyfill.agents.custom.specs import checked_class, load_class
from valleyfill.broker.constrained import ConstrainedMethod
from valleyfill.broker.method import Method
from valleyfill.broker.methods import METHODS
from valleyfill.broker.methods.baselines import Uncontrolled
from valleyfill.broker.methods.fast import Fast
from valleyfill.broker.methods.paper import Paper
from valleyfill.broker.methods.primal_dual import PrimalDual, constants
from valleyfill.broker.plan import Plan
from valleyfill.broker.problem.goals import (
    GOALS,
    CostGoal,
    FlatGoal,
    GoalInputs,
    PeakGoal,
    goal_named,
)
from valleyfill.broker.problem.rows import Rows
from valleyfill.inputs import Conditions
from valleyfill.inputs.links import link_of
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.impairment import Impairment
from valleyfill.protocol.units import Floats, to_kw, to_milliwatts
from valleyfill.settings import CoordinatorSettings
from valleyfill.support.wording import shortened

S = TypeVar("S", bound=CoordinatorSettings)

CENTRAL = "central"
QUEUES = ("edf", "llf", "equal")  # online baselines that see every vehicle, and so have no rounds
NAMED = (*METHODS, CENTRAL, *QUEUES)
_BITS = {"float64": 64, "float32": 32, "16": 16, "8": 8}
# The paper's steps shrink with the penalty's curvature, even far below the limit.
_MILD_LIMIT_WEIGHT = 10.0
_STIFF_LIMIT_WEIGHT = 1000.0
_ONLINE_ROUNDS: dict[type[Method], int] = {Fast: 16, PrimalDual: constants.ONLINE_ROUNDS}


def method_of(settings: CoordinatorSettings) -> tuple[str, Method]:
    """The name and a new instance. `central` has no rounds, so any method can stand in for it."""
    given = _named_method(settings)
    if isinstance(given, str) and ":" not in given:
        if given not in NAMED:
            raise InputError(
                f"--method must be one of {', '.join(NAMED)}, or file.py:Class, not {given!r}"
            )
        online = getattr(settings, "online", False)
        if given in QUEUES and not online:
            raise InputError(f"--method {given} needs --online, with `valleyfill run`")
        if given == CENTRAL and online:
            raise InputError("--method central needs foresight: leave out --online")
        return given, METHODS.get(given, Uncontrolled)()
    if isinstance(given, str):
        name, found = given, load_class(given, Method)
    else:
        found = checked_class(given, Method, "method")
        name = found.__name__
    try:
        return name, found()
    except Exception as error:
        raise InputError(f"method {name} cannot be made without arguments: {error!r}") from error


def _named_method(settings: CoordinatorSettings) -> Any:
    default = "fast" if settings.has_goal else "paper"
    return default if settings.method is None else settings.method


def with_defaults(settings: S, conditions: Conditions, method: Method) -> S:
    """The settings with the defaults filled in that depend on the method or the inputs."""
    if settings.price_weight is not None and conditions.price is None:
        raise InputError("--price-weight needs --price")
    if settings.limit_weight is not None and settings.limit is None:
        raise InputError("--limit-weight needs --limit")
    settings = replace(settings, method=_named_method(settings))
    price_weight, limit_weight = settings.price_weight, settings.limit_weight
    if settings.has_goal:
        priced = conditions.price is not None or settings.demand_charge
        default = CostGoal if priced else FlatGoal
        goal = default.name if settings.goal is None else str(settings.goal)
        if goal not in GOALS:
            given = shortened(repr(settings.goal))
            raise InputError(f"--goal must be one of {', '.join(GOALS)}, not {given}")
        settings = replace(settings, goal=goal)
        if GOALS[goal].valley_filling and price_weight is None and conditions.price is not None:
            price_weight = 0.0
    if price_weight is None and conditions.price is not None:
        range_kw = float(np.ptp(conditions.base_kw) or np.abs(conditions.base_kw).max() or 1.0)
        price_weight = float(f"{2 * range_kw / (np.ptp(conditions.price) or 1.0):.3g}")
    if limit_weight is None and settings.limit is not None:
        limit_weight = _MILD_LIMIT_WEIGHT if isinstance(method, Paper) else _STIFF_LIMIT_WEIGHT
    method = _for_the_goal(method, settings, conditions)
    rounds, tolerance = method.rounds, default_tolerance(method)
    if getattr(settings, "online", False):
        rounds = _ONLINE_ROUNDS.get(type(method), rounds)
        kinked = conditions.tariff.demand or conditions.tariff.export_price is not None
        if type(method) is PrimalDual and (
            kinked or conditions.has_wishes or settings.goal == PeakGoal.name
        ):
            rounds = constants.KINKED_ONLINE_ROUNDS
    return replace(
        settings,
        rounds=settings.rounds or rounds,
        tolerance=tolerance if settings.tolerance is None else settings.tolerance,
        price_weight=price_weight,
        limit_weight=limit_weight,
    )


def default_tolerance(method: Method) -> float:
    return constants.TOLERANCE if isinstance(method, PrimalDual) else Plan.tolerance


def make_plan(
    settings: CoordinatorSettings,
    conditions: Conditions,
    evs: int,
    name: str,
    method: Method,
    timeout: float,
) -> Plan:
    if settings.without_c and name in NAMED and name != "paper":
        raise InputError(f"--without-c is a variant of --method paper, not of {name}")
    impairment = Impairment(**{key: getattr(settings, key) for key in vars(Impairment())})
    if (link := link_of(settings)) is not None:  # it has these in simulated time
        impairment = replace(impairment, loss=0.0, delay_ms=0.0, jitter_ms=0.0)
    timeout = settings.timeout or timeout + 4 * impairment.longest_seconds
    base_kw = to_kw(to_milliwatts(conditions.base_kw))
    inputs = _goal_inputs(settings, conditions, base_kw)
    goal = None if settings.goal is None else GOALS[settings.goal].from_inputs(inputs)
    method = _for_the_goal(method, settings, conditions)
    keeps_limits = isinstance(method, ConstrainedMethod)
    return Plan(
        horizon=conditions.horizon,
        base_kw=base_kw,
        evs=evs,
        method=method,
        method_name=name,
        rounds=settings.rounds or method.rounds,
        objective=goal.objective if goal and keeps_limits else FlatGoal.objective_for(inputs),
        goal=goal,
        network=conditions.network,
        keeps_limits=keeps_limits,
        method_version=method.version if isinstance(method, ConstrainedMethod) else 1,
        price=conditions.price,
        tolerance=default_tolerance(method) if settings.tolerance is None else settings.tolerance,
        seed=settings.seed,
        unit_weights=settings.weights == "1",
        without_c=settings.without_c,
        bits=_BITS[settings.precision],
        dense=settings.profiles == "dense",
        one_by_one=settings.messages == "agent",
        update_share=settings.update_share,
        impairment=impairment,
        link=link,
        aggregators=getattr(settings, "aggregators", 0),
        deadline_seconds=settings.deadline_ms and settings.deadline_ms / 1000,
        quorum=settings.quorum,
        timeout_seconds=timeout,
    )


def unheeded(given: CoordinatorSettings, conditions: Conditions, plan: Plan) -> list[str]:
    """Notices of what is given, and plays no part in the goal."""
    notices, goal = [], plan.goal or FlatGoal
    if given.demand_charge and not goal.is_bill:
        notices.append(f"--demand-charge is reported, but --goal {goal.name} does not minimise it")
    if conditions.tariff.export_price is not None and not goal.is_bill:
        notices.append("the export price is reported, but only --goal cost heeds it")
    if given.price_weight and plan.keeps_limits and not goal.valley_filling:
        notices.append(f"--price-weight plays no part in --goal {goal.name}; it shapes --goal flat")
    return notices


def _for_the_goal(method: Method, settings: CoordinatorSettings, conditions: Conditions) -> Method:
    """`fast` and `central` use `PrimalDual`, but for a flat goal without limits or wishes."""
    flat = goal_named(settings.goal).valley_filling and not conditions.has_wishes
    plain = settings.goal is None or (flat and conditions.network is None)
    named = type(method) is Fast or settings.method == CENTRAL
    return PrimalDual() if named and not plain else method


def _goal_inputs(
    settings: CoordinatorSettings, conditions: Conditions, base_kw: Floats
) -> GoalInputs:
    network, curtailed_kw = conditions.network, np.zeros(len(base_kw))
    if network is not None and network.export_kw is not None:
        curtailed_kw = to_kw(Rows(network).curtailment.most.sum(axis=0))
    return GoalInputs(
        horizon=conditions.horizon,
        base_kw=base_kw,
        curtailed_kw=curtailed_kw,
        tariff=conditions.tariff,
        price_weight=settings.price_weight or 0.0,
        target_kw=conditions.target_kw,
        cost=settings.cost,
        limit_kw=settings.limit,
        limit_weight=settings.limit_weight or 0.0,
        has_hard_limits=conditions.network is not None,
    )
