"""What every model of a load implements, and the arrays that it works on."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.sets import Batteries, ConvexSet
from valleyfill.agents.workspace import Workspace, workspace
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Flags, Floats, Ints, Keys

# What a query asks for. `held` is all zeros, and so perhaps not allowed, until the first answer.
ARRIVAL = 0  # the uncontrolled profile: as much as possible, as early as possible
START = 1  # a random allowed profile
PROJECT = 2  # Algorithm 1 or 2 of the paper; the signal is g
BEST = 3  # the allowed profile of least cost; the signal is e, and includes `held`
PROPOSE = 4  # convex: as BEST. Nonconvex: a random improving profile, whenever there is one
CHEAPEST = 5  # a minimiser of ⟨signal, y⟩ over all allowed profiles; the earliest among ties


# What a `PriceSignal` asks for.
STEP = -1  # the best profile, however little it differs from the held one
FREE = 0  # a better profile, if there is one
FIT = 1  # the same, within the node's room
TOP_UP = 2  # the same, but only from vehicles that are short
CURTAIL = 3  # the best profile that gives up a share of the power in some slots, better or not


class Query(NamedTuple):
    """One round's question. The arrays are contiguous, with an entry for each slot."""

    rule: int
    round: int
    seed: int
    signal: Floats  # g for PROJECT, so that weight · g is in kW; e in kW; or a price
    total_weight: float  # C, or 0.0 where it is not published (Remark 5)
    knee: Floats  # in kW, for BEST and PROPOSE: see protocol.cost
    stiffness: float  # 0.0 without a limit
    order: Ints  # for CHEAPEST: the slots by rising signal, ties by time
    relaxed: bool = False  # for CHEAPEST: a bound is wanted, so a larger convex set will do
    by_time: bool = False  # for PROJECT: a first draw may be that of `shifted.long_windows`


class Store(NamedTuple):
    """The state of all the vehicles of one process, in whole milliwatts.

    Vehicle i owns `held[offset[i]:offset[i + 1]]`, which covers its window from slot `first[i]`,
    and the same stretch of `offer`. A model keeps no other state: an answer is a function of
    `held` and the question.
    """

    first: Ints
    offset: Ints
    key: Keys  # names the vehicle's random draws
    weight: Floats  # c
    held: Ints  # the profile that the coordinator has counted
    offer: Ints  # the answer, valid where `offered` is set
    asked: Flags  # who answers this query; never a vehicle of weight 0
    offered: Flags  # false before an answer; left so by a vehicle that keeps `held`
    stay: Floats  # 1.0 before an answer; under PROJECT, the chance that a draw keeps `held`


class PriceSignal(NamedTuple):
    """One round's signal under hard limits. The matrices have a row for each node.

    A vehicle looks for an allowed y, with at most the energy that it needs, of least
    ⟨price, y⟩ + curvature / power · ‖y − centre‖² − the reward for its energy (`protocol.reward`).
    """

    mode: int
    round: int
    seed: int
    price: Floats
    curvature: Floats  # for each node
    limit: Ints  # FIT and TOP_UP: the milliwatts that a slot may gain. CURTAIL: `Signal.cut`
    reward: float
    fairness: float
    total_weight: float
    # For each vehicle of the store:
    node: Ints
    power: Floats  # in milliwatts
    wanted: Floats  # milliwatt-slots over the whole stay; −1 if it states no need
    charged: Floats  # of those, before this horizon
    least: Floats  # at most the least ⟨price − reward, y⟩ over all that it may do
    centre: Floats  # laid out like `Store.held`; empty to use that
    bound: bool = False  # whether to fill `least`
    choice: int = 0  # which of the round's offers this is; each has its own random draws
    noise: float = 0.0  # each vehicle adds up to ± so much to each slot's price, at random
    judged: bool = False  # whether a verdict will say which offers are taken
    legacy: bool = False  # whether the rule is one of version 1.1.0
    own_costs: bool = False  # whether a vehicle adds its own cost
    # For each vehicle, or empty if none has one:
    worth: Floats = np.zeros(0)  # its reward for the last kWh, as a multiple of `reward`
    delay: Floats = np.zeros(0)  # `Cohort.delay_price`
    waited: Floats = np.zeros(0)


