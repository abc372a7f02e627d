"""The convex solves. Each runs PDHG on one problem, until it has converged or used its rounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from valleyfill.broker.constrained import PriceAsk, Sums, Waiting
from valleyfill.broker.method import Round
from valleyfill.broker.methods.primal_dual import annealing, constants
from valleyfill.broker.methods.primal_dual.pdhg import Pdhg
from valleyfill.broker.methods.primal_dual.signals import pack_prices, price_signal, shares
from valleyfill.broker.methods.primal_dual.stage import Stage, asking
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.broker.offers import Offers
from valleyfill.broker.problem.certificate import goal_price
from valleyfill.broker.problem.terms import Term
from valleyfill.protocol.messages import STEP
from valleyfill.protocol.units import Ints


class Solve(Stage):
    """Minimises goal − reward, until the residual and the excess are within the tolerance."""

    proves = False  # whether it gathers bounds
    repairs = False  # whether it needs exact sums

    def __init__(
        self, state: SolverState, rounds: int, tolerance: float, relaxed: bool, last: bool
    ) -> None:
        """`last` if no other solve is to follow, so that the excess must end small."""
        super().__init__(state)
        self.rounds, self.tolerance, self.relaxed, self.last = rounds, tolerance, relaxed, last
        self.pdhg = Pdhg(state, self.terms, self.relaxed)
        self._complete = self._probing = self._unbounded = False
        self._share = 1.0

    @property
    def terms(self) -> Sequence[Term]:
        return self.state.terms

    def over_bound(self, load: Ints) -> float:
        """How much worse the load is than the bound, as a share. A relaxed one can be better."""
        raise NotImplementedError

    def converged(self, load: Ints) -> bool:
        still = self._complete and self.pdhg.residual <= self.tolerance
        if not self.proves or self._unbounded:
            return still
        gap = self.over_bound(load)
        return gap <= self.tolerance and (gap >= -self.tolerance or (self.relaxed and still))

    def is_over(self) -> bool:
        state, pdhg = self.state, self.pdhg
        stalled = pdhg.stalled > constants.LONGEST_EPOCH * pdhg.steps or not pdhg.residual
        if pdhg.steps >= self.rounds or (self._complete and stalled):
            return True
        return pdhg.excess <= self.tolerance and self.converged(state.load(self.relaxed))

    def ask(self) -> PriceAsk | None:
        state, pdhg, scales = self.state, self.pdhg, self.state.scales
        if self._probing:
            return None
        # The last prices are the best, so a solve that proves ends with a round for the bound.
        self._probing = self.is_over()
        if self._probing and not (self.proves and pdhg.steps and self._is_unproved()):
            return None
        check = self._probing or (pdhg.steps + 1) % constants.BOUND_PERIOD == 0
        duals = state.duals if self._probing else pdhg.duals
        price, congestion = goal_price(self.terms, duals), state.rows.at_nodes(duals.limits)
        self._share = 1.0 if check else state.plan.update_share
        fields: dict[str, Any] = {"share": self._share, "relax": self.relaxed}
        fields["congestion"] = pack_prices(congestion, scales.reward)
        if check and self.proves and not self._unbounded:
            fields |= self._ask_for_bound(self.terms, state.duals, scales.reward)
        if self._probing:
            fields["trial"] = True
        elif pdhg.halpern is not None:
            fields |= {"halpern": pdhg.halpern, "primal_weight": scales.weight}
        fields["inexact"] = bool(state.plan.uplink) and not (self._probing or self.repairs)
        curvature = scales.weight * pdhg.depth / 2
        fields["own_costs"] = bool(self.terms) and state.goal.takes_own_costs
        signal = price_signal(
            state, STEP, price, curvature, scales.reward, **fields, **shares(state)
        )
        return asking(signal, Waiting.WHILE_ALIVE if self._probing else Waiting.AS_PLANNED, check)

    def choose(self, offers: Offers) -> Ints:
        """Agents of version 1.1.0 have no relaxation, so their whole loads move as they can."""
        if self._probing:
            return np.zeros(len(offers.vehicles), np.int64)
        return annealing.follow_prices(self.state, offers)

    def observe(self, sums: Sums, outcome: Round) -> None:
        state = self.state
        self._unbounded |= bool(self._bound_at) and outcome.complete and sums.bound is None
        self._add_bound(sums)
        if not self._probing:
            answered = self._share * (1 - outcome.late / state.plan.evs)
            self._complete = outcome.complete
            self.pdhg.step(sums.totals, answered)
            left = self.rounds - self.pdhg.steps
            polishing = any(left == int(share * self.rounds) for share in constants.POLISHING)
            if self.last and polishing and self.pdhg.excess > self.tolerance:
                self.pdhg.polish()

    def _is_unproved(self) -> bool:
        return not self._unbounded and not self.converged(self.state.load(self.relaxed))


class LeastCost(Solve):
    """Without fairness, so that its duals bound the goal.

    If the vehicles stay short, it leaves two thirds of its rounds to the two solves that follow.
    """

    proves = True

    def over_bound(self, load: Ints) -> float:
        return self.state.gap(load)

    def is_over(self) -> bool:
        short = self.state.is_short(self.state.load(self.relaxed))
        return super().is_over() or (short and self.last and 3 * self.pdhg.steps >= self.rounds)


class MostEnergy(Solve):
    """Without the goal, so that its duals bound the energy."""

    proves = True

    @property
    def terms(self) -> Sequence[Term]:
        return ()

    def over_bound(self, load: Ints) -> float:
        return self.state.energy_gap(load)


class Polish(Solve):
    """Shrinks the excess of a solve that is good enough, where a plain cut leaves some short.

    Its primal steps are very short, and it aims under the caps by a margin that costs a small
    part of the tolerance. It ends when the deepest cut would cost no more than that, nor than half
    of what the gap leaves of the tolerance. Then it restores the solver's state.
    """

    repairs = True

    def __init__(self, state: SolverState, rounds: int, tolerance: float) -> None:
        self._before = state.scales.weight, state.duals, state.margin
        self._budget = constants.POLISHING_COST * tolerance * abs(state.value(state.load()))
        self.cut_depth, prices = constants.CUT_DEPTHS[0], state.duals.limits
        worth = float((np.abs(prices) * state.rows.caps_for(prices)).sum()) * state.kwh
        state.aim_below(min(tolerance, self._budget / (worth or 1.0)))
        state.scales.weight *= constants.WEIGHT_JUMP**2
        super().__init__(state, min(rounds, constants.POLISHING_ROUNDS), tolerance, False, False)
        self.pdhg.polish()

    def is_over(self) -> bool:
        state, steps, load = self.state, self.pdhg.steps, self.state.load()
        excess = float(state.rows.allowed.excess(state.rows.loads(load)).clip(0).sum())
        budget = min(self._budget, (self.tolerance - state.gap(load)) * abs(state.value(load)) / 2)
        affordable = budget / (excess * state.kwh * state.scales.spread) if excess else np.inf
        least, most = constants.CUT_DEPTHS
        if steps < self.rounds and (not steps or affordable < most or state.is_short(load)):
            return False
        self.cut_depth = min(max(affordable, least), most)
        state.scales.weight, state.duals, margin = self._before
        state.aim_below(margin)
        return True
