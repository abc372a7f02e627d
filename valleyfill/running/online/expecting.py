"""Stand-ins for the vehicles that are yet to come: from a log, or from the run's own past."""

import math
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from valleyfill.agents.fleet import Fleet, Progress, joined
from valleyfill.agents.wishes import TRIP, stating
from valleyfill.broker.problem.terms import Peak
from valleyfill.inputs.timeline.zones import DAY, from_wall, to_wall
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.units import Flags, Floats, Ints, to_kw, to_milliwatts
from valleyfill.running.case import Case, LocalCase
from valleyfill.running.coordinating import Ending
from valleyfill.running.methods import QUEUES

_DAYS = 7  # a week has every kind of day
_HEDGE_HOURS = 4
# A shortfall is shared by what each has had. A stand-in counts as having had so many times its
# energy, so that a vehicle that is really there loses little to one that may never come.
_SERVED = 49

Stay = tuple[int, int, float, float, str | None]  # its first slot and stop, kWh, kW and node
_Repeat = tuple[Ints, Ints, Floats]  # rows of the stays, their new arrivals, and their sizes


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """This one expects nobody."""

    horizon: Horizon
    seed: int = 0
    stays: tuple[Stay, ...] = ()  # that have ended, as far as they are of use

    def _stand_ins(self, slot: int, stop: int, present: list[Stay]) -> Fleet | None:
        """Those that arrive after `slot` and before `stop`. The same one keeps its id."""
        return None

    def joining(self, fleet: Fleet, slot: int, lookahead: int, end: int) -> Fleet:
        """A site's fleet with today's stand-ins. Those still expected keep their plans."""
        assert fleet.past is not None
        present = stays_of(fleet, fleet.first <= slot, fleet.past.asked_kwh)
        coming = self._stand_ins(slot, min(slot + lookahead, end), present)
        ids, there = set(() if coming is None else coming.ids), set(fleet.ids)
        kept = (fleet.first <= slot) | stating(fleet, TRIP) | [id in ids for id in fleet.ids]
        fleet = fleet if kept.all() else fleet.take(kept.nonzero()[0])
        if coming is None or ids <= there:
            return fleet
        new = coming.take(np.flatnonzero([id not in there for id in coming.ids]))
        return joined(fleet, replace(new, stop=new.stop.clip(max=end)))

    def remembering(self, stays: list[Stay], slot: int) -> Self:
        return self

    def _days_later(self, slots: Ints, days: Ints | int) -> Ints:
        """By the clock."""
        horizon, seconds = self.horizon, 60.0 * self.horizon.slot_minutes
        wall = to_wall(horizon.start_seconds + slots * seconds, horizon.zone) + days * DAY
        elapsed = from_wall(wall, horizon.zone)[0] - horizon.start_seconds
        return np.ceil(elapsed / seconds).astype(np.int64)

    def _arriving(self, fleet: Fleet, slot: int, stop: int) -> Fleet:
        fleet = fleet.take(((fleet.first > slot) & (fleet.first < stop)).nonzero()[0])
        return replace(fleet, past=Progress.none(fleet.energy_kwh.copy(), self.seed))


