"""The agent processes of a Controller, and the answer when a plan fails."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from valleyfill.broker.method import anew
from valleyfill.broker.problem.goals import CostGoal, EnergyGoal
from valleyfill.inputs import Conditions
from valleyfill.running.case import LocalCase
from valleyfill.running.coordinating import Ending
from valleyfill.running.logger import Logger
from valleyfill.running.online.site import NewPlan, Situation
from valleyfill.running.planning import make_plan, with_defaults
from valleyfill.running.workers import worker_pool
from valleyfill.settings import RunSettings


class Planner:
    """`settings` are as given, without the defaults that depend on the inputs."""

    def __init__(self, settings: RunSettings, case: LocalCase, log: Logger) -> None:
        self._settings, self._case, self._log, self._stack = settings, case, log, ExitStack()
        self._run: Callable[[LocalCase, None], Ending] | None = None

    def case_for(self, conditions: Conditions) -> LocalCase:
        """The goal may change, since a price may come after the start."""
        case, method = self._case, anew(self._case.plan.method)
        settings = with_defaults(until_priced(self._settings, conditions), conditions, method)
        name, timeout = case.plan.method_name, case.plan.timeout_seconds
        plan = make_plan(settings, conditions, 0, name, method, timeout)
        return replace(case, settings=settings, conditions=conditions, plan=plan)

    def start(self) -> None:
        if self._run is None:
            self._run = self._stack.enter_context(worker_pool(self._case, self._log))

    def run(self, case: LocalCase) -> Ending:
        """After a failure the processes may be in any state, so the next run gets new ones."""
        try:
            self.start()
            assert self._run is not None
            return self._run(case, None)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._run = None
        self._stack.close()

    def safe_plan(self, situation: Situation) -> NewPlan:
        """One slot of `llf`, which needs no process. Users' agents get nothing."""
        from valleyfill.running.online.queues import serve_in_turn

        case, fleet = self._case, situation.fleet
        plan = np.zeros((len(fleet), situation.conditions.horizon.slots), np.int64)
        custom = np.array([case.catalog.is_custom(name) for name in fleet.model_names])
        if len(rows := np.flatnonzero(~custom[fleet.model] & (fleet.first <= 0))):
            case = replace(case, plan=replace(case.plan, method_name="llf"))
            plan[rows] = serve_in_turn(case, situation._replace(fleet=fleet.take(rows)))
        return NewPlan(plan, resumable=False, lasts=1)


def until_priced(settings: RunSettings, conditions: Conditions) -> RunSettings:
    """Without a price, every slot is as cheap as any other, and so the earliest is taken."""
    unpriced = conditions.price is None and not settings.demand_charge
    if unpriced and settings.goal == CostGoal.name:
        return replace(settings, goal=EnergyGoal.name)
    return settings
