"""Choosing one offer from each load that moves whole, by simulated annealing.

The cost of a choice is the goal less the reward, plus two terms for each limit and slot:

- soft: (ρ/2) · dist(z + λ/ρ)², the augmented Lagrangian. It stands for the loads that can still
  give way, and ρ is smaller the more of them there are.
- hard: a penalty times the excess of the loads that cannot. It rises while there is any.
"""

import math
from typing import NamedTuple

import numpy as np

from valleyfill.broker.methods.primal_dual import constants
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.broker.offers import Offers, split_runs
from valleyfill.broker.problem.allowed import SLACK_MW, Allowed, net, size_of
from valleyfill.broker.problem.network import unlimited
from valleyfill.broker.problem.rows import Columns, Rows
from valleyfill.broker.problem.terms import Ramp
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats, Ints, Phasors
from valleyfill.support.jit import inner, kernel


class Costs(NamedTuple):
    """Around the present load, in milliwatts. Annealing changes the arrays as it moves."""

    columns: Columns
    allowed: Allowed
    soft: Phasors  # z + λ/ρ
    rho: Floats
    hard: Phasors
    marginal: Floats  # of the goal
    curvature: float
    kinks: Ramp  # the goal's other terms, with a row for each; `over` is in milliwatts
    spare: Floats  # nodes × slots: takes the goal's price off where generation is being curtailed
    reward: float
    breach: float  # what any excess counts for, beyond its size

    def goal_price(self) -> Floats:
        price: Floats = self.marginal + self.kinks.price().sum(axis=0)
        return price

    def prices(self) -> Phasors:
        """The gradient of the soft terms."""
        return self.allowed.dual_step(0 * self.soft, self.soft, self.rho)


def costs_of(
    state: SolverState,
    scale: float,
    elastic: Floats,
    prices: Phasors | None = None,
    allowed: Allowed | None = None,
    sharpness: float = 1.0,
) -> Costs:
    """`elastic` is the power that gives way at each node when its price rises by `scale`.

    The goal's kinks are rounded off over that power and one vehicle's, divided by `sharpness`.
    """
    prices, allowed = state.duals.limits if prices is None else prices, allowed or state.allowed
    rows, load, objective = state.rows, state.load(), state.goal.objective
    power, total_kw = rows.over_nodes(elastic), state.total_kw(load)
    rho = np.divide(scale, power, np.zeros(power.shape), where=power > 0)
    sigma = sharpness * scale * MILLIWATTS_PER_KW / (elastic.sum(axis=0) + state.typical_mw)
    kinks = Ramp(*np.zeros((4, len(state.goal.kinks), len(total_kw))))
    for row, (kink, dual) in enumerate(zip(state.goal.kinks, state.duals.terms[1:], strict=True)):
        over, step, kinks.low[row], kinks.high[row] = kink.ramp(dual, total_kw, sigma)
        kinks.over[row], kinks.sigma[row] = over * MILLIWATTS_PER_KW, step / MILLIWATTS_PER_KW
    marginal, spare = objective.marginal(total_kw).copy(), np.zeros(load.shape)
    if rows.curtailment.most.size:
        may, does = (
            rows.curtailment.where(each, prices.shape)
            for each in (rows.curtailment.most, rows.curtailed(load))
        )
        prices = np.where(may & (prices.real < 0), 0, prices)
        free = (rows.over_limits(does) > 0) & state.goal.is_bill
        spare -= free * (marginal + kinks.price().sum(axis=0))
    soft = rows.loads(load) + prices * (power / scale)
    goal = marginal, objective.curvature / MILLIWATTS_PER_KW
    hard = rows.loads(state.whole).astype(complex)
    limits = (rows.columns, allowed.as_phasors(), soft.astype(complex), rho, hard)
    return Costs(*limits, *goal, kinks, spare, state.scales.reward, state.typical_mw)


def follow_prices(state: SolverState, offers: Offers) -> Ints:
    """Take every convex step, and the other moves that lower the augmented Lagrangian."""
    chosen = offers.convex.astype(np.int64)
    if not chosen.all():
        costs = costs_of(state, state.scales.weight, state.plugged_in.sum(axis=0))
        chosen += choose(state, costs, offers, np.flatnonzero(chosen == 0), 0.0, (0.0, 0.0))
    return chosen


def descend(state: SolverState, offers: Offers, rigid: Ints) -> Ints:
    """Take the offers that help `rigid` to keep the limits; then energy counts, then the goal."""
    rows, none = state.rows, 0 * state.plugged_in[0]
    costs = costs_of(state, state.scales.spread, none, None, rows.allowed, constants.STIFFENING)
    hard = rows.loads(rigid).astype(complex)
    costs = costs._replace(hard=hard, reward=costs.reward * constants.ENERGY_FIRST)
    movers, penalty = np.arange(len(offers.vehicles)), math.ldexp(costs.reward, 64)
    return choose(state, costs, offers, movers, 0.0, (penalty, penalty))


