"""A network's rows in milliwatts: how loaded each limit is, and what that means for each node."""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from valleyfill.broker.problem.allowed import SLACK_MW, Allowed, reach
from valleyfill.broker.problem.curtailment import Curtailment
from valleyfill.broker.problem.network import Network
from valleyfill.broker.problem.tree import add_products
from valleyfill.protocol.units import (
    MAX_PROFILE_MILLIWATTS,
    MILLIWATTS_PER_KW,
    Flags,
    Floats,
    Ints,
    Phasors,
    to_kw,
)
from valleyfill.support.jit import inner, kernel

_CELLS = 2**20  # entries × slots at a time


class Columns(NamedTuple):
    """Node n counts towards the limits `limit[first[n]:first[n + 1]]`, with that part of `a`,
    and likewise towards all that are `above` those."""

    first: Ints
    limit: Ints
    a: Phasors
    above: Ints


class Rows:
    """Its z counts the generation that is curtailed at the limits below, and not that at the limit
    itself, which is still there for vehicles to take up. `metered` counts both.

    z is a real matrix, unless the network `has_phases`.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.tree = network, network.tree
        order = np.lexsort((network.limit_of, network.node_of))
        self._node = network.node_of[order].astype(np.int64)
        first = np.searchsorted(self._node, np.arange(len(network.nodes) + 1))
        limit, a = network.limit_of[order].astype(np.int64), network.coefficient[order]
        self.columns = Columns(first, limit, a.astype(np.complex128), self.tree.above)
        self._real, self._imag, self._sizes = np.array([a.real, a.imag, np.abs(a)], np.float64)
        nested = self.tree.above[limit] >= 0
        self._nested = self._node[nested], limit[nested]  # nodes, and their nearest limits
        self.has_phases = network.has_phases
        base = self.typed(network.base_kw) * MILLIWATTS_PER_KW
        self._uncurtailed: Phasors = np.where(base.imag == 0, base.round(), base)
        self.cap = _whole(network.cap_kw)
        self.export = None if network.export_kw is None else _whole(network.export_kw)
        self.curtailment = Curtailment(self._uncurtailed, self.export, self.tree)
        self.base = self._uncurtailed.copy() if len(self.curtailment.limits) else self._uncurtailed
        self.curtailment.needed(self.base)
        self.allowed = self.within(1.0)
        self._metered = (
            self.within(1.0, metered=True) if self.curtailment.most.size else self.allowed
        )

    def typed(self, values: Phasors) -> Phasors:
        """Loads or prices of the limits, in the type of z."""
        return np.ascontiguousarray(values + 0j if self.has_phases else values.real)

    def within(self, share: float, metered: bool = False) -> Allowed:
        """What a share of each cap allows, of `loads` or else of `metered`."""
        base = self.base
        if metered:
            self.curtailment.add(self.curtailment.most, base := self._uncurtailed.copy())
        export = None if self.export is None else self.export * share
        return Allowed.around(base, self.cap * share, export)

    def loads(self, ev: Ints) -> Phasors:
        """z, for the vehicles' load at each node."""
        self.curtailment.needed(z := self._linear(ev))
        return z

    def curtailed(self, ev: Ints) -> Floats:
        """The generation that must be given up, in the rows of `curtailment`."""
        most = self.curtailment.most
        return self.curtailment.needed(self._linear(ev)) if most.size else most

    def curtailed_kw(self, ev: Ints) -> Floats:
        return to_kw(self.curtailed(ev).sum(axis=0))

    def metered(self, ev: Ints, curtailed: Floats) -> Phasors:
        """What flows through each limit, if so much is curtailed."""
        self.curtailment.add(curtailed, z := self._linear(ev))
        return z

    def caps_for(self, z: Phasors) -> Floats:
        """The cap on the side on which z lies."""
        if self.export is None:
            return self.cap
        return np.where((z.real < 0) & ~np.isnan(self.export), self.export, self.cap)

    def _linear(self, ev: Ints) -> Phasors:
        z = self._spread(self._real, ev)
        if self.has_phases:
            return z + 1j * self._spread(self._imag, ev) + self._uncurtailed
        z += self._uncurtailed.real
        return cast(Phasors, z)

    def _spread(self, a: Floats, by_node: Floats | Ints) -> Floats:
        """Σ_n a_kn · by_node_nt, where `a` has a number for each entry."""
        out, values = np.zeros(self.cap.shape), np.ascontiguousarray(by_node, np.float64)
        add_products(out, self.columns.limit, a, values, self._node)
        return self.tree.sum_up(out)

    def _gather(self, a: Floats, by_limit: Floats | Flags) -> Floats:
        """Σ_k a_kn · by_limit_kt."""
        out = np.zeros((len(self.network.nodes), by_limit.shape[1]))
        values = self.tree.sum_down(np.array(by_limit, np.float64, order="C"))
        add_products(out, self._node, a, values, self.columns.limit)
        return out

    def broken(self, z: Phasors) -> Flags:
        """Where the vehicles break a limit, or make a breach worse."""
        return self.allowed.excess(z) > SLACK_MW

    def dual_term(self, prices: Phasors) -> float:
        """The limits' part of a dual bound, in kW: Σ ⟨λ, base⟩ − max ⟨λ, z⟩ over the allowed z."""
        priced = prices.nonzero()
        price, overload = prices[priced], self._metered.overload[priced]
        terms = (price.conj() * self._uncurtailed[priced]).real
        terms -= np.abs(price) * self._metered.cap[priced]
        terms -= (price.conj() * overload).real.clip(0)
        return math.fsum(terms.tolist()) / MILLIWATTS_PER_KW

    def at_nodes(self, prices: Phasors) -> Floats:
        """What prices on the limits come to for a kW at each node."""
        out = self._gather(self._real, prices.real)
        return out + self._gather(self._imag, prices.imag) if self.has_phases else out

    def over_nodes(self, power: Floats) -> Floats:
        """Σ_n |a_kn| · power_nt, as limits × slots."""
        return self._spread(self._sizes, np.trunc(power))

    def over_limits(self, values: Floats | Flags) -> Floats:
        """Σ_k |a_kn| · values_kt, as nodes × slots."""
        return self._gather(self._sizes, values)

    def room(self, z: Phasors) -> Ints:
        """What each node alone could add in each slot."""
        room, (node, limit) = self._rooms(self.columns, z), self._nested
        if len(node):
            above = self.tree.least_above(self.room_in_sums(z), MAX_PROFILE_MILLIWATTS)
            room[node] = np.minimum(room[node], above[limit])
        return room

    def room_in_sums(self, z: Phasors) -> Floats:
        """What each limit alone lets a node add that counts towards it in full."""
        each = np.arange(len(z) + 1)
        ones = Columns(each, each[:-1], np.ones(len(z), complex), self.tree.above)
        return self._rooms(ones, z).astype(np.float64)

    def rooms_at(self, node: int, z: Phasors) -> tuple[Ints, Ints]:
        """The limits of a node's entries, and what each alone lets it add in each slot."""
        own = slice(*self.columns.first[node : node + 2])
        limits, each = self.columns.limit[own], np.arange(own.stop - own.start + 1)
        columns = Columns(each, each[:-1], self.columns.a[own], self.tree.above)
        return limits, self._rooms(columns, z, limits)

    def _rooms(self, columns: Columns, z: Phasors, limits: Ints | slice = slice(None)) -> Ints:
        out = np.full((len(columns.first) - 1, z.shape[1]), MAX_PROFILE_MILLIWATTS, np.int64)
        allowed = Allowed(self.allowed.cap[limits], self.allowed.overload[limits])
        _room(columns, z[limits].astype(complex), allowed.as_phasors(), out)
        return out

    def cuts(self, z: Phasors, broken: Flags, ev: Ints) -> Floats:
        """The share of `ev` that each node must give up, to bring the broken limits back.

        It is in proportion to how hard the node's load presses on the limit, which loses least
        energy. It is negative where it is feeding back too much.
        """
        z = self.allowed.net(z)
        size = np.abs(z)
        way = np.where(broken, z / np.maximum(size, SLACK_MW), 0)
        blamed, out = np.zeros(z.shape), np.zeros(ev.shape)
        for node, limit, push in self._pressing(way, ev):
            np.add.at(blamed.ravel(), limit, push * np.abs(ev.take(node)) * push)
        # Nested limits are plain sums, so a node presses with all that it draws, or feeds back.
        inside, nearest = self._nested
        sides = [side for side in (1, -1) if len(inside) and (way.real == side).any()]
        for side in sides:
            pressing, below = (side * ev).clip(0).astype(np.float64), np.zeros(z.shape)
            add_products(below, self.tree.above[nearest], np.ones(len(inside)), pressing, inside)
            blamed += self.tree.sum_up(below) * (way.real == side)
        # A current's direction turns as it falls, so it takes a little more than its excess.
        excess = (size - self.allowed.cap) * np.where(way.imag == 0, 1.0, 1.02)
        shares = np.where(broken, excess / np.maximum(blamed, SLACK_MW / 2), 0.0)
        for node, limit, push in self._pressing(way, ev):
            np.maximum.at(out.ravel(), node, shares.take(limit) * push)
        for side in sides:
            most = -self.tree.least_above(-shares * (way.real == side), 0.0)[nearest]
            out[inside] = np.maximum(out[inside], most * (side * ev[inside] > 0))
        return np.where(ev < 0, -out, out)

    def _pressing(self, way: Phasors, ev: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """In batches, for each entry and slot in which `ev` drives a limit the `way` of a breach:
        the flat indexes of the node and of the limit, and how far a kW drives it."""
        slots = way.shape[1]
        entries = np.flatnonzero(np.count_nonzero(way, axis=1)[self.columns.limit])
        for batch in np.array_split(entries, 1 + len(entries) * slots // _CELLS):
            node, limit = self._node[batch], self.columns.limit[batch]
            ways, real, imag = way[limit], self._real[batch, None], self._imag[batch, None]
            push = (ways.real * real + ways.imag * imag) * np.sign(ev[node])
            entry, slot = np.nonzero(push > 0)
            yield node[entry] * slots + slot, limit[entry] * slots + slot, push[entry, slot]


def _whole(kw: Floats) -> Floats:
    return np.floor(kw * MILLIWATTS_PER_KW + 1e-3)


@inner
def add_at_node(columns: Columns, z: Phasors, node: int, change: float) -> None:
    """Add a change of a node's load to the z of one slot."""
    for entry in range(columns.first[node], columns.first[node + 1]):
        k = columns.limit[entry]
        while k >= 0:
            z[k] += columns.a[entry] * change
            k = columns.above[k]


@kernel
def _room(columns: Columns, z: Phasors, allowed: Allowed, out: Ints) -> None:
    for node in range(len(out)):
        for entry in range(columns.first[node], columns.first[node + 1]):
            k, a = columns.limit[entry], columns.a[entry]
            for t in range(z.shape[1] if a != 0 else 0):
                room = reach(z[k, t], a, allowed.cap[k, t], allowed.overload[k, t])
                out[node, t] = np.int64(min(float(out[node, t]), room + SLACK_MW / 4))
