"""From an iterate to a schedule: curtail what exceeds a limit, then fill the room that is left."""

from typing import Any

import numpy as np

from valleyfill.broker.constrained import PriceAsk, Sums, Waiting
from valleyfill.broker.method import Round
from valleyfill.broker.methods.primal_dual import annealing, constants
from valleyfill.broker.methods.primal_dual.signals import offer_signal, pack_cuts, price_signal
from valleyfill.broker.methods.primal_dual.stage import Stage, asking
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.broker.offers import Offers
from valleyfill.broker.problem.certificate import goal_price
from valleyfill.protocol.messages import STEP
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.rows import pack_rows
from valleyfill.protocol.units import Floats, Ints, Phasors

_ALL = 2.0**40  # a force that makes the smallest share whole


class Curtail(Stage):
    """Each load gives up the share of its power that brings a broken limit back to its cap.

    The share doubles while that is not enough, as when some loads cannot give way. With `whole`
    it asks the loads that move whole, and takes only the offers that are needed. With `alone` it
    leaves the convex loads out of account. Their first cut is `depth` times the excess.
    """

    def __init__(
        self,
        state: SolverState,
        whole: bool,
        alone: bool = False,
        depth: float = constants.CUT_DEPTHS[0],
    ) -> None:
        super().__init__(state)
        self._depth = depth
        self._whole, self._alone, self._force = whole, alone, 1.0
        self._stuck = not (state.whole_count if whole else state.has_convex)
        self._z: Phasors | None = None
        self._overshoots = 0
        self._sampled = state.sampled_rounds * whole  # are left before everyone is asked
        self._hidden: Ints = 0 * state.convex  # what batteries feed to their neighbours
        self._tried: Floats | None = None  # the shares of a trial round

    def ask(self) -> PriceAsk | None:
        state, rows, reward = self.state, self.state.rows, self.state.scales.reward
        if self._stuck:
            return None
        self._load = state.whole if self._alone else state.load()
        if not (broken := rows.broken(z := rows.loads(self._load))).any():
            return None
        force, self._choosing = self._force, self._whole
        if self._sampled:
            pass  # the next to be asked may be the one that fits, so the cuts stay exact
        elif self._z is None or self._tried is not None:
            # A deeper cut leaves room for vehicles that can make up for it in no other slot.
            has_room = (rows.allowed.excess(z) < rows.cap)[broken].all()
            if has_room and not self._whole and not state.is_short(self._load):
                force += self._depth - 1
        elif self._overshoots or (z * self._z.conj()).real[broken].min() < 0:
            # Under a cap of 0, a battery must feed exactly what others draw. Only a choice among
            # single cuts can hit that.
            self._overshoots += 1
            if self._overshoots <= constants.EXACT_CUTS and not state.plan.private:
                force, self._force, self._choosing = 1.0, 0.5, True
        own = self._load if state.legacy else state.whole if self._whole else state.convex
        if self._tried is not None:
            gross = np.abs(state.trial / np.where(self._tried, self._tried, np.inf))
            self._hidden = np.rint(gross - np.abs(own)).clip(0).astype(np.int64)
        shares = rows.cuts(z, broken, own + np.sign(own).astype(np.int64) * self._hidden)
        # A node's sum hides what a battery feeds to its neighbours. Before a deep cut, a trial
        # shows how much they really draw.
        trial = self._z is None and not (self._whole or state.legacy) and np.abs(shares).max() > 0.5
        shares = shares.clip(-1, 1) if trial else shares * force
        self._z, self._tried = z, shares if trial else None
        self._is_all = bool((np.abs(shares[shares != 0]) >= 1).all())
        # So steep a curvature that a vehicle changes nothing else, such as feeding back.
        asked = (0 * state.plan.base_kw, reward * state.typical_mw, reward)
        if self._whole:
            signal = offer_signal(state, *asked, 1, cut=pack_cuts(shares))
        else:
            signal = price_signal(state, STEP, *asked, cut=pack_cuts(shares), trial=bool(trial))
            signal.arbitrated |= self._choosing
        return asking(signal, Waiting.FOR_ALL, not self._sampled) if shares.any() else None

    def choose(self, offers: Offers) -> Ints:
        if self._choosing:
            return annealing.descend(self.state, offers, self._load)
        return offers.convex.astype(np.int64)

    def observe(self, sums: Sums, outcome: Round) -> None:
        if self._tried is not None and outcome.moved:
            return
        self._tried = None
        if self._sampled:
            self._sampled -= 1
            return
        in_vain = not outcome.moved and self._choosing == self._whole
        self._stuck = (in_vain and self._is_all) or self._force > _ALL**2
        self._force *= _ALL if in_vain else 2.0


