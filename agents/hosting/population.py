"""All the vehicles of one process: they answer a signal, and later commit what was counted."""

import sys
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from valleyfill.agents.accounts import Accounts, offered_profiles
from valleyfill.agents.catalog import Catalog
from valleyfill.agents.cohort import ARRIVAL, CHEAPEST, START, Cohort, Query, Store
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.hosting import store as kernels
from valleyfill.agents.remaining import remaining_demand
from valleyfill.agents.wishes import TRIP, priorities, stating
from valleyfill.protocol.client.parts import spans
from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.messages import NODE_RULES, RECOUNT, RULES, WHOLE, Signal, Verdict
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.rows import pack_rows, row_capacity, unpack_row
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats, Ints, to_kw
from valleyfill.protocol.vectors import read_signal, unpack_floats

if TYPE_CHECKING:
    from valleyfill.agents.hosting.pricing import Pricing

_NOBODY = -2
_LITTLE_ENDIAN = sys.byteorder == "little"
# Less than this is the rounding of a request to whole milliwatts, not energy that is missing.
_UNMET_KWH = 1e-5


class Population:
    private = False  # then verdicts name nodes, and no convex vehicle's answer depends on its id

    def __init__(
        self,
        fleet: Fleet,
        horizon: Horizon,
        catalog: Catalog,
        seed: int,
        unit_weights: bool,
        nodes: bool = False,
    ) -> None:
        self.fleet = fleet = (
            fleet if fleet.past is None else remaining_demand(fleet, horizon, catalog)
        )
        self.horizon = horizon
        self._seed = seed
        count, slots = len(fleet), horizon.slots
        self.convex = np.zeros(count, np.bool_)
        self.cohorts: dict[str, Cohort] = {}
        weight = np.zeros(count)
        usable = True if fleet.notes is None else fleet.notes == ""
        for code, name in enumerate(fleet.model_names):
            rows = ((fleet.model == code) & usable).nonzero()[0]
            if len(rows):
                members = fleet if len(rows) == count else fleet.take(rows)
                cohort = self.cohorts[name] = catalog.cohort(name, members, rows, horizon, seed)
                weight[rows] = cohort.weight > 0 if unit_weights else cohort.weight
                self.convex[rows] = cohort.convex
        self._bounded = all(cohort.bounded for cohort in self.cohorts.values())
        self._bounded &= not stating(fleet, TRIP).any()  # the paper's rules cannot plan them
        offset = np.zeros(count + 1, np.int64)
        offset[1:] = (fleet.stop - fleet.first).cumsum()
        self.store = Store(
            first=np.array(fleet.first, np.int64),
            offset=offset,
            key=kernels.keys_of(fleet.ids),
            weight=weight,
            # Written now: memory that is read before it is written gets no large pages.
            held=np.full(offset[-1], 0, np.int64),
            offer=np.zeros(offset[-1], np.int64),
            asked=np.zeros(count, np.bool_),
            offered=np.zeros(count, np.bool_),
            stay=np.ones(count),
        )
        self._whole = np.full(count, WHOLE, np.int64)
        self._scratch = np.zeros(slots, np.int64)
        self._flat = np.zeros(slots)
        self._signal = np.zeros(slots)
        self._signal_bytes = self._signal.data.cast("B")
        self._in_time = np.arange(slots, dtype=np.int64)
        # What the last answer came to:
        self.change = np.zeros((1, slots), np.int64)
        self._total = self.change[0]
        self.moved = 0
        self.escapes = np.zeros(count, np.int64)
        self.escape = 0
        self.bounds: Ints | None = None

        prices = [c.own_price for c in self.cohorts.values() if c.own_price is not None]
        self.own_price = max(prices, default=None)
        self.accounts = Accounts(self.store, self.cohorts.values()) if prices else None

        self._answer(self._plain(ARRIVAL, 0, self._flat, self._in_time), started=False)
        self.uncontrolled_totals = self.totals(offered_profiles(self.store)) if prices else []
        self.uncontrolled = self.change.copy()  # a row for each node
        self.nodes, self.node = _nodes_of(fleet if nodes else None, count)
        if nodes:
            self.uncontrolled = self.sums(self.node, len(self.nodes), Signal(rule="arrival"))

    @property
    def all_convex(self) -> bool:
        """Of the vehicles that draw power."""
        return bool(self.convex[self.store.weight > 0].all())

    def keep_limits(self) -> None:
        """Call it before a run under hard limits, in which more cohorts count as convex."""
        for cohort in self.cohorts.values():
            self.convex[cohort.rows] = cohort.convex = cohort.convex or cohort.steps

    def totals(self, profiles: Ints) -> list[int]:
        """For `Join.totals` and `Final.totals`."""
        return [] if self.accounts is None else self.accounts.totals(profiles)

    @cached_property
    def pricing(self) -> "Pricing":
        """Made on first use, since only a run under limits needs its memory."""
        from valleyfill.agents.hosting.pricing import Pricing

        wanted, charged = np.full(len(self.fleet), -1.0), np.zeros(len(self.fleet))
        for cohort in self.cohorts.values():
            wanted[cohort.rows] = cohort.wanted
        if self.fleet.past is not None:  # a shortfall is shared by the need of the whole stay
            charged = np.where(wanted == -1.0, 0.0, np.maximum(self.fleet.past.charged, -wanted))
            wanted += charged
        cohorts, shape = list(self.cohorts.values()), (len(self.nodes), self.horizon.slots)
        needs, online = (wanted, charged), self.fleet.past is not None
        wishes = priorities(self.fleet), self.accounts
        return Pricing(
            self.store, cohorts, self.node, shape, needs, wishes, self._seed, online, self.private
        )

    def spans(self, width: int = 0) -> Iterator[tuple[int, int]]:
        """The vehicles in parts, each of which fits in one message."""
        return spans(len(self.fleet), width or self.horizon.slots)

    def answer(self, signal: Signal, relaxed: bool = False) -> None:
        """Work out the offers, and the lower bound's terms if they are wanted."""
        if signal.rule in NODE_RULES:
            self._answer_limits(signal)
            return
        if signal.rule not in RULES:
            raise MessageError(f"unknown rule {signal.rule!r}")
        rule = RULES.index(signal.rule)
        values, knee = self._vectors(signal)
        self.bounds = self.bound(signal) if signal.bound else None
        order = values.argsort(kind="stable") if rule == CHEAPEST else self._in_time
        total_weight, stiffness = float(signal.total_weight or 0.0), float(signal.stiffness)
        cost = (values, total_weight, knee, stiffness)
        query = Query(rule, signal.round, self._seed, *cost, order, relaxed, signal.by_time)
        only = -1 if signal.only is None else self._find(signal.only)
        self._answer(query, signal.round > 1, float(signal.share), only)

    def bound(self, signal: Signal) -> Ints | None:
        """Each vehicle's least cost at the bound's price, scaled to a largest of 1."""
        if not self._bounded:
            return None
        if signal.bound_price is None:
            values, knee = self._vectors(signal)
            price = values + signal.stiffness * np.maximum(0.0, values - knee)
        else:
            price = to_kw(unpack_row(signal.bound_price, self.horizon.slots))
        query = self._plain(CHEAPEST, signal.round, price, price.argsort(kind="stable"))
        self._offer(query._replace(relaxed=True), 1.0, -1)
        bounds = np.empty(len(self.fleet), np.int64)
        kernels.price_offers(self.store, price / (np.abs(price).max() or 1.0), bounds)
        return bounds

    def commit(self, signal: Signal, verdict: Verdict | None) -> None:
        """Adopt the offers that answered a signal: all, or as far as the verdict takes them."""
        if self.moved and not signal.trial:
            fractions = self._whole if verdict is None else self._fractions(verdict, signal)
            if signal.choices:
                self.pricing.commit_choices(fractions)
            else:
                kernels.commit(self._answered, fractions, self._scratch)
                if self._answered is not self.store:
                    self.pricing.commit_relaxed()
        self.moved = 0

    def rows(self, start: int, stop: int, signal: Signal | None = None) -> bytes:
        """Some vehicles' answers to a signal in compact form; without one, their profiles."""
        if signal is not None and signal.choices:
            return pack_rows(self.pricing.offer_rows(start, stop), start)
        store, changes = self._asked_for(signal)
        values = int(store.offset[stop] - store.offset[start])
        out = np.empty(row_capacity(values, stop - start), np.uint8)
        return out[: kernels.encode_rows(store, start, stop, changes, self._scratch, out)].tobytes()

    def sums(self, group: Ints, groups: int, signal: Signal | None = None) -> Ints:
        """What `rows` gives, added up by each vehicle's group."""
        store, changes = self._asked_for(signal)
        sums = np.zeros((groups, self.horizon.slots), np.int64)
        kernels.sum_by_group(store, group, changes, sums)
        return sums

    def sums_by_node(self, signal: Signal) -> Ints:
        """Of the answers under limits: a row for each node's convex vehicles, then the others'."""
        if signal.rule in NODE_RULES and signal.rule != RECOUNT:
            return self.pricing.changes
        return self.sums(self.pricing.group, 2 * len(self.nodes), signal)

    def energies(self) -> Ints:
        """Of the held profiles, in milliwatt-slots."""
        sums = np.empty(len(self.fleet), np.int64)
        kernels.sum_held(self.store, sums)
        return sums

    def unmet_kwh(self) -> Floats:
        sums = self.energies()
        short = self.fleet.energy_kwh - to_kw(sums) * self.horizon.slot_hours
        kwh = self.horizon.slot_hours / MILLIWATTS_PER_KW
        unmet = np.where(short > _UNMET_KWH, short, 0.0)
        counted = sums if self.accounts is None else self.accounts.of(self.store.held).counted
        for cohort in self.cohorts.values():
            if cohort.unmet_kwh is not None:
                yielded = (cohort.wanted - counted[cohort.rows]) * kwh
                unmet[cohort.rows] = cohort.unmet_kwh + np.where(yielded > MET_KWH, yielded, 0.0)
        return unmet

    def _plain(self, rule: int, round: int, values: Floats, order: Ints) -> Query:
        return Query(rule, round, self._seed, values, 0.0, self._flat, 0.0, order)

    def _vectors(self, signal: Signal) -> tuple[Floats, Floats]:
        slots = self.horizon.slots
        knee = unpack_floats(signal.knee, slots) if signal.knee else self._flat
        if signal.bits == 64 and len(signal.g) == len(self._signal_bytes) and _LITTLE_ENDIAN:
            self._signal_bytes[:] = signal.g  # spares a process with one vehicle two numpy calls
            return self._signal, knee
        return read_signal(signal, slots), knee

    def _offer(self, query: Query, share: float, only: int) -> None:
        kernels.ask(self.store, self._seed, query.round, share, only)
        for cohort in self.cohorts.values():
            warm = cohort.stateful and self.fleet.past is not None  # START then gives its last plan
            at_once = self.private and cohort.convex and query.rule == START and not warm
            cohort.answer(self.store, query._replace(rule=ARRIVAL) if at_once else query)

    def _answer(self, query: Query, started: bool, share: float = 1.0, only: int = -1) -> None:
        self._offer(query, share, only)
        if query.rule == START and (past := self.fleet.past) is not None:
            resumes = np.zeros(len(self.fleet), np.bool_)
            for cohort in self.cohorts.values():
                resumes[cohort.rows] = cohort.resumes
            kernels.offer_plans(self.store, past.plan, resumes & past.planned)
        self._answered = self.store
        self.moved, self.escape = kernels.review(
            self.store, query, self.convex, started, self._total, self.escapes
        )

    def _asked_for(self, signal: Signal | None) -> tuple[Store, bool]:
        """Where the answer to a signal is, and whether it is changes or the held profiles."""
        held = signal is None or signal.rule == RECOUNT
        return (self.store if held else self._answered), not held

    def _answer_limits(self, signal: Signal) -> None:
        pricing = self.pricing
        self.bounds = pricing.bound(signal) if signal.bound else None
        self.moved, self._answered = pricing.answer(signal), pricing.answered
        self.escape = self.escapes[:] = 0

    def _find(self, vehicle: str) -> int:
        rows = (self.store.key == kernels.keys_of([vehicle])[0]).nonzero()[0]
        return next((int(row) for row in rows if self.fleet.ids[row] == vehicle), _NOBODY)

    def _fractions(self, verdict: Verdict, signal: Signal) -> Ints:
        """Refuses a verdict that would leave a vehicle with a profile that it may not run."""
        by_node, choices = self.private, signal.choices
        if signal.blended and len(verdict.fractions) == 1 and 0 <= verdict.fractions[0] <= WHOLE:
            return np.full(len(self.fleet), verdict.fractions[0])
        taken = np.array(verdict.taken, np.int64)
        given = np.array(verdict.fractions or [WHOLE] * len(taken), np.int64)
        most, count = choices or WHOLE, len(self.nodes if by_node else self.fleet)
        wrong = len(given) != len(taken)
        if not (wrong or ((taken < 0) | (taken >= count) | (given < 0) | (given > most)).any()):
            fractions = np.zeros(count, np.int64)
            fractions[taken] = given
            fractions = fractions[self.node] if by_node else fractions
            if choices or signal.relax or self.convex[fractions % WHOLE > 0].all():
                return fractions
        raise MessageError("a verdict that the vehicles cannot follow")


def _nodes_of(fleet: Fleet | None, count: int) -> tuple[list[str], Ints]:
    """The names of the nodes, and each vehicle's place among them. "" stands for no node."""
    if fleet is None or "node" not in fleet.labels:
        return [""], np.zeros(count, np.int64)
    places: dict[str, int] = {}
    node = [places.setdefault(name or "", len(places)) for name in fleet.labels["node"].tolist()]
    return list(places), np.array(node, np.int64)
