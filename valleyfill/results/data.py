"""Everything that a finished run knows, before it is shown or stored."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleyfill.broker.peers.spill import PIECE_RUNS, Pieces
from valleyfill.broker.problem.network import UNLIMITED_KW, Network
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, Ints


class Stretches:
    """Stretches of constant nonzero power, in fleet order and then in time order.

    Given a function, it gets the four columns only when they are needed: for a million flexible
    vehicles they take half a gigabyte.
    """

    def __init__(self, columns: Callable[[], Ints] | Sequence[Ints]) -> None:
        self._columns: Callable[[], Ints] | Sequence[Ints] | Ints = columns

    def unpack(self) -> Sequence[Ints] | Ints:
        """Each one's index into the fleet, first slot, slot after the last, and milliwatts."""
        if callable(self._columns):
            self._columns = self._columns()
        return self._columns

    def pieces(self) -> Iterator[Sequence[Ints] | Ints]:
        """The four columns for some rows at a time, none of them empty."""
        if isinstance(source := self._columns, Pieces):
            yield from (piece for piece in source if piece.size)
            return
        columns = self.unpack()
        for first in range(0, len(columns[0]), PIECE_RUNS):
            yield [column[first : first + PIECE_RUNS] for column in columns]


@dataclass(frozen=True)
class Vehicles:
    ids: Sequence[str]
    models: Sequence[str]
    requested_kwh: Floats  # NaN where the file gave none
    delivered_kwh: Floats  # NaN for an unconfirmed vehicle
    unmet_kwh: Floats
    status: Sequence[str]
    # Further columns of vehicles.csv, in order: floats with NaN, or objects that are str or None.
    details: dict[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class LimitResults:
    """The matrices are limits × slots, with NaN for a blank."""

    network: Network
    node: Ints  # of each vehicle
    loading: Floats  # as a share of the limit; blank where a limit of 0 is broken
    shadow_price: Floats  # what one more kW for the slot would take off the objective
    uncontrolled_loading: Floats
    base_loading: Floats

    @property
    def names(self) -> list[str]:
        return self.network.limits


@dataclass(frozen=True)
class RunData:
    summary: dict[str, Any]
    horizon: Horizon
    base_kw: Floats
    ev_kw: Floats
    uncontrolled_ev_kw: Floats  # with the generation that is then curtailed, like `foresight_ev_kw`
    target_kw: Floats | None
    price: Floats | None
    vehicles: Vehicles
    schedule: Stretches
    rounds: dict[str, list[Any]]  # the columns of rounds.csv; None is a blank
    traffic: dict[str, list[Any]]  # the columns of traffic.csv
    progress: dict[int, Floats]  # ev_kw after each round, or after a sample of them in a long run
    limits: LimitResults | None = None
    # Of an online run:
    decisions: dict[str, list[Any]] | None = None  # the columns of decisions.csv
    foresight_ev_kw: Floats | None = None
    curtailed_kw: Floats | None = None  # of generation, in a run with an export limit
    export_price: Floats | None = None

    @property
    def total_kw(self) -> Floats:
        return self.base_kw + self.ev_kw + (0.0 if self.curtailed_kw is None else self.curtailed_kw)

    @property
    def agent_only(self) -> bool:
        """Whether it is one agent's schedule, without the figures of the run."""
        return bool(self.summary.get("agent_only"))

    def require_whole_run(self) -> None:
        if self.agent_only:
            raise InputError(
                "this is the schedule of one agent's vehicles, for `valleyfill export`. The "
                "coordinator's result has the report and the plots"
            )

    @property
    def further_tables(self) -> list[str]:
        """The names of the optional tables that this run has."""
        return [name for name in ("limits", "decisions") if getattr(self, name) is not None]


def capacity_kw(data: RunData, export: bool = False) -> Floats | None:
    """The most that the total load may be: `--capacity`, or the limit at the root of a tree.

    With `export`, the most that may be exported, where that is stated. NaN in a slot without one.
    """
    if data.limits is None:
        return None
    network = data.limits.network
    if (cap_kw := network.export_kw if export else network.cap_kw) is None:
        return None
    own = np.bincount(network.limit_of, network.coefficient == 1, len(network.limits))
    whole = network.tree.sum_up(own.astype(np.float64)[:, None])[:, 0]
    total = (whole == len(network.nodes)) & (np.abs(network.base_kw - data.base_kw) < 1e-5).all(1)
    most_kw = np.fmin.reduce(cap_kw[total], axis=0, initial=UNLIMITED_KW)
    stated = most_kw < UNLIMITED_KW
    return np.where(stated, most_kw, np.nan) if stated.any() else None
