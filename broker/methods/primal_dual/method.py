"""The solver as a method: which stages run, and when the run ends."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from valleyfill.broker.constrained import UNREVIEWED, ConstrainedMethod, PriceAsk, Sums
from valleyfill.broker.method import Method, Round, State, anew
from valleyfill.broker.methods.primal_dual import constants
from valleyfill.broker.methods.primal_dual.by_node import NodeShares
from valleyfill.broker.methods.primal_dual.sequence import Sequence
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.broker.offers import Offers
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.plan import Beside, Plan
from valleyfill.broker.problem.certificate import Certificate, DualBounds, Energies
from valleyfill.broker.problem.network import Network
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.messages import LIMIT_RULES, Signal
from valleyfill.protocol.units import Ints


class PrimalDual(ConstrainedMethod):
    rounds = constants.ROUNDS
    rules = LIMIT_RULES
    version = constants.VERSION
    _state: SolverState
    _shares: NodeShares | None
    _asked: PriceAsk | None  # None once the run is over

    def __init__(self, proved: DualBounds | None = None, own: Method | None = None) -> None:
        """With `proved`, it finishes a schedule that the vehicles hold, and has these bounds.

        With `own`, that method's rounds take the place of the solves.
        """
        self._proved, self.own = proved, own
        self._taken: int | None = None  # the last round's common step
        if own is not None:
            self.rounds = own.rounds

    def begin(self, plan: Plan, assembly: Assembly) -> Self:
        run = copy(self)
        run._state = SolverState(plan, assembly, self._proved)
        if run._state.legacy and self.own is not None:
            raise RunError(f"method {plan.method_name} needs agents of version 1.2.0 or later")
        run._shares = NodeShares(run._state) if plan.private else None
        run._start(held=self._proved is not None)
        return run

    def advance(self, state: State) -> None:
        self._state.public = state
        if (asked := self._sequence.ask()) is not None:
            asked = replace(asked, message=replace(asked.message, taken=self._taken))
            asked = asked if self._shares is None else self._shares.adapt(asked)
        self._asked = asked

    def ask(self, state: State) -> PriceAsk:
        assert self._asked is not None
        return self._asked

    def choose_offers(self, offers: Offers) -> Ints:
        return self._sequence.stage.choose(offers)

    def choose_fraction(self, rows: Ints) -> int:
        return self._sequence.stage.common_step(np.add(*np.split(rows, 2)))

    def observe(self, sums: Sums, outcome: Round, stored: Signal | None) -> None:
        own = None if self._asked is None else self._asked.message
        if own is not None and stored is not None and stored.round > 1:
            own = replace(own, arbitrated=stored.arbitrated)  # a simulated link may have set it
        self._taken = sums.fraction if (signal := stored or own) and signal.common else None
        if stored is not None and stored != own:
            self._state.count(stored, sums)
            self.taken_over = stored.round
            self._start(held=True)
            return
        assert own is not None
        if stored is not None and stored.common:  # the method may keep something of that call
            self.choose_fraction(sums.matrix(*self._state.plugged_in_shape))
        self._state.count(own, sums)
        self._sequence.stage.observe(sums, outcome)
        if self._shares is not None:
            self._shares.observe(own, sums)

    def stop(self, state: State) -> str | None:
        if self._asked is not None:
            return None
        unheard = 2 * np.mean([each.late for each in state.history]) >= self._state.plan.evs
        reason = self._sequence.stop_reason
        return "unanswered" if unheard and reason not in ("gap", UNREVIEWED) else reason

    @property
    def network(self) -> Network:
        return self._state.rows.network

    @property
    def node_load(self) -> Ints:
        return self._state.load()

    @property
    def beside(self) -> Beside:
        return Beside(self._state.rows.curtailed_kw(self.node_load), self._state.own_cost)

    def certificate(self, counted_kwh: float, unasked_kwh: float) -> Certificate:
        state = self._state
        kwh = Energies(state.assembly.requested_kwh, state.wanted_kwh, counted_kwh, unasked_kwh)
        prices = np.vstack([state.duals.limits, state.duals.terms[1:]])
        return state.bounds.certificate(state.goal, kwh, state.scales.reward, prices)

    def _start(self, held: bool) -> None:
        self._sequence = Sequence(self._state, held, self.own and anew(self.own))
