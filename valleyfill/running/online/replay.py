"""`--online`: a fleet file, told to a site as time passes."""

from collections import defaultdict
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import having
from valleyfill.agents.remaining import lacking_kwh
from valleyfill.agents.trips import follows
from valleyfill.agents.wishes import TRIP, stating
from valleyfill.broker.rounds.checkpoint import Journal
from valleyfill.protocol.record import Recorder
from valleyfill.protocol.units import Ints, to_kw
from valleyfill.running.case import LocalCase
from valleyfill.running.coordinating import Ending
from valleyfill.running.logger import Logger
from valleyfill.running.online.deciding import Decider, Decision
from valleyfill.running.online.hindsight import foresee, reckon
from valleyfill.running.online.known import Known
from valleyfill.running.online.site import ROUNDING_KWH, Site
from valleyfill.running.workers import worker_pool
from valleyfill.support.wording import counted

_ROW = "row of the fleet"  # a label


def replay(case: LocalCase, log: Logger, journal: Journal | None) -> Ending:
    assert case.outlook is not None
    decisions: list[Decision] = []
    with ExitStack() as stack:
        stack.callback(log.end_progress)
        run, recorder = stack.enter_context(worker_pool(case, log)), None
        if case.settings.record is not None:
            recorder = stack.enter_context(closing(Recorder(Path(case.settings.record))))
        decider = Decider(case, lambda each: run(each, recorder), journal, decisions.append)
        site = Site(case, Known(case.conditions, case.outlook.foreseen), decider)
        drawn = drive_through(site, case, log)
        if decider.withdrawn:
            anew = counted(decider.withdrawn, "decision")
            log(
                "warning", f"a plan in the checkpoint breaks a limit, so {anew} had to be made anew"
            )
        foresight = foresee(case, lambda each: run(each, None), log)
    return reckon(case, site, drawn, decisions, foresight)


def drive_through(site: Site, case: LocalCase, log: Logger) -> Ints:
    """Returns three rows, the vehicle, the slot and the milliwatts, for each slot with power."""
    fleet, slots, hours = case.fleet, site.horizon.slots, site.horizon.slot_hours
    stated, arrivals = _as_stated(case), defaultdict(list)
    usable = stating(fleet, TRIP) & (True if fleet.notes is None else fleet.notes == "")
    linked, known = follows(fleet) & np.roll(usable, 1), 0
    for row in ((fleet.stop > fleet.first) | usable).nonzero()[0].tolist():
        known = known if linked[row] else int(fleet.first[row])  # a vehicle knows its timetable
        arrivals[known].append(row)
    drawn = [np.zeros((3, 0), np.int64)]

    def rows() -> Ints:
        """Where each of the site's vehicles is in the fleet; anywhere for a stand-in."""
        labels = site.fleet.labels.get(_ROW, np.zeros(len(site.fleet)))
        return np.where(site.present, labels, 0).astype(np.int64)

    for slot in range(slots):
        log.progress(f"slot {slot + 1:,} of {slots:,}")
        while (leaving := site.present & (fleet.stop[rows()] <= slot) & ~follows(site.fleet)).any():
            site.depart(leaving)
        if slot in arrivals:
            site.arrive(stated.take(np.array(arrivals.pop(slot))))
        while True:  # a battery that is full before its driver thought says so
            power, true_kwh = site.power(), fleet.energy_kwh[rows()]
            room_kwh = lacking_kwh(site.fleet, hours) + true_kwh - site.past.asked_kwh
            full = (to_kw(power) * hours > room_kwh + ROUNDING_KWH) & (
                true_kwh < site.past.asked_kwh
            )
            if not (full := full & site.present).any():
                break
            site.revise(full.nonzero()[0], true_kwh[full])
        if len(drawing := power.nonzero()[0]):
            drawn.append(np.array([rows()[drawing], np.full(len(drawing), slot), power[drawing]]))
        site.commit()
    return np.hstack(drawn)


def _as_stated(case: LocalCase) -> Fleet:
    fleet = case.fleet
    kwh = fleet.energy_kwh if fleet.stated_kwh is None else fleet.stated_kwh
    # One that may give energy back, or has its own rules, cannot be cut off when it is full.
    batteries = having("battery", fleet.model_names)
    knows = [name in batteries or case.catalog.is_custom(name) for name in fleet.model_names]
    return replace(
        fleet,
        stop=fleet.stop if fleet.stated_stop is None else fleet.stated_stop,
        energy_kwh=np.where(np.array(knows)[fleet.model], np.minimum(kwh, fleet.energy_kwh), kwh),
        labels=fleet.labels | {_ROW: np.arange(len(fleet)).astype(object)},
        notes=None,
    )
