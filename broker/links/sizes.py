"""The bytes of each vehicle's messages, as in a run with a process for each vehicle.

A message is encoded once without what differs between vehicles. The rest is msgpack's arithmetic,
over arrays. All sizes are without ZeroMQ's framing until they go through `framed`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from valleyfill.broker.links.answers import VehicleAnswers, row_bytes
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.plan import Plan
from valleyfill.protocol.levels import record_type
from valleyfill.protocol.messages import (
    CLOSE,
    KEY_BYTES,
    LIMIT_RULES,
    NODE_FIELDS,
    NODE_RULES,
    RECOUNT,
    STEP,
    TOTAL_BYTES,
    TOTALS,
    WHOLE,
    Final,
    Join,
    Message,
    Peers,
    Reply,
    Signal,
    Verdict,
)
from valleyfill.protocol.sockets import EVERYONE, TOPIC_BYTES
from valleyfill.protocol.summands import Layout
from valleyfill.protocol.units import Flags, Ints
from valleyfill.protocol.wire import encode

_SENDER = 2**30  # as long as those of `new_token`
_FLOAT = bytes(8)
_ROW = bytes(10)  # one stretch of constant power
_MOST_TIMED_ROUNDS = 2**19
# Where msgpack's forms of an integer begin, and their lengths.
_INTEGER_FROM = np.array([-(2**31), -(2**15), -(2**7), -32, 2**7, 2**8, 2**16, 2**32])
_INTEGER_BYTES = np.array([9, 5, 3, 2, 1, 2, 3, 5, 9])


def size_of(message: Message) -> int:
    return len(encode(_SENDER, message))


def framed(size: Ints) -> Ints:
    """Add ZeroMQ's frame header. A size of 0 means no message, and stays 0."""
    return np.where(size > 0, size + 2 + 7 * (size > 255), 0)


def integer(values: Ints) -> Ints:
    return _INTEGER_BYTES[np.searchsorted(_INTEGER_FROM, values, side="right")]


def key(name: str) -> int:
    return 1 + len(name)


def binary(name: str, length: Ints) -> Ints:
    """The bytes of a binary field with its key; 0 if it is empty, since it is then left out."""
    return (length > 0) * (key(name) + 2 + (length > 255) + 2 * (length > 65_535) + length)


def _nonzero(name: str, values: Ints) -> Ints:
    return np.where(values != 0, key(name) + integer(values), 0)


def _name_bytes(plan: Plan) -> int:
    """The length of a process's name, which is its zero-padded number."""
    return len(str(plan.evs - 1))


def welcome(plan: Plan) -> int:
    return TOPIC_BYTES + size_of(
        replace(plan.welcome(0), itemised=False, one_by_one=False, impairment={})
    )


def joins(plan: Plan, assembly: Assembly) -> Ints:
    """The bytes of each vehicle's join, with a typical size for its uncontrolled profile."""
    join = Join(
        name="0" * _name_bytes(plan), ids=[""], weights=_FLOAT, requested_kwh=_FLOAT, models=[]
    )
    join.uncontrolled = _ROW
    models = list(assembly.models)
    join.models = sorted(set(models))
    join.model = [0] * (len(join.models) > 1)
    if plan.keeps_limits:
        join.rules, join.yields, join.wanted_kwh = list(LIMIT_RULES), [""], _FLOAT
        join.plugged_in = _ROW
    if plan.has_nodes:
        join.nodes, join.node = [""], [0]
    model = _lengths(models)
    sizes = size_of(join) + _lengths(assembly.ids) + assembly.convex * (key("convex") + 2 + model)
    if plan.has_nodes:
        sizes += _lengths(list(plan.node_numbers))[assembly.node]
    return sizes + model * plan.keeps_limits


def private_joins(plan: Plan, node: Ints) -> Ints:
    join = Join(name="0" * _name_bytes(plan), ids=[], weights=b"", requested_kwh=b"", models=[])
    join.counts, join.keys, join.key_nodes = bytes(24), [bytes(KEY_BYTES)], [[0]]
    join.nodes = [""] * plan.has_nodes
    return size_of(join) + _lengths(plan.node_names)[node]


def peers(plan: Plan) -> int:
    """For a vehicle with all four neighbours in the fleet's sum, and four others at its node."""
    rows = [[-1], [0]] * 4 if plan.has_nodes else [[-1, 0]] * 4
    key, count = bytes(KEY_BYTES), len(rows)
    message = Peers(
        epoch=1, keys=[key], neighbours=[[key] * count], steps=[[1] * count], rows=[rows]
    )
    return TOPIC_BYTES + size_of(message)


