"""The messages of the wire. docs/protocol.md specifies each field."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from valleyfill.protocol.horizon import Horizon

VERSION = 1
PRIVATE_VERSION = 2  # of a private run's welcome alone, so that no older agent answers it
WHOLE = 65_536  # a verdict's fraction for all of a move
BOUND_STEPS = 65_536  # parts into which a unit of `bound` is divided
ESCAPE_STEPS = 2**32  # `escape` is −ln P(nobody moves) in these parts of 1
ESCAPE_CERTAIN = 64 * ESCAPE_STEPS  # where `escape` saturates
TERMS = 3  # in a row of `terms`: a vehicle's `escape`, `bound` and `bound_fraction`
RULES = ("arrival", "start", "project", "best", "propose", "cheapest")
CLOSE = "close"
TALLY = "tally"  # round 0 of a private run: the sums that take the place of what `join` tells
KEY_BYTES = 32
SEEK, TRIM = LIMIT_RULES = ("seek", "trim")  # only for processes whose `join` lists them
STEP, OFFER, RECOUNT = "step", "offer", "recount"  # only if every `join` has `plugged_in`
NODE_RULES = (*LIMIT_RULES, STEP, OFFER, RECOUNT)
NODE_FIELDS = ("congestion", "room", "cut", "bound_price")  # under those: a row for each node
NODE_VALUES = ("curvature", "shares")  # and a number for each node
TOTALS, TOTAL_BYTES, TOTAL_STEPS = 4, 12, 2**32  # how many, their size, and the parts of a unit
UNCOUNTED, OWN_COST = 2, 3  # places among them
PRICE_STEPS = 2**36  # parts of `reward` in which `congestion` is given
LONG_WINDOW = 288  # slots; `by_time` bears only on longer windows
CUT_STEPS = 2**30  # parts of 1 in which `cut` is given


@dataclass(slots=True, kw_only=True)
class Message:
    round: int = 0
    again: bool = False  # a repeat of something sent before


# From the coordinator


@dataclass(slots=True, kw_only=True)
class Request(Message):
    missing: list[int] = field(default_factory=list)  # in a repeat: the parts wanted, if not all


@dataclass(slots=True, kw_only=True)
class Welcome(Request):
    """Sent to each new subscriber. `round` is the last finished round."""

    start_seconds: int
    slots: int
    slot_minutes: int
    zone: str | None = None
    dated: bool = True
    seed: int
    method: str
    rules: list[str] = field(default_factory=list)
    unit_weights: bool = False
    relayed: bool = False  # it comes through an aggregator
    dense: bool = False
    one_by_one: bool = False
    impairment: dict[str, float] = field(default_factory=dict)
    nodes: bool = False  # whether `join` must say where each vehicle is
    itemised: bool = False  # whether answers must have a row and `terms` for each vehicle
    private: bool = False  # whether answers are masked summands
    uplink: dict[str, float] = field(default_factory=dict)  # what happens to inexact answers

    def horizon(self) -> Horizon:
        return Horizon(self.start_seconds, self.slots, self.slot_minutes, self.zone, self.dated)


@dataclass(slots=True, kw_only=True)
class Peers(Message):
    """Whom the processes with `keys` share masks with. It asks for the answer to `round` anew.

    The other lists have an entry for each key, and in that one for each neighbour.
    """

    epoch: int
    keys: list[bytes]
    neighbours: list[list[bytes]]
    steps: list[list[int]]
    rows: list[list[list[int]]]


@dataclass(slots=True, kw_only=True)
class Signal(Request):
    """Opens a round, or with the rule `close` asks for the final profiles."""

    rule: str
    g: bytes = b""
    bits: int = 64
    span: list[float] = field(default_factory=list)
    total_weight: float | None = None
    knee: bytes = b""
    stiffness: float = 0.0
    arbitrated: bool = False
    bound: bool = False
    bound_price: bytes | None = None
    share: float = 1.0
    only: str | None = None
    by_time: bool = False
    behind: dict[str, int] = field(default_factory=dict)
    # Under `NODE_RULES`. The rows, and `curvature`, are for each of the receiver's nodes.
    reward: float = 0.0
    fairness: float = 0.0
    precedence: float = 0.0
    classes: list[int] = field(default_factory=list)
    own_costs: bool = False
    curvature: bytes = b""
    congestion: bytes = b""
    room: bytes | None = None
    cut: bytes = b""
    top_up: bool = False
    trial: bool = False
    relax: bool = False
    halpern: int | None = None
    primal_weight: float = 1.0
    choices: int = 0
    noise: float = 0.0
    near_relaxed: bool = False
    common: bool = False  # whether one fraction will say how much of all the changes is taken
    taken: int | None = None  # that fraction, for the round before
    inexact: bool = False  # whether the answers go through `Welcome.uplink`
    # In a private run:
    mixed: bool = False  # whether each node has two sums: of its convex loads, and of the others
    shares: bytes = b""  # `share`, for each node

    @property
    def blended(self) -> bool:
        """Whether its verdict is one fraction for all."""
        return self.common and not self.arbitrated

    def width(self, slots: int) -> int:
        """The length of a row of the answer: under `offer`, several changes with their gains."""
        return self.choices * (slots + 1) or slots


@dataclass(slots=True, kw_only=True)
class Verdict(Message):
    """Which of one process's proposals of `round` were taken."""

    taken: list[int] = field(default_factory=list)
    fractions: list[int] = field(default_factory=list)  # empty if all were taken whole


