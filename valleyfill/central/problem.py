"""A run's whole problem in one process: the coordinator's cost and the agents' sets together."""

import math

import numpy as np

from agents.custom.base import MenuAgent
from agents.population import Population
from protocol.messages import Signal
from protocol.units import Floats, to_kw
from protocol.vectors import pack_floats
from valleyfill.running.case import LocalCase


def opaque_models(case: LocalCase) -> list[str]:
    """The fleet's models that answer questions about their set but do not describe it."""
    used = [case.fleet.model_names[code] for code in np.unique(case.fleet.model)]
    custom = [name for name in used if case.catalog.is_custom(name)]
    return [name for name in custom if not issubclass(case.catalog.agent_class(name), MenuAgent)]


class Problem:
    """For a fleet without opaque models."""

    def __init__(self, case: LocalCase) -> None:
        self.plan = plan = case.plan
        self.population = Population(case.fleet, plan.horizon, case.catalog, plan.seed, False)

    def cost(self, ev_kw: Floats) -> float:
        return self.plan.total_cost(self.plan.base_kw + ev_kw)

    def marginal(self, ev_kw: Floats) -> Floats:
        return self.plan.objective.marginal(self.plan.base_kw + ev_kw)

    def certify(self, ev_kw: Floats) -> tuple[float, Floats]:
        """A lower bound on every schedule's cost, and the fleet's cheapest load that proves it.

        By convexity L* ≥ L(x) + ⟨f'(b + x), y − x⟩, where y is the cheapest load at that price.
        This holds for any x, allowed or not, so it owes nothing to a solver's tolerance.
        The vehicles must not hold profiles yet, since their answer is a change.
        """
        price = self.marginal(ev_kw)
        self.population.answer(Signal(round=1, rule="cheapest", g=pack_floats(price)))
        cheapest_kw = to_kw(self.population.change[0])
        saving = math.fsum((price * (ev_kw - cheapest_kw)).tolist())
        return self.cost(ev_kw) - self.plan.horizon.slot_hours * saving, cheapest_kw
