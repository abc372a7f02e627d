"""An exchange of a private run, whose answers mean something only once all are added up."""

from functools import cached_property

import numpy as np

from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.gathering import Silence
from valleyfill.broker.peers.members import Member
from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import BOUND_STEPS, Profiles, Signal
from valleyfill.protocol.summands import TOTAL_NAMES, Layout, Summand
from valleyfill.protocol.units import Ints


class MaskedExchange(Exchange):
    def __init__(
        self,
        signal: Signal,
        asked: list[Member],
        slots: int,
        silence: Silence,
        now: float,
        limits: bool,
        nodes: int,
        epoch: int,
    ) -> None:
        super().__init__(signal, asked, slots, silence, now)
        self.layout, self.epoch = Layout.of(signal, slots, limits), epoch
        self._nodes = nodes

    def add(self, member: Member, part: Profiles, now: float) -> bool:
        if part.epoch != self.epoch or not super().add(member, part, now):
            return False
        if (answer := self.answers.get(member)) is not None:
            if sum(len(each.masked) for each in answer.parts) != self.layout.size(
                len(member.nodes)
            ):
                self.start_over(member)
                raise MessageError("a summand of the wrong size")
            member.epoch = self.epoch
        return True

    def start_epoch(self, epoch: int) -> None:
        """Forget all answers, since the masks of two epochs do not cancel."""
        self.epoch = epoch
        for member in self.asked:
            self.start_over(member)

    @cached_property
    def sums(self) -> Summand:
        """Of all the answers. At an aggregator it still has the masks shared with other groups."""
        assert not self.waiting
        packed = (b"".join(part.masked for part in self.answers[m].parts) for m in self.asked)
        rows = np.concatenate([member.nodes for member in self.asked])
        return Summand.total(self.layout, packed, rows, self._nodes)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return self.sums.numbers()

    @property
    def moved(self) -> int:
        return self.numbers["moved"]

    @property
    def escape(self) -> int:
        return self.numbers["escape"]

    def sum_by_node(self, nodes: int) -> Ints:
        rows = self.sums.by_node
        if self.signal.mixed:
            return np.vstack(np.hsplit(rows, 2))
        convex = any(member.counts[:, 1].any() for member in self.asked)
        return np.vstack([rows * convex, rows * (not convex)])

    def totals(self) -> list[int] | None:
        return self.final_totals() if TOTAL_NAMES[0] in self.numbers else None

    def final_totals(self) -> list[int]:
        return [self.numbers.get(name, 0) for name in TOTAL_NAMES]

    def bound(self, members: int) -> float | None:
        return self.numbers["bound"] / BOUND_STEPS if "bound" in self.numbers else None
