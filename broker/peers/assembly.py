"""The fleet that all the members make up, and its sums."""

import hashlib
import math
from collections.abc import Callable
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleyfill.broker.peers.members import Member
from valleyfill.protocol.rows import sum_rows_by
from valleyfill.protocol.texts import Coded, Packed
from valleyfill.protocol.units import Flags, Floats, Ints
from valleyfill.protocol.vectors import sum_totals
from valleyfill.support.memory import trim_heap


class Assembly:
    """All the members, by name, so that nothing depends on the order in which they came."""

    def __init__(self, members: list[Member]) -> None:
        self.members = sorted(members, key=lambda member: member.name)
        firsts = accumulate((len(member.ids) for member in self.members), initial=0)
        for index, (member, first) in enumerate(zip(self.members, firsts, strict=False)):
            member.index, member.first_vehicle = index, first
        self.ids: Packed = self._pooled("ids", Packed.chain)
        self.models: Coded = self._pooled("models", Coded.chain)
        self.weights: Floats = self._pooled("weights", np.concatenate)
        self.requests_kwh: Floats = self._pooled("requested_kwh", np.concatenate)
        self.convex: Flags = self._pooled("convex", np.concatenate)
        self.total_weight = math.fsum(self.weights.data)
        parts = (member.name.encode() + member.digest for member in self.members)
        self.digest = hashlib.sha256(b"".join(parts)).hexdigest()

    def _pooled(self, name: str, chained: Callable[[list[Any]], Any]) -> Any:
        """A column over all the vehicles, of which each member then holds a view."""
        whole = chained([getattr(member, name) for member in self.members])
        for member in self.members:
            setattr(member, name, whole[member.first_vehicle :][: len(member.ids)])
        trim_heap(len(whole))
        return whole

    @property
    def processes(self) -> int:
        """Those that host vehicles, in whatever tier."""
        return sum(member.processes or 1 for member in self.members)

    @property
    def all_convex(self) -> bool:
        """Of the vehicles that draw power."""
        whole = any(member.counts[:, 2].any() for member in self.members)  # in a private run
        return not whole and bool(self.convex[self.weights > 0].all())

    @cached_property
    def node(self) -> Ints:
        return np.concatenate([member.nodes[member.placing.node] for member in self.members])

    @cached_property
    def requested_kwh(self) -> float:
        return float(np.fmax(self.requests_kwh, 0.0).sum())

    @cached_property
    def wanted_kwh(self) -> float:
        return float(np.nansum(self.told("wanted_kwh")))

    @cached_property
    def charged_kwh(self) -> float:
        return float(self.told("charged_kwh").sum())

    @cached_property
    def own_rule(self) -> bool:
        return any(member.own_rule for member in self.members)

    @cached_property
    def uncontrolled_totals(self) -> list[int]:
        return sum_totals([each for member in self.members for each in member.totals])

    @cached_property
    def classes(self) -> list[int]:
        """The priorities that occur, the lowest first."""
        return sorted({each for member in self.members for each in member.classes})

    @cached_property
    def own_price(self) -> float | None:
        """The highest of `Join.own_price`."""
        prices = (member.own_price for member in self.members)
        return max((price for price in prices if price is not None), default=None)

    def counts(self, nodes: int) -> Ints:
        """The vehicles that draw power at each node: a row of convex ones, and one of others."""
        counts = np.zeros((nodes, 2), np.int64)
        for member in self.members:
            np.add.at(counts, member.nodes, member.drawing())
        return counts.T

    def uncontrolled(self, nodes: int, slots: int) -> Ints:
        sums = np.zeros((nodes, slots), np.int64)
        for member in self.members:
            sum_rows_by(member.uncontrolled, member.nodes, sums)
        return sums

    def plugged_in(self, nodes: int, slots: int) -> Ints | None:
        """The sum of `Join.plugged_in`; None unless every process has sent it."""
        sums = np.zeros((2 * nodes, slots), np.int64)
        for member in self.members:
            if member.placing.plugged_in is None:
                return None
            sum_rows_by(member.placing.plugged_in, member.sum_rows_of(nodes, False), sums)
        return sums

    def need_kwh(self) -> Floats:
        """What each vehicle is to get in this horizon; NaN if it states no need."""
        return np.asarray(self.told("wanted_kwh") - self.told("charged_kwh"))

    def told(self, name: str) -> NDArray[Any]:
        """An array of `Placing`, over all the vehicles."""
        return np.concatenate([getattr(member.placing, name) for member in self.members])

    @cached_property
    def id_rank(self) -> Ints:
        """Each vehicle's place when the ids are sorted."""
        return self.ids.ranks()

    @cached_property
    def host_of(self) -> dict[str, Member]:
        return {vehicle: member for member in self.members for vehicle in member.ids}
