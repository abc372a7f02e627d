"""The rounds of a `Method` that keeps limits. They take the place of the solves."""

from dataclasses import replace
from typing import Any

import numpy as np

from valleyfill.broker.bounds import levelled
from valleyfill.broker.constrained import PriceAsk, Sums, Waiting
from valleyfill.broker.method import Ask, Method, Round, State
from valleyfill.broker.methods.primal_dual import constants
from valleyfill.broker.methods.primal_dual.problem import Problem
from valleyfill.broker.methods.primal_dual.signals import pack_prices, price_signal
from valleyfill.broker.methods.primal_dual.stage import Stage, asking
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.broker.problem.certificate import Duals, goal_price
from valleyfill.broker.questions import blaming_method, signal_of
from valleyfill.protocol.messages import STEP, WHOLE, Signal
from valleyfill.protocol.units import Floats, Ints, to_kw


class OwnRounds(Stage):
    """It asks what the method asks, and gathers bounds at the method's duals."""

    def __init__(self, state: SolverState, method: Method, rounds: int, tolerance: float) -> None:
        super().__init__(state)
        self._method, self._left, self._tolerance = method, rounds, tolerance
        self.problem, self._done = Problem(state), 0
        self.stop_reason: str | None = None
        self._blends = type(method).common_step is not Method.common_step
        self._has_duals = False
        self._before_kw = self._total_kw = state.total_kw(state.load())

    def ask(self) -> PriceAsk | None:
        state = self.state
        if self.stop_reason is not None:
            return None
        with blaming_method(state.plan, state.round):
            self.stop_reason = self._reason_to_stop()
            if self.stop_reason is None:
                return self._question(self._method.ask(self._public()))
        # A last round for the bound. So steep a curvature moves no vehicle, unless common steps
        # have left it a profile that its model forbids, as a battery with losses can.
        reward, zeros = state.scales.reward, 0 * state.plan.base_kw
        fields = self._bound_fields() | {"trial": not self._blends}
        signal = price_signal(state, STEP, zeros, reward * state.typical_mw, reward, **fields)
        return asking(signal, Waiting.FOR_ALL)

    def common_step(self, change: Ints) -> int:
        state = self.state
        for term in state.terms:
            term.note(state.total_kw(state.load(self.problem.relaxed) + change))
        with blaming_method(state.plan, state.round):
            fraction = float(self._method.common_step(self._public(), to_kw(change)))
            if not 0 <= fraction <= 1:
                raise ValueError(f"common_step must return a number from 0 to 1, not {fraction}")
        return round(fraction * WHOLE)

    def observe(self, sums: Sums, outcome: Round) -> None:
        self._add_bound(sums)
        self._done += 1
        self._before_kw = self._total_kw
        self._total_kw = self.state.total_kw(self.state.load(self.problem.relaxed))
        for term in self.state.terms:
            term.note(self._total_kw)

    def _public(self) -> State:
        gap = self.state.gap(self.state.load(self.problem.relaxed))
        return replace(self.state.public, _problem=self.problem, gap=gap if gap < np.inf else None)

    def _reason_to_stop(self) -> str | None:
        state, load = self.state, self.state.load(self.problem.relaxed)
        if not self._done:
            return None
        if reason := self._method.stop(self._public()):
            return str(reason)
        excess = state.rows.allowed.excess(state.rows.loads(load)).clip(0).sum()
        if max(abs(state.gap(load)), excess / max(1, np.abs(load).sum())) <= self._tolerance:
            return "settled"
        return "max_rounds" if self._done >= self._left else None

    def _question(self, ask: Ask) -> PriceAsk:
        state = self.state
        if ask.arbitrate or ask.only is not None:
            raise ValueError("a method that keeps limits gets only sums: no arbitrate, no only")
        if ask.duals is not None:
            limits, terms = self.problem.split(ask.duals)
            terms[1:] = np.reshape(
                [
                    kink.allowed(dual)
                    for kink, dual in zip(state.goal.kinks, terms[1:], strict=True)
                ],
                terms[1:].shape,
            )
            state.duals, self._has_duals = Duals(limits, terms), True
        if ask.rule in (STEP, "cheapest"):
            signal = self._step(ask)
        else:
            signal = signal_of(state.plan, state.public, replace(ask, duals=None, certify=False))[0]
        signal.common, signal.inexact = self._blends, bool(state.plan.uplink)
        if self._blends and state.whole_count and not signal.relax:
            raise ValueError("a common step with loads that move whole needs step or cheapest")
        return asking(signal, everyone=ask.everyone or signal.bound)

    def _step(self, ask: Ask) -> Signal:
        state, reward, shape = self.state, self.state.scales.reward, self.state.convex.shape
        self.problem.relaxed = state.whole_count > 0
        if ask.signal is None:
            duals = self._duals()
            price, congestion = goal_price(state.terms, duals), state.rows.at_nodes(duals.limits)
        else:
            prices = _by_node("the signal", ask.signal, shape)
            price = prices.min(axis=0)
            congestion = prices - price
        step = np.inf if ask.rule == "cheapest" else np.asarray(ask.step, np.float64)
        if np.shape(step) not in ((), shape[:1]) or not np.all(step > 0):
            raise ValueError(f"step must be positive: one number, or {shape[0]}, one a node")
        curvature = np.maximum(0.5 / step, reward * constants.WEIGHT_RANGE[0])
        fields: dict[str, Any] = {"relax": self.problem.relaxed}
        fields["congestion"] = pack_prices(congestion, reward)
        if ask.certify or (self._done + 1) % constants.BOUND_PERIOD == 0:
            fields |= self._bound_fields()
        elif not ask.everyone:
            fields["share"] = state.plan.update_share
        return price_signal(state, STEP, price, curvature, reward, **fields)

    def _duals(self) -> Duals:
        """The method's last; without any, the goal's slope."""
        if not self._has_duals:
            self.state.duals = self.problem.split(self.problem.gradient(self.problem.node_kw))
        return self.state.duals

    def _bound_fields(self) -> dict[str, Any]:
        terms = () if self.state.goal.energy_only else self.state.terms
        duals, objective = self._duals(), self.state.goal.objective
        if not self._has_duals and objective.exact:
            # Ripples as small as the last step cost the bound far more than the schedule.
            e, moved = objective.shape(duals.terms[0]).e, duals.terms[0] - self._before_kw
            level = levelled(e, float(moved @ moved)) - e
            duals = duals._replace(terms=np.vstack([duals.terms[0] + level, duals.terms[1:]]))
        fields = self._ask_for_bound(terms, duals, self.state.scales.reward)
        return fields | {"own_costs": bool(terms) and self.state.goal.takes_own_costs}


def _by_node(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    given = np.asarray(values, np.float64)
    if given.shape not in (shape, shape[1:]) or not np.isfinite(given).all():
        raise ValueError(f"{name} must be finite, with {shape[1]} slots, for all or for each node")
    return np.broadcast_to(given, shape)