@dataclass(frozen=True, kw_only=True)
class FromLog(Expectation):
    fleet: Fleet  # on the whole horizon; rolling, on its first days
    rolling: bool

    def _stand_ins(self, slot: int, stop: int, present: list[Stay]) -> Fleet | None:
        if not self.rolling:
            return self._arriving(self.fleet, slot, stop)
        one_day = self._arriving(
            self.fleet, 0, int(self._days_later(np.zeros(1, np.int64), 1)[0]) + 1
        )
        first_day, last_day = (int(each * self.horizon.slot_hours // 24) for each in (slot, stop))
        days = np.arange(max(0, first_day - 1), last_day + 2).repeat(len(one_day))
        fleet = one_day.take(np.arange(len(days)) % max(1, len(one_day)))
        first = self._days_later(fleet.first, days) if len(days) else fleet.first
        ids = [f"{id}/{day}" for id, day in zip(fleet.ids, days.tolist(), strict=True)]
        fleet = replace(fleet, ids=ids, first=first, stop=first + fleet.stop - fleet.first)
        return self._arriving(fleet, slot, stop)


@dataclass(frozen=True, kw_only=True)
class Recent(Expectation):
    """The stays of each earlier day of the week come again, each with a share of its size.

    Together they make a busy day: the mean of those days' energy, plus its standard deviation.
    """

    hedges: bool  # without an earlier day: whether the last hour's arrivals recur for some hours

    def remembering(self, stays: list[Stay], slot: int) -> Self:
        oldest = slot - (_DAYS + 1) * 24 / self.horizon.slot_hours
        kept = (stay for stay in (*self.stays, *stays) if stay[0] >= oldest and stay[2] > 0)
        return replace(self, stays=tuple(kept))

    def _stand_ins(self, slot: int, stop: int, present: list[Stay]) -> Fleet | None:
        if not present:
            return None
        *numbers, nodes = zip(*self.stays, *present, strict=True)
        first, end, kwh, kw = map(np.array, numbers)
        # Those that come when all who are there have left would change little.
        tomorrow = int(self._days_later(np.array([slot]), 1)[0])
        stop = min(stop, tomorrow + 1, max(stay[1] for stay in present))
        days_kwh = self._days_kwh(slot, first, kwh)
        repeats = self._like_days(days_kwh, first) if any(days_kwh) else self._hedge(slot, first)
        rows, arrival, size = map(np.concatenate, zip(*repeats, strict=True))
        kept = (arrival > slot) & (arrival < stop) & (end > first)[rows] & (kwh * kw > 0)[rows]
        if not kept.any():
            return None
        rows, arrival, size = rows[kept], arrival[kept], size[kept]
        columns = arrival, arrival + (end - first)[rows], kwh[rows] * size, kw[rows] * size
        node, model = np.array(nodes, object)[rows], np.zeros(len(rows), np.int64)
        fleet = Fleet(_ids(*columns, node), ("flexible",), model, *columns, labels={"node": node})
        charged = to_milliwatts(fleet.energy_kwh * _SERVED / self.horizon.slot_hours)
        asked_kwh = fleet.energy_kwh + to_kw(charged) * self.horizon.slot_hours
        return replace(fleet, past=replace(Progress.none(asked_kwh, self.seed), charged=charged))

    def _days_kwh(self, slot: int, first: Ints, kwh: Floats) -> list[float]:
        """Of each whole day back from this slot."""
        edges = self._days_later(np.full(_DAYS + 1, slot), -np.arange(_DAYS + 1))
        return [kwh[(first > a) & (first <= b)].sum() for b, a in pairwise(edges) if a >= -1]

    def _like_days(self, days_kwh: list[float], first: Ints) -> Iterator[_Repeat]:
        # Rounded, since stand-ins of a new size must be planned from the beginning.
        size = round(1 + float(np.std(days_kwh) / np.mean(days_kwh)), 1) / len(days_kwh)
        for days in range(1, len(days_kwh) + 1):
            yield np.arange(len(first)), self._days_later(first, days), np.full(len(first), size)

    def _hedge(self, slot: int, first: Ints) -> Iterator[_Repeat]:
        yield np.arange(len(first)), self._days_later(first, 1), np.ones(len(first))
        hour = 1 / self.horizon.slot_hours
        rows = np.flatnonzero((first > slot - hour) & self.hedges)
        for hours in range(1, _HEDGE_HOURS + 1):
            yield rows, first[rows] + math.ceil(hours * hour), np.ones(len(rows))


def stays_of(fleet: Fleet, rows: Flags, kwh: Floats) -> list[Stay]:
    """Without those of vehicles with trips, whose timetables are known."""
    rows, nodes = rows & ~stating(fleet, TRIP), fleet.labels.get("node", np.full(len(fleet), None))
    columns = (fleet.first, fleet.stop, kwh, fleet.max_kw, nodes)
    return list(zip(*(column[rows].tolist() for column in columns), strict=True))


def _ids(*columns: NDArray[Any]) -> list[str]:
    """Names that follow from the values, so that a stand-in keeps its plan."""
    ids, count = [], Counter[int]()
    for row in zip(*(column.tolist() for column in columns), strict=True):
        count[key := zlib.crc32(repr(row).encode())] += 1
        ids.append(f"expected {key:x}/{count[key]}")
    return ids


def advice(case: Case, ending: Ending) -> list[str]:
    """The warning for an online run that has lost energy which expecting arrivals might save."""
    outcome, foresight = ending.outcome, ending.online.foresight if ending.online else None
    if not isinstance(case, LocalCase) or case.outlook is None or foresight is None:
        return []
    if case.outlook.expects_recent or case.plan.network is None:
        return []
    fleet = case.fleet
    lost_kwh = np.nansum(foresight.delivered_kwh - outcome.delivered_kwh)
    withheld = outcome.withheld_kwh is not None and outcome.withheld_kwh.any()
    came_later = len(np.unique(fleet.first[fleet.stop > fleet.first])) > 1
    if not (case.plan.keeps_limits and withheld and came_later and lost_kwh > MET_KWH):
        return []
    return [
        "energy is lost for want of foresight: --expect recent keeps room for later arrivals, "
        "by what the run's own past shows"
    ]


def expectation_of(case: LocalCase, rolling: bool = False) -> Expectation:
    outlook, plan = case.outlook, case.plan
    assert outlook is not None and plan.goal is not None
    if outlook.expected is not None:
        return FromLog(
            horizon=plan.horizon, seed=plan.seed, fleet=outlook.expected, rolling=rolling
        )
    if not outlook.expects_recent or plan.method_name in QUEUES:
        return Expectation(horizon=plan.horizon)
    # A hedge keeps room under a limit. It would also raise a peak, which is then paid for.
    hedges = plan.network is not None and not any(isinstance(k, Peak) for k in plan.goal.kinks)
    return Recent(horizon=plan.horizon, seed=plan.seed, hedges=hedges)
