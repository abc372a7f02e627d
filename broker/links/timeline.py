"""A run on the simulated clock: how long each exchange takes, and who is too late for it.

The real round always waits for every process. The late vehicles' offers are then removed, and a
verdict tells their processes so. The state changes only in `advance`, from data that the checkpoint
stores, so a resumed run gets the same times.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from valleyfill.broker.links import answers, backhaul, queues, sizes
from valleyfill.broker.links.queues import Placement, Sizes
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.plan import Plan
from valleyfill.protocol.messages import TALLY, Signal
from valleyfill.protocol.rows import pack_rows, unpack_row
from valleyfill.protocol.units import Flags, Floats, Ints

_LATE = -1


class Leg(NamedTuple):
    """An exchange's simulated time, and the bytes of the vehicles' messages in it."""

    seconds: float
    bytes_down: int
    bytes_up: int
    # What the cells carried for those messages. NaN if read from a checkpoint without it.
    medium_down: float = math.nan
    medium_up: float = math.nan


class Passage(NamedTuple):
    """The timing of a finished round, as the checkpoint stores it."""

    leg: Leg
    first: int  # `asked` consecutive vehicles were asked, from this one on
    asked: int
    verdict_bytes: bytes  # a compact row, by vehicle: 0 for no verdict, `_LATE` if it was late
    verdicts_above: list[int]  # the bytes of each aggregator's verdict


class Crossing(NamedTuple):
    """The timing of a round whose answers have arrived, before its verdicts are known."""

    signal: Signal  # as the method asked for it
    leg: Leg
    first: int
    late: Flags
    hub: Ints | None  # each vehicle's aggregator, if there are any
    node: Ints | None = None  # each vehicle's, if the verdicts are by node

    def judged(self, vehicles: Ints, fractions: Ints) -> Passage:
        if self.node is not None:
            by_node = np.bincount(vehicles, fractions, self.node.max() + 1).astype(np.int64)
            vehicles, fractions = np.arange(len(self.node)), by_node[self.node]
        verdict_bytes, above = np.where(self.late, _LATE, 0).astype(np.int64), []
        if self.signal.arbitrated:
            verdict_bytes[vehicles - self.first] = sizes.verdicts(self.signal.round, fractions)
            if self.hub is not None:
                above = backhaul.verdicts(self.signal.round, self.hub, vehicles, fractions).tolist()
        row = pack_rows(verdict_bytes[None])
        return Passage(self.leg, self.first, len(self.late), row, above)


class _Gathered(NamedTuple):
    """An exchange up to the hubs, which are the aggregators if there are any."""

    leg: Leg
    closed_at: Floats  # for each hub
    late: Flags


class Timeline:
    def __init__(self, plan: Plan, assembly: Assembly) -> None:
        assert plan.link is not None
        self._plan, self._link, self._assembly = plan, plan.link, assembly
        groups = backhaul.groups(plan, assembly)
        self._tiered = groups is not None
        groups = np.array([plan.evs]) if groups is None else groups
        self._placement = queues.placement_of(plan.link, groups)
        self._last_counted, self._rounds_counted = np.zeros((2, plan.evs), np.int64)
        # The sizes of the verdicts that are yet to be delivered:
        self._verdict = np.zeros(plan.evs, np.int64)
        self._verdict_above = np.zeros(self._placement.hub[-1] + 1, np.int64)
        self._rounds: list[Leg] = []
        self._asked, self._quorum, self._may_drop_late = Signal(rule=""), 1.0, False

    def open(self, signal: Signal, everyone: bool, waits: bool) -> Signal:
        """The signal to send. `everyone` sets aside the quorum, and `waits` the deadline too."""
        self._asked, self._quorum = signal, 1.0 if everyone else self._plan.quorum
        hurried = self._plan.deadline_seconds is not None or self._quorum < 1
        self._may_drop_late = hurried and not waits
        return replace(signal, arbitrated=True) if self._may_drop_late else signal

    def cross(self, exchange: Exchange) -> Crossing:
        """Time the round, and take the late vehicles out of its answers."""
        if self._plan.private:
            hub, late = (
                self._placement.hub if self._tiered else None,
                np.zeros(self._plan.evs, bool),
            )
            return Crossing(
                self._asked, self._masked(self._asked), 0, late, hub, self._assembly.node
            )
        plan, signal, all_items = self._plan, self._asked, answers.itemise(exchange)
        first, among = exchange.asked[0].first_vehicle, slice(None)
        if signal.only is not None:
            row = exchange.asked[0].ids.index(signal.only)
            first, among = first + row, slice(row, row + 1)
        items = all_items.of(among)
        replies = sizes.replies(plan, signal, items)
        leg, closed_at, late = self._ask(signal, first, replies, self._may_drop_late)
        if late.any():
            dropped = np.zeros(len(all_items.escape), np.bool_)
            dropped[among] = late
            answers.drop_late(exchange, dropped, all_items.escape)
        if not self._tiered:
            return Crossing(signal, leg, first, late, None)
        hubs = self._placement.hub
        hub = hubs[first:][: len(late)] - hubs[first]
        merged = backhaul.merged(hub, items, ~late)
        if signal.arbitrated:
            up = sizes.replies(plan, signal, merged, np.bincount(hub))
        else:
            rows = (2 * self._assembly.node + self._assembly.convex) * plan.keeps_limits
            sums = backhaul.sums(plan, exchange, hubs, rows)[hubs[first] :][: len(closed_at)]
            exact = replace(signal, inexact=False)  # an aggregator does not quantise
            up = sizes.replies(plan, exact, merged._replace(row_bytes=sums))
        return Crossing(signal, self._with_uplink(leg, closed_at, up), first, late, hubs)

    def advance(self, passage: Passage) -> None:
        self._rounds.append(passage.leg)
        verdict_bytes = unpack_row(passage.verdict_bytes, passage.asked)
        counted = passage.first + np.flatnonzero(verdict_bytes != _LATE)
        self._last_counted[counted] = len(self._rounds)
        self._rounds_counted[counted] += 1
        self._verdict[counted] = verdict_bytes[verdict_bytes != _LATE]
        asked = self._hubs_of(passage.first, passage.asked)
        self._verdict_above[asked] = passage.verdicts_above[asked] or 0

    def legs(self, closing: Exchange) -> list[Leg]:
        """The time and bytes of the set-up, of each round, and of the closing exchange."""
        return [self._setup(), *self._rounds, self._closing(closing)]

    def _setup(self) -> Leg:
        plan, assembly, hub = self._plan, self._assembly, self._placement.hub
        joins = (
            sizes.private_joins(plan, assembly.node)
            if plan.private
            else sizes.joins(plan, assembly)
        )
        leg = self._greet(sizes.welcome(plan), 1, joins, backhaul.total(hub, joins))
        if not plan.private:
            return leg
        tally = self._greet(
            sizes.peers(plan), np.bincount(hub), *self._masked_sizes(Signal(rule=TALLY))
        )
        return Leg._make(map(sum, zip(leg, tally, strict=True)))

    def _greet(self, size: int, copies_above: Ints | int, replies: Ints, merged: Ints) -> Leg:
        """An exchange before round 1, in which each vehicle gets a message of its own."""
        above = [np.full(len(merged), size) * copies_above] if self._tiered else []
        messages = Sizes(0 * replies, np.full_like(replies, size), replies, to_all=False)
        leg, closed_at, _ = self._gather(0, self._placement, above, messages, may_drop=False)
        return self._with_uplink(leg, closed_at, merged)

    def _masked_sizes(self, signal: Signal) -> tuple[Ints, Ints]:
        """Of each vehicle's answer in a private run, and of each aggregator's."""
        plan, hub = self._plan, self._placement.hub
        nodes = backhaul.node_counts(plan, hub, self._assembly.node)
        return sizes.masked(plan, signal, np.ones_like(hub)), sizes.masked(plan, signal, nodes)

    def _masked(self, signal: Signal) -> Leg:
        replies, merged = self._masked_sizes(signal)
        leg, closed_at, _ = self._ask(signal, 0, replies, may_drop=False)
        return self._with_uplink(leg, closed_at, merged)

    def _closing(self, closing: Exchange) -> Leg:
        if self._plan.private:
            return self._masked(closing.signal)
        plan, signal, items = self._plan, closing.signal, answers.itemise(closing)
        finals = sizes.finals(plan, signal, items, self._rounds_counted)
        leg, closed_at, late = self._ask(signal, 0, finals, may_drop=False)
        vehicles = np.bincount(self._placement.hub)
        merged = backhaul.merged(self._placement.hub, items, ~late)
        rounds = np.full_like(vehicles, len(self._rounds))
        up = sizes.finals(plan, signal, merged, rounds, vehicles)
        return self._with_uplink(leg, closed_at, up)

    def _hubs_of(self, first: int, count: int) -> slice:
        return slice(self._placement.hub[first], self._placement.hub[first + count - 1] + 1)

    def _ask(self, signal: Signal, first: int, answer: Ints, may_drop: bool) -> _Gathered:
        """Time an exchange with the vehicles from `first` on, whose answers have these sizes."""
        plan, count = self._plan, len(answer)
        asked = slice(first, first + count)
        placement = Placement(*(numbers[asked] - numbers[first] for numbers in self._placement))
        to_all, last = sizes.is_to_all(plan, signal), self._last_counted[asked]
        node = self._assembly.node[asked] if plan.has_nodes else None
        down = sizes.signals(plan, signal, count, np.arange(count), node)
        if (is_behind := last != signal.round - 1).any():
            shared = to_all and self._link.broadcast
            down += sizes.behind(plan, is_behind, last, placement.cell if shared else None)
        above = []
        if self._tiered:
            verdicts = self._verdict_above[self._hubs_of(first, count)]
            above = [verdicts, backhaul.signals(plan, signal, placement.hub, node)]
        messages = Sizes(self._verdict[asked], down, answer, to_all)
        return self._gather(signal.round, placement, above, messages, may_drop)

    def _gather(
        self, round: int, placement: Placement, above: list[Ints], messages: Sizes, may_drop: bool
    ) -> _Gathered:
        """Time it up to the hubs. `above` has the sizes of the messages to each aggregator."""
        start = np.zeros(placement.hub[-1] + 1)
        if above:
            start = queues.over_backhaul(self._link, start, *map(sizes.framed, above))
        verdict, signal, answer = map(sizes.framed, messages[:3])
        # Unlike a Generator, a RandomState draws the same in every version of numpy.
        rng = np.random.RandomState(np.random.PCG64([self._plan.seed, round]))
        framed = Sizes(verdict, signal, answer, messages.to_all)
        arrived, *on_medium = queues.exchange(self._link, placement, framed, start, rng)
        by_hub = np.split(arrived, np.flatnonzero(np.diff(placement.hub)) + 1)
        closed_at = np.maximum(start, [self._cutoff(t) if may_drop else t.max() for t in by_hub])
        down, up = int(verdict.sum() + signal.sum()), int(answer.sum())
        leg = Leg(float(closed_at.max()), down, up, *on_medium)
        return _Gathered(leg, closed_at, arrived > closed_at[placement.hub])

    def _cutoff(self, arrived: Floats) -> float:
        needed = max(1, math.ceil(round(self._quorum * len(arrived), 6)))
        enough = float(np.partition(arrived, needed - 1)[needed - 1])
        return min(enough, self._plan.deadline_seconds or math.inf)

    def _with_uplink(self, leg: Leg, closed_at: Floats, size: Ints) -> Leg:
        """Add the time for any aggregators to send the coordinator messages of these sizes."""
        if not self._tiered:
            return leg
        arrived = queues.over_backhaul(self._link, closed_at, sizes.framed(size))
        return leg._replace(seconds=float(arrived.max()))
