"""What the coordinator knows of an agent process."""

import hashlib
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import KEY_BYTES, LIMIT_RULES, TOTAL_BYTES, TOTALS, Join
from valleyfill.protocol.rows import MAX_SUM_MILLIWATTS, check_rows, total_rows
from valleyfill.protocol.texts import Coded, Packed, joined
from valleyfill.protocol.units import Flags, Floats, Ints
from valleyfill.protocol.vectors import unpack_floats
from valleyfill.support.wording import counted, shortened


class Placing(NamedTuple):
    """What a process tells a run with limits. The arrays are empty if it tells nothing."""

    names: list[str]  # of its nodes
    rules: list[str]
    node: NDArray[np.unsignedinteger]
    yields: Flags
    wanted_kwh: Floats
    charged_kwh: Floats
    plugged_in: bytes | None  # a sum by node; None from a process that follows only `LIMIT_RULES`

    @classmethod
    def from_joins(cls, joins: list[Join]) -> "Placing":
        names = joins[0].nodes or [""]
        places = np.min_scalar_type(len(names))
        node, yields, wanted, charged = [], [], [], []
        for join in joins:
            count = len(join.ids)
            if len(join.node) not in (0, count) or not _within(join.node, len(names)):
                raise MessageError("join: ids and nodes do not match")
            node.append(_numbers(join.node, count).astype(places))
            if joins[0].rules:
                of_model = np.array([model in join.yields for model in join.models])
                yields.append(of_model[_numbers(join.model, count)])
                wanted.append(unpack_floats(join.wanted_kwh or join.requested_kwh, count))
                charged.append(unpack_floats(join.charged_kwh or bytes(8 * count), count))
                if (np.abs(wanted[-1]) >= 1e30).any() or not (np.abs(charged[-1]) < 1e30).all():
                    raise MessageError("join: bad energies")
        untold = [np.zeros(0, bool)]
        needs: list[Any] = [np.concatenate(each or untold) for each in (yields, wanted, charged)]
        first = joins[0]
        return cls._make([names, first.rules, np.concatenate(node), *needs, first.plugged_in])


