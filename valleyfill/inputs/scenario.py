"""The three ways in: a whole run, a coordinator alone, and an agent alone."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import needs_solver
from valleyfill.inputs.base import has_households
from valleyfill.inputs.conditions import (
    Conditions,
    build_conditions,
    choose_timeline,
    clocks_of,
    read_curves,
)
from valleyfill.inputs.fleets.generated import DEFAULT_EVS, GENERATORS, Generated
from valleyfill.inputs.fleets.mix import read_mix
from valleyfill.inputs.network import check_nodes, read_rows
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.timeline.clocks import choose_zone
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.settings import ConditionSettings, FleetSettings, InputSettings
from valleyfill.settings.flags import spelled
from valleyfill.support.wording import quoted


@dataclass(frozen=True)
class LoadedFleet:
    fleet: Fleet
    notices: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Scenario(LoadedFleet):
    conditions: Conditions
    goal: str | None  # as given, or the one that the fleet's wishes call for
    whole: Generated | None = None  # if `fleet` only stands in for it


def load_scenario(
    settings: InputSettings,
    models: Collection[str],
    has_own_costs: Callable[[Fleet], object] = lambda _: False,
    stand_in: bool = False,
) -> Scenario:
    """`models` are the names that --mix and a `model` column may use.

    With `stand_in`, a generated fleet is left for its processes to make.
    """
    remarks = Remarks(settings.strict)
    shares = read_mix(settings.mix, models)
    rows = read_rows(settings, remarks)
    curves = read_curves(settings, rows, remarks)
    generated, whole = is_generated(settings), None
    daily = _daily(settings, generated)
    if generated:
        daily += ["the residential fleet"] * (settings.fleet == "residential")
        zone = choose_zone(settings, clocks_of(curves), daily, remarks)
        timeline = choose_timeline(settings, curves, zone, None, daily, remarks)
        horizon = timeline.horizon
        whole = generated_fleet(settings, horizon, models)
        if rows is not None and any(rows.homes):
            whole = replace(whole, nodes=rows.homes)
        fleet = whole.stand_in() if stand_in else whole.make()
        if settings.fleet == "paper" and horizon.slots * horizon.slot_hours < 4:
            remarks.note("the horizon is under 4 h, so each vehicle asks only for what fits in it")
        if whole.nodes:
            remarks.note(f"{fleet.source}: its vehicles are dealt to the network's nodes in turn")
    else:
        from valleyfill.inputs.sessions import place_log, read_log, stays_of

        log = read_log(settings, models, remarks)
        clocks = [*clocks_of(curves), (log.source, log.arrival)]
        zone = choose_zone(settings, clocks, daily, remarks)
        daily += [log.source] * (not log.arrival.placed)
        stays = stays_of(log, zone, settings)
        timeline = choose_timeline(settings, curves, zone, stays, daily, remarks)
        picked = settings.start is not None or settings.hours is not None
        fleet = place_log(log, timeline.horizon, shares, settings, remarks, picked)
        if rows is not None and any(nodes := list(rows.places)):
            check_nodes(fleet, nodes)
    _check_select(settings, remarks)
    has_wishes = needs_solver(fleet) or bool(has_own_costs(fleet))
    if has_wishes and not settings.has_goal:
        settings = replace(settings, goal="flat" if settings.price is None else "cost")
        remarks.note(f"{fleet.source}: its vehicles have wishes, so the goal is {settings.goal}")
    evs = _households(fleet) if whole is None else whole.evs
    conditions = build_conditions(settings, timeline, rows, evs, generated, remarks)
    conditions = replace(conditions, has_wishes=has_wishes)
    whole = whole if stand_in else None
    return Scenario(fleet, remarks.notices, remarks.warnings, conditions, settings.goal, whole)


def load_conditions(settings: ConditionSettings, evs: int) -> Conditions:
    """`evs` is the number of vehicles to come, and so of households unless that is set."""
    remarks = Remarks(settings.strict)
    rows = read_rows(settings, remarks)
    curves = read_curves(settings, rows, remarks)
    daily = _daily(settings, False)
    zone = choose_zone(settings, clocks_of(curves), daily, remarks)
    timeline = choose_timeline(settings, curves, zone, None, daily, remarks)
    if not isinstance(settings, FleetSettings) or is_generated(settings):
        _check_select(settings, remarks)  # with a log, `load_scenario` has seen all the files
    return build_conditions(settings, timeline, rows, evs, False, remarks)


def load_fleet(settings: FleetSettings, horizon: Horizon, models: Collection[str]) -> LoadedFleet:
    """The fleet that `load_scenario` would place on this horizon."""
    if is_generated(settings):
        return LoadedFleet(generated_fleet(settings, horizon, models).make(), [], [])
    from valleyfill.inputs.sessions import place_log, read_log

    remarks, shares = Remarks(settings.strict), read_mix(settings.mix, models)
    log = read_log(settings, models, remarks)
    if settings.select is not None:
        from valleyfill.inputs.tables.picks import selected

        for name in selected(settings.select, "fleet"):  # it may be meant for the coordinator
            if ("fleet", name) not in remarks.picked:
                remarks.warn(f"{log.source}: --select {quoted(name)} picks none of its rows")
    if horizon.zone is not None and not log.arrival.placed and not settings.tz:
        tell = remarks.warn if horizon.zone == "UTC" else remarks.note
        tell(
            f"{log.source}: times state no zone, and without --tz are taken to be in {horizon.zone}"
        )
    fleet = place_log(log, horizon, shares, settings, remarks)
    return LoadedFleet(fleet, remarks.notices, remarks.warnings)


def _check_select(settings: ConditionSettings, remarks: Remarks) -> None:
    if settings.select is not None:
        from valleyfill.inputs.tables.picks import check_all_picked

        check_all_picked(settings.select, remarks.picked)


def _households(fleet: Fleet) -> int:
    """One for each vehicle. Of a day picked from a long log, the other days' rows bring none."""
    if fleet.notes is not None and (fleet.notes == "outside_horizon").mean() > 0.5:
        return int((fleet.notes == "").sum())
    return len(fleet)


def _daily(settings: ConditionSettings, generated: bool) -> list[str]:
    return ["the built-in household"] if has_households(settings, generated) else []


def is_generated(settings: FleetSettings) -> bool:
    return isinstance(settings.fleet, str) and settings.fleet in GENERATORS


def generated_fleet(
    settings: FleetSettings, horizon: Horizon, models: Collection[str]
) -> Generated:
    for name in ("max_kw", "fleet_columns", "fleet_units", "fleet_tz"):
        if getattr(settings, name) is not None:
            raise InputError(
                f"{spelled(name)} needs --fleet FILE; the {settings.fleet} fleet has its own values"
            )
    evs, shares = settings.evs or DEFAULT_EVS, read_mix(settings.mix, models)
    return Generated(
        settings.fleet, evs, range(evs), horizon, shares, settings.seed, settings.efficiency
    )
