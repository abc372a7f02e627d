"""The site's bill in the summary, beside that of uncontrolled charging."""

import math
from typing import Any

import numpy as np

from valleyfill.broker.problem.rows import Rows
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.units import Floats
from valleyfill.running.case import Case


def metered_ev_kw(outcome: Outcome, uncontrolled: bool = False) -> Floats:
    """What the total load has beyond the base load: the vehicles, and curtailed generation."""
    ev_kw = outcome.uncontrolled_ev_kw if uncontrolled else outcome.ev_kw
    return ev_kw if outcome.audit is None else ev_kw + outcome.audit.curtailed_kw[uncontrolled]


def bill_of(case: Case, outcome: Outcome, uncontrolled: bool = False) -> dict[str, Any]:
    """Each figure is None if the run has nothing that it follows from."""
    tariff, plan, hours = case.conditions.tariff, case.plan, case.plan.horizon.slot_hours
    added_kw = metered_ev_kw(outcome, uncontrolled)
    bill = tariff.bill(plan.base_kw + added_kw, hours)
    figures: dict[str, Any] = dict.fromkeys(
        ("cost", "demand_cost", "bill", "import_cost", "export_revenue", "curtailed_kwh")
    )
    spare_kw = np.zeros(len(added_kw))
    if plan.network is not None and plan.network.export_kw is not None and outcome.audit:
        spare_kw = Rows(plan.network).curtailed_kw(0 * outcome.audit.ev_mw)
        figures["curtailed_kwh"] = round(hours * outcome.audit.curtailed_kw[uncontrolled].sum(), 6)
    if tariff.price is not None:
        figures |= {"import_cost": bill.import_cost, "export_revenue": bill.export_revenue}
        figures["cost"] = hours * math.fsum((tariff.price * (added_kw - spare_kw)).tolist())
        if tariff.export_price is not None:
            before, after = ((-plan.base_kw - kw).clip(0) for kw in (spare_kw, added_kw))
            loss = (tariff.price - tariff.export_price) * (after - before)
            figures["cost"] += hours * math.fsum(loss.tolist())
    if tariff.demand is not None:
        figures["demand_cost"] = bill.demand_cost
    if tariff.price is not None or tariff.demand is not None:
        figures["bill"] = bill.total
    figures["private_cost"] = outcome.own_costs and outcome.own_costs[uncontrolled] + 0.0
    return figures


def uncontrolled_bill_of(case: Case, outcome: Outcome, true: Outcome) -> dict[str, Any]:
    """The energy is that which is due in the horizon. The peak is from the `true` arrivals."""
    figures = bill_of(case, outcome, True)
    if true is not outcome and figures["demand_cost"] is not None:
        demand_cost = bill_of(case, true, True)["demand_cost"]
        figures["bill"] += demand_cost - figures["demand_cost"]
        figures["demand_cost"] = demand_cost
    return {f"uncontrolled_{key}": each for key, each in figures.items()}


def bill_warnings(case: Case, outcome: Outcome) -> list[str]:
    tariff, plan = case.conditions.tariff, case.plan
    exported_kw = (-plan.base_kw - metered_ev_kw(outcome)).clip(0)
    kwh = plan.horizon.slot_hours * exported_kw.sum()
    if tariff.price is None or tariff.export_price is not None or kwh <= MET_KWH:
        return []
    return [
        f"the site exports {kwh:,.3f} kWh, and each is assumed to earn the price; "
        "--export-price gives what it really earns"
    ]
