"""What the solver knows between rounds: sums by node, the duals, and the bounds so far."""

import math
from dataclasses import dataclass

import numpy as np

from valleyfill.broker.constrained import Sums, part_of
from valleyfill.broker.method import State
from valleyfill.broker.methods.primal_dual import constants
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.plan import Plan
from valleyfill.broker.problem.certificate import DualBounds, Duals
from valleyfill.broker.problem.network import unlimited
from valleyfill.broker.problem.rows import Rows
from valleyfill.protocol.messages import OWN_COST, RECOUNT, UNCOUNTED, Signal
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats, Ints, to_kw


@dataclass
class Scales:
    """In the units of the goal's marginal cost."""

    spread: float  # a typical difference between two slots
    reward: float  # V
    weight: float  # ω
    fairness: float = 0.0
    precedence: float = 0.0  # what each step of priority adds to the reward, as a share of V


def _plus(load: Ints, change: Ints) -> Ints:
    return load + change if change.any() else load


class SolverState:
    """Loads are nodes × slots, in milliwatts. They are shared, so none is changed in place."""

    public: State  # as a `Method` sees it

    def __init__(self, plan: Plan, assembly: Assembly, bounds: DualBounds | None) -> None:
        assert plan.goal is not None
        self.plan, self.goal, self.assembly = plan, plan.goal, assembly
        self.hours = plan.horizon.slot_hours
        self.kwh = self.hours / MILLIWATTS_PER_KW  # of a milliwatt-slot
        self.rows = Rows(plan.network or unlimited(plan.horizon.slots))
        self.margin, self.allowed = 0.0, self.rows.allowed  # it may aim under the caps
        self.is_tree = self.rows.network.is_tree
        self.terms = self.goal.terms(plan.base_kw)
        self.bounds = bounds or DualBounds(self.rows, self.goal, plan.base_kw, self.hours)
        self.duals = Duals(np.zeros_like(self.rows.base), np.zeros((0, plan.horizon.slots)))
        self.scales = Scales(1.0, 1.0, 1.0)
        self.round = 1  # the coming one
        self.is_exact = True  # whether the sums are those of the profiles, to the milliwatt

        nodes, slots = len(self.rows.network.nodes), plan.horizon.slots
        # `relaxed` is what the loads that move whole would draw if they were `flexible`.
        self.convex, self.whole, self.relaxed = np.zeros((3, nodes, slots), np.int64)
        self.trial = self.convex  # what the last trial round would have added
        self._loads: dict[bool, Ints] = {}
        self.wanted_kwh = assembly.wanted_kwh
        self._uncounted_kwh = -assembly.charged_kwh
        self.own_cost = 0.0  # the vehicles' sum, when they last told it

        counts = assembly.counts(nodes)
        drawing = max(1, int(counts.sum()))
        self.has_convex = bool(counts[0].any())
        self.whole_counts: Ints = counts[1]
        self.whole_count = int(self.whole_counts.sum())
        size = self.whole_count * (slots + 1) / constants.OFFER_ENTRIES
        self.is_large = size > 1  # for more than one offer from every load that moves whole
        self.effort = min(max(size, 1.0), constants.MOST_EFFORT)
        self.effort *= constants.ONLINE_EFFORT if plan.online else 1.0
        # Where offers come only as sums, rounds that ask a share of each node do the work.
        self.slowness = constants.PRIVATE_ROUNDS if plan.private else 1
        self.sampled_rounds = constants.SAMPLED_ROUNDS * (plan.private and self.whole_count > 0)
        if not plan.online:
            self.sampled_rounds = min(self.sampled_rounds, plan.rounds // 10)
        plugged_in = assembly.plugged_in(nodes, slots)
        self.legacy = plugged_in is None  # some process follows only the rules of version 1.1.0
        if plugged_in is None:
            kw = self.wanted_kwh / drawing / constants.TYPICAL_HOURS or 1.0
            plugged_in = counts.reshape(-1, 1).repeat(slots, 1) * math.ceil(kw * MILLIWATTS_PER_KW)
        self.plugged_in: Floats = plugged_in.reshape(2, nodes, slots).astype(np.float64)  # C
        self.typical_mw = float(plugged_in.max(axis=1).sum() / drawing) or 1.0

    def count(self, signal: Signal, sums: Sums) -> None:
        convex, whole = np.split(part_of(sums.matrix(*self.plugged_in_shape), sums.fraction), 2)
        self.round = signal.round + 1
        self.is_exact = signal.rule == RECOUNT or (
            self.is_exact and not (signal.inexact or signal.common)
        )
        if signal.trial:
            self.trial = convex
            return
        if signal.rule == RECOUNT:
            self.convex, self.whole = convex, whole
        elif signal.relax:
            self.convex, self.relaxed = _plus(self.convex, convex), _plus(self.relaxed, whole)
        else:
            self.convex, self.whole = _plus(self.convex, convex), _plus(self.whole, whole)
        self._loads.clear()
        if sums.totals is not None:
            self._uncounted_kwh = sums.totals[UNCOUNTED] * self.kwh - self.assembly.charged_kwh
            self.own_cost = sums.totals[OWN_COST] * self.kwh

    @property
    def plugged_in_shape(self) -> tuple[int, int]:
        return 2 * len(self.convex), self.plan.horizon.slots

    @property
    def top_worth(self) -> float:
        """The reward of the highest class, divided by V."""
        return 1 + self.scales.precedence * (len(self.assembly.classes) - 1)

    def load(self, relaxed: bool = False) -> Ints:
        if relaxed not in self._loads:
            self._loads[relaxed] = _plus(self.convex, self.relaxed if relaxed else self.whole)
        return self._loads[relaxed]

    def total_kw(self, load: Ints, curtailed: Floats | None = None) -> Floats:
        """As the goal sees it. Without `curtailed`, as little generation is given up as can be."""
        total = load.sum(axis=0)
        if self.goal.is_bill and self.rows.curtailment.most.size:
            total = total + (self.rows.curtailed(load) if curtailed is None else curtailed).sum(0)
        return self.plan.base_kw + to_kw(total)

    def value(self, load: Ints) -> float:
        own_cost = self.own_cost * self.goal.takes_own_costs
        return self.goal.value(self.total_kw(load), self.hours) + own_cost

    def counted_kwh(self, load: Ints) -> float:
        """The energy that the vehicles have and asked for."""
        return float(load.sum()) * self.kwh - self._uncounted_kwh

    def feasible_kwh(self, load: Ints) -> float:
        """An estimate of what would be left of that without the excess, by the limits' prices."""
        excess = self.allowed.excess(self.rows.loads(load)).clip(0)
        lost = float((np.abs(self.duals.limits) * excess).sum()) / self.scales.reward
        return self.counted_kwh(load) - lost * self.kwh

    def is_short(self, load: Ints) -> bool:
        return self.wanted_kwh - self.counted_kwh(load) > MET_KWH

    def is_broken(self, load: Ints) -> bool:
        return bool(self.rows.broken(self.rows.loads(load)).any())

    def energy_gap(self, load: Ints) -> float:
        most_kwh = min(self.bounds.most_kwh, self.wanted_kwh)
        return (most_kwh - self.counted_kwh(load)) / max(most_kwh, MET_KWH)

    def gap(self, load: Ints) -> float:
        """The relative distance from the bound, whether or not the load keeps the limits."""
        if self.goal.energy_only:
            return self.energy_gap(load)
        value, bound = self.value(load), self.bounds.least_goal(self.counted_kwh(load))
        return (value - bound) / (abs(bound) or 1.0) if bound > -math.inf else math.inf

    def calibrate(self) -> None:
        """Set the scales and the first duals, once every vehicle has a profile."""
        plan, goal, total_kw = self.plan, self.goal, self.total_kw(self.load())
        for term in self.terms:
            term.note(total_kw)
        prices = [goal.objective.marginal(kw) for kw in (plan.base_kw, total_kw)]
        charge = sum(kink.reach for kink in goal.kinks)
        charge += 2 * (self.assembly.own_price or 0.0) * goal.takes_own_costs  # one for another's
        highest = max(goal.spread, float(np.max(prices)))
        whole_range = (goal.spread or float(np.ptp(prices))) + charge or highest or 1.0
        spread = goal.spread or float(np.ptp(np.quantile(prices, constants.SPREAD_QUANTILES)))
        spread = spread + sum(kink.typical for kink in goal.kinks) or whole_range
        reward = (highest + whole_range) * (
            1.0 if self.is_tree or plan.online else constants.LEVERAGE
        )
        weight = spread * (constants.ONLINE_WEIGHT if plan.online else 1.0)
        self.scales = Scales(spread, reward, reward if goal.energy_only else weight)
        limits, terms = self.duals.limits, np.array([term.start(total_kw) for term in self.terms])
        if plan.prices is not None:
            limits, kinks = np.split(plan.prices, [len(limits)])
            for row, kink in enumerate(goal.kinks if len(kinks) == len(goal.kinks) else ()):
                terms[row + 1] = kink.allowed(kinks[row].real)
        self.duals = Duals(self.rows.typed(limits), terms)

    def aim_below(self, margin: float) -> None:
        self.margin, self.allowed = margin, self.rows.within(1 - margin)

    def review(self, load: Ints, final: bool) -> bool:
        """Whether the load passes the network's power flow, whose corrections then apply."""
        network = self.rows.network
        if network.review is None:
            return True
        passed, corrected = network.review(network, to_kw(load))
        if corrected is not network and not (final and passed):
            self.rows = Rows(corrected)
            self.aim_below(0.0)
            self.bounds.correct(self.rows)
        return passed
