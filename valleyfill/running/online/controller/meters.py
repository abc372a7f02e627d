"""What a vehicle's meter shows of how it takes the power that it is offered.

It may have a ceiling, such as a charger on board that is smaller than was booked. Or it may take a
share of whatever is offered, as under a low voltage. Two readings in a row are needed for either.
"""

from dataclasses import dataclass, replace

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.remaining import lacking_kwh
from valleyfill.protocol.units import Floats
from valleyfill.running.online.vehicles import least_kw

_CEILING_BELOW = 0.9  # of what it should have taken. A smaller loss counts as a share
_EXACT = 0.995  # a meter's rounding explains the rest
_SAME_SHARE = 0.02
_LEAST_START = 0.375  # of its highest power: 6 A of 16. Under that, a car may just not start
_PROBE_STEP = 1 / 8  # of its highest power, above the ceiling,
_LEAST_PROBE = 1 / 2  # and at least this much in all
_PROBE_HOURS, _PROBE_SLOTS = 1.0, 4  # the shortest wait between two probes is the longer of these
_LONGEST_WAIT = 8  # times the shortest, between two probes that take room from others


@dataclass(frozen=True)
class Meter:
    """Powers are in kW, and energy in kW-slots since the vehicle's arrival."""

    reading: float | None = None  # in this slot
    counted: float = 0.0  # the last reading before this slot
    offers: tuple[float, ...] = ()  # since then, without the slots that had none
    doubt: tuple[float, float] | None = None  # the power and share of a first low reading
    ceiling: float | None = None
    share: float = 1.0
    share_before: float | None = None  # that it took of the last offer above a new ceiling
    probed: int = 0  # the slot in which it was last offered more than its ceiling
    wait: int = 1  # doubles with each probe in vain

    def offered(self, kw: float) -> "Meter":
        return replace(self, offers=(*self.offers, kw)) if kw > 0 else self

    def is_probe(self, kw: float, max_kw: float) -> bool:
        """Whether an offer is far enough above the ceiling to show if that still holds."""
        return self.ceiling is not None and kw > self.ceiling + max_kw * _PROBE_STEP / 2

    def learnt(self, slot: int, max_kw: float, adjustable: bool) -> "Meter":
        """After this slot's reading. One that is not `adjustable` is only switched on and off."""
        if self.reading is None:
            return self
        drawn, offers = max(0.0, self.reading - self.counted), self.offers
        new = replace(self, reading=None, counted=self.reading, offers=())
        if self.ceiling is not None and drawn * _CEILING_BELOW > sum(offers):
            return replace(new, ceiling=None, doubt=None)  # so earlier readings were late
        if not offers or (not drawn and max(offers) < _LEAST_START * max_kw):
            return new
        kw, share = _level(offers, drawn), min(1.0, drawn / sum(offers))
        new = replace(new, doubt=None, share_before=None)
        if self.ceiling is not None and self.is_probe(max(offers), max_kw):
            if kw >= (self.ceiling + max(offers)) / 2:
                return replace(new, ceiling=None, wait=1)
            return replace(new, ceiling=kw, wait=min(2 * self.wait, _LONGEST_WAIT))
        if self.share_before and abs(share - self.share_before) < _SAME_SHARE:
            return replace(new, ceiling=None, share=share)  # a lower offer has lowered its power
        if share >= self.share * _EXACT:
            return replace(new, share=1.0 if share >= _EXACT else max(share, self.share))
        if self.doubt is None:
            return replace(new, doubt=(kw, share))
        kw, share = max(kw, self.doubt[0]), max(share, self.doubt[1])
        if share >= self.share * _CEILING_BELOW or not adjustable:
            return replace(new, share=max(share, _PROBE_STEP))
        probed = slot if self.ceiling is None else self.probed
        return replace(new, ceiling=kw, share=1.0, share_before=share, probed=probed)


_NEW = Meter()


def _level(offers: tuple[float, ...], drawn: float) -> float:
    """The ceiling c at which Σ min(offer, c) is what was drawn."""
    rising = np.sort(offers)
    sums = rising.cumsum() + rising * np.arange(len(rising))[::-1]
    return float(np.interp(drawn, np.append(0, sums), np.append(0, rising)))


def as_metered(fleet: Fleet, meters: dict[str, Meter], slot_hours: float) -> Fleet:
    """The fleet to plan for: each at its ceiling, and asking enough to make up for its share."""
    assert fleet.past is not None
    own = [meters.get(id, _NEW) for id in fleet.ids]
    ceiling = np.array([np.inf if each.ceiling is None else each.ceiling for each in own])
    share = np.array([each.share for each in own])
    max_kw = np.minimum(
        fleet.max_kw, np.where(ceiling > 0, np.maximum(ceiling, least_kw(fleet)), 0)
    )
    asked_kwh = fleet.past.asked_kwh + lacking_kwh(fleet, slot_hours).clip(0) * (1 / share - 1)
    past = replace(fleet.past, asked_kwh=asked_kwh, planned=fleet.past.planned & (share == 1))
    return replace(fleet, max_kw=max_kw, past=past)


def probes_kw(
    fleet: Fleet,
    meters: dict[str, Meter],
    planned_kw: Floats,
    slot: int,
    slot_hours: float,
    pressing: bool,
) -> Floats:
    """The offer for each that is planned at its ceiling and is due to be tried above it; else 0.

    A `pressing` probe takes room from others, so each one in vain doubles the wait for the next.
    """
    offers_kw, needed_kw = np.zeros(len(fleet)), lacking_kwh(fleet, slot_hours) / slot_hours
    gap, least = max(_PROBE_SLOTS, _PROBE_HOURS / slot_hours), least_kw(fleet)
    for row, id in enumerate(fleet.ids):
        meter, max_kw = meters.get(id, _NEW), fleet.max_kw[row]
        if meter.ceiling is None or slot - meter.probed < gap * (meter.wait if pressing else 1):
            continue
        kw = max(meter.ceiling + max_kw * _PROBE_STEP, max_kw * _LEAST_PROBE, least[row])
        kw, at_ceiling = min(kw, max_kw, needed_kw[row]), planned_kw[row] >= meter.ceiling * _EXACT
        if (
            at_ceiling
            and fleet.stop[row] > slot
            and kw >= least[row]
            and meter.is_probe(kw, max_kw)
        ):
            offers_kw[row] = kw
    return offers_kw