@dataclass(slots=True, kw_only=True)
class History(Message):
    """The rounds after `round` in which a process was counted, as encoded messages."""

    signals: list[bytes]
    verdicts: list[bytes]


@dataclass(slots=True, kw_only=True)
class Refusal(Message):
    reason: str


@dataclass(slots=True, kw_only=True)
class Bye(Message):
    error: str | None = None
    breaches: int = (
        0  # limits and slots that the schedule breaks, by a method that does not keep them
    )


# From an agent process


@dataclass(slots=True, kw_only=True)
class Part(Message):
    """One of the messages that together make up an answer."""

    part: int = 0
    parts: int = 1


@dataclass(slots=True, kw_only=True)
class Join(Part):
    name: str
    ids: Sequence[str]  # a list on the wire
    weights: bytes
    requested_kwh: bytes
    models: list[str]
    convex: list[str] = field(default_factory=list)
    own_rule: list[str] = field(default_factory=list)
    model: list[int] = field(default_factory=list)  # empty if all are models[0]
    notes: dict[str, list[int]] = field(default_factory=dict)
    uncontrolled: bytes = b""
    nodes: list[str] = field(default_factory=list)
    node: list[int] = field(default_factory=list)
    rules: list[str] = field(default_factory=list)
    yields: list[str] = field(default_factory=list)
    wanted_kwh: bytes = b""
    charged_kwh: bytes = b""
    plugged_in: bytes | None = None
    classes: list[int] = field(default_factory=list)
    own_price: float | None = None
    totals: bytes = b""
    uplink: bool = False  # it follows `Welcome.uplink`
    processes: int = 0  # from an aggregator: the agent processes below it
    # In a private run, in place of all that is about vehicles:
    counts: bytes = b""
    keys: list[bytes] = field(default_factory=list)  # one for each agent process
    key_nodes: list[list[int]] = field(default_factory=list)  # their places in `nodes`


@dataclass(slots=True, kw_only=True)
class Profiles(Part):
    rows: bytes = b""
    dense: bytes = b""
    first: int = 0  # the vehicle with which `dense` and `unmet_kwh` begin
    bound: int | None = None
    bound_fraction: int = 0
    terms: bytes | None = None
    totals: bytes = b""
    # In a private run, in place of all the above:
    masked: bytes = b""
    epoch: int = 0


@dataclass(slots=True, kw_only=True)
class Reply(Profiles):
    """Changes to the held profiles: a row for each vehicle, or their sum if `moved` is set."""

    moved: int | None = None
    escape: int = 0
    levels: bytes = b""  # quantised rows, in place of `rows`
    bits: int = 0


@dataclass(slots=True, kw_only=True)
class Final(Profiles):
    """The held profiles."""

    unmet_kwh: bytes = b""
    seconds: bytes = b""
    # From an aggregator: what was counted below it.
    traffic: dict[str, bytes] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    partial: bool = False


@dataclass(slots=True, kw_only=True)
class Sync(Message):
    """Asks for the history after `round`."""


@dataclass(slots=True, kw_only=True)
class Busy(Message):
    """Says that a silent process is still computing."""

    waiting_for: str = ""  # from an aggregator: who has yet to answer it
    stalled: bool = False  # it has heard nothing from them, so this is no sign of life


@dataclass(slots=True, kw_only=True)
class Failure(Message):
    reason: str


_DOWN = (Welcome, Peers, Signal, Verdict, History, Refusal, Bye)
_UP = (Join, Reply, Final, Sync, Busy, Failure)
KINDS: dict[str, type[Message]] = {kind.__name__.lower(): kind for kind in (*_DOWN, *_UP)}
