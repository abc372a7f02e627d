"""A stage is a stretch of rounds with one purpose."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from valleyfill.broker.constrained import PriceAsk, Sums, Waiting
from valleyfill.broker.method import Round
from valleyfill.broker.methods.primal_dual.constants import DEAREST
from valleyfill.broker.methods.primal_dual.signals import pack_prices
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.broker.offers import Offers
from valleyfill.broker.problem.certificate import Duals, goal_price
from valleyfill.broker.problem.terms import Term
from valleyfill.protocol.messages import RECOUNT, WHOLE, Signal
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Ints


class Stage(ABC):
    def __init__(self, state: SolverState) -> None:
        self.state = state
        self._bound_at: tuple[Sequence[Term], Duals, float] | None = None

    def _ask_for_bound(self, terms: Sequence[Term], duals: Duals, reward: float) -> dict[str, Any]:
        """The fields of a signal that gathers the vehicles' terms at these duals."""
        prices = goal_price(terms, duals) + self.state.rows.at_nodes(duals.limits)
        if np.abs(prices).max() >= DEAREST * reward:
            return {}
        self._bound_at = terms, duals, reward
        return {"bound": True, "bound_price": pack_prices(prices, reward)}

    def _add_bound(self, sums: Sums) -> None:
        if self._bound_at is not None and sums.bound is not None:
            least = self._bound_at[2] * sums.bound / MILLIWATTS_PER_KW
            self.state.bounds.add(*self._bound_at, least)
        self._bound_at = None

    @abstractmethod
    def ask(self) -> PriceAsk | None:
        """Called once before each round. None if the stage is over."""

    def choose(self, offers: Offers) -> Ints:
        return np.ones(len(offers.vehicles), np.int64)

    def common_step(self, change: Ints) -> int:
        """In parts of `WHOLE`. `change` is the sum of the answers at each node."""
        return WHOLE

    @abstractmethod
    def observe(self, sums: Sums, outcome: Round) -> None:
        """Called after the round, which the state has then counted."""


class Count(Stage):
    """Every vehicle takes a first profile, or if it has one, tells it."""

    def __init__(self, state: SolverState, held: bool) -> None:
        super().__init__(state)
        self._rule = "start" if not held else None if state.legacy else RECOUNT

    def ask(self) -> PriceAsk | None:
        state = self.state
        if self._rule is None:
            return None
        signal = Signal(round=state.round, rule=self._rule, arbitrated=state.legacy)
        signal.total_weight = state.assembly.total_weight
        return asking(signal, Waiting.FOR_ALL)

    def observe(self, sums: Sums, outcome: Round) -> None:
        self._rule = None


def asking(
    signal: Signal, waiting: Waiting = Waiting.AS_PLANNED, everyone: bool = True
) -> PriceAsk:
    return PriceAsk(signal.rule, everyone=everyone, message=signal, waiting=waiting)
