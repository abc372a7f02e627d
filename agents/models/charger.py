"""What the built-in models share: a power and an energy in whole units, and their own columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from valleyfill.agents.algorithms.subproblem import scratch
from valleyfill.agents.cohort import Cohort
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.sets import Boxes
from valleyfill.agents.wishes import DELAY, MAX_STARTS, PRIORITY, WEAR, stating, wish
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import (
    MAX_PROFILE_MILLIWATTS,
    MILLIWATTS_PER_KW,
    Flags,
    Floats,
    Ints,
    to_milliwatts,
)

# A model's loads may add up to this many of the largest size. Six such sums, doubled for a change
# of profile, stay under `MAX_SUM_MILLIWATTS`.
_LARGEST_LOADS = 2**12
_LARGEST_WISH = 10**6


class RemainingDemand(NamedTuple):
    """The energy and window left of some stays, and own columns restated for the present slot."""

    energy_kwh: Floats
    stop: Ints
    columns: dict[str, Floats]


class Charger(Cohort):
    """Vehicles whose allowed profiles all add up to the same energy."""

    curtails = resumes = True
    own_columns: tuple[str, ...] = ()  # that it reads, besides those of every vehicle
    # The wishes that it honours. Wear is nothing to one that never feeds back.
    wishes: tuple[str, ...] = (PRIORITY, DELAY, WEAR)
    # Traits, which other code asks about through `models.having`:
    any_power = False  # it takes any power up to its maximum, in any slot
    battery = False  # it may feed power back, and so may have work left once it has its energy
    pauses = False  # it is switched off and on again
    tapers = False  # left alone, it draws less and less as it fills
    minimum = False  # it is off, or draws at least the column `min_kw`

    # One entry per vehicle:
    window_slots: Ints
    energy_mw_slots: Ints  # the sum of every allowed profile
    begun: Flags | bool = False  # online: it is in a run that it cannot resume once stopped

    def __init__(self, fleet: Fleet, rows: Ints, horizon: Horizon) -> None:
        super().__init__(fleet, rows, horizon)
        self.window_slots = fleet.stop - fleet.first
        self.max_mw = whole(fleet.max_kw)
        self._scratch = scratch(self.longest_window)
        requested = _requested_mw_slots(fleet, self.max_mw, horizon)
        self.energy_mw_slots = self._deliverable(fleet, horizon, requested)
        self.weight = self.energy_mw_slots * horizon.slot_hours / MILLIWATTS_PER_KW
        self.wanted = self.energy_mw_slots.astype(np.float64)
        short = self.energy_mw_slots < requested
        self.unmet_kwh = np.where(short, np.maximum(fleet.energy_kwh - self.weight, 0.0), 0.0)
        if DELAY in fleet.columns and stating(fleet, DELAY).any():
            self.delay_price = np.nan_to_num(wish(fleet, DELAY)) * horizon.slot_hours
            self.waited = 0 if fleet.waited is None else fleet.waited
            self.own_price = float((self.delay_price * (self.waited + self.window_slots)).max())

    def _deliverable(self, fleet: Fleet, horizon: Horizon, requested: Ints) -> Ints:
        """Set the model's own parameters, and return the milliwatt-slots that they let through."""
        fitting: Ints = np.minimum(requested, self.max_mw * self.window_slots)
        return fitting

    @classmethod
    def remaining(cls, stays: Fleet, lacking_kwh: Floats, horizon: Horizon) -> RemainingDemand:
        """Online: what is left to plan, given the energy that each vehicle still lacks."""
        return RemainingDemand(np.maximum(lacking_kwh, 0.0), stays.stop, {})

    def least_mw(self, most_mw: Ints) -> Ints:
        """The least positive power that each can draw now, if its highest is `most_mw`."""
        return np.ones_like(most_mw)

    def boxes(self) -> Boxes:
        """Any power up to the maximum: the set of `flexible`."""
        return Boxes(np.minimum(self.max_mw, self.energy_mw_slots), self.energy_mw_slots)

    @classmethod
    def with_own_columns(cls, fleet: Fleet, rows: Flags) -> Fleet:
        """Fill blanks of `own_columns` in this model's rows from what the file says elsewhere."""
        return fleet

    @classmethod
    def validate(cls, fleet: Fleet, horizon: Horizon) -> None:
        refuse_oversized(fleet, horizon, fitting_kwh(fleet, horizon))
        for name in (name for name in cls.wishes if name in fleet.columns):
            values = np.nan_to_num(column(fleet, name, signed=name == PRIORITY), nan=1.0)
            refuse(fleet, np.abs(values) > _LARGEST_WISH, f"{name} is over {_LARGEST_WISH:,}")
            if name in (PRIORITY, MAX_STARTS):
                refuse(fleet, values % 1 != 0, f"{name} must be a whole number")
            refuse(fleet, (values < 1) & (name == MAX_STARTS), f"{name} must be at least 1")


