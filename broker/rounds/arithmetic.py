"""The arithmetic of a round: from the method's question to a signal, from answers to an entry."""

import math

import numpy as np

from valleyfill.broker.bounds import bound_from
from valleyfill.broker.constrained import PriceAsk, Waiting
from valleyfill.broker.method import EQUILIBRIUM, Ask, Round
from valleyfill.broker.moves import Batch, Moves, add_taken
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.masked import MaskedExchange
from valleyfill.broker.peers.round_log import Ruling
from valleyfill.broker.problem.objectives import Shape
from valleyfill.broker.questions import blaming_method, signal_of
from valleyfill.broker.rounds.ledger import Entry, Ledger, Timing
from valleyfill.broker.rounds.node_sums import count_by_node
from valleyfill.protocol.messages import CLOSE, ESCAPE_STEPS, WHOLE, Signal
from valleyfill.protocol.rows import pack_rows, sum_rows
from valleyfill.protocol.units import Floats
from valleyfill.protocol.vectors import write_signal


def stop_reason(ledger: Ledger) -> str | None:
    plan = ledger.plan
    if not ledger.assembly.total_weight:
        return "nothing_to_schedule"
    if not ledger.history:
        return None
    with blaming_method(ledger.plan, ledger.state.round):
        reason = ledger.method.stop(ledger.state)
    if reason == EQUILIBRIUM:
        # Silence proves it only if every agent sought its best response to the true cost.
        exact = plan.objective.exact and plan.bits == 64
        if not exact or ledger.assembly.own_rule:
            return "no_proposals"
    if reason:
        return str(reason)
    # A method that keeps the limits may need more rounds for that, and minds the budget itself.
    return "max_rounds" if len(ledger.history) >= plan.rounds and not plan.keeps_limits else None


def question(ledger: Ledger) -> tuple[Ask, Signal, Shape]:
    """The coming round's question, its signal, and the cost by which proposals are judged."""
    ask, signal, shape = _question(ledger)
    if ledger.timeline is not None:
        # The vehicles with something to say have the longest answers, so a quorum could miss
        # them for ever.
        quiet = bool(ledger.history) and not ledger.history[-1].moved
        waits = signal.round == 1 or waiting(ask) is not Waiting.AS_PLANNED
        signal = ledger.timeline.open(signal, ask.everyone or quiet, waits)
    return ask, signal, shape


def waiting(ask: Ask) -> Waiting:
    return ask.waiting if isinstance(ask, PriceAsk) else Waiting.AS_PLANNED


def _question(ledger: Ledger) -> tuple[Ask, Signal, Shape]:
    plan, state = ledger.plan, ledger.state
    with blaming_method(plan, state.round):
        ask = ledger.method.ask(state)
        if isinstance(ask, PriceAsk):
            return ask, ask.message, Shape(state.deviation_kw)
        signal, shape = signal_of(plan, state, ask)
        if ask.only is not None and ask.only not in ledger.assembly.host_of:
            raise ValueError(f"there is no vehicle {ask.only!r}")
    return ask, signal, shape


def closing_signal(ledger: Ledger) -> Signal:
    signal = Signal(round=ledger.state.round, rule=CLOSE)
    if not ledger.plan.keeps_limits:
        write_signal(signal, ledger.plan.objective.marginal(ledger.state.load_kw), 64)
    return signal


def settle(ledger: Ledger, exchange: Exchange, shape: Shape) -> Entry:
    """Count the complete answers. The others' vehicles keep their profiles."""
    signal, members = exchange.signal, ledger.assembly.members
    answers = sorted(exchange.answers.items(), key=lambda item: item[0].index)
    # Also those that are too late. Behind masks, any member may have made an offer.
    offering = [member for member, answer in answers if answer.moved or member.keys]
    crossing = None if ledger.timeline is None else ledger.timeline.cross(exchange)
    batches = [
        Batch(part.rows, rows, member.index, member.first_vehicle)
        for member, answer in answers
        for part, rows in zip(answer.parts, answer.rows, strict=True)
        if rows
    ]
    changes = np.zeros_like(ledger.held)
    moved = proposed = exchange.moved
    verdicts: dict[int, Ruling] = {}
    proposers = fractions = np.zeros(0, np.int64)
    terms = exchange.bound(len(members)) if signal.bound else None
    judged, sums = crossing is None or crossing.signal.arbitrated, None
    if ledger.constrained is not None:
        sums, changes, proposers, fractions = count_by_node(ledger, exchange, judged, terms)
    elif isinstance(exchange, MaskedExchange):
        changes[0] = exchange.sums.overall
    elif not signal.arbitrated:
        for batch in batches:
            sum_rows(batch.data, changes, batch.member)
    elif batches:
        moves = Moves(batches, ledger.assembly.convex, lambda: ledger.assembly.id_rank, shape)
        shares = _choose(ledger, moves) if judged else np.ones(len(moves))
        proposers, fractions = moves.vehicles, np.rint(shares * WHOLE).astype(np.int64)
        add_taken(moves, fractions, changes)
    if signal.arbitrated:
        taken = fractions.nonzero()[0]
        verdicts = ledger.verdicts_for(offering, proposers[taken], fractions[taken])
        moved = len(taken)
    elif signal.common and sums is not None:
        verdicts = {member.index: Ruling.of((), [sums.fraction]) for member, _ in answers}

    load_kw = ledger.load_kw(ledger.ev + changes.sum(axis=0))
    g_before = ledger.state.g
    g_change = np.linalg.norm(ledger.g(load_kw) - g_before) / (np.linalg.norm(g_before) or 1.0)
    escape = -math.expm1(-(exchange.escape / ESCAPE_STEPS))
    late = sum(member.vehicles for member in exchange.waiting)
    late += 0 if crossing is None else int(crossing.late.sum())
    heard = answers and (crossing is None or not crossing.late.all())
    return Entry(
        past=ledger.past_of(signal, exchange.answers, verdicts),
        changes=pack_rows(changes),
        outcome=Round(
            objective=ledger.plan.total_cost(load_kw),
            proposed=proposed,
            moved=moved,
            escape_probability=escape if signal.rule == "project" and heard else None,
            g_change=float(g_change),
            late=late,
            complete=not late and signal.share == 1,
            asked_share=signal.share if signal.only is None else 1 / len(ledger.assembly.ids),
        ),
        lower_bound=None if sums else bound_from(ledger.plan, ledger.state, signal, terms),
        timing=Timing(),
        sums=sums,
        passage=None if crossing is None else crossing.judged(proposers, fractions),
    )


def _choose(ledger: Ledger, moves: Moves) -> Floats:
    with blaming_method(ledger.plan, ledger.state.round):
        chosen = np.asarray(ledger.method.choose(ledger.state, moves), np.float64)
        if chosen.shape != (len(moves),) or not ((chosen >= 0) & (chosen <= 1)).all():
            raise ValueError(f"choose must return {len(moves)} fractions from 0 to 1")
        if (chosen[~moves.convex] % 1).any():
            raise ValueError("a move that is not convex can only be taken whole or left")
    return chosen
