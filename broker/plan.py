"""Everything that the coordinator is told before a run. No constraint of any vehicle is here."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from valleyfill.broker.link import Link
from valleyfill.broker.method import Method
from valleyfill.broker.problem.goals import Goal
from valleyfill.broker.problem.network import Network
from valleyfill.broker.problem.objectives import Objective, Quadratic
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.impairment import Impairment
from valleyfill.protocol.messages import Welcome
from valleyfill.protocol.units import Floats, Phasors


class Log(Protocol):
    def __call__(self, level: str, event: str, /, **fields: Any) -> None: ...


class Beside(NamedTuple):
    """What a schedule's objective depends on, beside its total load."""

    curtailed_kw: Floats | float = 0.0
    own_cost: float = 0.0  # the sum of the vehicles' own costs


@dataclass(frozen=True, kw_only=True)
class Plan:
    horizon: Horizon
    base_kw: Floats  # in whole milliwatts
    evs: int
    method: Method
    method_name: str
    rounds: int
    objective: Objective = field(default_factory=Quadratic)
    goal: Goal | None = None  # what the result is measured by, if not by `objective`
    network: Network | None = None
    keeps_limits: bool = False  # whether `method` is a `ConstrainedMethod`
    method_version: int = 1  # for a checkpoint
    online: bool = False  # whether it is one plan of many, and only its beginning will be kept
    prices: Phasors | None = None  # to start from, as in `Certificate`
    price: Floats | None = None
    tolerance: float = 1e-7
    seed: int = 0
    unit_weights: bool = False
    without_c: bool = False
    bits: int = 64
    dense: bool = False
    one_by_one: bool = False
    update_share: float = 1.0
    impairment: Impairment = field(default_factory=Impairment)
    link: Link | None = None  # with one, the deadline and the quorum are in simulated time
    aggregators: int = 0  # that a simulated link has, if they are not those that join
    deadline_seconds: float | None = None
    quorum: float = 1.0
    private: bool = False  # whether the coordinator gets only masked sums
    uplink: dict[str, float] = field(default_factory=dict)  # as in `Welcome`
    least_group: int = 1  # of such a sum; a run with a smaller one is refused
    timeout_seconds: float = 60.0

    @property
    def waits_for_all(self) -> bool:
        """Whether a round waits for every real process."""
        return self.link is not None or (self.deadline_seconds is None and self.quorum == 1.0)

    @property
    def node_names(self) -> list[str]:
        return [""] if self.network is None else self.network.nodes

    @property
    def has_nodes(self) -> bool:
        return self.node_names != [""]

    @cached_property
    def node_numbers(self) -> dict[str, int]:
        if self.network is None:
            return {"": 0}
        return {name: place for place, name in enumerate(self.network.nodes)} | self.network.aliases

    def node_number(self, name: str) -> int:
        """−1 if the network has no such node."""
        return self.node_numbers.get(name, -1) if self.has_nodes else 0

    def total_cost(self, load_kw: Floats) -> float:
        """L."""
        return self.horizon.slot_hours * math.fsum(self.objective.costs(load_kw).tolist())

    def value(self, load_kw: Floats, requested_kwh: float, beside: Beside) -> float:
        """The objective that a result reports: the goal's, or L if there is no goal."""
        goal, hours = self.goal, self.horizon.slot_hours
        if goal is None:
            return self.total_cost(load_kw)
        load_kw = load_kw + beside.curtailed_kw * goal.is_bill
        value = goal.reported_value(load_kw, hours, self.base_kw, requested_kwh)
        return value + beside.own_cost * goal.takes_own_costs

    def welcome(self, finished_round: int) -> Welcome:
        return Welcome(
            round=finished_round,
            **vars(self.horizon),
            seed=self.seed,
            method=self.method_name,
            rules=list(self.method.rules),
            nodes=self.has_nodes,
            itemised=self.link is not None and not self.private,
            private=self.private,
            uplink=self.uplink,
            unit_weights=self.unit_weights,
            dense=self.dense,
            one_by_one=self.one_by_one,
            impairment={name: value for name, value in vars(self.impairment).items() if value},
        )
