"""The uncontrolled load of a dated log, from its true arrivals.

In the run a stay has only its whole slots, and one that began before the horizon starts in the
first slot with all its need. Left alone, a vehicle would have begun when it was plugged in. The
uncontrolled load, and all that follows from its peaks, is corrected here. Its energy and what that
costs are not, so that they compare the same kWh as the schedule has.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.hosting.population import Population
from valleyfill.agents.models import BUILT_IN, having
from valleyfill.agents.trips import vehicle_starts
from valleyfill.agents.wishes import EXTRA, TRIP, stating
from valleyfill.broker.problem.audit import audit
from valleyfill.broker.problem.terms import Peak
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.protocol.horizon import MAX_SLOTS
from valleyfill.protocol.units import Floats, Ints, to_kw, to_milliwatts
from valleyfill.running.case import Case, LocalCase
from valleyfill.running.summing.bill import metered_ev_kw

_BATCH_VEHICLES = 20_000


def true_stays(case: Case) -> Floats | None:
    """Each stay's two ends, in slots. A user's agent cannot be asked what it did before the run."""
    if not isinstance(case, LocalCase) or not set(case.fleet.model_names) <= set(BUILT_IN):
        return None
    return case.fleet.true_stay


def from_true_arrivals(case: Case, outcome: Outcome) -> Outcome:
    if (stays := true_stays(case)) is None:
        return outcome
    assert isinstance(case, LocalCase)
    fleet, plan, old = case.fleet, case.plan, outcome.audit
    node = np.zeros(len(fleet), np.int64) if old is None else old.node
    tapering = having("tapers", fleet.model_names)
    shaped = np.array([name in tapering for name in fleet.model_names])[fleet.model]
    shaped |= stating(fleet, TRIP) | stating(fleet, EXTRA)
    plain = ~shaped & ~np.isnan(stays[:, 0]) & (fleet.max_kw > 0)
    load = _at_full_power(
        case, stays[plain], fleet.energy_kwh[plain], fleet.max_kw[plain], node[plain]
    )
    rows = np.flatnonzero(shaped)
    for first, stop in pairwise(
        [*vehicle_starts(fleet.take(rows))[:-1:_BATCH_VEHICLES], len(rows)]
    ):
        load += _by_model(case, fleet.take(rows[first:stop]), node[rows[first:stop]])

    true = replace(outcome, uncontrolled_ev_kw=to_kw(load.sum(axis=0)))
    if old is not None:
        true = replace(true, audit=audit(old.network, node, old.ev_mw, load, old.shadow_price))
    before, after = (plan.base_kw + metered_ev_kw(each, True) for each in (outcome, true))
    peaks = [kink for kink in (plan.goal.kinks if plan.goal else ()) if isinstance(kink, Peak)]
    less = sum(peak.demand.cost(before) - peak.demand.cost(after) for peak in peaks)
    return replace(true, uncontrolled_objective=outcome.uncontrolled_objective - less)


def _at_full_power(case: Case, stays: Floats, kwh: Floats, kw: Floats, node: Ints) -> Ints:
    """The mean milliwatts at each node in each slot, from arrival until full or unplugged."""
    horizon, (arrival, departure) = case.plan.horizon, stays.T
    full = np.minimum(arrival + kwh / (kw * horizon.slot_hours), departure)
    steps = np.zeros((len(case.plan.node_names), horizon.slots + 2))
    for times, step_kw in ((arrival, kw), (full, -kw)):
        late, slot = np.modf(times.clip(0, horizon.slots))
        np.add.at(steps, (node, slot.astype(np.int64)), step_kw * (1 - late))
        np.add.at(steps, (node, slot.astype(np.int64) + 1), step_kw * late)
    return to_milliwatts(steps.cumsum(axis=1)[:, :-2].clip(0))


def _by_model(case: LocalCase, fleet: Fleet, node: Ints) -> Ints:
    """The same where only the model knows the profile. That begins with the first whole slot."""
    assert fleet.true_stay is not None
    lead = np.nan_to_num(-fleet.true_stay[:, 0]).clip(0, MAX_SLOTS).astype(np.int64)
    horizon, extra = case.plan.horizon, int(lead.max())
    start_seconds = horizon.start_seconds - 60 * horizon.slot_minutes * extra
    longer = replace(horizon, start_seconds=start_seconds, slots=horizon.slots + extra)
    first = fleet.first + extra - lead * (fleet.max_kw > 0)
    fleet = replace(fleet, first=first, stop=fleet.stop + extra)
    population = Population(fleet, longer, case.catalog, case.plan.seed, False, case.plan.has_nodes)
    place = np.zeros(len(population.nodes), np.int64)
    place[population.node] = node
    load = np.zeros((len(case.plan.node_names), horizon.slots), np.int64)
    np.add.at(load, place, population.uncontrolled[:, extra:])
    return load
