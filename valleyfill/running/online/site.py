"""The vehicles that are plugged in, the plan for them, and when it must be made again."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from valleyfill.agents.fleet import Fleet, Progress, joined
from valleyfill.agents.remaining import lacking_kwh
from valleyfill.agents.trips import Charges, drive, first_stays, follows
from valleyfill.agents.wishes import EXTRA, TRIP, stating
from valleyfill.inputs import Conditions
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.units import Flags, Floats, Ints, to_kw
from valleyfill.running.case import LocalCase
from valleyfill.running.online.expecting import expectation_of, stays_of
from valleyfill.running.online.known import ENDLESS, Known, beginning_with, differ
from valleyfill.running.online.vehicles import by_node, having_trait

ROUNDING_KWH = 1e-5  # less than this is the rounding of a request to whole milliwatts
_REVIEWS = 8
_TRIES = 5  # together they have the rounds of a decision with kinks


class Situation(NamedTuple):
    """What one decision knows. Its horizon begins with the slot to be committed."""

    slot: int
    cause: str
    fleet: Fleet  # whole stays, with their past
    conditions: Conditions
    peak_kw: float  # of the total load, that is already certain


class NewPlan(NamedTuple):
    plan: Ints  # vehicles × slots
    resumable: bool  # whether the next plan may start from it
    lasts: int  # how many slots it may be followed, if nothing happens


class Site:
    """Vehicles whose `first` is still to come are stand-ins. Windows are as their drivers state.

    The later stays of a vehicle with trips are no stand-ins: they do begin when their time comes.
    """

    def __init__(
        self, case: LocalCase, known: Known, decide: Callable[[Situation], NewPlan]
    ) -> None:
        assert case.outlook is not None
        self.known, self.horizon, self.lookahead = known, known.horizon, case.outlook.slots
        self._catalog, self._seed, self._decide = case.catalog, case.plan.seed, decide
        self.slot, self._expects_recent = 0, case.outlook.expects_recent
        self.fleet = self._with_past(replace(case.fleet.take(slice(0)), model_names=()))
        self.expectation = expectation_of(case, rolling=known.end == ENDLESS)
        self.cause: str | None = None  # of the new plan that is called for
        self.due = known.end  # the slot in which one is called for if nothing happens
        self._now: Conditions | None = None  # of this slot, once its power stands

    @property
    def actual(self) -> Conditions:
        return self.known.actual

    @property
    def past(self) -> Progress:
        assert self.fleet.past is not None
        return self.fleet.past

    @property
    def present(self) -> Flags:
        return self.fleet.first <= self.slot

    @property
    def only_charging(self) -> Flags:
        """Those that have nothing more to do once they have their energy."""
        wishing = stating(self.fleet, EXTRA) | self._trips
        return ~self._custom & ~having_trait(self.fleet, "battery") & ~wishing

    def arrive(self, fleet: Fleet) -> None:
        self.fleet = joined(self.fleet, self._with_past(fleet))
        self.changed("arrival")

    def depart(self, leaving: Flags) -> None:
        """Of a vehicle's stays only the first may leave. It hands its battery to the next."""
        fleet = self.fleet
        if self.past.plan[leaving].any():
            self.changed("departure")
        if (later := follows(fleet) & np.roll(leaving, 1)).any():
            fleet.columns["initial_kwh"][later] = self._charges().arrival[later]
        drawn_kwh = to_kw(self.past.charged) * self.horizon.slot_hours
        kwh = np.where(fleet.stop > self.slot, drawn_kwh, self.past.asked_kwh)
        if over := stays_of(fleet, leaving & (fleet.first < self.slot), kwh):
            self.expectation = self.expectation.remembering(over, self.slot)
        self.fleet = self.fleet.take((~leaving).nonzero()[0])

    def revise(self, rows: Ints, asked_kwh: Floats) -> None:
        self.fleet.energy_kwh[rows] = self.past.asked_kwh[rows] = asked_kwh
        self.past.planned[rows] = False
        self.changed("energy")

    def changed(self, cause: str) -> None:
        self.cause, self._now = self.cause or cause, None

    def power(self) -> Ints:
        """This slot's milliwatts for each row of `fleet`, from a new plan if one is called for."""
        if self._now is None:
            now = self.known.now(self.slot)
            self._settle(now)
            self._now = now
        return self._planned_now()

    def commit(self) -> None:
        power = self.power()
        assert self._now is not None
        self.known.commit(self.slot, self._now.base_kw[0] + to_kw(power).sum())
        self._advance(power, 1)

    def _advance(self, power: Ints, slots: int) -> None:
        """Count this slot's power, and go on by so many slots. Any others must have had none."""
        past = self.past
        for row in (self._custom & self.present).nonzero()[0].tolist():
            past.committed[row] = np.append(past.committed[row], np.full(slots, power[row]))
        charged, fed = past.charged + power, past.fed + np.minimum(power, 0)
        past = replace(past, starts=past.starts + ((power > 0) & (past.last_mw <= 0)))
        past = replace(past, charged=charged, fed=fed, last_mw=power, plan=past.plan[:, slots:])
        self.fleet, absent = replace(self.fleet, past=past), ~self.present
        self.slot, self._now = self.slot + slots, None
        # When a stand-in's time has come, a real vehicle arrives or none does.
        due = absent & self.present
        if (due & self._trips).any():
            self.changed("arrival")
        if (gone := due & ~self._trips).any():
            if self.past.plan[gone].any() or (self._expects_recent and self.present.all()):
                self.changed("departure")
            self.fleet = self.fleet.take((~gone).nonzero()[0])

    def _settle(self, now: Conditions) -> None:
        self._look_around(now)
        self._plan_if_needed(now)
        self._review(now)

    @property
    def _trips(self) -> Flags:
        return stating(self.fleet, TRIP)

    @property
    def _custom(self) -> Flags:
        custom = list(map(self._catalog.is_custom, self.fleet.model_names))
        return np.array(custom, np.bool_)[self.fleet.model]

    def _charges(self) -> Charges:
        """Of the vehicles with trips, if they drew no more."""
        gained_kwh = self.past.asked_kwh - lacking_kwh(self.fleet, self.horizon.slot_hours)
        return drive(self.fleet, gained_kwh * self.fleet.efficiencies)

    def _with_past(self, fleet: Fleet) -> Fleet:
        return replace(fleet, past=Progress.none(fleet.energy_kwh.copy(), self._seed))

    def _planned_now(self) -> Ints:
        plan = self.past.plan
        return plan[:, 0].copy() if plan.shape[1] else np.zeros(len(plan), np.int64)

    def _look_around(self, now: Conditions) -> None:
        """What calls for a new plan without anyone saying so."""
        slot, fleet = self.slot, self.fleet
        if not len(fleet):
            return
        if slot >= self.due:
            self.changed("time")
        if differ(now, self.known.foreseen_now(slot)):
            self.changed("load")
        # One that is short and stays longer than it said is given the time that it needs.
        lacking = lacking_kwh(fleet, self.horizon.slot_hours)
        latest = np.full(len(fleet), self.known.end)
        if self._trips.any():
            lacking = np.where(self._trips, self._charges().lacking / fleet.efficiencies, lacking)
            latest = np.where(np.roll(follows(fleet), -1), np.roll(fleet.first, -1), latest)
        late = (fleet.stop <= slot) & (lacking > MET_KWH) & (fleet.max_kw > 0)
        late &= ~self._custom & ~follows(fleet) & (latest > slot)
        if late.any():
            slots = np.ceil(lacking[late] / (fleet.max_kw[late] * self.horizon.slot_hours))
            fleet.stop[late] = np.minimum(slot + slots, latest[late])
            self.past.planned[late] = False
            self.changed("stay")

    def _plan_if_needed(self, now: Conditions) -> None:
        """When the last stand-in has gone, the prices are far off, and the plan may be the last.

        So if that plan leaves someone short, it is made again until the shortfall stands still.
        """
        before_kwh, hours = 0.0, self.horizon.slot_hours
        for left in reversed(range(_TRIES if self.cause else 0)):
            self._plan(now)
            if not (left and self._expects_recent and self.present.all()):
                return
            lacking = lacking_kwh(self.fleet, hours) - to_kw(self.past.plan.sum(axis=1)) * hours
            kwh = lacking[self.past.planned].clip(0).sum()
            if min(kwh, abs(kwh - before_kwh)) <= MET_KWH:
                return
            self.cause, before_kwh = "shortfall", kwh

    def _plan(self, now: Conditions) -> None:
        assert self.cause is not None
        cause, self.cause, self.due = self.cause, None, self.known.end
        if not (self._active() & self.present & (self.fleet.stop > self.slot)).any():
            self.past.plan[self.present] = 0
            return
        self.fleet = self.expectation.joining(self.fleet, self.slot, self.lookahead, self.known.end)
        slot, rows = self.slot, self._active().nonzero()[0]
        stops = self.fleet.stop[rows]
        # A user's agent cannot be asked for a part of its stay.
        stop = int(np.where(self._custom[rows], stops, stops.clip(0, slot + self.lookahead)).max())
        fleet = self.fleet.take(rows)
        assert fleet.past is not None
        plan = np.zeros((len(rows), stop - slot), np.int64)
        plan[:, : fleet.past.plan.shape[1]] = fleet.past.plan[:, : stop - slot]
        past = replace(fleet.past, plan=plan)
        fleet = replace(fleet, first=fleet.first - slot, stop=stops - slot, past=past)
        ahead = beginning_with(now, self.known.ahead(slot, stop))
        peak_kw = self.known.peak_kw(slot, stop)
        answer = self._new_plan(Situation(slot, cause, fleet, ahead, peak_kw))

        plan = np.zeros((len(self.fleet), stop - slot), np.int64)
        planned = np.zeros(len(self.fleet), np.bool_)
        plan[rows], planned[rows] = answer.plan, answer.resumable & (stops <= stop)
        self.fleet = replace(self.fleet, past=replace(self.past, plan=plan, planned=planned))
        self.due = slot + answer.lasts
        if (stops > stop).any() or (self._trips & ~self._active()).any():  # more comes into view
            self.due = min(self.due, slot + max(1, self.lookahead // 4))

    def _new_plan(self, situation: Situation) -> NewPlan:
        return self._decide(situation)

    def _active(self) -> Flags:
        wanting = lacking_kwh(self.fleet, self.horizon.slot_hours) > ROUNDING_KWH
        active = (wanting | ~self.only_charging) & (self.fleet.stop > self.slot)
        if (trips := self._trips).any():
            # A vehicle's later stays are planned as far as they are in view without a gap.
            unseen = (~self.present & (self.fleet.stop > self.slot + self.lookahead)).cumsum()
            head = first_stays(self.fleet)
            active[trips] = (unseen == np.append(0, unseen)[head])[trips]
        return active

    def _review(self, now: Conditions) -> None:
        """Put this slot to the network's exact model, and plan again until it passes."""
        if (network := now.network) is None or network.review is None:
            return
        review = network.review
        for _ in range(_REVIEWS):
            if not (power := self._planned_now()).any():
                return
            passed, corrected = review(network, to_kw(by_node(network, self.fleet, power[:, None])))
            if passed:
                return
            # The next reviewer knows how many came before it, and in the end only tightens.
            assert corrected.review is not None
            review = corrected.review
            network.base_kw[:], network.cap_kw[:] = corrected.base_kw, corrected.cap_kw
            self.changed("power flow")
            self._plan_if_needed(now)
        raise RunError(
            f"the power flow still finds a breach at {self.horizon.label(self.slot)}, "
            "after every correction of the limits"
        )
