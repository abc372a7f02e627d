"""Offers and verdicts: the rounds that place the loads that move whole."""

from typing import Any

import numpy as np

from valleyfill.broker.constrained import PriceAsk, Sums
from valleyfill.broker.method import Round
from valleyfill.broker.methods.primal_dual import annealing, constants
from valleyfill.broker.methods.primal_dual.signals import (
    offer_signal,
    pack_cuts,
    pack_prices,
)
from valleyfill.broker.methods.primal_dual.stage import Stage, asking
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.broker.offers import Offers
from valleyfill.broker.problem.certificate import Duals
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.rows import pack_rows
from valleyfill.protocol.units import Flags, Floats, Ints, Phasors


class _Placing(Stage):
    """`short` says that not all energy fits, so that a price may be worth giving some up."""

    def __init__(self, state: SolverState, rounds: int, short: bool) -> None:
        super().__init__(state)
        self._rounds, self._done, self._short = rounds, 0, short
        self._convex = constants.CONVEX_GIVE * state.plugged_in[0]
        self._heat, self._penalties = 0.0, (0.0, 0.0)

    @property
    def _scale(self) -> float:
        return self.state.scales.reward if self._short else self.state.scales.spread

    @property
    def _reward(self) -> float:
        return self.state.scales.reward * (1.0 if self._short else constants.ENERGY_FIRST)

    def choose(self, offers: Offers) -> Ints:
        movers = np.flatnonzero(~offers.convex)
        costs = self._costs._replace(reward=self._reward)
        return annealing.choose(self.state, costs, offers, movers, self._heat, self._penalties)

    def observe(self, sums: Sums, outcome: Round) -> None:
        self._done += 1
        self._add_bound(sums)

    def _offers_at(
        self, costs: annealing.Costs, prices: Phasors, curvature: Floats | float, **fields: Any
    ) -> PriceAsk:
        state, rows, self._costs = self.state, self.state.rows, costs
        if state.assembly.own_rule:
            loading = rows.loads(state.load()) / rows.cap.clip(1)
            prices = prices + constants.TIE_BREAK * self._scale * loading
        fields["congestion"] = pack_prices(rows.at_nodes(prices) + costs.spare, self._reward)
        signal = offer_signal(state, costs.goal_price(), curvature, self._reward, **fields)
        return asking(signal, everyone=False)


class Rounding(_Placing):
    """The method of multipliers, from the relaxation's profiles and prices, with a rising ρ."""

    def __init__(self, state: SolverState, rounds: int, short: bool, relaxed: bool) -> None:
        super().__init__(state, rounds, short)
        self._prices, self._from_relaxed = state.duals.limits, relaxed

    def ask(self) -> PriceAsk | None:
        state, scale, allowed = self.state, self._scale, self.state.allowed
        if self._done == self._rounds:
            return None
        progress = self._done / self._rounds
        elastic = self._convex + state.plugged_in[1] / constants.STIFFENING**progress
        if progress > 0.5 and self._short:
            margin = constants.ROUNDING_MARGIN * state.typical_mw
            allowed = allowed._replace(cap=(allowed.cap - margin).clip(0))
        costs = annealing.costs_of(state, scale, elastic, self._prices, allowed)
        noise = scale * constants.ROUNDING_NOISE
        fields: dict[str, Any] = {"choices": constants.ROUNDING_CHOICES, "noise": noise}
        if self._from_relaxed and not self._done:
            return self._offers_at(costs, self._prices, scale, near_relaxed=True, **fields)
        step = constants.DUAL_STEP / state.slowness
        self._prices = self._prices + step * (costs.prices() - self._prices)
        costs = annealing.costs_of(state, scale, elastic, self._prices, allowed)
        near = allowed.excess(costs.soft) > -state.typical_mw
        rho = state.rows.over_limits(costs.rho * near).mean(axis=1)
        curvature = (
            (rho + costs.curvature + costs.kinks.sigma.sum(axis=0).mean()) * state.typical_mw / 2
        )
        least, total_kw = scale / constants.STIFFENING**2, state.total_kw(state.load())
        if not (
            self._done % constants.BOUND_PERIOD or self._short or state.legacy or state.plan.online
        ):
            # These prices know the true sets, and may prove more than the relaxation's.
            terms = np.vstack([state.terms[0].start(total_kw), state.duals.terms[1:]])
            fields |= self._ask_for_bound(state.terms, Duals(self._prices, terms), self._reward)
        return self._offers_at(costs, costs.prices(), curvature.clip(least), **fields)


class Annealing(_Placing):
    """The true cost, with a penalty on any excess. Each round starts from the best so far.

    Energy is given up only if not all fits, or if half the rounds have not removed the excess.
    """

    def ask(self) -> PriceAsk | None:
        state, rows, scales = self.state, self.state.rows, self.state.scales
        broken = rows.broken(z := rows.loads(state.whole))
        if self._done == self._rounds or (not broken.any() and self._is_settled()):
            return None
        progress = self._done / self._rounds
        self._short |= progress >= 0.5 and bool(broken.any())
        scale = self._scale
        curvature = np.full(len(state.whole), scale * constants.ANNEALING_CURVATURE)
        if state.is_large and not state.legacy:
            curvature[~self._troubled_nodes(broken)] = np.inf
            if np.isinf(curvature).all():
                return None
        fields: dict[str, Any] = {"choices": constants.ANNEALING_CHOICES}
        fields["noise"] = scale * constants.ANNEALING_NOISE
        most = self._reward / 2
        if self._short:
            most = (
                2
                * self._reward
                * (state.top_worth + scales.fairness)
                * constants.ENERGY_FIRST**progress
            )
            if broken.any() and not state.legacy:
                fields["cut"] = pack_cuts(rows.cuts(z, broken, state.whole))
        if not (state.legacy and self._done % 2):
            fields["room"] = pack_rows(rows.room(z))
        self._heat, self._penalties = scales.spread * state.typical_mw, (scale, most)
        costs = annealing.costs_of(state, scale, self._convex)
        prices = costs.prices() + scale * np.sign(z) * broken
        return self._offers_at(costs, prices, curvature, **fields)

    def _troubled_nodes(self, broken: Flags) -> Flags:
        """Those under a broken limit, and those that lack energy which the relaxation had."""
        state = self.state
        lacking_kwh = (state.relaxed - state.whole).sum(axis=1) * state.kwh
        troubled: Flags = state.rows.over_limits(broken).any(axis=1) | (lacking_kwh > MET_KWH)
        return troubled & (state.whole_counts > 0)

    def _is_settled(self) -> bool:
        """Whether the schedule is as near to the bound as was asked for."""
        state, load = self.state, self.state.load()
        if state.has_convex or (state.is_short(load) and not self._short):
            return False
        if state.assembly.own_price and state.goal.takes_own_costs:  # known only after a recount
            return False
        return max(state.gap(load), self._short * state.energy_gap(load)) <= state.plan.tolerance
