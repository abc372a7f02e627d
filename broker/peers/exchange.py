"""One signal and the answers to it."""

import numpy as np

from valleyfill.broker.peers.gathering import Parts, Silence
from valleyfill.broker.peers.members import Member
from valleyfill.broker.peers.spill import SpillFile
from valleyfill.broker.peers.tiers import Tiers
from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.levels import unpack_levels
from valleyfill.protocol.messages import (
    BOUND_STEPS,
    CLOSE,
    ESCAPE_CERTAIN,
    TERMS,
    TOTAL_BYTES,
    TOTALS,
    Final,
    Profiles,
    Reply,
    Signal,
)
from valleyfill.protocol.rows import (
    MAX_SUM_MILLIWATTS,
    check_rows,
    compact_from_dense,
    pack_rows,
    sum_rows_by,
)
from valleyfill.protocol.units import MAX_PROFILE_MILLIWATTS, Ints
from valleyfill.protocol.vectors import sum_totals, unpack_floats
from valleyfill.support.cores import on_cores


class Answer:
    """One process's complete answer, checked and in compact form."""

    __slots__ = ("bound", "escape", "moved", "parts", "rows", "runs", "tiers")

    def __init__(self, parts: list[Profiles], member: Member, signal: Signal, slots: int) -> None:
        self.parts = parts
        self.rows: list[int] = []  # in each part
        self.runs: list[int] = []
        self.moved = self.escape = 0
        self.bound: int | None = 0  # in parts of BOUND_STEPS
        self.tiers: Tiers | None = None
        if member.processes and isinstance(parts[0], Final):
            self.tiers = Tiers.below(parts[0])
        vehicles, last = len(member.ids), -1

        def check(part: Profiles) -> tuple[int, int, int, int]:
            if isinstance(part, Reply) and part.moved is not None:
                sums = 1 if member.placing.plugged_in is None else 2 * len(member.nodes)
                return check_rows(part.rows, slots, sums, MAX_SUM_MILLIWATTS)
            return check_rows(part.rows, slots, vehicles, 2 * MAX_PROFILE_MILLIWATTS)

        checked = on_cores(check, parts, len(parts) * len(parts[0].rows))
        for part, (rows, runs, lowest, highest) in zip(parts, checked, strict=True):
            if isinstance(part, Reply) and part.moved is not None:
                if signal.arbitrated or len(parts) > 1 or not 0 <= part.moved <= vehicles:
                    raise MessageError("reply: a sum where there may be none")
                self.moved = part.moved
            else:
                if rows and lowest <= last:
                    raise MessageError("rows out of order")
                last = max(last, highest)
                self.moved += rows
            self.rows.append(rows)
            self.runs.append(runs)
            if part.terms:
                check_rows(part.terms, TERMS, vehicles, MAX_SUM_MILLIWATTS)
            if isinstance(part, Reply):
                if not 0 <= part.escape <= ESCAPE_CERTAIN:
                    raise MessageError("reply: bad escape")
                self.escape += part.escape
            elif isinstance(part, Final):
                unmet = unpack_floats(part.unmet_kwh)
                unpack_floats(part.seconds, bits=32)
                if not 0 <= part.first <= vehicles - len(unmet) or not (abs(unmet) < 1e30).all():
                    raise MessageError("final: bad unmet energy")
            if len(part.totals) not in (0, TOTALS * TOTAL_BYTES):
                raise MessageError("bad totals")
            if part.bound is None or self.bound is None:
                self.bound = None
            else:
                self.bound += part.bound * BOUND_STEPS + part.bound_fraction


class Exchange:
    def __init__(
        self, signal: Signal, asked: list[Member], slots: int, silence: Silence, now: float
    ) -> None:
        self.signal = signal
        self.asked = asked
        self.silence = silence
        self.opened = now
        self.first_answer_seconds: float | None = None
        self.waiting: dict[Member, Parts[Profiles] | None] = dict.fromkeys(asked)
        self.answers: dict[Member, Answer] = {}
        self.answered_vehicles = 0
        self._slots, self._spill = signal.width(slots), SpillFile()
        self._kind = Final if signal.rule == CLOSE else Reply

    def add(self, member: Member, part: Profiles, now: float) -> bool:
        """Whether the part was awaited. A malformed one raises, and is asked for again."""
        if part.round != self.signal.round or member not in self.waiting:
            return False
        if type(part) is not self._kind:
            raise MessageError("the wrong kind of answer")
        if part.dense:
            part.rows, part.dense = compact_from_dense(part.dense, part.first, self._slots), b""
        if isinstance(part, Reply) and part.levels:
            count = max(member.vehicles, 2 * len(member.nodes))
            matrix = unpack_levels(part.levels, part.bits, self._slots, part.first, count)
            part.rows, part.levels = pack_rows(matrix, part.first), b""
        if isinstance(part, Final):
            part = self._spill.keep(part)
        if part.parts == 1 and part.part == 0:
            complete: list[Profiles] = [part]
        else:
            parts = self.waiting[member] = self.waiting[member] or Parts(member.vehicles)
            if not parts.add(part):
                return False
            complete = parts.in_order() if parts.complete else []
        if complete:
            self.waiting[member] = None
            self.answers[member] = Answer(complete, member, self.signal, self._slots)
            del self.waiting[member]
            self.answered_vehicles += member.vehicles
        if self.first_answer_seconds is None:
            self.first_answer_seconds = now - self.opened
        self.silence.progress(now)
        return True

    def start_over(self, member: Member) -> bool:
        """Forget what a member's earlier process said. Returns whether the member is asked."""
        if self.answers.pop(member, None) is not None:
            self.answered_vehicles -= member.vehicles
        elif member not in self.waiting:
            return False
        self.waiting[member] = None
        return True

    @property
    def moved(self) -> int:
        """How many vehicles have answered with a change."""
        return sum(answer.moved for answer in self.answers.values())

    @property
    def escape(self) -> int:
        return sum(answer.escape for answer in self.answers.values())

    def tiers_below(self) -> Tiers:
        """The sum of what the aggregators among the members report with their final profiles."""
        tiers = Tiers()
        for member in (member for member in self.asked if member.processes):
            answer = self.answers.get(member)
            tiers.add((answer and answer.tiers) or Tiers(partial=True))
            tiers.partial |= member.returned
        return tiers

    def replies(self) -> list[tuple[Member, Reply]]:
        """All parts of the answers, in the order of their vehicles."""
        answers = sorted(self.answers.items(), key=lambda item: item[0].index)
        return [(m, part) for m, each in answers for part in each.parts if isinstance(part, Reply)]

    def sum_by_node(self, nodes: int) -> Ints:
        """The answers' rows added up: for each node its convex loads, then for each the others."""
        sums = np.zeros((2 * nodes, self._slots), np.int64)
        for member, reply in self.replies():
            sum_rows_by(reply.rows, member.sum_rows_of(nodes, reply.moved is None), sums)
        return sums

    def totals(self) -> list[int] | None:
        """The sum of `Reply.totals`, if everyone who was asked has sent them."""
        packed = [reply.totals for _, reply in self.replies() if reply.totals]
        return sum_totals(packed) if len(packed) == len(self.asked) else None

    def final_totals(self) -> list[int]:
        """The sum of `Final.totals`, which a process leaves out if they are all 0."""
        return sum_totals([part.totals for each in self.answers.values() for part in each.parts])

    def bound(self, members: int) -> float | None:
        """The sum of the lower bound's terms, if every member gave its own."""
        terms = [answer.bound for answer in self.answers.values() if answer.bound is not None]
        return sum(terms) / BOUND_STEPS if len(terms) == members else None
