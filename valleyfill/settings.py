"""The flags of `run`, `serve` and `agent`, apart from those that describe the inputs."""

from dataclasses import dataclass
from typing import Any

from valleyfill.flags import Flags, flag
from valleyfill.inputs import FleetSettings, GridSettings, InputSettings

_METHOD = "Method"
_GRID = "Base load and objective"
_WIRE = "Messages"
_NETWORK = "Bad networks"
_PROCESSES = "Agent processes"
_OUTPUT = "Output"
_ACCESS = "Connection"

_DAY_MS = 86_400_000


def _share(help: str, default: float = 0.0, group: str = _NETWORK, **limits: float) -> float:
    return flag(default, help, group, float, metavar="P", **(limits or {"least": 0, "most": 1}))


@dataclass(frozen=True, kw_only=True)
class MethodSettings(Flags):
    """What the coordinator minimises, and how."""

    method: Any = flag(
        "paper",
        "paper, fast, uncontrolled, price, deterministic, sequential, steering, steering-one, "
        "central, or file.py:Class for a method of your own.",
        _METHOD,
        metavar="NAME",
    )
    rounds: int | None = flag(
        None,
        "Most rounds to run (20 for paper, 100 for fast).",
        _METHOD,
        int,
        metavar="K",
        least=1,
        most=2**30,
    )
    tolerance: float = flag(
        1e-7,
        "Stop sooner: paper when g's change and the escape probability are below this, "
        "fast at this certified gap.",
        _METHOD,
        float,
        metavar="E",
        least=0,
    )
    weights: str = flag(
        "energy", "Each vehicle's weight c in the paper's steps.", _METHOD, choices=("energy", "1")
    )
    without_c: bool = flag(False, "Publish g but not C (the paper's Remark 5).", _METHOD, bool)
    price_weight: float | None = flag(
        None,
        "kW²·h of flatness that a unit of money is worth (so that the price's range "
        "counts as much as the base load's).",
        _GRID,
        float,
        metavar="W",
        least=0,
        most=1e15,
    )
    limit: float | None = flag(
        None,
        "A limit on the total load. An excess is penalised, and reported.",
        _GRID,
        float,
        metavar="KW",
        above=0,
        most=1e12,
    )
    limit_weight: float | None = flag(
        None,
        "Weight of the squared excess (10 for paper, else 1000).",
        _GRID,
        float,
        metavar="W",
        above=0,
        most=1e9,
    )
    cost: Any = flag(None, "A valleyfill.Cost to minimise.", _GRID, python_only=True)


@dataclass(frozen=True, kw_only=True)
class WireSettings(Flags):
    """What is sent, what happens to it on the way, and how long a round waits for it."""

    messages: str = flag(
        "process",
        "One answer for each process, or one for each agent.",
        _WIRE,
        choices=("process", "agent"),
    )
    profiles: str = flag(
        "compact",
        "How profiles are encoded: run lengths of changes, or a float64 for every slot.",
        _WIRE,
        choices=("compact", "dense"),
    )
    precision: str = flag(
        "float64", "Precision of g.", _WIRE, choices=("float64", "float32", "16", "8")
    )
    update_share: float = _share(
        "Share of the agents that update in a round.", 1.0, _WIRE, above=0, most=1
    )
    loss: float = _share("Share of messages dropped, in each direction.", least=0, most=0.9)
    delay_ms: float = flag(
        0.0, "Delay in each direction.", _NETWORK, float, metavar="D", least=0, most=_DAY_MS
    )
    jitter_ms: float = flag(
        0.0,
        "Further delay, uniform up to this.",
        _NETWORK,
        float,
        metavar="D",
        least=0,
        most=_DAY_MS,
    )
    duplicate: float = _share("Share of messages that arrive twice.")
    reorder: float = _share("Share of messages held back, so that later ones overtake them.")
    deadline_ms: float | None = flag(
        None,
        "End a round after this long. Late agents keep their last profile.",
        _NETWORK,
        float,
        metavar="D",
        above=0,
    )
    quorum: float = _share(
        "End a round once this share of the vehicles has answered.", 1.0, above=0, most=1
    )
    timeout: float | None = flag(
        None,
        "Give up after this much silence from the agents (60; 180 on Ray; 600 for serve).",
        _NETWORK,
        float,
        metavar="SECONDS",
        above=0,
    )


