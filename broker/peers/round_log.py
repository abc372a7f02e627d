"""Who was counted in which round, and what each of them heard."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.members import Member
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.messages import (
    NODE_FIELDS,
    NODE_RULES,
    NODE_VALUES,
    WHOLE,
    History,
    Signal,
    Verdict,
)
from valleyfill.protocol.rows import PackedRows
from valleyfill.protocol.units import Floats, Ints
from valleyfill.protocol.vectors import pack_floats, unpack_floats
from valleyfill.protocol.wire import MAX_MESSAGE_BYTES, decode, encode

MOST_IN_A_VERDICT = MAX_MESSAGE_BYTES // 12  # moves that surely fit, at up to 10 bytes each
_HISTORY_ROUNDS = 4096


class Ruling(NamedTuple):
    """A verdict as it is kept for the rest of a run. Lists would take nine times the memory."""

    taken: NDArray[np.int32]
    fractions: NDArray[np.int32]

    @classmethod
    def of(cls, taken: ArrayLike, fractions: ArrayLike) -> "Ruling":
        return cls(np.array(taken, np.int32), np.array(fractions, np.int32))

    def verdict(self, round: int, again: bool = False) -> Verdict:
        taken, fractions = self.taken.tolist(), self.fractions.tolist()
        return Verdict(round=round, again=again, taken=taken, fractions=fractions)


class Past(NamedTuple):
    """What it takes for an agent process to go through a round again."""

    signal: bytes
    counted: bytes  # a bit for each member
    verdicts: dict[int, Ruling]  # by member

    def counts(self, member: int) -> bool:
        return bool(self.counted[member >> 3] >> (member & 7) & 1)


def _is_too_long(ruling: Ruling) -> bool:
    """With room to spare for the signal that goes with it in a history."""
    return len(encode(0, ruling.verdict(0))) > MAX_MESSAGE_BYTES * 15 // 16


def _at_nodes(member: Member, nodes: Ints, fractions: Ints) -> Ruling:
    own = np.flatnonzero(np.isin(member.nodes, nodes))
    return Ruling.of(own, fractions[np.searchsorted(nodes, member.nodes[own])])


class RoundLog:
    def __init__(self, assembly: Assembly, slots: int, has_nodes: bool) -> None:
        self.assembly, self.slots, self.has_nodes = assembly, slots, has_nodes
        self.last_counted: Ints = np.zeros(len(assembly.members), np.int64)
        self.past: list[Past] = []
        self._indexed: tuple[Signal | None, dict[str, PackedRows]] = (None, {})

    def past_of(
        self, signal: Signal, counted: Iterable[Member], verdicts: dict[int, Ruling]
    ) -> Past:
        bits = np.zeros(len(self.assembly.members), np.bool_)
        bits[[member.index for member in counted]] = True
        return Past(encode(0, signal), np.packbits(bits, bitorder="little").tobytes(), verdicts)

    def verdicts_for(
        self, members: Iterable[Member], taken: Ints, fractions: Ints
    ) -> dict[int, Ruling]:
        """Each member's part of the vehicles that are `taken`, which come in rising order.

        In a private run they are nodes.
        """
        if self.assembly.members[0].keys:
            return {member.index: _at_nodes(member, taken, fractions) for member in members}
        firsts = [member.first_vehicle for member in self.assembly.members]
        cuts = [*np.searchsorted(taken, firsts).tolist(), len(taken)]
        verdicts = {}
        for member in members:
            own = slice(cuts[member.index], cuts[member.index + 1])
            shares = fractions[own] if fractions[own].min(initial=WHOLE) < WHOLE else ()
            ruling = verdicts[member.index] = Ruling.of(taken[own] - member.first_vehicle, shares)
            if len(ruling.taken) > MOST_IN_A_VERDICT and _is_too_long(ruling):
                flag = "--aggregators" if member.processes else "--processes"
                raise RunError(
                    f"the verdict on {len(ruling.taken):,} moves of {member} is too long for one "
                    f"message: use more {flag}"
                )
        return verdicts

    @property
    def ends_blended(self) -> bool:
        """Whether the last round's verdict is one fraction for all."""
        rulings = self.past[-1].verdicts.values() if self.past else ()
        return any(len(ruling.fractions) > len(ruling.taken) for ruling in rulings)

    def note(self, past: Past) -> None:
        """Add the next round."""
        self.past.append(past)
        bits = np.unpackbits(np.frombuffer(past.counted, np.uint8), bitorder="little")
        self.last_counted[bits.nonzero()] = len(self.past)

    def signal_for(self, member: Member, signal: Signal) -> Signal:
        """A signal for all nodes, as one for a process's own."""
        if signal.rule not in NODE_RULES or len(curvature := unpack_floats(signal.curvature)) < 2:
            return signal
        if np.array_equal(member.nodes, np.arange(len(curvature))):
            return signal
        if self._indexed[0] is not signal:
            given = {name: rows for name in NODE_FIELDS if (rows := getattr(signal, name))}
            shape = (len(curvature), self.slots)
            self._indexed = signal, {name: PackedRows(given[name], *shape) for name in given}
        own = {name: rows.take(member.nodes) for name, rows in self._indexed[1].items()}
        for name in NODE_VALUES:
            if values := getattr(signal, name):
                own[name] = pack_floats(unpack_floats(values)[member.nodes])
        return replace(signal, **own)  # type: ignore[arg-type]

    def history_for(self, member: Member, after: int) -> History:
        history = History(round=after, signals=[], verdicts=[])
        size = 0
        for round, past in enumerate(self.past[after:], after + 1):
            if past.counts(member.index):
                verdict = encode(
                    0, past.verdicts.get(member.index, Ruling.of((), ())).verdict(round)
                )
                signal = past.signal
                if self.has_nodes and isinstance(sent := decode(signal)[1], Signal):
                    signal = encode(0, self.signal_for(member, sent))
                size += len(signal) + len(verdict)
                full = size > MAX_MESSAGE_BYTES // 2 or len(history.signals) == _HISTORY_ROUNDS
                if full and history.signals:
                    break
                history.signals.append(signal)
                history.verdicts.append(verdict)
        return history

    def slowest(self, closing: Exchange) -> Floats:
        """For each round, the seconds that the slowest process spent computing and encoding.

        A process reports those two for each of the last rounds in which it was counted.
        """
        slowest = np.zeros((len(self.past), 2))
        for member in filter(closing.answers.__contains__, self.assembly.members):
            data = b"".join(getattr(part, "seconds", b"") for part in closing.answers[member].parts)
            values = np.nan_to_num(unpack_floats(data, bits=32), posinf=0.0)
            rounds = [
                k for k, past in enumerate(self.past if data else ()) if past.counts(member.index)
            ]
            if count := min(len(values) // 2, len(rounds)):
                times, rows = values[-2 * count :].reshape(-1, 2), np.array(rounds[-count:])
                slower = times.sum(axis=1) > slowest[rows].sum(axis=1)
                slowest[rows[slower]] = times[slower]
        return slowest
