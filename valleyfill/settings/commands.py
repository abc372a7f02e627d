"""The settings of `run`, `serve`, `aggregate` and `agent`, put together from their groups."""

from dataclasses import dataclass
from typing import Any

from valleyfill.settings.conditions import ConditionSettings
from valleyfill.settings.flags import Settings, flag
from valleyfill.settings.fleet import FleetSettings
from valleyfill.settings.groups import (
    ACCESS,
    FLEET,
    OUTPUT,
    PROCESSES,
)
from valleyfill.settings.hosts import HostSettings
from valleyfill.settings.method import MethodSettings
from valleyfill.settings.online import OnlineSettings
from valleyfill.settings.output import ConfigSettings, LogSettings, OutputSettings
from valleyfill.settings.sizes import MAX_EVS
from valleyfill.settings.wire import WireSettings


@dataclass(frozen=True, kw_only=True)
class InputSettings(OnlineSettings, ConditionSettings, FleetSettings):
    """What a run on one machine needs."""


@dataclass(frozen=True, kw_only=True)
class CoordinatorSettings(OutputSettings, WireSettings, MethodSettings, ConditionSettings):
    """What `run` and `serve` have in common."""


@dataclass(frozen=True, kw_only=True)
class RunSettings(HostSettings, CoordinatorSettings, InputSettings):
    aggregators: int = flag(
        0,
        "Processes between the coordinator and the agent processes, which merge the answers.",
        PROCESSES,
        int,
        metavar="K",
        least=0,
    )
    engine: str = flag("local", "What starts the processes.", PROCESSES, choices=("local", "ray"))
    ray_address: str | None = flag(
        None,
        "The Ray cluster to use: HOST:PORT or auto (RAY_ADDRESS, else a new local one).",
        PROCESSES,
        metavar="ADDRESS",
    )


@dataclass(frozen=True, kw_only=True)
class AccessSettings(Settings):
    insecure: bool = flag(False, "Allow an address other than loopback without keys.", ACCESS, bool)


@dataclass(frozen=True, kw_only=True)
class ServeSettings(CoordinatorSettings, AccessSettings):
    bind: str = flag(
        "tcp://127.0.0.1:5555",
        "Where to listen. The next port is used too; port 0 takes any free pair.",
        ACCESS,
        metavar="ADDRESS",
    )
    keys: Any = flag(
        None,
        "A folder with the coordinator's secret key and the public keys of those who may join.",
        ACCESS,
        metavar="DIR",
    )


@dataclass(frozen=True, kw_only=True)
class ConnectSettings(AccessSettings):
    """What `agent` and `aggregate` have in common."""

    connect: str = flag(
        "tcp://127.0.0.1:5555",
        "The address of the coordinator, or of an aggregator.",
        ACCESS,
        metavar="ADDRESS",
    )
    key: Any = flag(
        None,
        "The secret key to connect with; coordinator.key must lie beside it.",
        ACCESS,
        metavar="FILE",
    )
    wait: float = flag(
        600.0,
        "How long to try to reach the coordinator.",
        ACCESS,
        float,
        metavar="SECONDS",
        above=0,
    )


@dataclass(frozen=True, kw_only=True)
class AggregateSettings(LogSettings, ConfigSettings, ConnectSettings):
    evs: int | None = flag(
        None, "How many vehicles to wait for.", FLEET, int, metavar="N", least=1, most=MAX_EVS
    )
    bind: str = flag(
        "tcp://127.0.0.1:5557",
        "Where to listen for agents. The next port is used too; port 0 takes any free pair.",
        ACCESS,
        metavar="ADDRESS",
    )
    keys: Any = flag(
        None,
        "A folder of keys as for serve, with which it is the coordinator of its own agents.",
        ACCESS,
        metavar="DIR",
    )


@dataclass(frozen=True, kw_only=True)
class AgentSettings(LogSettings, ConfigSettings, HostSettings, FleetSettings, ConnectSettings):
    shard: str = flag(
        "0/1",
        "Host only part I of N equal parts of the fleet, counted from 0.",
        PROCESSES,
        metavar="I/N",
    )
    private: bool = flag(False, "Take part only if the run is private.", ACCESS, bool)
    out: Any = flag(
        None,
        "Write these vehicles' schedule, for `valleyfill export`.",
        OUTPUT,
        metavar="DIR",
        written=True,
    )
    overwrite: bool = flag(False, "Replace what an earlier run wrote in --out.", OUTPUT, bool)