class Account(NamedTuple):
    """Of each vehicle's profile, in milliwatt-slots."""

    energy: Floats
    counted: Floats  # what meets its need, and so earns the reward
    cost: Floats  # its own, as a price times an energy


class Cohort(ABC):
    """The vehicles of one model in one process."""

    convex = False  # whether any blend of two allowed profiles is allowed
    steps = False  # whether, under hard limits, it takes proximal steps even if it is not convex
    bounded = True  # whether CHEAPEST is exact, so that it gives a lower bound
    own_rule = False  # whether it need not best-respond, so that no move proves no equilibrium
    curtails = False  # whether it can give up any power at all, if a limit calls for that
    resumes = False  # whether it can warm-start from its last plan, where `Progress.planned`
    stateful = False  # whether it may keep state besides `held`, as users' code can
    # The most that a kWh can add to a vehicle's own cost. None if there are no such costs, and the
    # energy alone says how much of its need a vehicle has.
    own_price: float | None = None
    plain: Flags | bool = False  # whether `batteries` says all that a vehicle's step depends on
    delay_price: Floats | float = 0.0  # what each slot of waiting adds to the price
    waited: Ints | int = 0  # the slots that it has waited before its window
    # Set by the constructor, one entry per vehicle of the cohort:
    weight: Floats  # the default c in kWh; 0.0 for a load that will never draw or feed power
    wanted: Floats  # for `PriceSignal`
    max_mw: Ints  # its highest power, in milliwatts
    unmet_kwh: Floats | None  # None if it is what the final profile leaves of the request

    def __init__(self, fleet: Fleet, rows: Ints, horizon: Horizon) -> None:
        """`fleet` holds the cohort's vehicles only, and `rows` their places in the store.

        Rows that cannot be scheduled belong to no cohort. A window may still be empty.
        """
        self.rows = rows
        self.longest_window = int((fleet.stop - fleet.first).max(initial=1))

    @cached_property
    def space(self) -> Workspace:
        return workspace(self.longest_window)

    @cached_property
    def batteries(self) -> Batteries:
        """A convex relaxation of the vehicles' sets: by default, any power up to the highest."""
        none, energy = np.zeros_like(self.max_mw), self.wanted.clip(0).astype(np.int64)
        return Batteries(self.max_mw, none, none, energy, energy)

    @property
    def step_scale_mw(self) -> Ints:
        """c of docs/method.md: the most power that a vehicle can draw or feed in a slot."""
        charge_mw, discharge_mw, floor, ceiling, _ = self.batteries
        most: Ints = np.maximum(charge_mw, discharge_mw)
        return np.minimum(most, np.where(ceiling > floor, ceiling - floor, most)).clip(1)

    @classmethod  # noqa: B027
    def validate(cls, fleet: Fleet, horizon: Horizon) -> None:
        """Raise `fleet.error(...)` if the model's own columns are wrong. Runs before any round."""

    @abstractmethod
    def answer(self, store: Store, query: Query) -> None:
        """Write the whole window of `offer`, and set `offered`, for each vehicle that is asked."""

    @abstractmethod
    def answer_limits(self, store: Store, prices: PriceSignal) -> None:
        """Like `answer`. It also fills `prices.least`, if that is wanted and it is `bounded`."""

    def account(self, store: Store, profiles: Ints, account: Account) -> None:  # noqa: B027
        """Add its own costs other than the delay, and correct `counted`."""

    def convex_sets(self, short: bool) -> list[ConvexSet]:
        """Sets whose sum is the convex hull of what each vehicle may do, for `central`.

        With `short` a vehicle may take less than its energy, and a larger set will do.
        """
        raise NotImplementedError(f"{type(self).__name__} does not describe its set")
