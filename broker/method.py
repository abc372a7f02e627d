"""What a coordination method is: it chooses each round's question and judges the answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from valleyfill.broker.moves import Moves
    from valleyfill.protocol.horizon import Horizon
    from valleyfill.protocol.units import Floats


M = TypeVar("M", bound="Method")


@dataclass(frozen=True)
class Ask:
    """One round's question.

    rule: what each vehicle does with the signal: "arrival", "start", "project", "best",
        "propose" or "cheapest"; and for a method that keeps limits also "step".
    signal: a number for each slot. By default g for "project", the load less its target for
        "best" and "propose", and the marginal cost for "cheapest". For a method that keeps
        limits, that of "step" and "cheapest" is a price, and may have a row for each node; by
        default it is `problem.prices(duals)`.
    arbitrate: answers are only proposals, and `Method.choose` says how much of each to take.
    certify: also gather the lower bound's terms, which keeps `State.gap` current.
    only: the id of the one vehicle to ask.
    everyone: ask all the vehicles, even if only a share of them update in other rounds.
    step: under "step" a vehicle of c kW that holds x answers with the y of least
        ⟨price, y⟩ + ‖y − x‖² / (2 · step · c). One number, or one for each node.
    duals: by row of `State.problem`. The lower bound is taken at these.
    """

    rule: str
    signal: ArrayLike | None = None
    arbitrate: bool = False
    certify: bool = False
    only: str | None = None
    everyone: bool = False
    step: ArrayLike = 1.0
    duals: ArrayLike | None = None


@dataclass(frozen=True)
class Round:
    """How a finished round went."""

    objective: float
    proposed: int  # vehicles that answered with a change
    moved: int  # those whose change was taken, at least in part
    escape_probability: float | None  # under the rule "project" only
    g_change: float  # relative, in the Euclidean norm
    late: int  # vehicles whose process did not answer in time
    complete: bool  # nobody was late, and not only a share were asked
    asked_share: float | None = None  # of the fleet; None if read from a checkpoint without it


@dataclass(frozen=True)
class State:
    """What the coordinator knows before a round."""

    round: int  # the coming one, from 1
    history: Sequence[Round]
    horizon: Horizon
    ids: Sequence[str]
    weights: Floats
    total_weight: float
    base_kw: Floats
    load_kw: Floats
    deviation_kw: Floats  # the default signal of "best" and "propose": the load less its target
    price: Floats | None
    g: Floats
    objective: float
    gap: float | None  # certified by the rounds so far
    tolerance: float
    seed: int
    _problem: Any = None

    @property
    def problem(self) -> Any:
        """The limits, the goal and the load at each node: see docs/own-methods.md."""
        if self._problem is None:
            raise AttributeError("state.problem needs a method with keeps_limits = True")
        return self._problem


class Method(ABC):
    """Subclass this and write `ask`.

    The arguments of its constructor are its parameters. A resumed run makes a new instance, so work
    from `state` and keep nothing between rounds, unless `keeps_limits` is set.

    With `keeps_limits` it is asked from round 2 on, and has `state.problem`. After its last round
    the schedule is repaired to keep the limits, and gets a certificate. It may keep what it likes
    in its attributes, since a resumed run puts it through the stored rounds again.
    """

    keeps_limits = False

    rounds = 20  # the default of --rounds
    rules: tuple[str, ...] = ()  # if given, agents that cannot follow them are refused up front

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]
    _is_a_copy = False

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        method = super().__new__(cls)
        if (arguments or keywords) and cls.__init__ is object.__init__:
            raise TypeError(f"{cls.__name__}() takes no arguments")
        object.__setattr__(method, "_arguments", (arguments, keywords))
        return method

    @abstractmethod
    def ask(self, state: State) -> Ask:
        """The question of the coming round. Round 1 must ask everyone, without arbitration."""

    def choose(self, state: State, moves: Moves) -> ArrayLike:
        """The fraction to take of each move: 0 or 1, or for a convex one anything between."""
        return moves.walk()

    def common_step(self, state: State, change_kw: Floats) -> float:
        """With `keeps_limits`: the fraction of its change that every vehicle takes, from 0 to 1.

        `change_kw` is the sum of the answers' changes at each node.
        """
        return 1.0

    def stop(self, state: State) -> str | None:
        """Called after each round: a reason to end the run, or None to go on."""
        return None


def anew(method: M) -> M:
    """Another instance with the same parameters, which has seen no round."""
    arguments, keywords = method._arguments
    return deepcopy(method) if method._is_a_copy else type(method)(*arguments, **keywords)


def as_it_is(method: M) -> M:
    """A copy of a user's instance. `anew` then keeps what was set after its construction too."""
    copy = deepcopy(method)
    object.__setattr__(copy, "_is_a_copy", True)
    return copy


def name_of(method: Method) -> str:
    """Its class and its parameters, as `--method` writes them."""
    arguments, keywords = method._arguments
    given = [*map(str, arguments), *(f"{key}={value}" for key, value in keywords.items())]
    return ",".join([type(method).__name__, *given])


EQUILIBRIUM = "equilibrium"


def nobody_proposed(state: State) -> bool:
    return state.round > 2 and state.history[-1].complete and not state.history[-1].proposed