def choose(
    state: SolverState,
    costs: Costs,
    offers: Offers,
    movers: Ints,
    heat: float,
    penalties: tuple[float, float],
) -> Ints:
    """The best choices found, at the higher of the two penalties. With no `heat` it is a descent.

    The vehicles take turns in the order of their ids, which does not depend on the processes.
    """
    movers = movers[np.argsort(offers.rank[movers])]
    work = int((offers.stop - offers.start)[: offers.first[-1]].sum())
    depths = state.rows.tree.depth[costs.columns.limit]
    work = int(work * max(1, depths.sum() / max(1, len(depths)) / constants.DEEP))
    sweeps = min(int(constants.ANNEALING_WORK * state.effort) // max(1, work), constants.SWEEPS[1])
    sweeps *= heat > 0 and work > 0 and sweeps >= constants.SWEEPS[0]
    # Unlike a Generator, a RandomState draws the same in every version of numpy.
    rng = np.random.RandomState(np.random.PCG64([state.plan.seed, state.round]))
    chosen = np.zeros(len(offers.vehicles), np.int64)
    turns = Turns(movers, offers.node, chosen)
    board = (costs, offers, turns, workspace(len(costs.marginal), offers.choices))
    (penalty, most), soft, excess = penalties, 0.0, costs.allowed.excess(costs.hard)
    hard = float((excess + costs.breach).sum(where=excess > SLACK_MW))
    best, least_cost = chosen.copy(), most * hard
    for now in heat * np.geomspace(*constants.HEATS, sweeps):
        change = sweep(*board, penalty, now, rng.random_sample(len(movers)))
        soft, hard = soft + change[0], hard + change[1]
        if soft + most * hard < least_cost:
            best, least_cost = chosen.copy(), soft + most * hard
        penalty *= constants.PENALTY_GROWTH ** (1 if hard > costs.breach / 2 else -1)
        penalty = min(max(penalty, penalties[0]), most)
    restore(costs, offers, turns, best)
    for _ in range(constants.DESCENTS):
        if not any(sweep(*board, most, 0.0, np.zeros(0))):
            break
    return chosen


def warm() -> None:
    """Compile or load the kernels of this module and of reading offers."""
    rows, none, empty = Rows(unlimited(1)), np.zeros(0, np.int64), np.zeros(0)
    z = rows.base.astype(complex)
    limits = (rows.columns, rows.allowed.as_phasors(), z, rows.cap, z)
    costs = Costs(*limits, empty, 0.0, Ramp(*[rows.cap] * 4), rows.cap, 0.0, 0.0)
    offers = Offers(none, none, none > 0, none, 1, none, none, none, none, none)
    turns = Turns(none, none, none)
    split_runs(np.zeros((4, 0), np.int64), 1, False, offers)
    sweep(costs, offers, turns, workspace(1, 1), 0.0, 0.0, empty)
    restore(costs, offers, turns, none)


class Turns(NamedTuple):
    order: Ints  # of the movers
    node: Ints
    chosen: Ints


class Workspace(NamedTuple):
    """For one vehicle's turn. Its offers mostly repeat two values in a slot, so it caches two."""

    present: Ints  # the change that is chosen so far
    known: Ints  # slots × 2: a value below zero and one above; 0 for none
    slot_costs: Floats  # slots × 2 × (soft, hard)
    offer_costs: Floats  # (none and each offer) × (soft, hard, weight)


def workspace(slots: int, choices: int) -> Workspace:
    whole = np.zeros(slots, np.int64), np.zeros((slots, 2), np.int64)
    return Workspace(*whole, np.zeros((slots, 2, 2)), np.zeros((choices + 1, 3)))


@kernel
def sweep(
    costs: Costs,
    offers: Offers,
    turns: Turns,
    space: Workspace,
    penalty: float,
    heat: float,
    draws: Floats,
) -> tuple[float, float]:
    """Let each vehicle choose anew, given the others. Returns the change of the two costs."""
    soft, hard, own = 0.0, 0.0, space.offer_costs
    for place, mover in enumerate(turns.order):
        _price_offers(costs, offers, turns, mover, space)
        choice = now = turns.chosen[mover]
        for each in range(len(own)):
            own[each, 2] = own[each, 0] - own[now, 0] + penalty * (own[each, 1] - own[now, 1])
        for each in range(len(own)):
            choice = each if own[each, 2] < own[choice, 2] else choice
        if heat > 0.0:
            choice = _draw(own[:, 2], own[choice, 2], heat, draws[place])
        soft, hard = soft + own[choice, 0] - own[now, 0], hard + own[choice, 1] - own[now, 1]
        _switch(costs, offers, turns, mover, choice)
    return soft, hard


@kernel
def restore(costs: Costs, offers: Offers, turns: Turns, chosen: Ints) -> None:
    for mover in turns.order:
        _switch(costs, offers, turns, mover, chosen[mover])


@inner
def _excess(allowed: Allowed, k: int, t: int, z: complex) -> float:
    return float(max(0.0, size_of(net(z, allowed.overload[k, t])) - allowed.cap[k, t]))


@inner
def _area(ramp: Ramp, row: int, t: int, change: float) -> float:
    """The integral of a ramp's price, from where it is 0."""
    over, sigma = ramp.over[row, t] + change, ramp.sigma[row, t]
    price = min(max(sigma * over, ramp.low[row, t]), ramp.high[row, t])
    return float(price * (over - price / (2 * sigma)) if price else 0.0)


@inner
def _slot_cost(costs: Costs, node: int, t: int, before: float, after: float) -> tuple[float, float]:
    """The soft cost and the excess with `after` added at a node, less those with `before`."""
    soft = (after - before) * (costs.marginal[t] + costs.curvature * (after + before) / 2)
    soft, hard = soft + (after - before) * costs.spare[node, t], 0.0
    for row in range(len(costs.kinks.over)):
        soft += _area(costs.kinks, row, t, after) - _area(costs.kinks, row, t, before)
    for entry in range(costs.columns.first[node], costs.columns.first[node + 1]):
        k, a = costs.columns.limit[entry], costs.columns.a[entry]
        while k >= 0:
            old = _excess(costs.allowed, k, t, costs.hard[k, t] + a * before)
            new = _excess(costs.allowed, k, t, costs.hard[k, t] + a * after)
            hard += new - old + costs.breach * (int(new > SLACK_MW) - int(old > SLACK_MW))
            if costs.rho[k, t] > 0.0:
                old = _excess(costs.allowed, k, t, costs.soft[k, t] + a * before)
                new = _excess(costs.allowed, k, t, costs.soft[k, t] + a * after)
                soft += costs.rho[k, t] / 2 * (new - old) * (new + old)
            k = costs.columns.above[k]
    return soft, hard


@inner
def _price_offers(costs: Costs, offers: Offers, turns: Turns, mover: int, space: Workspace) -> None:
    """Fill `offer_costs`, relative to taking none of the vehicle's offers."""
    first, now = mover * offers.choices, turns.chosen[mover]
    space.present[:], space.known[:] = 0, 0
    for run in range(offers.first[first + now - 1], offers.first[first + now] if now else 0):
        space.present[offers.start[run] : offers.stop[run]] = offers.milliwatts[run]
    for choice in range(offers.choices):
        runs = range(offers.first[first + choice], offers.first[first + choice + 1])
        soft, hard = -costs.reward * offers.gain[first + choice] if len(runs) else np.inf, 0.0
        for run in runs:
            value = offers.milliwatts[run]
            side = int(value > 0)
            for t in range(offers.start[run], offers.stop[run]):
                if space.known[t, side] != value:
                    before = -float(space.present[t])
                    one, two = _slot_cost(costs, turns.node[mover], t, before, before + value)
                    space.known[t, side] = value
                    space.slot_costs[t, side, 0], space.slot_costs[t, side, 1] = one, two
                soft += space.slot_costs[t, side, 0]
                hard += space.slot_costs[t, side, 1]
        space.offer_costs[choice + 1, 0], space.offer_costs[choice + 1, 1] = soft, hard


@inner
def _draw(cost: Floats, least: float, heat: float, draw: float) -> int:
    """The heat bath: a choice with a chance in proportion to exp(−cost / heat)."""
    total = 0.0
    for choice in range(len(cost)):
        cost[choice] = total = total + math.exp((least - cost[choice]) / heat)
    choice = 0
    while cost[choice] <= draw * total:
        choice += 1
    return choice


@inner
def _switch(costs: Costs, offers: Offers, turns: Turns, mover: int, choice: int) -> None:
    node, columns = turns.node[mover], costs.columns
    for sign in range(-1, 2 if choice != turns.chosen[mover] else -1, 2):
        taken = choice if sign > 0 else turns.chosen[mover]
        number = mover * offers.choices + taken
        for run in range(offers.first[number - 1], offers.first[number] if taken else 0):
            change = float(sign * offers.milliwatts[run])
            for t in range(offers.start[run], offers.stop[run]):
                costs.marginal[t] += costs.curvature * change
                for row in range(len(costs.kinks.over)):
                    costs.kinks.over[row, t] += change
                for entry in range(columns.first[node], columns.first[node + 1]):
                    k = columns.limit[entry]
                    while k >= 0:
                        costs.soft[k, t] += columns.a[entry] * change
                        costs.hard[k, t] += columns.a[entry] * change
                        k = columns.above[k]
    turns.chosen[mover] = choice