@dataclass(eq=False, slots=True)
class Member:
    name: str
    session: int
    user: str | None  # the CURVE key that it joined with
    digest: bytes
    vehicles: int
    ids: Packed  # empty in a private run, like the other columns
    weights: Floats
    requested_kwh: Floats
    models: Coded
    convex: Flags
    own_rule: bool  # whether some of its vehicles answer by a rule of their own
    notes: dict[int, str]
    uncontrolled: bytes  # a row for each of its nodes
    size: int  # their energy, in milliwatt-slots
    placing: Placing
    classes: list[int]  # the priorities that its vehicles have
    own_price: float | None
    totals: list[bytes]  # of its uncontrolled profiles
    # Where `placing.names` are in the network:
    nodes: Ints = field(default_factory=lambda: np.zeros(1, np.int64))
    index: int = 0  # its place among the members, and that of its first vehicle in the fleet
    first_vehicle: int = 0
    processes: int = 0  # the agent processes below it, if it is an aggregator
    waiting_for: str = ""  # those of them that it last said were silent
    joins: list[Join] = field(default_factory=list)  # kept only to be passed on
    follows_uplink: bool = True
    returned: bool = False  # another process has taken its place
    alive: bool = True  # heard from since it was last waited for in vain
    # In a private run:
    counts: Ints = field(default_factory=lambda: np.zeros((0, 3), np.int64))  # as in its join
    keys: list[bytes] = field(default_factory=list)
    key_nodes: list[list[int]] = field(default_factory=list)
    epoch: int = 0  # the last in which it has answered

    @classmethod
    def from_joins(cls, joins: list[Join], session: int, user: str | None, slots: int) -> "Member":
        """Raises `MessageError` if the parts do not describe a set of vehicles."""
        notes: dict[int, str] = {}
        names, kinds, weights, requested, convex = [], [], [], [], []
        before = 0
        digest = hashlib.sha256(joins[0].uncontrolled)
        for join in joins:
            count = len(join.ids)
            names.append(Packed.of(join.ids))
            noted = list(chain.from_iterable(join.notes.values()))
            if (
                not count
                or len(join.model) not in (0, count)
                or not _within(join.model or [0], len(join.models))
            ):
                raise MessageError("join: ids and models do not match")
            if not _within(noted, count) or np.diff(names[-1].edges).min() == 1 or "" in join.notes:
                raise MessageError("join: bad notes or ids")
            weights.append(unpack_floats(join.weights, count))
            requested.append(unpack_floats(join.requested_kwh, count))
            usable = (weights[-1] == 0) | ((weights[-1] > 1e-30) & (weights[-1] < 1e30))
            if not usable.all() or (np.abs(requested[-1]) >= 1e30).any():
                raise MessageError("join: bad weights or energies")
            kinds.append(Coded(join.models, _numbers(join.model, count)))
            convex.append(kinds[-1].among(join.convex))
            notes |= {before + row: note for note, rows in join.notes.items() for row in rows}
            before += count
            for data in (names[-1].joined(), join.weights, join.requested_kwh):
                digest.update(data)
        ids, models = Packed.chain(names), Coded.chain(kinds)
        if not 0 <= joins[0].processes <= len(ids):
            raise MessageError("join: more processes than vehicles")
        placing = Placing.from_joins(joins)
        prices = [join.own_price for join in joins if join.own_price is not None]
        sizes = {len(join.totals) for join in joins} - {0, TOTALS * TOTAL_BYTES}
        if sizes or not all(0 <= price < 1e30 for price in prices):
            raise MessageError("join: bad own costs")
        check_rows(joins[0].uncontrolled, slots, len(placing.names), MAX_SUM_MILLIWATTS)
        check_rows(placing.plugged_in or b"", slots, 2 * len(placing.names), MAX_SUM_MILLIWATTS)
        totals = np.zeros(len(placing.names), np.int64)
        total_rows(joins[0].uncontrolled, totals)
        if joins[0].nodes:
            digest.update(
                "\0".join(placing.names).encode() + placing.node.astype(np.int64).tobytes()
            )
        for data in joined(models):
            digest.update(data)
        return cls(
            name=joins[0].name,
            session=session,
            user=user,
            digest=digest.digest(),
            vehicles=len(ids),
            ids=ids,
            weights=np.concatenate(weights),
            requested_kwh=np.concatenate(requested),
            models=models,
            convex=np.concatenate(convex),
            own_rule=any(join.own_rule for join in joins),
            notes=notes,
            uncontrolled=joins[0].uncontrolled,
            size=sum(np.abs(totals).tolist()),
            placing=placing,
            classes=joins[0].classes or [0],
            own_price=max(prices, default=None),
            totals=[join.totals for join in joins if join.totals],
            processes=joins[0].processes,
            follows_uplink=joins[0].uplink,
        )

    @classmethod
    def from_private_join(cls, join: Join, session: int, user: str | None) -> "Member":
        """Raises `MessageError` if it does not give counts and keys for its nodes."""
        names, none = join.nodes or [""], np.zeros(0)
        places = list(chain.from_iterable(join.key_nodes))
        if len(join.counts) != 24 * len(names) or join.ids or join.parts > 1:
            raise MessageError("join: not that of a private run")
        counts = np.frombuffer(join.counts, "<i8").reshape(-1, 3)
        if counts.min() < 0 or not 0 < counts.max() < 2**40:
            raise MessageError("join: bad counts")
        keyed = {len(key) for key in join.keys} == {KEY_BYTES} and _within(places, len(names))
        if not keyed or not len(set(join.keys)) == len(join.key_nodes) == (join.processes or 1):
            raise MessageError("join: bad keys")
        nobody = np.zeros(0, np.bool_)
        return cls(
            name=join.name,
            session=session,
            user=user,
            digest=hashlib.sha256("\0".join(names).encode() + join.counts).digest(),
            vehicles=int(counts.sum()),
            ids=Packed.of([]),
            weights=none,
            requested_kwh=none,
            models=Coded([], np.zeros(0, np.int64)),
            convex=nobody,
            own_rule=False,
            notes={},
            uncontrolled=b"",
            size=0,
            placing=Placing(
                names, list(LIMIT_RULES), np.zeros(0, np.uint8), nobody, none, none, b""
            ),
            classes=[0],
            own_price=None,
            totals=[],
            processes=join.processes,
            counts=counts,
            keys=join.keys,
            key_nodes=join.key_nodes,
        )

    def drawing(self) -> Ints:
        """For each of its nodes, how many vehicles draw power: the convex ones, and the others."""
        if self.keys:
            return self.counts[:, 1:]
        row = (2 * self.placing.node.astype(np.int64) + ~self.convex)[self.weights > 0]
        return np.bincount(row, minlength=2 * len(self.placing.names)).reshape(-1, 2)

    def sum_rows_of(self, nodes: int, by_vehicle: bool) -> Ints:
        """Where its rows belong in a sum by node: the convex loads' rows, then the others'."""
        if by_vehicle:
            rows: Ints = self.nodes[self.placing.node] + nodes * ~self.convex
            return rows
        return np.concatenate([self.nodes, self.nodes + nodes])

    @property
    def title(self) -> str:
        who = f"{'aggregator' if self.processes else 'agent process'} {self.name}"
        if self.keys:
            return f"{who} ({counted(self.vehicles, 'vehicle')})"
        if len(self.ids) == 1:
            return f"{who} (vehicle {self.ids[0]})"
        return f"{who} (vehicles {self.ids[0]} to {self.ids[-1]})"

    def __str__(self) -> str:
        if self.waiting_for:
            return f"{shortened(self.waiting_for, 400)} below aggregator {self.name}"
        return self.title


def _numbers(given: list[int], count: int) -> Ints:
    return np.array(given, np.int64) if given else np.zeros(count, np.int64)


def _within(numbers: list[int], limit: int) -> bool:
    return not numbers or (min(numbers) >= 0 and max(numbers) < limit)
