"""Counting a round under limits, whose answers are sums by node or offers to choose from."""

import numpy as np

from valleyfill.broker.constrained import Sums, part_of
from valleyfill.broker.offers import read_offers, sum_chosen
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.masked import MaskedExchange
from valleyfill.broker.rounds.ledger import Ledger
from valleyfill.protocol.messages import RECOUNT, TOTAL_STEPS, WHOLE
from valleyfill.protocol.rows import sum_rows_by
from valleyfill.protocol.units import Ints


def count_by_node(
    ledger: Ledger, exchange: Exchange, judged: bool, bound: float | None
) -> tuple[Sums, Ints, Ints, Ints]:
    """The sums, the change to each member's load, and the vehicles with their verdicts.

    A round that is not `judged` is arbitrated only so that a simulated link can drop late answers.
    """
    assert ledger.constrained is not None
    signal, assembly, nodes = exchange.signal, ledger.assembly, len(ledger.plan.node_names)
    (members, slots), masked = ledger.held.shape, isinstance(exchange, MaskedExchange)
    # The rows of a sum that change what is held. The others go to a spare row of `changes`.
    held_rows = 0 if signal.trial else nodes if signal.relax else 2 * nodes
    vehicles = verdicts = np.zeros(0, np.int64)
    changes = np.zeros((members + 1, slots), np.int64)
    if signal.arbitrated:
        offers = read_offers(exchange, assembly, slots)
        vehicles, row = offers.vehicles, offers.node + nodes * ~offers.convex
        chosen = ledger.constrained.choose_offers(offers) if judged else np.ones_like(vehicles)
        rows = sum_chosen(offers, chosen, row, (2 * nodes, slots))
    elif masked:
        rows = exchange.sum_by_node(nodes)
    else:
        rows = np.zeros((2 * nodes, slots), np.int64)
        for member, reply in exchange.replies():
            row = member.sum_rows_of(nodes, reply.moved is None)
            sum_rows_by(reply.rows, row, rows, changes[member.index], held_rows)
    fraction = ledger.constrained.choose_fraction(rows) if signal.common else WHOLE
    if signal.arbitrated:
        verdicts = chosen if signal.choices else chosen * fraction

    if masked or signal.common:  # no member's exact part is known, so all counts as the first's
        changes[:] = 0
        changes[0] = part_of(rows[:held_rows], fraction).sum(axis=0)
    elif signal.arbitrated:
        firsts = [member.first_vehicle for member in assembly.members]
        owner = np.where(row < held_rows, np.searchsorted(firsts, vehicles, "right") - 1, members)
        changes = sum_chosen(offers, chosen, owner, changes.shape)
    if signal.rule == RECOUNT:
        changes[:-1] -= ledger.held
    totals = exchange.totals()
    scaled = None if totals is None else [total / TOTAL_STEPS for total in totals]
    left = vehicles[verdicts == 0].tolist() if masked else ()
    return Sums(rows, bound, scaled, left, fraction), changes[:-1], vehicles, verdicts
