"""The schedule of some processes' own vehicles: an agent's folder, or a part of a run's."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.hosting.own_results import bye_file, read_own
from valleyfill.agents.models import having
from valleyfill.broker.rounds.schedules import Schedules, schedules_of
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.messages import SEEK, Bye, Welcome
from valleyfill.protocol.rows import sum_rows
from valleyfill.protocol.traffic import Line
from valleyfill.protocol.units import to_kw
from valleyfill.results.data import RunData, Stretches, Vehicles
from valleyfill.results.files.parts import hand_in
from valleyfill.running.own_results import gather
from valleyfill.running.summing.details import starts_of, stays_of, supply_of
from valleyfill.running.summing.shortfalls import ROUNDING_KWH, own_causes_of
from valleyfill.running.summing.summary import FORMAT, horizon_summary, status_of
from valleyfill.version import VERSION

_WITHHELD = "a limit or the search held it back"  # an agent cannot tell which
_ROUND_COLUMNS = ("round", "objective", "moved", "escape_probability", "bytes_down", "bytes_up")


def write_part(file: Path, fleet: Fleet, name: str, inbox: Path) -> None:
    hand_in(own_schedule([file], lambda _: fleet), name, inbox)


def own_schedule(files: Sequence[Path], load: Callable[[Welcome], Fleet]) -> RunData:
    """From its processes' files. An agent knows no base load, no goal and no bound."""
    welcome, assembly, closing = gather(files)
    horizon, fleet = welcome.horizon(), load(welcome)
    if list(fleet.ids) != list(assembly.ids):
        raise RunError("the fleet has changed during the run, so its schedule was not written")
    own, ev = schedules_of(assembly, closing, horizon, SEEK in welcome.rules)
    schedule, uncontrolled = Stretches(own.stretches), np.zeros((1, horizon.slots), np.int64)
    for member in assembly.members:
        sum_rows(member.uncontrolled, uncontrolled, 0)
    bye = next(read_own(told), None) if (told := bye_file(files[0])).exists() else None
    summary = {
        "format": FORMAT,
        "version": VERSION,
        "agent_only": True,
        "evs": len(own.ids),
        "method": welcome.method,
        "seed": welcome.seed,
        "private": welcome.private,
        "rounds": closing.signal.round - 1,
        "requested_kwh": round(assembly.requested_kwh, 6),
        "delivered_kwh": round(float(own.delivered_kwh.sum()), 6),
        "unmet_kwh": round(float(np.nansum(own.unmet_kwh)), 6),
        "unmet_vehicles": int((own.unmet_kwh > 0).sum()),
        "unscheduled": dict(Counter(own.notes.values())),
        "method_breaches": bye.breaches if isinstance(bye, Bye) else 0,
        "limit": None,
        "horizon": horizon_summary(horizon),
    }
    energies = own.requested_kwh, own.delivered_kwh, own.unmet_kwh
    details: dict[str, NDArray[Any]] = {"cause": _causes(fleet, horizon, own)}
    details |= supply_of(fleet, horizon, own.delivered_kwh, schedule)
    if SEEK in welcome.rules or having("pauses", fleet.model_names):
        details["starts"] = starts_of(schedule, len(fleet))
    # Every part has its windows, since other parts may need that column.
    details |= {"first_slot": fleet.first, "stop_slot": fleet.stop} | stays_of(fleet, horizon, True)
    return RunData(
        summary=summary,
        horizon=horizon,
        base_kw=np.zeros(horizon.slots),
        ev_kw=to_kw(ev),
        uncontrolled_ev_kw=to_kw(uncontrolled[0]),
        target_kw=None,
        price=None,
        vehicles=Vehicles(own.ids, own.models, *energies, status_of(own), details),
        schedule=schedule,
        rounds={name: [] for name in _ROUND_COLUMNS},
        traffic={name: [] for name in Line._fields},
        progress={},
    )


def _causes(fleet: Fleet, horizon: Horizon, own: Schedules) -> NDArray[np.object_]:
    withheld_kwh = np.zeros(len(fleet)) if own.withheld_kwh is None else own.withheld_kwh
    least_kwh = np.where(withheld_kwh > 0, withheld_kwh + ROUNDING_KWH, 0.0)
    causes = own_causes_of(fleet, horizon, own.unmet_kwh > least_kwh)
    for vehicle in np.flatnonzero((withheld_kwh > 0) & (own.unmet_kwh > 0)).tolist():
        causes[vehicle] = "; ".join(filter(None, (_WITHHELD, causes[vehicle])))
    for vehicle, note in own.notes.items():
        causes[vehicle] = note.replace("_", " ") if own.unmet_kwh[vehicle] > 0 else None
    return causes
