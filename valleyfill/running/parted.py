"""A private run on Ray, whose processes make their own shares and write their own parts."""

from dataclasses import dataclass, fields

from valleyfill.inputs.links import link_of
from valleyfill.inputs.scenario import is_generated
from valleyfill.protocol.errors import InputError
from valleyfill.running.case import Case, LocalCase, local_case
from valleyfill.running.logger import Logger
from valleyfill.settings import RunSettings
from valleyfill.settings.sizes import MAX_ROWS, MAX_VEHICLE_SLOTS


@dataclass(frozen=True, kw_only=True)
class PartedCase(Case):
    """It is summed up like a case of `serve`, since its driver has no vehicles either."""

    launched: LocalCase  # with a stand-in for the fleet


def run_case(settings: RunSettings, log: Logger) -> LocalCase | PartedCase:
    """A file is read whole to settle its horizon and units, and a link is simulated by vehicle."""
    apart = settings.private and settings.engine == "ray" and settings.out is not None
    if not (apart and is_generated(settings) and link_of(settings) is None):
        return local_case(settings, log)
    case = local_case(settings, log, stand_in=True)
    evs, most = case.plan.evs, min(MAX_ROWS, MAX_VEHICLE_SLOTS // case.plan.horizon.slots)
    if evs > most * case.processes:
        raise InputError(
            f"a process holds at most {most:,} vehicles on this horizon, so {evs:,} need "
            f"--processes {-(-evs // most)} or more"
        )
    return PartedCase(**{e.name: getattr(case, e.name) for e in fields(Case)}, launched=case)


def launched(case: Case) -> LocalCase | None:
    """What starts the case's processes; None for `serve`."""
    if isinstance(case, PartedCase):
        return case.launched
    return case if isinstance(case, LocalCase) else None
