"""What an online run believes of the future."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from valleyfill.agents.fleet import Fleet
from valleyfill.inputs.conditions import Conditions
from valleyfill.inputs.network import check_nodes
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.scenario import load_conditions
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.settings import InputSettings
from valleyfill.settings.flags import spelled

LOOKAHEAD_HOURS = 24.0  # base loads, prices and stays all repeat daily,
TIMETABLE_HOURS = 168.0  # and a timetable of trips weekly
RECENT, NONE = "recent", "none"  # values of `expect` that name no file


@dataclass(frozen=True)
class Outlook:
    foreseen: Conditions
    expected: Fleet | None
    slots: int  # the length of a plan
    notices: list[str]
    warnings: list[str]
    expects_recent: bool = False  # whether stand-ins come from the run's own past


def load_outlook(
    settings: InputSettings, actual: Conditions, models: Collection[str], has_trips: bool
) -> Outlook | None:
    """None for a run that is not online."""
    if not settings.online:
        for name in ("forecast", "expect", "lookahead"):
            if getattr(settings, name) is not None:
                raise InputError(f"{spelled(name)} needs --online")
        return None
    horizon, remarks = actual.horizon, Remarks(settings.strict)
    slots = lookahead_slots(settings, horizon, has_trips)
    foreseen, expected = actual, None
    if settings.forecast is not None:
        foreseen = _foreseen(settings, actual)
        remarks.notices += [each for each in foreseen.notices if each not in actual.notices]
        remarks.warnings += [each for each in foreseen.warnings if each not in actual.warnings]
    named = settings.expect if isinstance(settings.expect, str) else None
    if settings.expect is not None and named not in (RECENT, NONE):
        from valleyfill.inputs.sessions.expected import expected_fleet

        expected = expected_fleet(settings.expect, settings, horizon, models, remarks)
        if actual.network is not None and any(actual.network.nodes):
            check_nodes(expected, [*actual.network.nodes, *actual.network.aliases])
    return Outlook(foreseen, expected, slots, remarks.notices, remarks.warnings, named == RECENT)


def lookahead_slots(settings: InputSettings, horizon: Horizon, has_trips: bool = False) -> int:
    hours = settings.lookahead or (TIMETABLE_HOURS if has_trips else LOOKAHEAD_HOURS)
    if (slots := int(min(hours, 1e9) / horizon.slot_hours + 1e-9)) < 1:
        raise InputError(f"--lookahead must be at least one slot, {horizon.slot_hours:g} h")
    return slots


def with_forecast_as_load(settings: InputSettings, forecast: object) -> InputSettings:
    """The settings under which a forecast is read in the place of the base load."""
    if settings.base_peak is not None:
        raise InputError(
            "--base-peak would give --forecast the peak of the actual load: "
            "scale both with --households"
        )
    if settings.node_load is not None:
        return replace(settings, node_load=forecast)
    households = None if settings.base_load is None else settings.households
    return replace(settings, base_load=forecast, households=households)


def _foreseen(settings: InputSettings, actual: Conditions) -> Conditions:
    """The same conditions, with the forecast as the base load."""
    horizon, start = actual.horizon, actual.horizon.time(0)
    same = replace(
        with_forecast_as_load(settings, settings.forecast),
        start=start if horizon.dated else start.time(),
        hours=horizon.slots * horizon.slot_hours,
        tz=settings.tz or horizon.zone,
    )
    foreseen = load_conditions(same, 0)
    if foreseen.horizon.slots != horizon.slots or (
        horizon.dated and foreseen.horizon.start_seconds != horizon.start_seconds
    ):
        raise InputError(f"--forecast is for {foreseen.horizon}, and the run for {horizon}")
    return foreseen
