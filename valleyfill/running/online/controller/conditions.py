"""What a live site knows: its inputs as last updated, what it has measured, and changed limits."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from valleyfill.inputs import Conditions
from valleyfill.inputs.conditions import check_range
from valleyfill.inputs.live import LiveInputs, name_of
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.timeline.series import Series
from valleyfill.inputs.timeline.updates import Updates, part_of
from valleyfill.inputs.timeline.zones import DAY, HOUR, instant_of, wall_of
from valleyfill.protocol.units import Flags, Floats
from valleyfill.running.online.controller.limits import Change, changed_caps, with_change
from valleyfill.running.online.known import ENDLESS, Known, own


@dataclass(frozen=True)
class Learnt:
    """All that was not given at the start. Loads have an entry for each node, or else one."""

    updates: dict[str, Updates]
    changes: tuple[Change, ...] = ()
    seen_kw: Floats | None = None  # the load as last measured,
    error_kw: Floats | None = None  # and what that was above the forecast
    peak_kw: float = 0.0  # on this month's earlier days: of the total load,
    billed_kw: float = 0.0  # and of the means that a demand charge counts


class LiveKnown(Known):
    """Rolling, its arrays begin with the day and reach a plan's length beyond it."""

    def __init__(self, inputs: LiveInputs, lookahead: int, remarks: Remarks) -> None:
        self.inputs, self.horizon = inputs, inputs.horizon
        self.end = ENDLESS if inputs.rolling else self.horizon.slots
        self._span = -(-(DAY + HOUR) // (60 * self.horizon.slot_minutes)) + lookahead
        self.learnt = Learnt(inputs.first_updates())
        self._measured: Flags | None = None  # the nodes, in this slot
        self.lay(0, self._span if inputs.rolling else self.end, np.zeros(0), remarks)

    @property
    def stop(self) -> int:
        return self.first + len(self.total_kw)

    def lay(self, first: int, stop: int, past_kw: Floats, remarks: Remarks | None = None) -> None:
        """Make the arrays anew. `past_kw` is the total load so far, from the slot `first`."""
        horizon = part_of(self.horizon, first, stop)
        *laid, self.given = self.inputs.lay(horizon, self.learnt.updates, remarks or Remarks())
        self.first, (self.actual, self.foreseen) = first, map(self._with_billed_peak, laid)
        self.checksum = zlib.crc32(
            b"".join(self.given[role].tobytes() for role in sorted(self.given))
        )
        self.total_kw = np.append(past_kw, self.foreseen.base_kw[len(past_kw) :])

    def update(self, series: dict[str, Series], slot: int, remarks: Remarks) -> None:
        """A new forecast also ends the correction of the old one."""
        learnt, now = self.learnt, part_of(self.horizon, slot, slot + 1)
        updates = dict(learnt.updates)
        for role, each in series.items():
            old = updates.get(role, Updates())
            updates[role] = new = old.added(each, now, self.inputs.settings.fill, remarks)
            if new.values is not None and len(new.values):
                check_range(role, new.values)
        if self.inputs.load_role in series:
            learnt = replace(learnt, seen_kw=None, error_kw=None)
        self.learnt, old_warnings = replace(learnt, updates=updates), self.actual.warnings
        self.lay(self.first, self.stop, self.total_kw[: slot - self.first])
        remarks.warnings += [each for each in self.actual.warnings if each not in old_warnings]

    def change(self, change: Change, slot: int) -> None:
        self.learnt = replace(self.learnt, changes=with_change(self.learnt.changes, change, slot))

    def measure(self, slot: int, kw: Floats) -> bool:
        """`kw` is NaN for a node that is not measured. Returns whether the forecast changes."""
        old, self._measured, kw = self.learnt, ~np.isnan(kw), kw.round(6)
        error_kw = (kw - _loads(self._one(self.foreseen, slot))[0]).round(6)
        old_seen, old_error = (
            np.zeros(len(kw)) if v is None else v for v in (old.seen_kw, old.error_kw)
        )
        seen_kw = np.where(self._measured, kw, old_seen)
        error_kw = np.where(self._measured, error_kw, old_error)
        self.learnt = replace(old, seen_kw=seen_kw, error_kw=error_kw)
        return bool(((error_kw != old_error) | ((error_kw < 0) & (seen_kw != old_seen))).any())

    def now(self, slot: int) -> Conditions:
        now = self._one(self.actual, slot)
        kw = self._corrected_kw(now) if self.inputs.load_role == "base" else _loads(now)
        if self._measured is not None and self.learnt.seen_kw is not None:
            kw = np.where(self._measured, self.learnt.seen_kw, kw)
        return self._with(own(now), slot, kw)

    def foreseen_now(self, slot: int) -> Conditions:
        now = own(super().foreseen_now(slot))
        return self._with(now, slot, self._corrected_kw(now))

    def ahead(self, slot: int, stop: int) -> Conditions:
        if stop > self.stop:  # a user's agent is planned to its departure
            self.lay(self.first, stop, self.total_kw[: slot - self.first])
        ahead = super().ahead(slot, stop)
        return self._with(ahead, slot, self._corrected_kw(ahead))

    def move_to(self, slot: int) -> None:
        """Leave behind each day that has ended. A new month has no peak yet."""
        self._measured = None
        while self.inputs.rolling and (first := self._next_day()) <= slot:
            count, past = first - self.first, part_of(self.horizon, self.first, first)
            updates = {
                role: self.learnt.updates.get(role, Updates()).after(values[:count], past)
                for role, values in self.given.items()
            }
            peak_kw = max(self.learnt.peak_kw, float(self.total_kw[:count].max()))
            billed_kw = 0.0
            if (demand := self.foreseen.tariff.demand) is not None:
                by_slot = demand.by_slot(demand.means_kw(self.total_kw))
                billed_kw = max(self.learnt.billed_kw, float(by_slot[:count].max()))
            if past.time(0).month != past.time(count).month:
                peak_kw = billed_kw = 0.0
            self.learnt = replace(
                self.learnt, updates=updates, peak_kw=peak_kw, billed_kw=billed_kw
            )
            self.lay(first, first + self._span, np.zeros(0))

    def peak_kw(self, slot: int, stop: int) -> float:
        return max(self.learnt.peak_kw, super().peak_kw(slot, stop))

    def newly_unknown(self, slot: int) -> list[str]:
        """The series whose values end before this slot, or have ended when the day begins."""
        at = slot - self.first
        return [
            name_of(role)
            for role, values in self.given.items()
            if np.isnan(values[at]).any() and not (at and np.isnan(values[at - 1]).any())
        ]

    def _next_day(self) -> int:
        seconds, zone = 60 * self.horizon.slot_minutes, self.horizon.zone
        wall = wall_of(self.horizon.start_seconds + self.first * seconds, zone)
        midnight = instant_of(wall - wall % DAY + DAY, zone)
        return max(self.first + 1, -int((self.horizon.start_seconds - midnight) // seconds))

    def _with_billed_peak(self, conditions: Conditions) -> Conditions:
        if (demand := conditions.tariff.demand) is None:
            return conditions
        demand = replace(demand, paid_kw=max(demand.paid_kw, self.learnt.billed_kw))
        return replace(conditions, tariff=replace(conditions.tariff, demand=demand))

    def _corrected_kw(self, foreseen: Conditions) -> Floats:
        """The last error carries forward, but lowers no load below what was seen, or below 0."""
        kw, learnt = _loads(foreseen), self.learnt
        if learnt.error_kw is None or learnt.seen_kw is None:
            return kw
        return np.asarray(np.maximum(kw + learnt.error_kw, np.minimum(kw, learnt.seen_kw.clip(0))))

    def _with(self, conditions: Conditions, slot: int, kw: Floats) -> Conditions:
        """Change them in place to this load, and to the limits as announced."""
        network, rows, more_kw = conditions.network, self.inputs.rows, kw - _loads(conditions)
        if (np.abs(more_kw) > 1e-6 / 2).any():
            conditions.base_kw[:] = (conditions.base_kw + more_kw.sum(axis=1)).round(6)
            if network is not None:
                network.base_kw[len(rows.limits) if rows else 0 :] = conditions.base_kw
            if network is not None and rows is not None and conditions.node_kw is not None:
                new, count = rows.network((conditions.node_kw + more_kw).T), len(rows.limits)
                network.base_kw[:count], network.cap_kw[:count] = new.base_kw, new.cap_kw
                network = replace(network, review=new.review, first_slot=0)
        if network is not None:
            network.cap_kw[:] = changed_caps(network.cap_kw, slot, self.learnt.changes)
        return replace(conditions, network=network)


def _loads(conditions: Conditions) -> Floats:
    """Slots × nodes, or one column without any."""
    return (
        conditions.base_kw[:, None].copy()
        if conditions.node_kw is None
        else conditions.node_kw.real
    )
