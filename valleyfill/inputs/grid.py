"""What the coordinator knows."""

from dataclasses import dataclass

from protocol.horizon import Horizon
from protocol.units import Floats


@dataclass(frozen=True)
class Grid:
    horizon: Horizon
    base_kw: Floats
    target_kw: Floats | None
    price: Floats | None  # per kWh
    households: float
    notices: list[str]
    warnings: list[str]
