"""Which of a fleet's wishes a run does not honour, so that it can say so."""

import numpy as np

from valleyfill.agents.catalog import Catalog
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import BUILT_IN, built_in, honoured
from valleyfill.agents.wishes import (
    DELAY,
    EXTRA,
    EXTRA_VALUE,
    PRIORITY,
    TRIP,
    WEAR,
    WISHES,
    stating,
)
from valleyfill.broker.plan import Plan
from valleyfill.protocol.errors import InputError
from valleyfill.running.methods import QUEUES
from valleyfill.support.wording import counted, listed


def cost_notices(fleet: Fleet, catalog: Catalog, plan: Plan) -> list[str]:
    """What becomes of the vehicles' own costs under a goal that is not money."""
    columns = [name for name in honoured(fleet) if name in (DELAY, WEAR, EXTRA)]
    goal, costs = plan.goal, listed(columns + _own_costs(fleet, catalog), 9)
    if goal is None or goal.is_bill or not (plan.keeps_limits and costs):
        return []
    if not goal.takes_own_costs:
        return [f"--goal {goal.name} reports these costs, but does not heed them: {costs}"]
    return [f"under --goal {goal.name}, these costs count as {goal.unit} and not as money: {costs}"]


def unhonoured(
    fleet: Fleet, catalog: Catalog, method: str, solves: bool, has_limits: bool
) -> list[str]:
    """Warnings. `solves` if the method is the solver under limits, or `central`.

    Trips cannot be left out, so a method that cannot plan them is refused.
    """
    warnings, stated = _of_models(fleet), honoured(fleet) + _own_costs(fleet, catalog)
    if solves or method == "uncontrolled":
        return warnings
    advice = "use --method fast" if method != "fast" else "give `serve` a price and --goal cost"
    if TRIP in stated and method not in QUEUES:
        raise InputError(f"method {method} cannot plan {TRIP} here; {advice}")
    moot = {TRIP, *[PRIORITY] * (method in QUEUES or not has_limits)}
    if left := [each for each in stated if each not in moot]:
        warnings.append(f"method {method} cannot honour {listed(left, 9)} here; {advice}")
    return warnings


def _own_costs(fleet: Fleet, catalog: Catalog) -> list[str]:
    return [f"the own_cost of {name}" for name in catalog.with_own_cost(fleet)]


def _of_models(fleet: Fleet) -> list[str]:
    warnings = []
    for name in (name for name in WISHES if name in fleet.columns and name != EXTRA_VALUE):
        for code, model in enumerate(fleet.model_names):
            count = np.count_nonzero(stating(fleet, name) & (fleet.model == code))
            if count and model in BUILT_IN and name not in built_in(model).wishes:
                rows = counted(count, "row")
                warnings.append(f"{fleet.source}: model {model} cannot honour {name} ({rows})")
    return warnings
