"""A constant-current, constant-voltage charging curve that can be shifted in time."""

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models.charger import column, or_default, refuse, whole
from valleyfill.agents.models.shifted.shiftable import Shiftable
from valleyfill.agents.sets import spread
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, Ints

TAPER_SHARE = 0.2  # of energy_kwh
CUTOFF_SHARE = 0.2  # of max_kw


class Taper(Shiftable):
    """Full power until `taper_kwh` is left to charge; then less and less, down to `cutoff_kw`."""

    own_columns = ("taper_kwh", "cutoff_kw")
    tapers = True

    @classmethod
    def validate(cls, fleet: Fleet, horizon: Horizon) -> None:
        super().validate(fleet, horizon)
        column(fleet, "taper_kwh")
        cutoff_kw = column(fleet, "cutoff_kw")
        refuse(fleet, cutoff_kw == 0, "cutoff_kw must be above 0, or charging never ends")
        refuse(fleet, cutoff_kw > fleet.max_kw, "cutoff_kw is above max_kw")

    @classmethod
    def _fixed_columns(cls, stays: Fleet) -> dict[str, Floats]:
        return {
            "taper_kwh": or_default(column(stays, "taper_kwh"), TAPER_SHARE * stays.energy_kwh),
            "cutoff_kw": or_default(column(stays, "cutoff_kw"), CUTOFF_SHARE * stays.max_kw),
        }

    def _deliverable(self, fleet: Fleet, horizon: Horizon, requested: Ints) -> Ints:
        taper_kwh, cutoff_kw = self._fixed_columns(fleet).values()
        power, cutoff = np.maximum(self.max_mw, 1), np.maximum(whole(cutoff_kw), 1)
        taper = np.where(cutoff < power, whole(taper_kwh / horizon.slot_hours), 0)
        window = np.where(self.max_mw > 0, self.window_slots, 0)

        self.full_slots = np.minimum(np.maximum(requested - taper, 0) // power, window)
        energy: Ints = self.full_slots * power
        owner, self.tail_mw = _tails(
            requested - energy, taper, power, cutoff, window - self.full_slots
        )
        self.tail_offset = np.searchsorted(owner, np.arange(len(fleet) + 1))
        np.add.at(energy, owner, self.tail_mw)
        return energy


def _tails(left: Ints, taper: Ints, power: Ints, cutoff: Ints, room: Ints) -> tuple[Ints, Ints]:
    """The vehicle and the mean power of every slot after those at full power, while there is room.

    With r left to charge, the power is cutoff + k·r, where k = (power − cutoff) / taper, up to
    `power`. So from the moment at which the taper begins, at power p, it is p·exp(−k·t).
    """
    k = np.where(taper > 0, (power - cutoff) / np.maximum(taper, 1), 1.0)
    p = cutoff + k * np.minimum(left, taper)
    lead = np.maximum(left - taper, 0) / power
    duration = lead + np.log(p / cutoff) / k
    count = np.minimum(np.ceil(duration), room).astype(np.int64)

    owner, place = spread(count)
    elapsed = place + 1
    decayed = -np.expm1(-k[owner] * (elapsed - lead[owner]))
    curve = (power * lead)[owner] + (p / k)[owner] * decayed
    charged = np.where(elapsed < duration[owner], np.rint(curve), left[owner]).astype(np.int64)
    tail = np.minimum(np.where(elapsed > 1, charged - np.roll(charged, 1), charged), power[owner])
    return owner[tail > 0], tail[tail > 0]
