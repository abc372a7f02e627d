"""The backhaul between coordinator and aggregators: their vehicles, and their messages' sizes.

The sizes are right to a few bytes a vehicle. They are computed from the vehicles' messages, since
the real aggregators' groups depend on the number of processes.
"""

import numpy as np

from valleyfill.broker.links import answers, sizes
from valleyfill.broker.links.answers import VehicleAnswers
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.plan import Plan
from valleyfill.protocol.messages import BOUND_STEPS, ESCAPE_CERTAIN, WHOLE, Signal
from valleyfill.protocol.rows import pack_rows, sum_rows_by
from valleyfill.protocol.units import Flags, Ints


def groups(plan: Plan, assembly: Assembly) -> Ints | None:
    """How many vehicles each aggregator has, in the order of the fleet. None without any."""
    if count := min(plan.aggregators, plan.evs):
        return np.diff(plan.evs * np.arange(count + 1) // count)
    if any(member.processes for member in assembly.members):
        return np.array([member.vehicles for member in assembly.members], np.int64)
    return None


def total(hub: Ints, values: Ints | Flags) -> Ints:
    return np.bincount(hub, values).astype(np.int64)


def signals(plan: Plan, signal: Signal, hub: Ints, node: Ints | None) -> Ints:
    count = int(hub[-1]) + 1
    if node is not None:
        nodes = len(plan.node_numbers)
        hub, node = np.divmod(np.unique(hub * nodes + node), nodes)
    return sizes.signals(plan, signal, count, hub, node)


def node_counts(plan: Plan, hub: Ints, node: Ints) -> Ints:
    """At how many nodes each aggregator has vehicles."""
    nodes = len(plan.node_names)
    return np.bincount(np.unique(hub * nodes + node) // nodes)


def verdicts(round: int, hub: Ints, vehicles: Ints, fractions: Ints) -> Ints:
    """The bytes of each aggregator's verdict, given the proposers and their accepted fractions."""
    own, taken = hub[vehicles], fractions > 0

    def each(values: Ints | Flags) -> Ints:
        return np.bincount(own, values, hub[-1] + 1).astype(np.int64)

    header = np.where(each(taken) > 15, 3, 1)
    places = each(taken * sizes.integer(vehicles - np.searchsorted(hub, own)))
    shares = sizes.key("fractions") + header + each(taken * sizes.integer(fractions))
    size = sizes.verdicts(round, 0 * header)
    size += np.where(places > 0, sizes.key("taken") + header + places, 0)
    size += np.where(each(taken & (fractions < WHOLE)) > 0, shares, 0)
    return np.where(each(fractions >= 0) > 0, size, 0)


def merged(hub: Ints, items: VehicleAnswers, counted: Flags) -> VehicleAnswers:
    """Each aggregator's answer, merged from those of its `counted` vehicles."""
    bound = None
    if items.bound is not None:
        carry, fraction = np.divmod(total(hub, items.bound[1]), BOUND_STEPS)
        bound = total(hub, items.bound[0]) + carry, fraction
    escape = total(hub, items.escape * counted).clip(0, ESCAPE_CERTAIN)
    unmet = total(hub, items.unmet) > 0
    return VehicleAnswers(total(hub, items.row_bytes * counted), escape, bound, unmet)


def sums(plan: Plan, exchange: Exchange, hub: Ints, row: Ints) -> Ints:
    """The bytes of each aggregator's summed rows. Vehicle i is in row `row[i]` of `hub[i]`."""
    rows = int(row.max()) + 1
    used, place = np.unique(hub * rows + row, return_inverse=True)
    change = np.zeros((len(used), plan.horizon.slots), np.int64)
    for member, reply in exchange.replies():
        sum_rows_by(reply.rows, place[member.first_vehicle :], change)
    return total(used // rows, answers.row_bytes(pack_rows(change), len(change)))
