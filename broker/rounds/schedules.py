"""Each vehicle's part of a result, from the final profiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.spill import Pieces
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.messages import Final, Profiles
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.rows import sum_rows, total_rows
from valleyfill.protocol.texts import Coded
from valleyfill.protocol.units import Floats, Ints, to_kw
from valleyfill.protocol.vectors import unpack_floats
from valleyfill.support.cores import on_cores

UNCONFIRMED = "unconfirmed"  # its process gave no final profile
DIVERGED = "diverged"  # its process's final profiles do not add up to what was counted


@dataclass(frozen=True, kw_only=True)
class Schedules:
    """The arrays are in fleet order."""

    ids: Sequence[str]
    models: Coded
    requested_kwh: Floats
    delivered_kwh: Floats
    unmet_kwh: Floats
    notes: dict[int, str]  # by vehicle: why it was not scheduled, or cannot be vouched for
    stretches: Callable[[], Ints]  # four rows: vehicle, first slot, end slot, milliwatts
    withheld_kwh: Floats | None = None  # of `unmet_kwh`, the part that limits are the cause of


def schedules_of(
    assembly: Assembly,
    closing: Exchange,
    horizon: Horizon,
    limits: bool,
    counted: Ints | None = None,
    exact: bool = False,
) -> tuple[Schedules, Ints]:
    """With the load that they add up to. `counted` is each member's load by the rounds.

    Only if that is `exact` does a difference from it mean that a member has diverged.
    """
    delivered_kwh, unmet_kwh = np.zeros((2, len(assembly.ids)))
    ev, pieces = np.zeros(horizon.slots, np.int64), Pieces()
    notes: dict[int, str] = {}
    for member in assembly.members:
        first = member.first_vehicle
        own = range(first, first + len(member.ids))
        notes |= {first + row: note for row, note in member.notes.items()}
        if (answer := closing.answers.get(member)) is None:
            assert counted is not None
            ev += counted[member.index]
            unmet_kwh[own] = delivered_kwh[own] = np.nan
            notes |= dict.fromkeys(own, UNCONFIRMED)
            continue
        sums, held = _totals(answer.parts, len(own), horizon.slots)
        for final, runs in zip(answer.parts, answer.runs, strict=True):
            assert isinstance(final, Final)
            unmet = unpack_floats(final.unmet_kwh)
            unmet_kwh[first + final.first :][: len(unmet)] = unmet
            pieces.add(final, first, runs)
        np.multiply(to_kw(sums), horizon.slot_hours, out=delivered_kwh[first : own.stop])
        ev += held
        if exact and counted is not None and (held != counted[member.index]).any():
            notes |= dict.fromkeys(own, DIVERGED)
    withheld_kwh = None
    if limits:
        need_kwh = assembly.need_kwh()
        lacking_kwh = need_kwh - delivered_kwh  # NaN if it has no need, or is silent
        if assembly.own_price is not None:  # a stay's energy need not be for its own need
            lacking_kwh = unmet_kwh - (assembly.requests_kwh - need_kwh).clip(0)
        withheld_kwh = np.where(lacking_kwh > MET_KWH, lacking_kwh, 0.0)
    schedules = Schedules(
        ids=assembly.ids,
        models=assembly.models,
        requested_kwh=assembly.requests_kwh,
        delivered_kwh=delivered_kwh,
        unmet_kwh=unmet_kwh,
        notes=notes,
        stretches=pieces,
        withheld_kwh=withheld_kwh,
    )
    return schedules, ev


def _totals(finals: list[Profiles], vehicles: int, slots: int) -> tuple[Ints, Ints]:
    """The sums by vehicle and by slot. No vehicle is in two parts."""
    sums = np.zeros(vehicles, np.int64)

    def add(final: Profiles) -> Ints:
        rows, load = final.rows, np.zeros((1, slots), np.int64)
        total_rows(rows, sums)
        sum_rows(rows, load, 0)
        return load

    return sums, np.vstack(on_cores(add, finals, len(finals) * len(finals[0].rows))).sum(axis=0)
