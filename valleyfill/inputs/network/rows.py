"""Limits as a file states them, and the network that they make with the loads of a horizon."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from valleyfill.broker.problem.network import UNLIMITED_KW, Network
from valleyfill.inputs.remarks import Remarks
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, Ints, Phasors
from valleyfill.settings.sizes import MAX_NETWORK_SLOTS

CAPACITY = "capacity"


@dataclass(frozen=True)
class LimitRows:
    """A `Network` before there is a horizon."""

    source: str
    nodes: list[str]
    limits: list[str]
    limit_of: Ints
    node_of: Ints
    coefficient: Phasors
    cap_kw: Floats  # one for each limit
    root: int | None = None  # the node that takes a load which names none
    aliases: dict[str, int] = field(default_factory=dict)  # see `Network`
    shares: Floats | None = None  # of such a load at each node, in place of a root
    export_kw: Floats | None = None  # one for each limit, as in `Network`
    above: Ints | None = None  # of a tree, likewise

    @property
    def places(self) -> dict[str, int]:
        """The index of the node for every name and alias."""
        return {node: place for place, node in enumerate(self.nodes)} | self.aliases

    @property
    def homes(self) -> list[str]:
        """The nodes to which a generated fleet is dealt."""
        return self.nodes if self.shares is None else list(compress(self.nodes, self.shares))

    def own_load(self, given: bool, horizon: Horizon, remarks: Remarks) -> Phasors | None:
        """The file's own load in kW + i·kvar, as nodes × slots, unless another is `given`."""
        return None

    def network(self, node_kw: Floats | Phasors) -> Network:
        cap_kw, export_kw = (
            kw if kw is None else np.repeat(kw[:, None], node_kw.shape[1], axis=1)
            for kw in (self.cap_kw, self.export_kw)
        )
        assert cap_kw is not None
        rows = (self.nodes, self.limits, self.limit_of, self.node_of, self.coefficient)
        none = np.zeros(cap_kw.shape, complex)
        idle = Network(*rows, none, cap_kw, export_kw=export_kw, above=self.above)
        # The order of the terms sets the last bits, and stored digests are of the flat order.
        summing = idle.flattened() if idle.is_shallow else idle
        return replace(idle, base_kw=summing.sums(node_kw.real))


def check_size(rows: LimitRows | None, loaded_nodes: int, horizon: Horizon) -> None:
    """Refuse too large a network before allocating it. `loaded_nodes` have load or generation."""
    nodes, limits = (len(rows.nodes), len(rows.limits)) if rows else (loaded_nodes, 0)
    count, what = max((nodes, "nodes"), (limits, "limits"))
    if count * horizon.slots > MAX_NETWORK_SLOTS:
        raise InputError(
            f"{rows.source if rows else '--node-load'}: {count:,} {what} × {horizon.slots:,} slots "
            f"is past the limit of {MAX_NETWORK_SLOTS:,}; lower --hours, or raise --slot-minutes"
        )


def build_network(
    rows: LimitRows | None,
    node_kw: Floats | Phasors,
    base_kw: Floats,
    capacity_kw: Floats | None,
    export_kw: Floats | None,
) -> Network | None:
    """`node_kw` is the base load as nodes × slots, and `base_kw` the sum of its active power."""
    if capacity_kw is None and export_kw is not None:
        capacity_kw = np.full(len(base_kw), UNLIMITED_KW)
    if rows is None:
        if capacity_kw is None:
            return None
        none = np.empty(0, dtype=np.int64)
        rows = LimitRows("", [""], [], none, none, none.astype(complex), np.empty(0))
    network = rows.network(node_kw)
    if capacity_kw is None:
        return network
    if CAPACITY in rows.limits:
        raise InputError(f"{rows.source} has a limit named {CAPACITY}, as --capacity is; rename it")
    count, limits = len(rows.nodes), len(rows.limits)
    if export_kw is not None or network.export_kw is not None:
        exports = np.full((limits + 1, len(base_kw)), np.nan)
        exports[:limits] = np.nan if network.export_kw is None else network.export_kw
        exports[limits] = np.nan if export_kw is None else export_kw
        network = replace(network, export_kw=exports)
    outside = np.arange(count)  # the nodes that no other limit brings under it
    if rows.above is not None:
        outside = np.setdiff1d(outside, rows.node_of)
        above = np.append(np.where(rows.above < 0, limits, rows.above), -1)
        network = replace(network, above=above)
    return replace(
        network,
        limits=[*rows.limits, CAPACITY],
        limit_of=np.append(rows.limit_of, np.full(len(outside), limits)),
        node_of=np.append(rows.node_of, outside),
        coefficient=np.append(rows.coefficient, np.ones(len(outside))),
        base_kw=np.vstack([network.base_kw, base_kw]),
        cap_kw=np.vstack([network.cap_kw, capacity_kw]),
    )
