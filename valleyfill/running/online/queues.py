"""The online baselines that decide each slot by a rule, and make no plan.

Under `edf` and `llf` the most urgent vehicle gets all that it can take, and so on. Under `equal`
the vehicles get their least power in the order of arrival, and then share the rest equally.
"""

import numpy as np

from valleyfill.agents.hosting.population import Population
from valleyfill.agents.models.charger import Charger, whole
from valleyfill.agents.wishes import priorities
from valleyfill.broker.problem.allowed import SLACK_MW, Allowed, reach
from valleyfill.broker.problem.network import unlimited
from valleyfill.broker.problem.rows import Columns, Rows, add_at_node
from valleyfill.protocol.units import Floats, Ints, Phasors
from valleyfill.running.case import LocalCase
from valleyfill.running.online.site import Situation
from valleyfill.support.jit import kernel

_ANY_MW = 2**62


def serve_in_turn(case: LocalCase, situation: Situation) -> Ints:
    """A plan in which only the first slot has power. A run that has begun is served first."""
    stays, horizon = situation.fleet, situation.conditions.horizon
    # A new population has just offered what it would do uncontrolled.
    population = Population(stays, horizon, case.catalog, 0, False)
    store, rest = population.store, population.fleet
    willing = store.offered & (stays.first <= 0)
    most_mw, least_mw = np.zeros((2, len(stays)), np.int64)
    most_mw[willing] = store.offer[store.offset[:-1][willing]]
    begun = np.zeros(len(stays), np.bool_)
    for cohort in population.cohorts.values():
        assert isinstance(cohort, Charger)
        least_mw[cohort.rows] = cohort.least_mw(most_mw[cohort.rows])
        begun[cohort.rows] = cohort.begun
    urgency = (stays.first if case.plan.method_name == "equal" else stays.stop).astype(float)
    if case.plan.method_name == "llf":
        urgency -= rest.energy_kwh / np.maximum(rest.max_kw * horizon.slot_hours, 1e-9)

    network = situation.conditions.network or unlimited(1)
    rows, node = Rows(network.during(0, 1)), np.zeros(len(stays), np.int64)
    if case.plan.has_nodes:
        node[:] = [case.plan.node_numbers[name] for name in stays.labels["node"]]
    rank = -priorities(stays)
    # Ties go by the network's order of nodes, as ACN-Sim's go by its order of stations.
    order = np.lexsort((np.array(list(stays.ids)), stays.first, node, urgency, rank, ~begun))
    plan = np.zeros((len(stays), horizon.slots), np.int64)
    if case.plan.method_name == "equal":
        # In a stay's last slot it does not matter what is left over.
        need_mw = np.where(stays.stop > 1, whole(rest.energy_kwh / horizon.slot_hours), _ANY_MW)
        classes = [order[(~begun & (rank == each))[order]] for each in np.unique(rank)]
        powers = (least_mw, most_mw, need_mw)
        plan[:, 0] = _equal_shares(rows, node, order[begun[order]], classes, *powers)
    else:
        _serve(*_idle(rows), node, order, least_mw, most_mw)
        plan[:, 0] = most_mw
    return plan


def _idle(rows: Rows) -> tuple[Columns, Phasors, Allowed]:
    """The limits before any vehicle is served."""
    return rows.columns, rows.base[:, 0].astype(complex), rows.allowed.as_phasors()


def _equal_shares(
    rows: Rows, node: Ints, begun: Ints, classes: list[Ints], least: Ints, most: Ints, need: Ints
) -> Ints:
    """Each class of priority shares what the `begun` runs and the classes before it have left.

    `need` is the power that would fill a vehicle in this slot. It could never draw a remainder
    under its `least` power, so no share leaves one where that can be helped.
    """
    divisible = need >= 2 * least
    slope, room = np.zeros(len(rows.base), complex), np.zeros(len(rows.base))
    while True:
        limits = (*_idle(rows), node)
        power = np.where(divisible, np.minimum(least, most), most)
        power[begun] = most[begun]
        _serve(*limits, begun, least, power)
        for peers in classes:
            _serve(*limits, peers, least, power)
            _share(*limits, peers[power[peers] > 0], most, power, rows.tree.upwards, slope, room)
        if not (awkward := divisible & (power < most) & (need - power < least)).any():
            return power
        most = np.where(awkward, need - least, most)


@kernel
def _serve(
    columns: Columns,
    z: Phasors,
    allowed: Allowed,
    node: Ints,
    order: Ints,
    least: Ints,
    power: Ints,
) -> None:
    """Lower `power` to what fits."""
    for i in order:
        for entry in range(columns.first[node[i]], columns.first[node[i] + 1]):
            k, a = columns.limit[entry], columns.a[entry]
            while a != 0 and k >= 0:
                room = reach(z[k], a, allowed.cap[k, 0], allowed.overload[k, 0])
                power[i] = np.int64(min(float(power[i]), room + SLACK_MW / 4))
                k = columns.above[k]
        power[i] *= power[i] >= least[i]
        add_at_node(columns, z, node[i], float(power[i]))


@kernel
def _share(
    columns: Columns,
    z: Phasors,
    allowed: Allowed,
    node: Ints,
    rising: Ints,
    most: Ints,
    power: Ints,
    upwards: Ints,
    slope: Phasors,
    room: Floats,
) -> None:
    """Max-min fair shares, by progressive filling. `slope` and `room` are workspace, by limit.

    The lowest powers rise together, each until it is at its `most` or one of its limits is full.
    """
    count = len(rising)
    while count:
        level, step = _ANY_MW, _ANY_MW
        for i in rising[:count]:
            level = min(level, power[i])
        slope[:] = 0
        for i in rising[:count]:
            step = min(step, (most[i] if power[i] == level else power[i]) - level)
            for entry in range(columns.first[node[i]], columns.first[node[i] + 1]):
                slope[columns.limit[entry]] += columns.a[entry] * (power[i] == level)
        for k in upwards:
            room[k] = np.inf
            if columns.above[k] >= 0:
                slope[columns.above[k]] += slope[k]
            if slope[k] != 0:
                room[k] = reach(z[k], slope[k], allowed.cap[k, 0], allowed.overload[k, 0])
                step = int(min(float(step), room[k]))
        for k in upwards[::-1]:
            z[k] += slope[k] * step
            if columns.above[k] >= 0:
                room[k] = min(room[k], room[columns.above[k]])
        before, count = count, 0
        for i in rising[:before]:
            stops = False
            if power[i] == level:
                power[i] += step
                stops = power[i] == most[i]
                for entry in range(columns.first[node[i]], columns.first[node[i] + 1]):
                    stops |= columns.a[entry] != 0 and room[columns.limit[entry]] < step + 1
            if not stops:
                rising[count] = i
                count += 1
