"""Everything that a finished run knows, before it is shown or stored."""

from dataclasses import dataclass
from typing import Any

from protocol.horizon import Horizon
from protocol.units import Floats, Ints


@dataclass(frozen=True)
class Stretches:
    """Stretches of constant nonzero power, in fleet order and then in time order."""

    vehicle: Ints  # index into the fleet
    start: Ints  # slots: range(start, stop)
    stop: Ints
    milliwatts: Ints


@dataclass(frozen=True)
class Vehicles:
    ids: list[str]
    models: list[str]
    requested_kwh: Floats  # NaN where the file gave none
    delivered_kwh: Floats  # NaN for an unconfirmed vehicle
    unmet_kwh: Floats
    status: list[str]


@dataclass(frozen=True)
class RunData:
    summary: dict[str, Any]
    horizon: Horizon
    base_kw: Floats
    ev_kw: Floats
    uncontrolled_ev_kw: Floats
    target_kw: Floats | None
    price: Floats | None
    vehicles: Vehicles
    schedule: Stretches
    rounds: dict[str, list[Any]]  # the columns of rounds.csv; None is a blank
    traffic: dict[str, list[Any]]  # the columns of traffic.csv
    progress: dict[int, Floats]  # ev_kw after each round, or after a sample of them in a long run