def fitting_kwh(fleet: Fleet, horizon: Horizon) -> Floats:
    """As much of each request as full power delivers in the window."""
    hours = (fleet.stop - fleet.first) * horizon.slot_hours
    fitting: Floats = np.minimum(fleet.energy_kwh, fleet.max_kw * hours)
    return fitting


def whole(kilo: Floats) -> Ints:
    """kW as milliwatts, or kW-slots as milliwatt-slots. What no profile can reach is capped."""
    cap = 2 * MAX_PROFILE_MILLIWATTS / MILLIWATTS_PER_KW
    return to_milliwatts(np.minimum(kilo, cap))


def _requested_mw_slots(fleet: Fleet, max_mw: Ints, horizon: Horizon) -> Ints:
    """Rounded so that a whole number of slots at full power stays one, as with 10/3 kW."""
    energy = whole(fleet.energy_kwh / horizon.slot_hours)
    with np.errstate(all="ignore"):
        slots = fleet.energy_kwh / (fleet.max_kw * horizon.slot_hours)
        nearest = np.rint(slots)
        exact = np.abs(slots - nearest) < 1e-12 * nearest
    exact &= (nearest <= horizon.slots) & (max_mw > 0)
    energy[exact] = nearest[exact].astype(np.int64) * max_mw[exact]
    return energy


def column(fleet: Fleet, name: str, signed: bool = False) -> Floats:
    """One of a model's own columns, with NaN where it is blank or absent."""
    cells = fleet.columns.get(name)
    if cells is None:
        return np.full(len(fleet), np.nan)
    if cells.dtype == object:
        cells = np.array([_number(fleet, name, row) for row in range(len(fleet))])
    values = cells.astype(np.float64)
    if not signed:
        refuse(fleet, (values < 0) | np.isinf(values), f"{name} must be finite and at least 0")
    return values


def _number(fleet: Fleet, name: str, row: int) -> float:
    cell = fleet.columns[name][row]
    try:
        return np.nan if cell is None or cell == "" else float(cell)
    except (TypeError, ValueError):
        raise fleet.error(row, f"{name} is {cell!r}, which is not a number") from None


def filled(fleet: Fleet, name: str, values: Floats | None, rows: Flags) -> Fleet:
    """The fleet with `values` in the blanks that a column has in these rows."""
    if values is None:
        return fleet
    own = fleet.columns.get(name, np.full(len(fleet), np.nan))
    blank = np.array([cell is None for cell in own]) if own.dtype == object else np.isnan(own)
    if not (lacking := rows & blank & ~np.isnan(values)).any():
        return fleet
    return replace(fleet, columns=fleet.columns | {name: np.where(lacking, values, own)})


def or_default(values: Floats, default: Floats | float) -> Floats:
    return np.where(np.isnan(values), default, values)


def refuse(fleet: Fleet, wrong: Flags, cause: str) -> None:
    if wrong.any():
        raise fleet.error(int(wrong.argmax()), cause)


def refuse_oversized(fleet: Fleet, horizon: Horizon, moved_kwh: Floats) -> None:
    most_kwh = MAX_PROFILE_MILLIWATTS / MILLIWATTS_PER_KW * horizon.slot_hours
    cause = f"one load can move at most {most_kwh:,.0f} kWh; check the units, or split it"
    refuse(fleet, moved_kwh > most_kwh, cause)
    most_kwh *= _LARGEST_LOADS
    if moved_kwh.sum() > most_kwh:
        cause = f"with it the loads of its model move over {most_kwh:,.0f} kWh; check the units"
        refuse(fleet, moved_kwh.cumsum() > most_kwh, cause)
