"""A method that keeps hard limits: it sends a price for each node, and works from sums by node."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple, Self

import numpy as np

from valleyfill.broker.method import Ask, Method, Round, State
from valleyfill.broker.offers import Offers
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.plan import Beside, Plan
from valleyfill.broker.problem.certificate import Certificate
from valleyfill.broker.problem.network import Network
from valleyfill.protocol.messages import WHOLE, Signal
from valleyfill.protocol.rows import pack_rows, unpack_rows
from valleyfill.protocol.units import Ints

UNREVIEWED = "unreviewed"  # a reason to stop, which fails the run with this message:
STILL_BREACHED = "the power flow still finds a breach after every correction of the limits"


class Waiting(Enum):
    """How long a round waits in a run with a deadline or a quorum."""

    AS_PLANNED = 0
    WHILE_ALIVE = 1  # for every process that still shows signs of life
    FOR_ALL = 2  # the run fails without an answer from each


@dataclass(frozen=True)
class PriceAsk(Ask):
    """A question under limits. Its `message` has a row for each node of the network."""

    message: Signal = field(kw_only=True)
    waiting: Waiting = Waiting.AS_PLANNED


class Sums(NamedTuple):
    """All that a method learns from a round, and that the checkpoint stores of it."""

    # A row for each node's convex loads, then one for each node's others. Compact in a checkpoint.
    rows: Ints | bytes
    bound: float | None = None  # the sum of the vehicles' terms, if all gave theirs
    totals: list[float] | None = None  # of `Reply.totals`, likewise
    left: Sequence[int] = ()  # in a private run: the nodes whose offer was not taken
    fraction: int = WHOLE  # of `rows`, what a common step takes

    def packed(self) -> "Sums":
        return self if isinstance(self.rows, bytes) else self._replace(rows=pack_rows(self.rows))

    def matrix(self, rows: int, slots: int) -> Ints:
        return unpack_rows(self.rows, rows, slots) if isinstance(self.rows, bytes) else self.rows


def part_of(sums: Ints, fraction: int) -> Ints:
    """About what the vehicles take of their changes: each rounds its own part."""
    return sums if fraction == WHOLE else np.rint(sums * (fraction / WHOLE)).astype(np.int64)


class ConstrainedMethod(Method):
    """Its state follows from what it is shown, so replaying a checkpoint's sums restores it."""

    version = 1  # a checkpoint names it. Raise it with any change to what is asked or chosen
    taken_over = 0  # stored rounds that this version would not have asked

    @abstractmethod
    def begin(self, plan: Plan, assembly: Assembly) -> Self:
        """A new instance, which holds the state of one run."""

    @abstractmethod
    def advance(self, state: State) -> None:
        """Choose the coming round's question. Called at the start, and after each `observe`."""

    @abstractmethod
    def ask(self, state: State) -> PriceAsk: ...

    @abstractmethod
    def choose_offers(self, offers: Offers) -> Ints:
        """In an arbitrated round: which offer to take from each vehicle, from 1; 0 for none."""

    @abstractmethod
    def choose_fraction(self, rows: Ints) -> int:
        """In a round with a common step: its size in parts of `WHOLE`, given the sums by node."""

    @abstractmethod
    def observe(self, sums: Sums, outcome: Round, stored: Signal | None) -> None:
        """Count a round. `stored` is its signal, if it comes from a checkpoint."""

    @property
    @abstractmethod
    def network(self) -> Network:
        """The limits, as the power flow has corrected them."""

    @property
    @abstractmethod
    def node_load(self) -> Ints:
        """What the vehicles hold, as nodes × slots."""

    @property
    @abstractmethod
    def beside(self) -> Beside:
        """Of that load, as far as the rounds have told."""

    @abstractmethod
    def certificate(self, counted_kwh: float, unasked_kwh: float) -> Certificate:
        """For a schedule that gives so much of what was asked for, and so much beyond that."""
