"""Merging a group's messages into those of one process that hosts all its vehicles.

All that is added up is an integer, so the coordinator gets exactly the sums that it would have
computed itself.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from valleyfill.broker.links.answers import itemise
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.masked import MaskedExchange
from valleyfill.broker.peers.members import Member
from valleyfill.broker.serving.group import Group
from valleyfill.protocol.client.parts import (
    masked_parts,
    numbered,
    pack_seconds,
    part_size,
    put_rows,
    spans,
)
from valleyfill.protocol.messages import (
    BOUND_STEPS,
    ESCAPE_CERTAIN,
    TERMS,
    Final,
    Join,
    Profiles,
    Reply,
)
from valleyfill.protocol.rows import pack_rows, regroup_rows
from valleyfill.protocol.units import Ints
from valleyfill.protocol.vectors import pack_floats, pack_totals, unpack_floats

P = TypeVar("P", bound=Profiles)


def joins(group: Group, name: str) -> list[Join]:
    """The group's joins under one name. They stay separate parts, each with its list of models."""
    assembly = group.round_log.assembly
    if group.admission.private:
        return [_private_join(group, name)]
    uncontrolled = assembly.uncontrolled(group.node_count, group.round_log.slots)
    parts, first = [], 0
    for member in assembly.members:
        for join in member.joins:
            node = assembly.node[first:][: len(join.ids)].tolist() if group.nodes else []
            first += len(join.ids)
            own = replace(join, name=name, again=False, node=node)
            own.nodes, own.uncontrolled, own.processes, own.plugged_in = [], b"", 0, None
            parts.append(own)
    parts[0].nodes, parts[0].uncontrolled = group.nodes, pack_rows(uncontrolled)
    parts[0].classes = assembly.classes if assembly.classes != [0] else []
    parts[0].processes, plugged_in = assembly.processes, assembly.plugged_in(*uncontrolled.shape)
    parts[0].plugged_in = None if plugged_in is None else pack_rows(plugged_in)
    return numbered(parts)


def _private_join(group: Group, name: str) -> Join:
    assembly, counts = group.round_log.assembly, np.zeros((group.node_count, 3), "<i8")
    join = Join(name=name, ids=[], weights=b"", requested_kwh=b"", models=[], nodes=group.nodes)
    for member in assembly.members:
        np.add.at(counts, member.nodes, member.counts)
        join.keys += member.keys
        join.key_nodes += [member.nodes[places].tolist() for places in member.key_nodes]
    return replace(join, counts=counts.tobytes(), processes=assembly.processes)


def replies(group: Group, exchange: Exchange) -> list[Reply]:
    """One sum where the method needs no more; else a row for each vehicle that has an offer."""
    if isinstance(exchange, MaskedExchange):
        return masked_parts(Reply, exchange.signal.round, exchange.epoch, exchange.sums.pack())
    if exchange.signal.arbitrated or group.admission.upstream.itemised:
        parts = _by_vehicle(group, exchange, Reply)
    else:
        sums = exchange.sum_by_node(group.node_count)
        if not group.admission.keeps_limits:
            sums = sums.sum(axis=0, keepdims=True)
        parts = [Reply(round=exchange.signal.round, moved=exchange.moved)]
        put_rows(
            parts[0], pack_rows(sums), 0, len(sums), sums.shape[1], group.admission.upstream.dense
        )
    parts[0].escape = min(ESCAPE_CERTAIN, exchange.escape)
    parts[0].totals = pack_totals(exchange.totals() or [])
    return _with_bound(parts, exchange)


def finals(group: Group, exchange: Exchange) -> list[Final]:
    if isinstance(exchange, MaskedExchange):
        return masked_parts(Final, exchange.signal.round, exchange.epoch, exchange.sums.pack())
    round_log = group.round_log
    unmet_kwh, seconds = np.zeros(group.admission.evs), round_log.slowest(exchange)
    for member, final in _parts(exchange):
        assert isinstance(final, Final)
        unmet = unpack_floats(final.unmet_kwh)
        unmet_kwh[member.first_vehicle + final.first :][: len(unmet)] = unmet
    parts = _by_vehicle(group, exchange, Final)
    for final, (start, stop) in zip(parts, spans(len(unmet_kwh), round_log.slots), strict=True):
        if unmet_kwh[start:stop].any():
            final.first, final.unmet_kwh = start, pack_floats(unmet_kwh[start:stop])
    counted = np.array([any(past.counted) for past in round_log.past], np.bool_)
    parts[0].seconds = pack_seconds(seconds[counted])
    parts[0].totals = pack_totals(totals if any(totals := exchange.final_totals()) else [])
    return _with_bound(parts, exchange)


def _parts(exchange: Exchange) -> list[tuple[Member, Profiles]]:
    """All parts of the answers, in the order of their vehicles."""
    return [(member, part) for member in exchange.asked for part in exchange.answers[member].parts]


def _by_vehicle(group: Group, exchange: Exchange, kind: type[P]) -> list[P]:
    vehicles, slots = group.admission.evs, exchange.signal.width(group.round_log.slots)
    batches = [(part.rows, member.first_vehicle) for member, part in _parts(exchange)]
    regrouped = regroup_rows(batches, vehicles, part_size(slots))
    terms = _terms(group, exchange) if group.admission.upstream.itemised else None
    parts = []
    for rows, span in zip(regrouped, spans(vehicles, slots), strict=True):
        parts.append(kind(round=exchange.signal.round))
        put_rows(parts[-1], rows, *span, slots, group.admission.upstream.dense)
        if terms is not None:
            parts[-1].terms = pack_rows(terms[slice(*span)], span[0])
    return parts


def _terms(group: Group, exchange: Exchange) -> Ints:
    """Each vehicle's own escape probability and bound, which a simulated link needs for sizes."""
    items, terms = itemise(exchange), np.zeros((group.admission.evs, TERMS), np.int64)
    asked = terms[exchange.asked[0].first_vehicle :][: len(items.escape)]
    asked[:, 0] = items.escape
    if items.bound is not None:
        asked[:, 1], asked[:, 2] = items.bound
    return terms


def _with_bound(parts: list[P], exchange: Exchange) -> list[P]:
    terms = [answer.bound for answer in exchange.answers.values() if answer.bound is not None]
    whole, fraction = divmod(sum(terms), BOUND_STEPS)
    if len(terms) == len(exchange.answers) and abs(whole) < 2**63:
        for part in parts:
            part.bound = 0
        parts[0].bound, parts[0].bound_fraction = whole, fraction
    return numbered(parts)