@dataclass(frozen=True, kw_only=True)
class LogSettings(Flags):
    quiet: bool = flag(False, "No progress or notices; warnings still appear.", _OUTPUT, bool)
    verbose: bool = flag(False, "Log every round and every process.", _OUTPUT, bool)
    log_format: str = flag("text", "Form of the log.", _OUTPUT, choices=("text", "json"))


@dataclass(frozen=True, kw_only=True)
class OutputSettings(LogSettings):
    """Where a result goes. None of these is needed to repeat a run."""

    out: Any = flag(None, "Write the result files, and keep a checkpoint.", _OUTPUT, metavar="DIR")
    resume: bool = flag(False, "Go on with the run in --out.", _OUTPUT, bool)
    overwrite: bool = flag(False, "Replace what --out or --record holds.", _OUTPUT, bool)
    report: bool = flag(True, "With --out, also write report.html and the plots.", _OUTPUT, bool)
    record: Any = flag(
        None, "Record every message, for `valleyfill messages`.", _OUTPUT, metavar="FILE"
    )
    json: bool = flag(False, "Print summary.json instead of the table.", _OUTPUT, bool)


@dataclass(frozen=True, kw_only=True)
class HostSettings(Flags):
    agent: Any = flag(
        None,
        "Add a model of your own, as NAME=file.py:Class or NAME=module:Class.",
        _PROCESSES,
        list,
        metavar="NAME=SPEC",
    )
    processes: int | None = flag(
        None,
        "From 1 to one per vehicle (one per core, at least 2; 1 for the agent command).",
        _PROCESSES,
        int,
        metavar="P",
        least=1,
    )
    start_method: str | None = flag(
        None,
        "How local processes start (fork on Linux, else spawn).",
        _PROCESSES,
        choices=("fork", "spawn"),
    )
    agent_timeout: float = flag(
        20.0,
        "Time after which one call of your own agent's code counts as hung.",
        _PROCESSES,
        float,
        metavar="SECONDS",
        above=0,
    )


@dataclass(frozen=True, kw_only=True)
class CoordinatorSettings(OutputSettings, WireSettings, MethodSettings, GridSettings):
    """What `run` and `serve` have in common."""


@dataclass(frozen=True, kw_only=True)
class RunSettings(HostSettings, CoordinatorSettings, InputSettings):
    engine: str = flag("local", "What starts the processes.", _PROCESSES, choices=("local", "ray"))
    ray_address: str | None = flag(
        None,
        "The Ray cluster to use: HOST:PORT or auto (RAY_ADDRESS, else a new local one).",
        _PROCESSES,
        metavar="ADDRESS",
    )


@dataclass(frozen=True, kw_only=True)
class AccessSettings(Flags):
    insecure: bool = flag(
        False, "Allow an address other than loopback without keys.", _ACCESS, bool
    )


@dataclass(frozen=True, kw_only=True)
class ServeSettings(CoordinatorSettings, AccessSettings):
    bind: str = flag(
        "tcp://127.0.0.1:5555",
        "Where to listen. The next port is used too; port 0 takes any free pair.",
        _ACCESS,
        metavar="ADDRESS",
    )
    keys: Any = flag(
        None,
        "A folder with the coordinator's secret key and the public keys of those who may join.",
        _ACCESS,
        metavar="DIR",
    )


@dataclass(frozen=True, kw_only=True)
class AgentSettings(LogSettings, HostSettings, FleetSettings, AccessSettings):
    connect: str = flag(
        "tcp://127.0.0.1:5555", "The coordinator's address.", _ACCESS, metavar="ADDRESS"
    )
    key: Any = flag(
        None,
        "This agent's secret key; coordinator.key must lie beside it.",
        _ACCESS,
        metavar="FILE",
    )
    wait: float = flag(
        600.0,
        "How long to try to reach the coordinator.",
        _ACCESS,
        float,
        metavar="SECONDS",
        above=0,
    )
    shard: str = flag(
        "0/1",
        "Host only part I of N equal parts of the fleet, counted from 0.",
        _PROCESSES,
        metavar="I/N",
    )
