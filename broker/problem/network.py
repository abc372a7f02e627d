"""Hard limits. A site, a feeder, a phase current and a voltage are all one row over the nodes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from valleyfill.broker.problem.tree import Tree, add_products
from valleyfill.protocol.units import Floats, Ints, Phasors

UNLIMITED_KW = 1e9  # the cap of a slot in which a limit does not apply
# Of a limit and a node below it: so many, and so many more for each node.
_FEW_PAIRS = (1_000_000, 32)


class Review(NamedTuple):
    """What a model that is more exact than the rows says of a schedule."""

    passed: bool  # it finds no breach that the base load alone does not have, nor much waste
    network: "Network"  # the same rows, with `base_kw` and `cap_kw` corrected by what it found


@dataclass(frozen=True)
class Network:
    """In every slot t, each limit k holds |z_kt| ≤ `cap_kw[k, t]`, where

        z_kt = `base_kw[k, t]` + Σ_n a_kn · (the vehicles' load at node n in slot t).

    Each row is scaled so that its largest |a_kn| is 1, which puts z in kW. A band with two sides
    is a cap around its middle. `limits.allowed` says what holds where `base_kw` breaks a limit.

    A limit's row is its own entries plus the rows of the limits that it is `above`, so a tree needs
    one entry for each node. Limits that are so nested are plain sums, and a node in them has no
    second entry.
    """

    nodes: list[str]  # where a vehicle may be; [""] if that makes no difference
    limits: list[str]
    # The entries, in any order:
    limit_of: Ints
    node_of: Ints
    coefficient: Phasors
    base_kw: Phasors  # limits × slots
    cap_kw: Floats  # limits × slots; finite, and at least 0
    # Takes this network and the vehicles' load, nodes × slots. None if the rows are exact.
    review: Callable[["Network", Floats], Review] | None = None
    first_slot: int = 0  # in the run's horizon
    aliases: dict[str, int] = field(default_factory=dict)  # other names of nodes, by place
    # Limits × slots. Where it is not NaN, −export_kw ≤ z holds in the place of −cap_kw ≤ z, and
    # generation beyond that is curtailed. Only a real z has one.
    export_kw: Floats | None = None
    above: Ints | None = None  # each limit's next one on the way to the grid, or −1

    @property
    def is_tree(self) -> bool:
        """Whether every limit is a plain sum, as on a tree. Else it has phases or voltages."""
        return bool((self.coefficient == 1).all())

    @property
    def has_phases(self) -> bool:
        """Whether any z is complex."""
        return bool(self.coefficient.imag.any() or self.base_kw.imag.any())

    @property
    def tree(self) -> Tree:
        return Tree(np.full(len(self.limits), -1) if self.above is None else self.above)

    @property
    def pairs(self) -> int:
        """How many a_kn are not zero."""
        return int(self.tree.depth[self.limit_of].sum())

    @property
    def is_shallow(self) -> bool:
        """Whether `flattened` costs little."""
        return self.pairs <= _FEW_PAIRS[0] + _FEW_PAIRS[1] * len(self.nodes)

    def flattened(self) -> "Network":
        """With every nonzero a_kn as an entry, level by level. That can be nodes² of them.

        It is for reading the rows. It has lost the `above` that curtailment needs.
        """
        if self.above is None:
            return self
        levels = [np.array([self.limit_of, np.arange(len(self.limit_of))])]
        while levels[-1].size:
            limit, entry = levels[-1][:, self.above[levels[-1][0]] >= 0]
            levels.append(np.array([self.above[limit], entry]))
        limit_of, entry = np.hstack(levels)
        node_of, a = self.node_of[entry], self.coefficient[entry]
        return replace(self, limit_of=limit_of, node_of=node_of, coefficient=a, above=None)

    def sums(self, by_node: Floats) -> Phasors:
        """Σ_n a_kn · by_node_nt, as limits × slots."""
        parts = np.zeros((2, len(self.limits), by_node.shape[1]))
        values, tree = np.ascontiguousarray(by_node, np.float64), self.tree
        for part, a in zip(parts, (self.coefficient.real, self.coefficient.imag), strict=True):
            if a.any():
                add_products(part, self.limit_of.copy(), a.copy(), values, self.node_of.copy())
                tree.sum_up(part)
        sums: Phasors = parts[0] + 1j * parts[1]
        return sums

    def nodes_under(self, limit: int) -> Ints:
        """Those that count towards a limit."""
        marks = np.zeros((len(self.limits), 1))
        marks[limit] = 1.0
        under: Ints = self.node_of[self.tree.sum_down(marks)[self.limit_of, 0] > 0]
        return under

    def during(self, first: int, stop: int) -> "Network":
        base_kw, cap_kw = self.base_kw[:, first:stop], self.cap_kw[:, first:stop]
        export_kw = None if self.export_kw is None else self.export_kw[:, first:stop]
        part = replace(self, base_kw=base_kw, cap_kw=cap_kw, export_kw=export_kw)
        return replace(part, first_slot=self.first_slot + first)

    def at(self, names: Iterable[str]) -> "Network":
        """The same limits, for vehicles that are only at these nodes."""
        places = {name: place for place, name in enumerate(self.nodes)} | self.aliases
        used = {name: places[name] for name in names}
        kept = sorted(set(used.values()))
        new = np.full(len(self.nodes), -1)
        new[kept] = np.arange(len(kept))
        entries = new[self.node_of] >= 0
        return replace(
            self,
            nodes=[self.nodes[place] for place in kept],
            limit_of=self.limit_of[entries],
            node_of=new[self.node_of[entries]],
            coefficient=self.coefficient[entries],
            review=None,
            aliases={name: int(new[place]) for name, place in used.items()},
        )


def unlimited(slots: int) -> Network:
    none, shape = np.zeros(0, np.int64), (0, slots)
    a, base_kw = np.zeros(0, complex), np.zeros(shape, complex)
    return Network([""], [], none, none, a, base_kw, np.zeros(shape))
