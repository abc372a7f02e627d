"""What a private run changes in the solver's questions.

There a node takes the place of a vehicle: the offers made at it come as one sum, and a verdict
takes all of them or none. So each node asks only a random share of its vehicles, which grows while
their offers are taken, and shrinks while they are left.
"""

from dataclasses import replace

import numpy as np

from valleyfill.broker.constrained import PriceAsk, Sums
from valleyfill.broker.methods.primal_dual import constants
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.protocol.messages import OFFER, Signal
from valleyfill.protocol.units import Floats
from valleyfill.protocol.vectors import pack_floats


class NodeShares:
    def __init__(self, state: SolverState) -> None:
        self._state = state
        self._least: Floats = (constants.LEAST_ASKED / state.whole_counts.clip(1)).clip(0, 1)
        self._shares = np.ones(len(self._least))

    def adapt(self, ask: PriceAsk) -> PriceAsk:
        state = self._state
        signal = replace(ask.message, mixed=state.has_convex and state.whole_count > 0)
        if signal.rule == OFFER:
            signal.choices = 1
            signal.shares = b"" if ask.everyone else pack_floats(self._shares)
        return replace(ask, message=signal)

    def observe(self, signal: Signal, sums: Sums) -> None:
        if signal.shares:
            factor = np.full(len(self._shares), constants.MORE_ASKED)
            factor[list(sums.left)] = constants.FEWER_ASKED
            self._shares = (self._shares * factor).clip(self._least, 1)