def masked(plan: Plan, signal: Signal, nodes: Ints) -> Ints:
    """The bytes of the answers in a private run, of senders with so many nodes."""
    layout = Layout.of(signal, plan.horizon.slots, plan.keeps_limits)
    empty = (Final if signal.rule == CLOSE else Reply)(round=signal.round, epoch=1)
    return size_of(empty) + binary("masked", layout.head_bytes + 8 * layout.width * nodes)


def _lengths(names: Sequence[str]) -> Ints:
    return np.array([len(name.encode()) for name in names], np.int64)


def is_to_all(plan: Plan, signal: Signal) -> bool:
    return signal.only is None and not (plan.has_nodes and signal.rule in NODE_RULES)


def signals(plan: Plan, signal: Signal, ends: int, end_of: Ints, node: Ints | None) -> Ints:
    """The bytes of the signal to each of `ends` receivers.

    Receiver `end_of[i]` gets the rows of `node[i]`. No such pair may occur twice.
    """
    topic = len(EVERYONE) if is_to_all(plan, signal) else TOPIC_BYTES
    if node is None or signal.rule not in NODE_RULES:
        return np.full(ends, topic + size_of(signal), np.int64)
    values = len(_FLOAT) * np.bincount(end_of, minlength=ends)
    sizes = binary("curvature", values) + binary("shares", values * bool(signal.shares))
    for name in NODE_FIELDS:
        if (rows := getattr(signal, name)) is not None:
            own = row_bytes(rows, len(plan.node_numbers))[node]
            length = np.bincount(end_of, own, ends).astype(np.int64)
            sizes += binary(name, length)
            if name in ("room", "bound_price"):  # sent even if empty, since nil means none
                sizes += (length == 0) * (key(name) + 2)
    common = replace(signal, curvature=b"", congestion=b"", cut=b"", room=None, bound_price=None)
    return sizes + topic + size_of(replace(common, shares=b""))


def behind(plan: Plan, is_behind: Flags, last_counted: Ints, cell: Ints | None) -> Ints:
    """The bytes of `Signal.behind` for each vehicle: its own entry, or all those of its cell."""
    size = is_behind * (1 + _name_bytes(plan) + integer(last_counted))
    entries = is_behind.astype(np.int64)
    if cell is not None:
        size, entries = (np.bincount(cell, of).astype(np.int64)[cell] for of in (size, entries))
    heading: Ints = (entries > 0) * (key("behind") + 1) + 2 * (entries > 15)
    return np.asarray(size + heading, np.int64)


def verdicts(round: int, fractions: Ints) -> Ints:
    """The bytes of the verdict for each proposer, given the accepted fraction of its move."""
    in_part = (fractions > 0) & (fractions < WHOLE)
    empty = TOPIC_BYTES + size_of(Verdict(round=round))
    taken = np.where(fractions > 0, empty + key("taken") + 2, empty)
    return np.where(in_part, taken + key("fractions") + 1 + integer(fractions), taken)


def replies(plan: Plan, signal: Signal, items: VehicleAnswers, rows: Ints | int = 1) -> Ints:
    """The bytes of each reply. `rows` is the number of vehicles in it, if it is a batch."""
    reply = Reply(round=signal.round, moved=None if signal.arbitrated else 0)
    reply.totals = bytes(TOTALS * TOTAL_BYTES * (signal.rule in (STEP, RECOUNT)))
    profiles = _profiles(plan, items, rows, signal.width(plan.horizon.slots))
    if signal.inexact and (bits := int(plan.uplink.get("bits", 0))):
        levels = binary(
            "levels", record_type(plan.horizon.slots, bits).itemsize * (items.row_bytes > 0)
        )
        profiles += levels + (levels > 0) * (key("bits") + 1) - binary("rows", items.row_bytes)
    return size_of(reply) + profiles + _nonzero("escape", items.escape)


def finals(
    plan: Plan, signal: Signal, items: VehicleAnswers, rounds_counted: Ints, rows: Ints | int = 1
) -> Ints:
    timed = binary("seconds", 8 * np.minimum(rounds_counted, _MOST_TIMED_ROUNDS))
    unmet = binary("unmet_kwh", len(_FLOAT) * rows * items.unmet)
    profiles = _profiles(plan, items, rows, plan.horizon.slots)
    return size_of(Final(round=signal.round)) + profiles + unmet + timed


def _profiles(plan: Plan, items: VehicleAnswers, rows: Ints | int, width: int) -> Ints:
    if plan.dense:
        sizes = binary("dense", rows * np.full_like(items.row_bytes, 8 * width))
    else:
        sizes = binary("rows", items.row_bytes)
    if items.bound is not None:
        whole, fraction = items.bound
        sizes += key("bound") + integer(whole) + _nonzero("bound_fraction", fraction)
    return sizes
