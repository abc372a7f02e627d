"""Of the plans that are equally good, one that charges early and switches few vehicles.

Energy moves within a stay to an earlier slot that is no dearer. A vehicle that is on trades slots
with one that would be switched on in its place, and can wait as long. Only a vehicle that may yet
get a cheaper slot, which is kept for a stand-in, charges late.
"""

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import BUILT_IN, built_in
from valleyfill.agents.models.shifted.shiftable import Shiftable
from valleyfill.agents.wishes import DELAY, MAX_STARTS, stating
from valleyfill.broker.plan import Plan
from valleyfill.broker.problem.network import unlimited
from valleyfill.broker.problem.objectives import Linear
from valleyfill.broker.problem.rows import Rows
from valleyfill.broker.problem.terms import ExportLoss, Peak
from valleyfill.protocol.units import (
    MILLIWATTS_PER_KW,
    Ints,
    to_kw,
    to_milliwatts,
)
from valleyfill.running.online.ties.moves import Limits, Slots, Stays, break_ties
from valleyfill.running.online.vehicles import breaks, by_node, least_kw, nodes_of, pausing


def with_ties_broken(plan: Plan, fleet: Fleet, power: Ints) -> Ints:
    """`fleet` and `power` are those of a decision that was made for `plan`."""
    assert fleet.past is not None
    shifted = [n in BUILT_IN and issubclass(built_in(n), Shiftable) for n in fleet.model_names]
    rigid = np.array(shifted)[fleet.model] & (fleet.first <= 0)
    pauses = pausing(fleet) & ~stating(fleet, MAX_STARTS)
    movable, patient = pauses | rigid, pauses & ~stating(fleet, DELAY)
    order = np.lexsort((np.array(list(fleet.ids)), fleet.stop))
    if not len(order := order[movable[order]]):
        return power
    least, most = (to_milliwatts(kw.clip(0, 1e9)) for kw in (least_kw(fleet), fleet.max_kw))
    rows = Rows(network := plan.network or unlimited(plan.horizon.slots))
    node, z = nodes_of(network, fleet), rows.loads(by_node(network, fleet, power))
    stop, on = fleet.stop.clip(0, power.shape[1]), fleet.past.last_mw > 0
    columns = (power, fleet.first, stop, least, most, node, on, patient, rigid)
    stays = Stays._make(column[order] for column in columns)
    limits = Limits(rows.columns, z.astype(complex), rows.allowed.as_phasors())
    break_ties(stays, _slots(plan, fleet, power), limits, order.copy())
    moved = power.copy()
    moved[order] = stays.power
    return power if breaks(plan.network, fleet, moved) else moved


def _slots(plan: Plan, fleet: Fleet, power: Ints) -> Slots:
    assert plan.goal is not None
    total_kw, expected = plan.base_kw + to_kw(power.sum(axis=0)), fleet.first > 0
    spare_kw, surplus_kw = np.full((2, len(total_kw)), np.inf)
    if plan.network is not None and plan.network.export_kw is not None:
        surplus_kw = total_kw  # generation that would be curtailed is free
    for kink in plan.goal.kinks:
        if isinstance(kink, Peak):
            means_kw = kink.demand.means_kw(total_kw)
            below_kw = kink.demand.by_slot(means_kw.max(initial=kink.demand.paid_kw) - means_kw)
            spare_kw = np.minimum(spare_kw, np.where(kink.demand.window < 0, np.inf, below_kw))
        else:
            surplus_kw = np.minimum(surplus_kw, total_kw * isinstance(kink, ExportLoss))
    if not isinstance(plan.goal.objective, Linear):
        surplus_kw = np.zeros(len(total_kw))
    price = plan.goal.objective.marginal(total_kw).round(12)
    spare, surplus = (kw.clip(0, 1e9) * MILLIWATTS_PER_KW for kw in (spare_kw, surplus_kw))
    news = int(fleet.first[expected].min(initial=len(price)))
    return Slots(price, spare, surplus, np.count_nonzero(power[expected], axis=0) > 0, news)
