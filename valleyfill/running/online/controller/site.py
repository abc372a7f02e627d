"""A site that learns from its meters, goes on when a plan fails, and can look ahead."""

from copy import copy
from dataclasses import replace
from itertools import compress
from typing import Self

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.inputs import Conditions
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.units import Flags, Floats, Phasors, to_kw, to_milliwatts
from valleyfill.running.case import LocalCase
from valleyfill.running.online.controller.conditions import LiveKnown
from valleyfill.running.online.controller.meters import Meter, as_metered, probes_kw
from valleyfill.running.online.controller.planner import Planner
from valleyfill.running.online.deciding import Decider
from valleyfill.running.online.known import with_reserved
from valleyfill.running.online.site import NewPlan, Site, Situation
from valleyfill.running.online.vehicles import breaks, having_trait, pausing


class LiveSite(Site):
    known: LiveKnown

    def __init__(self, case: LocalCase, known: LiveKnown, planner: Planner) -> None:
        super().__init__(case, known, planner.safe_plan)
        self._planner = planner
        self.meters: dict[str, Meter] = {}  # by id, from a vehicle's arrival
        self.prices: tuple[int, Phasors] | None = None  # of the limits, as in `Decider`
        self.has_wishes = False
        self.failure: str | None = None  # why this slot has only a safe answer
        self.previewing = False  # if so, nothing happens that is not foreseen

    def copy(self) -> Self:
        """One that can be changed while this one stays as it is."""
        twin = copy(self)
        twin.fleet, twin.known = self.fleet.take(np.arange(len(self.fleet))), self.known.copy()
        twin.meters = dict(self.meters)
        return twin

    def meter(self, row: int, kwh: float) -> None:
        hours, id = self.horizon.slot_hours, self.fleet.ids[row]
        charged = int(to_milliwatts(np.array([kwh / hours]))[0])
        if abs(to_kw(charged - self.past.charged)[row]) * hours > MET_KWH:
            self.past.charged[row], self.past.planned[row] = charged, False
            self.changed("energy")
        if id in self.meters:
            self.meters[id] = replace(self.meters[id], reading=kwh / hours)

    def measure(self, kw: Floats) -> None:
        if self.known.measure(self.slot, kw):
            self.changed("load")

    def arrive(self, fleet: Fleet) -> None:
        super().arrive(fleet)
        self.meters |= {id: Meter() for id in compress(fleet.ids, pausing(fleet))}

    def depart(self, leaving: Flags) -> None:
        for id in compress(self.fleet.ids, leaving):
            self.meters.pop(id, None)
        super().depart(leaving)

    def commit(self) -> None:
        """A vehicle that takes a share of its offers is counted with that."""
        power = self.power()
        for row, id in enumerate(self.fleet.ids):
            if (meter := self.meters.get(id)) is not None:
                self.meters[id] = meter.offered(float(to_kw(power[row])))
                self.past.charged[row] -= round(power[row] * (1 - meter.share))
        super().commit()
        self.known.move_to(self.slot)

    def skip(self, slots: int) -> None:
        """Go on by slots in which nobody was offered any power."""
        self._learn()
        self.past.planned[:] = False
        self._advance(np.zeros(len(self.fleet), np.int64), slots)
        self.known.move_to(self.slot)
        self.changed("time")

    def warnings(self) -> list[str]:
        """Of this slot, once its power stands."""
        time = self.horizon.label(self.slot)
        warnings = [
            f"no {name} is known for {time}, so that of the latest known day stands in"
            for name in self.known.newly_unknown(self.slot)
        ]
        failed = (
            f"{self.failure}; the answer for {time} keeps the limits, and the next step tries again"
        )
        return warnings + [failed] * (self.failure is not None)

    def _settle(self, now: Conditions) -> None:
        if self.previewing:
            if self.slot >= self.due:
                self.changed("time")
            self._plan_if_needed(now)
            return
        self.failure = None
        self._learn()
        self._look_around(now)
        self._plan_if_needed(now)
        self._probe(now)
        try:
            self._review(now)
        except RunError as error:
            self.failure, self.due = str(error), self.slot + 1
            self.past.plan[:], self.past.planned[:] = 0, False

    def _learn(self) -> None:
        fleet, adjustable = self.fleet, having_trait(self.fleet, "any_power", "minimum")
        for row, id in enumerate(fleet.ids):
            if (old := self.meters.get(id)) is not None and old.reading is not None:
                new = self.meters[id] = old.learnt(self.slot, fleet.max_kw[row], adjustable[row])
                if (new.ceiling, new.share) != (old.ceiling, old.share):
                    self.past.planned[row] = False
                    self.changed("energy")

    def _probe(self, now: Conditions) -> None:
        """Offer more to those that have long been at their ceilings: from spare room, if it can."""
        if self.failure is not None or all(each.ceiling is None for each in self.meters.values()):
            return
        hours, has_peak = self.horizon.slot_hours, self.known.foreseen.tariff.demand is not None
        for pressing in (True,) if has_peak else (False, True):  # room above a peak is not spare
            power = self._planned_now()
            offer_kw = probes_kw(self.fleet, self.meters, to_kw(power), self.slot, hours, pressing)
            offer = to_milliwatts(offer_kw)
            if not (more := (offer - power).clip(0) * (offer > 0)).any():
                return
            offers = {self.fleet.ids[row]: int(offer[row]) for row in more.nonzero()[0]}
            if pressing:
                self.changed("probe")
                self._plan_if_needed(with_reserved(now, self.fleet, more))
            power = np.array(list(map(offers.get, self.fleet.ids, self._planned_now())))
            fits = not breaks(now.network, self.fleet, power[:, None])
            if fits:
                self.past.plan[:, 0], self.due = power, self.slot + 1
                self.past.planned[[id in offers for id in self.fleet.ids]] = False
            if fits or pressing:
                self.meters |= {id: replace(self.meters[id], probed=self.slot) for id in offers}
                return

    def _new_plan(self, situation: Situation) -> NewPlan:
        fleet = as_metered(situation.fleet, self.meters, self.horizon.slot_hours)
        conditions = replace(situation.conditions, has_wishes=self.has_wishes)
        situation = situation._replace(fleet=fleet, conditions=conditions)
        if self.failure is None:
            try:
                case = self._planner.case_for(
                    replace(self.known.foreseen, has_wishes=self.has_wishes)
                )
                decider = Decider(case, self._planner.run)
                decider.prices = self.prices
                plan = decider(situation)
                self.prices = decider.prices
                return plan
            except Exception as error:  # whatever it is, the chargers need an answer
                self.failure = str(error) or repr(error)
        return super()._new_plan(situation)
