"""Why each vehicle that is short is so, and which limits and hours are to blame."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import BUILT_IN, built_in, having
from valleyfill.agents.trips import first_stays
from valleyfill.agents.wishes import TRIP, stating
from valleyfill.broker.problem.audit import Audit
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Flags, Floats, Ints
from valleyfill.results.data import Stretches
from valleyfill.running.case import Case, LocalCase
from valleyfill.running.coordinating import Ending
from valleyfill.running.summing.blocking import Blocking, Chargers, blocking

STAY = "the stay is too short for its power"
MODEL = "its model cannot take all of it"
OWN = "its own constraints"  # a coordinator alone cannot tell those two apart
TRIP_TOO_LONG = "its battery and power do not suffice for the trip"
SEARCH = "the search left room unused"
ROUNDING_KWH = 1e-5


class Withheld(NamedTuple):
    """The vehicles that would get more if there were no limit and all were known."""

    vehicle: Ints
    kwh: Floats
    limit: Ints  # that is to blame; −1 if none is
    unplanned: Flags  # whether a better plan would serve it: with foresight, or offline more rounds
    too_large_kw: Floats  # its least power, if that keeps it short even when it is alone; else 0
    binding: list[dict[str, Any]]  # for summary.json, the limit with the most vehicles first


class Shortfalls(NamedTuple):
    causes: NDArray[np.object_]  # None for a vehicle that is not short
    withheld: Withheld
    own_kwh: Floats  # the rest of each vehicle's unmet energy
    own_causes: NDArray[np.object_]


def shortfalls(case: Case, ending: Ending, schedule: Stretches) -> Shortfalls:
    outcome, count = ending.outcome, len(ending.outcome.ids)
    withheld = _withheld(case, ending, schedule)
    if not outcome.unmet_kwh.any():  # views of one value, which take no memory
        nothing = np.broadcast_to(np.array(None, object), count)
        return Shortfalls(nothing, withheld, np.broadcast_to(0.0, count), nothing)
    own_kwh = outcome.unmet_kwh.copy()
    rest_kwh = own_kwh[withheld.vehicle] - withheld.kwh
    own_kwh[withheld.vehicle] = np.where(rest_kwh > ROUNDING_KWH, rest_kwh, 0.0)
    own = own_kwh > 0
    own_causes = own_causes_of(
        case.fleet if isinstance(case, LocalCase) else None, case.plan.horizon, own
    )
    if ending.online is not None:
        own_causes = np.where(ending.online.causes.astype(bool), ending.online.causes, own_causes)
    causes = own_causes.copy()
    names = [] if outcome.audit is None else outcome.audit.network.limits
    planning = unplanned_cause(ending)
    for vehicle, limit, unplanned in zip(
        withheld.vehicle.tolist(), withheld.limit.tolist(), withheld.unplanned.tolist(), strict=True
    ):
        parts = (limit >= 0 and f"limit {names[limit]}", unplanned and planning, causes[vehicle])
        causes[vehicle] = "; ".join(filter(None, parts))
    for vehicle, note in outcome.notes.items():
        causes[vehicle] = note.replace("_", " ") if outcome.unmet_kwh[vehicle] > 0 else None
    return Shortfalls(causes, withheld, np.where(own, own_kwh, 0.0), own_causes)


def own_causes_of(fleet: Fleet | None, horizon: Horizon, own: Flags) -> NDArray[np.object_]:
    """Why the vehicles in `own` would be short even with no limit; None for the others."""
    causes = np.full(len(own), None, object)
    causes[own] = OWN if fleet is None else MODEL
    if fleet is not None:
        most_kwh = fleet.max_kw * (fleet.stop - fleet.first) * horizon.slot_hours
        causes[own & (most_kwh < fleet.energy_kwh * (1 - 1e-9))] = STAY
        causes[own & stating(fleet, TRIP)] = TRIP_TOO_LONG
    return causes


def unplanned_cause(ending: Ending) -> str:
    """Why a vehicle is short that a better plan would serve."""
    lacks = ending.online and ending.online.lacks
    return f"for want of {lacks}" if lacks else SEARCH


def _withheld(case: Case, ending: Ending, schedule: Stretches) -> Withheld:
    outcome = ending.outcome
    if outcome.withheld_kwh is None or not outcome.withheld_kwh.any():
        none = np.zeros(0, np.int64)
        return Withheld(none, np.zeros(0), none, np.zeros(0, np.bool_), np.zeros(0), [])
    short = np.flatnonzero((outcome.withheld_kwh > 0) & (outcome.unmet_kwh > 0))
    kwh, models = outcome.withheld_kwh[short], outcome.models.take(short)
    any_power, battery, minimum = (
        models.among(having(trait, models.names)) for trait in ("any_power", "battery", "minimum")
    )
    slot_kwh = case.plan.horizon.slot_hours / MILLIWATTS_PER_KW
    chargers = _chargers(case, outcome, schedule, short)
    if isinstance(case, LocalCase):  # like a battery's, such a need is not met in just any slot
        battery = battery | stating(case.fleet, TRIP)[short]
    found = _examine(ending, schedule, chargers)
    blocked, too_large = found.limit >= 0, np.zeros(len(short), np.bool_)
    if ending.online is not None:
        gains, served = _with_foresight(outcome, ending.online.foresight, short)
        # Where there was room, a model that cannot draw just any power has left a remainder.
        remainder = minimum & (kwh < chargers.least_mw * slot_kwh)
        by_model = ~blocked | (remainder & (found.unused >= chargers.least_mw))
        by_model &= ~any_power
        unplanned, blamed = (gains | ~blocked) & ~by_model, blocked & ~served & ~by_model
    elif isinstance(case, LocalCase):
        unused_kwh = np.where(any_power & ~battery, found.unused * slot_kwh, 0.0)
        # A built-in model takes all that it can. A user's agent may have reasons of its own.
        unplanned = (~blocked & models.among(list(BUILT_IN))) | (unused_kwh > MET_KWH)
        blamed = blocked & ~(unplanned & (unused_kwh > kwh - MET_KWH))
    else:  # what a profile shows of a stay may leave out the slots in which it is blocked
        chargers.first[~blocked], chargers.stop[~blocked] = 0, case.plan.horizon.slots
        found = _examine(ending, schedule, chargers)
        unplanned, blamed = np.zeros(len(short), np.bool_), found.limit >= 0
    if isinstance(case, LocalCase):
        too_large = found.alone * slot_kwh < outcome.delivered_kwh[short] + kwh - MET_KWH
        too_large &= (found.alone < found.alone_if_flexible) & models.among(list(BUILT_IN))
    limit, slots = np.where(blamed, found.limit, -1), found.slots
    if (limit != found.limit).any():
        slots = _examine(ending, schedule, chargers.take(blamed)).slots
    binding = [] if outcome.audit is None else _binding(outcome.audit, limit, slots, case)
    kept = blamed | unplanned
    too_large_kw = (too_large * chargers.least_mw / MILLIWATTS_PER_KW)[kept]
    return Withheld(short[kept], kwh[kept], limit[kept], unplanned[kept], too_large_kw, binding)


def _examine(ending: Ending, schedule: Stretches, chargers: Chargers) -> Blocking:
    if (audit := ending.outcome.audit) is None:
        endless = np.full((3, len(chargers.vehicle)), np.inf)
        return Blocking(np.full(endless.shape[1], -1), np.zeros((0, 0), np.bool_), *endless)
    # Online, the shadow prices are those of another schedule.
    price = np.nan_to_num(audit.shadow_price) * (ending.online is None)
    return blocking(audit, schedule, chargers, price)


def _with_foresight(outcome: Outcome, known: Outcome | None, short: Ints) -> tuple[Flags, Flags]:
    """Whether foresight gives each vehicle more, and whether it gives all.

    Neither holds if it only shares out the same energy in another way.
    """
    if known is None or np.nansum(known.delivered_kwh - outcome.delivered_kwh) <= MET_KWH:
        return np.zeros(len(short), np.bool_), np.zeros(len(short), np.bool_)
    gains = known.delivered_kwh[short] > outcome.delivered_kwh[short] + MET_KWH
    return gains, gains & (known.withheld_kwh is None or known.withheld_kwh[short] == 0)


def _chargers(case: Case, outcome: Outcome, schedule: Stretches, short: Ints) -> Chargers:
    if not isinstance(case, LocalCase):
        return _chargers_as_seen(outcome, schedule, short)
    fleet = case.fleet.take(short)
    most_mw = np.rint(fleet.max_kw * MILLIWATTS_PER_KW)
    least_mw = most_mw.copy()  # for all we know of a user's agent
    for code, name in enumerate(fleet.model_names):
        if name in BUILT_IN and len(rows := np.flatnonzero(fleet.model == code)):
            cohort = built_in(name)(fleet.take(rows), rows, case.plan.horizon)
            least_mw[rows] = cohort.least_mw(cohort.boxes().high_mw)
    most_mw[~outcome.models.among(list(BUILT_IN))[short]] = np.inf
    # What a trip lacks may have been withheld in an earlier stay.
    head = first_stays(case.fleet)
    return Chargers(short, case.fleet.first[head[short]], fleet.stop, least_mw, most_mw)


def _chargers_as_seen(outcome: Outcome, schedule: Stretches, short: Ints) -> Chargers:
    """A stay lasts from the first slot with power to the last, and steps are the highest power."""
    vehicle, start, end, milliwatts = schedule.unpack()
    first, stop, highest = np.zeros((3, len(outcome.ids)), np.int64)
    first[vehicle[::-1]], stop[vehicle] = start[::-1], end
    np.maximum.at(highest, vehicle, milliwatts)
    any_power = outcome.models.among(having("any_power", outcome.models.names))
    least_mw = np.where(any_power, 1.0, highest)[short]
    return Chargers(short, first[short], stop[short], least_mw, np.full(len(short), np.inf))


def _binding(audit: Audit, limit: Ints, slots: Flags, case: Case) -> list[dict[str, Any]]:
    counts = np.bincount(limit[limit >= 0])
    return [
        {
            "limit": audit.network.limits[each],
            "vehicles": int(counts[each]),
            "times": _spans(slots[each], case.plan.horizon),
        }
        for each in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    ]


def _spans(slots: Flags, horizon: Horizon) -> list[list[str]]:
    edges = np.flatnonzero(np.diff(slots, prepend=False, append=False)).reshape(-1, 2)
    return [[horizon.label(edge) for edge in span] for span in edges.tolist()]
