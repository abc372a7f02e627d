"""One agent process's side of the conversation: its population answers, and commits."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

from valleyfill.agents.hosting import answers, summands
from valleyfill.agents.hosting.own_results import write_own
from valleyfill.agents.hosting.population import Population
from valleyfill.agents.hosting.snapshots import Snapshots
from valleyfill.agents.hosting.uplink import Distortion, Uplink
from valleyfill.protocol.client.follower import Follower
from valleyfill.protocol.client.parts import masked_parts
from valleyfill.protocol.messages import (
    CLOSE,
    SEEK,
    TALLY,
    Final,
    Message,
    Peers,
    Reply,
    Signal,
    Verdict,
    Welcome,
)
from valleyfill.protocol.summands import Summand

if TYPE_CHECKING:
    from valleyfill.protocol.masks import Masks


class Host(Follower):
    """With `own_results`, it writes its vehicles' final profiles to that file."""

    population: Population  # from the welcome on

    def __init__(
        self,
        name: str,
        populate: Callable[[Welcome], Population],
        snapshots: Snapshots | None = None,
        own_results: Path | None = None,
        distortion: Distortion | None = None,
    ) -> None:
        super().__init__(name)
        self._populate = populate
        self._snapshots, self._own_results = snapshots, own_results
        self._offer_seconds = (0.0, 0.0)
        self._seconds: list[float] = []  # computing and encoding, for each committed round
        self._limits, self._distortion = False, distortion
        self._uplink: Uplink | None = None
        self._masks: Masks | None = None  # in a private run
        self._summand: tuple[int, Summand] | None = None  # the last, with its round, not masked

    def add_encoding_time(self, seconds: float) -> None:
        self._offer_seconds = (self._offer_seconds[0], self._offer_seconds[1] + seconds)

    def _prepare(self, welcome: Welcome) -> None:
        self.population, self._limits = self._populate(welcome), SEEK in welcome.rules
        if self._limits:
            self.population.keep_limits()
        if welcome.private:
            from valleyfill.protocol.masks import Masks

            self.population.private, self._masks = True, Masks(len(self.population.nodes))
            if self._limits:
                summands.check_priorities(self.population)
        if welcome.uplink:
            self._uplink = Uplink(self.population, self.name, welcome, self._distortion)
            self._snapshots = None  # they lack the error that it carries forward
        if self._snapshots is not None:
            self._committed = self._snapshots.restore(self.population, welcome.round)

    def _joins(self, welcome: Welcome) -> Sequence[Message]:
        if self._masks is None:
            return answers.joins(self.population, self.name, welcome)
        return [summands.private_join(self.population, self.name, self._masks.key, welcome.nodes)]

    def _pair(self, peers: Peers) -> Sequence[Message]:
        if self._masks is None or not self._masks.pair(peers):
            return ()
        if self._summand is None and not peers.round:
            self._summand = 0, summands.summand(self.population, Signal(rule=TALLY), self._limits)
        self._sent = self._masked() if self._summand and self._summand[0] >= peers.round else ()
        return self._sent

    def _offer(self, signal: Signal, form: Welcome) -> None:
        began, population = perf_counter(), self.population
        self.closed = signal.rule == CLOSE
        uplink = self._uplink if signal.inexact else None
        if not self.closed:
            self._work_out(signal)
            self._offered = signal
        elif self._own_results is not None:
            plain = replace(form, dense=False, itemised=False)
            own = [plain, *answers.joins(population, self.name, plain)]
            own += answers.finals(population, signal, plain, self._seconds)
            write_own(self._own_results, own)
        computed = perf_counter()
        if self._masks is not None:
            self._summand = signal.round, summands.summand(population, signal, self._limits, uplink)
            self._sent = self._masked()
        elif self.closed:
            self._sent = answers.finals(population, signal, form, self._seconds)
        else:
            self._sent = answers.replies(population, signal, form, uplink)
        self._offer_seconds = (computed - began, perf_counter() - computed)

    def _work_out(self, signal: Signal) -> None:
        self.population.answer(signal)
        if signal.inexact and self._uplink is not None:
            self._uplink.distort(signal)

    def _masked(self) -> Sequence[Message]:
        """Nothing until it has neighbours."""
        assert self._masks is not None and self._summand is not None
        if not (epoch := self._masks.epoch):
            return ()
        round, summand = self._summand
        masked = self._masks.apply(summand, round).pack()
        return masked_parts(Final if self.closed else Reply, round, epoch, masked)

    def _has_offers(self) -> bool:
        return bool(self.population.moved)

    def _offer_again(self, signal: Signal) -> None:
        """Answers depend on the signals and verdicts so far alone, so they come out the same."""
        signal.bound = False
        self._work_out(signal)
        self._offer_seconds = (0.0, 0.0)

    def _adopt(self, signal: Signal, verdict: Verdict | None) -> None:
        self.population.commit(signal, verdict)
        if self._uplink is not None:
            self._uplink.commit(signal, verdict)
        self._seconds += self._offer_seconds
        if self._snapshots is not None:
            self._snapshots.offer(self.population, signal.round)
