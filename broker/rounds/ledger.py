"""The state of a run: the sum of all that has been counted, and how it came about."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from valleyfill.broker.constrained import ConstrainedMethod, Sums
from valleyfill.broker.links.timeline import Passage, Timeline
from valleyfill.broker.method import Round, State
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.round_log import Past, RoundLog
from valleyfill.broker.plan import Beside, Plan
from valleyfill.broker.problem.certificate import certified
from valleyfill.broker.rounds.iteration_stats import IterationStats
from valleyfill.protocol.messages import Signal
from valleyfill.protocol.rows import add_rows
from valleyfill.protocol.units import Floats, Ints, read_only, to_kw, to_milliwatts
from valleyfill.protocol.wire import decode

T = TypeVar("T")

_SAMPLED_ROUNDS = 128


@dataclass
class Timing:
    seconds: float = 0.0
    compute_seconds: float = 0.0  # the coordinator's own
    encode_seconds: float = 0.0


@dataclass
class Entry:
    """A finished round. A live run and a resumed one both advance by `Ledger.apply` alone."""

    past: Past
    changes: bytes  # compact rows, one for each member
    outcome: Round
    lower_bound: float | None
    timing: Timing
    sums: Sums | None = None
    passage: Passage | None = None


class _ReadOnly(Sequence[T]):
    """A method is users' code, and must not be able to change what the results are made from."""

    def __init__(self, items: Sequence[T]) -> None:
        self._items = items

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: Any) -> Any:
        return list(self._items[index]) if isinstance(index, slice) else self._items[index]

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)


class Ledger(RoundLog):
    def __init__(self, plan: Plan, assembly: Assembly) -> None:
        super().__init__(assembly, plan.horizon.slots, plan.has_nodes)
        self.plan = plan
        members = len(assembly.members)
        self._base = to_milliwatts(plan.base_kw)
        self.held: Ints = np.zeros((members, plan.horizon.slots), np.int64)  # by member
        self.history: list[Round] = []
        self.timings: list[Timing] = []
        self.progress: dict[int, Floats] = {}
        self._stride = 1
        self.lower_bound: float | None = None
        self.ev = self.held.sum(axis=0)
        self.constrained: ConstrainedMethod | None = None
        if isinstance(plan.method, ConstrainedMethod):
            self.constrained = plan.method.begin(plan, assembly)
        self.method = self.constrained or plan.method
        self.timeline = None if plan.link is None else Timeline(plan, assembly)
        self.values: list[float] = []  # of the goal after each round, if there is one
        self.stats = IterationStats(plan, self.constrained)
        self.state: State
        self._advance()

    def apply(self, entry: Entry, stored: bool = False) -> None:
        add_rows(entry.changes, self.held)
        self.ev = self.held.sum(axis=0)
        self.note(entry.past)
        self.history.append(entry.outcome)
        self.timings.append(entry.timing)
        round = len(self.history)
        self.raise_bound(entry.lower_bound)
        if self.constrained is not None and entry.sums is not None:
            signal = decode(entry.past.signal)[1] if stored else None
            assert signal is None or isinstance(signal, Signal)
            self.constrained.observe(entry.sums, entry.outcome, signal)
        if self.timeline is not None and entry.passage is not None:
            self.timeline.advance(entry.passage)
        if self.plan.goal is not None:
            beside = Beside() if self.constrained is None else self.constrained.beside
            self.values.append(self.value(self.ev, beside))
        self.stats.add(self.ev, self.lower_bound, entry.sums)
        self._advance()
        if round % self._stride == 0 or round <= _SAMPLED_ROUNDS // 4:
            self.progress[round] = to_kw(self.ev)
        if len(self.progress) > _SAMPLED_ROUNDS:
            self._stride *= 2
            self.progress = {
                k: load
                for k, load in self.progress.items()
                if k % self._stride == 0 or k <= _SAMPLED_ROUNDS // 4
            }

    def load_kw(self, ev: Ints) -> Floats:
        return to_kw(self._base + ev)

    def value(self, ev: Ints, beside: Beside) -> float:
        """The objective as the result reports it."""
        return self.plan.value(self.load_kw(ev), self.assembly.requested_kwh, beside)

    def g(self, load_kw: Floats) -> Floats:
        """The signal f'(d) / (β·C) of the paper's Remark 1, which for f = d² is d / C."""
        objective, total_weight = self.plan.objective, self.assembly.total_weight
        return objective.marginal(load_kw) / (objective.curvature or 1) / (total_weight or 1)

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None and (self.lower_bound is None or bound > self.lower_bound):
            self.lower_bound = bound

    def _advance(self) -> None:
        self.state = self._state()
        if self.constrained is not None:
            self.constrained.advance(self.state)

    def _state(self) -> State:
        plan, assembly = self.plan, self.assembly
        load_kw = self.load_kw(self.ev)
        objective, g = plan.total_cost(load_kw), self.g(load_kw)
        deviation_kw = plan.objective.shape(load_kw).e
        return State(
            round=len(self.history) + 1,
            history=_ReadOnly(self.history),
            horizon=plan.horizon,
            ids=_ReadOnly(assembly.ids),
            weights=read_only(assembly.weights),
            total_weight=assembly.total_weight,
            base_kw=read_only(plan.base_kw),
            load_kw=read_only(load_kw),
            deviation_kw=read_only(deviation_kw),
            price=None if plan.price is None else read_only(plan.price),
            g=read_only(g),
            objective=objective,
            gap=certified(objective, self.lower_bound)[1],
            tolerance=plan.tolerance,
            seed=plan.seed,
        )