class TopUp(Stage):
    """Vehicles that are short add what they lack, within the room at their nodes.

    Convex ones first say what they would add, and then get the share of it that fits. With `whole`
    it asks the others for offers. With `ample` it shows only the room that could take all that
    is lacking, since every vehicle would else go for the same crumbs in the cheapest slots.
    """

    def __init__(self, state: SolverState, whole: bool, ample: bool = False) -> None:
        super().__init__(state)
        self._whole, self._ample, self._done = whole, ample, 0
        # Less than a watt-hour is worth a round too, if at the price V it would widen the gap.
        value = abs(state.value(state.load()))
        spare_kwh = state.plan.tolerance * value / state.scales.reward * constants.REFINING
        self._least_kwh = MET_KWH if state.plan.online else min(MET_KWH, max(spare_kwh, state.kwh))
        present = state.whole_count if whole else state.has_convex
        self._rounds = bool(present) * (
            1 + state.sampled_rounds if whole else 1 if state.legacy else 2
        )

    def ask(self) -> PriceAsk | None:
        state, rows, scales = self.state, self.state.rows, self.state.scales
        load = state.load()
        z = rows.loads(load)
        lacking_kwh = state.wanted_kwh - state.counted_kwh(load)
        if self._done == self._rounds or lacking_kwh <= self._least_kwh or rows.broken(z).any():
            return None
        room, lacking = rows.room(z), lacking_kwh / state.kwh
        if self._ample:
            room *= room >= min(lacking, state.typical_mw)
        fields: dict[str, Any] = {"room": pack_rows(room), "top_up": True}
        asked = goal_price(state.terms, state.duals), scales.spread
        reward = scales.reward * constants.ENERGY_FIRST
        if self._whole:
            signal = offer_signal(state, *asked, reward, constants.ROUNDING_CHOICES, **fields)
            return asking(signal, everyone=not (self._done and state.plan.private))
        if not self._done:
            fields["trial"] = not state.legacy
        elif state.trial.any():
            z = rows.loads(load + state.trial)
            fields["cut"] = pack_cuts(rows.cuts(z, rows.broken(z), state.trial))
        else:
            return None
        return asking(price_signal(state, STEP, *asked, reward, **fields))

    def choose(self, offers: Offers) -> Ints:
        return annealing.descend(self.state, offers, self.state.load())

    def observe(self, sums: Sums, outcome: Round) -> None:
        self._done += 1


class Descend(Stage):
    """Loads offer to move to the cheapest room that is left, until no move fits.

    Placing leaves such room, and so do the few primal-dual steps of an online decision.
    """

    def __init__(self, state: SolverState, whole: bool) -> None:
        super().__init__(state)
        self._whole = whole
        # A convex offer is judged by its energy, which says too little of one with own costs.
        plain = state.has_convex and state.assembly.own_price is None
        self._left = max(constants.DESCENTS, state.sampled_rounds)
        self._left *= bool(state.whole_count if whole else plain)

    def ask(self) -> PriceAsk | None:
        state, rows, scales = self.state, self.state.rows, self.state.scales
        if not self._left:
            return None
        costs = annealing.costs_of(state, scales.spread, 0 * state.plugged_in[0])
        curvature = costs.curvature * state.typical_mw / 2 + scales.spread / constants.STIFFENING
        asked = costs.goal_price(), curvature
        room = rows.room(rows.loads(state.load()))
        fields: dict[str, Any] = {"room": pack_rows(room), "arbitrated": True}
        reward = scales.reward * constants.ENERGY_FIRST
        if self._whole:
            signal = offer_signal(state, *asked, reward, constants.ROUNDING_CHOICES, **fields)
            return asking(signal, everyone=not state.plan.private)
        return asking(price_signal(state, STEP, *asked, reward, **fields))

    def choose(self, offers: Offers) -> Ints:
        return annealing.descend(self.state, offers, self.state.load())

    def observe(self, sums: Sums, outcome: Round) -> None:
        self._left = (self._left - 1) * bool(outcome.moved or self.state.plan.private)
