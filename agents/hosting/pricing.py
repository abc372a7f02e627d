"""A process's answers under hard limits: proximal steps at its nodes' prices, and offers.

docs/protocol.md has the rules, and docs/method.md the method that asks for them.
"""

from functools import cached_property

import numpy as np

from valleyfill.agents.accounts import Accounts, offered_profiles
from valleyfill.agents.cohort import CURTAIL, FIT, FREE, STEP, TOP_UP, Cohort, PriceSignal, Store
from valleyfill.agents.hosting import steps
from valleyfill.agents.hosting import store as kernels
from valleyfill.agents.models.storage.limits import answer_batteries
from valleyfill.protocol import messages as wire
from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import BOUND_STEPS, CUT_STEPS, PRICE_STEPS, Signal
from valleyfill.protocol.rows import unpack_rows
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Flags, Floats, Ints
from valleyfill.protocol.vectors import read_signal, unpack_floats

_NONE = np.zeros(0)
_LEAST_LAXITY = 0.05  # of a stay. A vehicle without any must still be able to give up energy


class Pricing:
    """The iterates x and x₀ and the relaxed profiles, all laid out like `Store.held`.

    Like `held` they follow from the signals alone, so a replay restores them.
    """

    def __init__(
        self,
        store: Store,
        cohorts: list[Cohort],
        node: Ints,
        shape: tuple[int, int],
        needs: tuple[Floats, Floats],
        wishes: tuple[Ints, Accounts | None],
        seed: int,
        online: bool,
        private: bool,
    ) -> None:
        self._store, self._cohorts, self._shape, self._seed = store, cohorts, shape, seed
        self._node, (self.wanted, self.charged) = node, needs
        self.priority, self._accounts = wishes
        self._lengths = np.diff(store.offset)
        self._convex: Flags = np.ones(len(node), np.bool_)
        self._power = np.ones(len(node))  # c, by which a vehicle's step is scaled
        for cohort in cohorts:
            self._convex[cohort.rows] = cohort.convex
            self._power[cohort.rows] = cohort.step_scale_mw
        if online:
            # With too few rounds to converge, those with time to spare should make way first.
            busy = (self.wanted - self.charged) / (self._power * self._lengths.clip(1))
            self._power = np.ceil(self._power * (1 - busy).clip(_LEAST_LAXITY, 1))
        if private:  # the steps of Σc in time would else pair each arrival with its departure
            self._power = 2.0 ** np.ceil(np.log2(self._power))
        self.group = node + shape[0] * ~self._convex  # its row in a sum by node
        # Any point will do as an anchor, so its last digits do not matter.
        self.x, self.anchor = np.zeros(len(store.held)), np.zeros(len(store.held), np.float32)
        self._need = self.wanted - self.charged
        self.relaxed = np.zeros(0 if self._convex.all() else len(store.held), np.int64)
        self._advanced = 0  # the round that x is for
        # What the last answer came to:
        self.answered = store  # the store whose offers they are
        self.offers = np.zeros((0, 0), np.int64)  # under `offer`: a row of changes for each choice
        self.gains = np.zeros((0, 0), np.int64)
        self.changes = np.zeros((0, 0), np.int64)  # as a sum by node
        self._totals = np.zeros((wire.TOTALS, 2), np.int64)
        self._scratch = np.zeros((2, shape[1]))

    def plugged_in(self) -> Ints:
        """Σc over the vehicles that are there in each slot, as a sum by node."""
        store, jumps = self._store, np.zeros((2 * self._shape[0], self._shape[1] + 1), np.int64)
        power = self._power.astype(np.int64) * (store.weight > 0)
        np.add.at(jumps, (self.group, store.first), power)
        np.add.at(jumps, (self.group, store.first + self._lengths), -power)
        return jumps.cumsum(axis=1)[:, :-1].copy()

    def bound(self, signal: Signal) -> Ints | None:
        """Each vehicle's least Σ (p / V − 1)·y, in parts of `BOUND_STEPS`."""
        if not all(cohort.bounded for cohort in self._cohorts):
            return None
        prices = self._prices(signal)._replace(mode=FREE, bound=True, judged=False, worth=_NONE)
        if signal.bound_price is not None:
            price = _to_prices(self._matrix(signal.bound_price), signal)
            prices = prices._replace(price=price)
        kernels.ask(self._store, self._seed, signal.round, 1.0, -1)
        for cohort in self._cohorts:
            cohort.answer_limits(self._store, prices)
        least = np.floor(prices.least * (BOUND_STEPS / prices.reward))
        return least.astype(np.int64) if np.abs(least).max() < 2**62 else None

    def answer(self, signal: Signal) -> int:
        """Fill the offers of `answered`, or under the rule `offer` those of `offers`.

        Returns how many vehicles offer a change; under `offer`, whether any does.
        """
        store = self.answered = self._store
        if signal.relax and len(self.relaxed):
            np.copyto(self.relaxed, store.held, where=self._convex.repeat(self._lengths))
            store = self.answered = store._replace(held=self.relaxed)
        kernels.ask(store, self._seed, signal.round, float(signal.share), -1)
        if signal.rule == wire.OFFER:
            self._offer(signal)
            return int(self.offers.any())
        weights = _NONE
        if signal.halpern is not None:
            weights = (unpack_floats(signal.curvature) * (2 / signal.primal_weight))[self._node]
            weights /= self._power
        self.changes = np.zeros((2 * self._shape[0], self._shape[1]), np.int64)
        self._totals[:] = 0
        own = self.group, weights, self._need, np.zeros(len(self.group), np.bool_)
        tally = steps.Tally(self.x, self.anchor, *own, self.changes, self._totals, self._scratch)
        if signal.rule != wire.RECOUNT:
            self._step(signal, store, tally)
        steps.add_up(store, tally)
        return int(np.count_nonzero(store.offered))

    def totals(self) -> list[int]:
        """`Reply.totals`, for the profiles that the offers lead to."""
        totals = [whole * wire.TOTAL_STEPS + fraction for whole, fraction in self._totals.tolist()]
        if self._accounts is None:
            return totals
        more = self._accounts.totals(offered_profiles(self.answered))
        return [one + other for one, other in zip(totals, more, strict=True)]

    def with_own_costs(self, prices: PriceSignal) -> PriceSignal:
        if self._accounts is None:
            return prices
        delay = self._accounts.delay if self._accounts.delay.any() else _NONE
        return prices._replace(own_costs=True, delay=delay, waited=self._accounts.waited)

    def commit_relaxed(self) -> None:
        """Convex vehicles hold what they have committed in the relaxed profiles."""
        np.copyto(self._store.held, self.relaxed, where=self._convex.repeat(self._lengths))

    def commit_choices(self, choices: Ints) -> None:
        """`choices` numbers each vehicle's offer from 1, with 0 for none."""
        choice = choices.repeat(self._lengths)
        entries = choice.nonzero()[0]
        self._store.held[entries] += self.offers[choice[entries] - 1, entries]

    def offer_rows(self, start: int, stop: int) -> Ints:
        """Some vehicles' offers side by side, each followed by its gain."""
        rows = np.zeros((stop - start, len(self.offers), self._shape[1] + 1), np.int64)
        kernels.lay_out(self._store, start, self.offers, self.gains, rows)
        return rows.reshape(stop - start, -1)

    def offers_by_node(self) -> tuple[Ints, int]:
        """The first offers and their gains, added up by node; and how many vehicles made one."""
        store, sums = self._store, np.zeros((self._shape[0], self._shape[1] + 1), np.int64)
        entries = self.offers[0].nonzero()[0]
        vehicle = np.searchsorted(store.offset, entries, "right") - 1
        slot = entries - store.offset[vehicle] + store.first[vehicle]
        np.add.at(sums, (self._node[vehicle], slot), self.offers[0, entries])
        np.add.at(sums[:, -1], self._node, self.gains[0])
        return sums, len(np.unique(vehicle))

    @cached_property
    def _boxes(self) -> Ints:
        """Each vehicle's highest power if it steps as a box, or stands in as one; its energy."""
        boxes = np.zeros((2, len(self.group)), np.int64)
        for cohort in self._cohorts:
            charge_mw, discharge_mw, floor, ceiling, energy = cohort.batteries
            is_box = (discharge_mw == 0) & (cohort.plain if cohort.convex else True)
            boxes[:, cohort.rows] = np.minimum(charge_mw, ceiling - floor) * is_box, energy
        return boxes

    def _step(self, signal: Signal, store: Store, tally: steps.Tally) -> None:
        prices = self._prices(signal)
        if signal.halpern is not None:
            k = -1 if self._advanced == signal.round else signal.halpern
            self._advanced, prices = signal.round, prices._replace(centre=self.x)
            high, energy = self._boxes
            if prices.mode != STEP or len(prices.delay):
                high = high[:0]
            elif not signal.relax and len(self.relaxed):
                high = high * self._convex
            steps.advance(store, prices, tally, k, high, energy)
            store = store._replace(asked=store.asked & ~tally.added)
        only_convex, forced = signal.rule == wire.STEP, prices.mode == CURTAIL
        for cohort in self._cohorts:
            if only_convex and not cohort.convex:
                if signal.relax:
                    answer_batteries(store, prices, cohort.rows, cohort.batteries, cohort.space)
            elif cohort.curtails or not (forced or (only_convex and signal.room is not None)):
                cohort.answer_limits(store, prices)
        if signal.top_up and signal.cut:
            kernels.scale_down(store, self._node, self._matrix(signal.cut).clip(0, CUT_STEPS))

    def _offer(self, signal: Signal) -> None:
        """Each choice is a response to the prices plus a random noise of its own."""
        store, prices = self._store, self._prices(signal)
        self.offers = np.zeros((signal.choices, len(store.held)), np.int64)
        self.gains = np.zeros((signal.choices, len(self.wanted)), np.int64)
        store.asked[np.isinf(prices.curvature)[self._node]] = False
        if signal.shares:
            shares = unpack_floats(signal.shares, self._shape[0])[self._node]
            kernels.ask_fewer(store, self._seed, signal.round, shares)
        kinds = [prices._replace(mode=FREE)] if signal.noise else []
        for mode, rows in ((TOP_UP if signal.top_up else FIT, signal.room), (CURTAIL, signal.cut)):
            if rows or (rows is not None and mode != CURTAIL):
                kinds.append(prices._replace(mode=mode, limit=self._limit(mode, rows)))
        relaxed = self.relaxed.astype(np.float64) if signal.near_relaxed else _NONE
        for choice in range(signal.choices if kinds else 0):  # a cut may be at others' nodes
            level, kind = divmod(choice, len(kinds))
            noise = float(signal.noise) * level * len(kinds) / signal.choices
            asked = kinds[(kind + signal.round) % len(kinds)]
            asked = asked._replace(choice=choice, noise=noise, centre=relaxed)
            for cohort in self._cohorts:
                able = cohort.curtails or asked.mode != CURTAIL or not signal.choices - 1
                if not cohort.convex and able and not (choice and cohort.stateful):
                    cohort.answer_limits(store, asked)
            kernels.keep_offers(store, asked, self.offers[choice], self.gains[choice])
        if self._accounts is not None and signal.own_costs:
            before = self._accounts.of(store.held, only_whole=True).cost
            for changes, gains in zip(self.offers, self.gains, strict=True):
                after = self._accounts.of(store.held + changes, only_whole=True).cost
                gains -= np.rint((after - before) / signal.reward).astype(np.int64)

    def _prices(self, signal: Signal) -> PriceSignal:
        curvature, power = unpack_floats(signal.curvature, self._shape[0]), self._power
        if signal.rule in wire.LIMIT_RULES:
            curvature, power = curvature / MILLIWATTS_PER_KW, np.ones(len(power))
        if not (signal.reward > 0 and signal.primal_weight > 0 and curvature.min() > 0):
            raise MessageError("signal: the reward, weight and curvature must be positive")
        limit = self._matrix(signal.congestion)  # any matrix of the shape will do
        price = _to_prices(limit, signal)
        price += read_signal(signal, self._shape[1])
        mode = STEP if signal.rule == wire.STEP else FREE
        if signal.room is not None:
            mode = TOP_UP if signal.top_up else FIT
            limit = self._limit(mode, signal.room)
        elif signal.cut or signal.rule == wire.TRIM:
            mode, limit = CURTAIL, self._limit(CURTAIL, signal.cut)
        rank = np.searchsorted(signal.classes, self.priority) if signal.classes else _NONE
        prices = PriceSignal(
            mode=mode,
            round=signal.round,
            seed=self._seed,
            price=price,
            curvature=curvature,
            limit=limit,
            reward=float(signal.reward),
            fairness=float(signal.fairness),
            total_weight=float(signal.total_weight or 1.0),
            node=self._node,
            power=power,
            wanted=self.wanted,
            charged=self.charged,
            least=np.zeros(len(power)),
            centre=_NONE,
            judged=signal.arbitrated,
            legacy=signal.rule in wire.LIMIT_RULES,
            worth=1.0 + abs(float(signal.precedence)) * rank,
        )
        return self.with_own_costs(prices) if signal.own_costs else prices

    def _limit(self, mode: int, rows: bytes) -> Ints:
        matrix = self._matrix(rows)
        return matrix.clip(-CUT_STEPS, CUT_STEPS) if mode == CURTAIL else matrix.clip(0)

    def _matrix(self, rows: bytes) -> Ints:
        return unpack_rows(rows, *self._shape)


def _to_prices(steps: Ints, signal: Signal) -> Floats:
    return np.multiply(steps, signal.reward / PRICE_STEPS, dtype=np.float64)
