"""What the coordinator knows: the horizon, and each series by slot."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from valleyfill.broker.problem.network import Network
from valleyfill.broker.problem.tariff import Tariff
from valleyfill.inputs.base import at_nodes, has_households, is_sized, scaled, total
from valleyfill.inputs.household import household
from valleyfill.inputs.network import LimitRows, build_network, check_size
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.tariff import tariff_of
from valleyfill.inputs.timeline.clocks import warn_of_fixed_offset
from valleyfill.inputs.timeline.series import Series, slot_means
from valleyfill.inputs.timeline.span import Stays, choose_horizon
from valleyfill.inputs.timeline.stamps import Stamps
from valleyfill.inputs.timeline.updates import part_of
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, Phasors
from valleyfill.settings import ConditionSettings
from valleyfill.settings.sizes import MAX_GRID_KW, MAX_PRICE
from valleyfill.support.wording import counted

if TYPE_CHECKING:
    from valleyfill.inputs.curves.readings import Readings

_LIMITS = ("capacity", "export_limit")


@dataclass(frozen=True)
class Conditions:
    horizon: Horizon
    base_kw: Floats
    target_kw: Floats | None
    tariff: Tariff
    households: float
    notices: list[str]
    warnings: list[str]
    network: Network | None = None
    has_wishes: bool = False  # whether the fleet is known to have any beyond its energy
    node_kw: Floats | Phasors | None = None  # with a network of nodes: `base_kw`, slots × nodes

    @property
    def price(self) -> Floats | None:
        return self.tariff.price

    def during(self, first: int, stop: int, load_kw: Floats) -> "Conditions":
        """`load_kw` is the total load in the other slots, which a demand charge also counts."""
        series = {
            name: v[first:stop] for name, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        return replace(
            self,
            horizon=part_of(self.horizon, first, stop),
            tariff=self.tariff.during(first, stop, load_kw),
            network=self.network and self.network.during(first, stop),
            **series,  # type: ignore[arg-type]
        )


def read_curves(
    settings: ConditionSettings, rows: LimitRows | None, remarks: Remarks, later: Iterable[str] = ()
) -> dict[str, "Readings"]:
    """The series that the user gave, by role, the base load first. Others may come `later`."""
    given = settings.series
    if "node_load" in given and ("base" in given or settings.base_column is not None):
        raise InputError(
            "the sum of --node-load is the base load, so --base-load and --base-column cannot "
            "go with it; give that load a column in --node-load"
        )
    served = {*given, *["base"] * ("node_load" in given), *["generation"] * ("base" in given)}
    for role in {"base", "generation", "target", "price", "capacity"} - served - {*later}:
        for detail in ("column", "unit", "tz"):
            if getattr(settings, f"{role}_{detail}", None) is not None:
                name = "base-load" if role == "base" else role
                raise InputError(f"--{role}-{detail} needs --{name} FILE")
    return read_given(given, settings, rows, remarks)


def read_given(
    given: dict[str, Any], settings: ConditionSettings, rows: LimitRows | None, remarks: Remarks
) -> dict[str, "Readings"]:
    """Files or tables, by role. One may also hold the series for exports."""
    curves = {}
    for role, source in given.items():
        from valleyfill.inputs.curves import read_curve
        from valleyfill.inputs.curves.exports import EXPORTS, export_column, read_export
        from valleyfill.inputs.network.loads import is_by_node, read_by_node
        from valleyfill.inputs.tables import read_table

        like = next((each for each, export in EXPORTS.items() if export == role), None)
        table = read_table(source, like or role, settings, remarks)
        if role in EXPORTS and (header := export_column(table, role, settings)):
            if getattr(settings, export := EXPORTS[role]) is None:
                curves[export] = read_export(table, role, header, settings, remarks)
            table = replace(table, frame=table.frame.drop(header))
        if like is not None:
            curve = read_export(table, like, export_column(table, like), settings, remarks)
        elif role == "node_load" or (role == "generation" and is_by_node(table, rows, settings)):
            curve = read_by_node(table, role, settings, rows, remarks)
        else:
            curve = read_curve(table, role, settings, remarks)  # type: ignore[arg-type]
        curves[curve.role] = curve
    return curves


def clocks_of(curves: dict[str, "Readings"]) -> list[tuple[str, Stamps]]:
    return [(curve.source, curve.timing.stamps) for curve in curves.values() if curve.timing]


class TimeInputs(NamedTuple):
    """The horizon, and the series that will be laid on it."""

    horizon: Horizon
    curves: dict[str, "Readings"]
    series: dict[str, Series]


def choose_timeline(
    settings: ConditionSettings,
    curves: dict[str, "Readings"],
    zone: str | None,
    stays: Stays | None,
    daily: list[str],
    remarks: Remarks,
) -> TimeInputs:
    """`daily` names the inputs, other than the curves, that follow the local clock."""
    series = {}
    if curves:  # a run without files does not load polars
        from valleyfill.inputs.curves.intervals import series_of

        series = {r: series_of(c, c.timing, zone, remarks) for r, c in curves.items() if c.timing}
    bare = next((len(curve.values) for curve in curves.values() if curve.timing is None), None)
    # A daily target or price covers any horizon, so it does not bear on the choice.
    bounding = [one for role, one in series.items() if role == "base" or not one.daily]
    bare = None if "base" in series else bare
    horizon = choose_horizon(settings, zone, bounding, stays, bare, remarks)
    unplaced = {source for source, stamps in clocks_of(curves) if not stamps.placed}
    local = [one.source for one in series.values() if one.source in unplaced and not one.is_flat]
    warn_of_fixed_offset(settings, horizon, local + daily, remarks)
    return TimeInputs(horizon, curves, {"base": household(), **series})


class Load(NamedTuple):
    """The base load, before generation is taken off."""

    total_kw: Floats
    node_kw: Floats | Phasors  # nodes × slots; complex if a grid's own loads have reactive power
    households: float


def build_conditions(
    settings: ConditionSettings,
    timeline: TimeInputs,
    rows: LimitRows | None,
    evs: int,
    generated: bool,
    remarks: Remarks,
) -> Conditions:
    by_slot = slot_values(settings, timeline, rows, remarks)
    load = base_load(settings, timeline, by_slot["base"], rows, evs, generated, remarks)
    return conditions_of(settings, timeline, by_slot, load, rows, remarks)


def slot_values(
    settings: ConditionSettings,
    timeline: TimeInputs,
    rows: LimitRows | None,
    remarks: Remarks,
    partial: bool = False,
) -> dict[str, Floats]:
    """Each series on the horizon, by role. With `partial` it is NaN where it has no value."""
    horizon, curves, series = timeline
    check_size(rows, max((len(curve.columns) for curve in curves.values()), default=0), horizon)
    return {
        role: _one_to_a_slot(curves[role], horizon, remarks)
        if role in curves and curves[role].timing is None and not partial
        else slot_means(series[role], horizon, settings.fill, remarks, role in _LIMITS, partial)
        for role in dict.fromkeys(["base", *curves])
    }


def base_load(
    settings: ConditionSettings,
    timeline: TimeInputs,
    base_kw: Floats,
    rows: LimitRows | None,
    evs: int,
    generated: bool,
    remarks: Remarks,
) -> Load:
    """`base_kw` is the user's series or the built-in household's, as yet unscaled."""
    horizon, curves, _ = timeline
    given = "base" in curves or is_sized(settings)
    if rows and (own_kva := rows.own_load(given, horizon, remarks)) is not None:
        return Load(total(own_kva.real.T), own_kva, 0.0)
    if "base" in curves or has_households(settings, generated):
        load_kw, households = scaled(base_kw, settings, evs, remarks)
    else:
        load_kw, households = np.zeros(horizon.slots), 0.0
        remarks.note("base load: none; give --base-load, or --households for the built-in one")
    node_kw = np.zeros((1, len(load_kw)))
    if rows is not None:
        columns = curves["base"].columns if "base" in curves else ()
        homes = evs * (generated and "base" not in curves and not is_sized(settings))
        with np.errstate(invalid="ignore"):  # an infinite load is refused by `check_range`
            node_kw = at_nodes(load_kw, columns, rows, homes, remarks)
    return Load(total(load_kw), node_kw, households)


def conditions_of(
    settings: ConditionSettings,
    timeline: TimeInputs,
    by_slot: dict[str, Floats],
    load: Load,
    rows: LimitRows | None,
    remarks: Remarks,
) -> Conditions:
    horizon, node_kw = timeline.horizon, load.node_kw
    by_slot = by_slot | {"base": load.total_kw}
    generation_kw = by_slot.get("generation")
    if generation_kw is not None:
        by_slot["generation"] = total(generation_kw)
    by_slot |= {role: np.full(horizon.slots, each) for role, each in settings.constants.items()}
    for role, values in by_slot.items():
        check_range(role, values)
    if generation_kw is not None:
        remarks.note(
            f"generation: {by_slot['generation'].sum() * horizon.slot_hours:,.6g} kWh in the "
            "horizon, taken off the base load"
        )
        by_slot["base"] = by_slot["base"] - by_slot["generation"]
        if rows is not None:
            columns = timeline.curves["generation"].columns
            node_kw = node_kw - at_nodes(generation_kw, columns, rows, 0, remarks, "generation")
    return Conditions(
        horizon,
        by_slot["base"],
        by_slot.get("target"),
        tariff_of(settings, horizon, by_slot.get("price"), by_slot.get("export_price")),
        load.households,
        list(remarks.notices),
        list(remarks.warnings),
        build_network(rows, node_kw, by_slot["base"], *map(by_slot.get, _LIMITS)),
        node_kw=None if rows is None else node_kw.T,
    )


def check_range(role: str, values: Floats) -> None:
    most, unit = (MAX_PRICE, "per kWh") if "price" in role else (MAX_GRID_KW, "kW")
    if not (largest := abs(values).max()) <= most:
        name, check = (
            ("base load", "its unit and --households") if role == "base" else (role, "its unit")
        )
        raise InputError(
            f"the {name} reaches {largest:.3g} {unit}, and the limit is {most:,.0f}; check {check}"
        )


def _one_to_a_slot(curve: "Readings", horizon: Horizon, remarks: Remarks) -> Floats:
    if len(curve.values) != horizon.slots:
        raise InputError(
            f"{curve.source} has {counted(len(curve.values), 'value')} and no times, so it needs "
            f"one for each slot of the horizon, {horizon}; add times, or change --hours or "
            "--slot-minutes"
        )
    remarks.note(f"{curve.source}: no times, so each value is one slot of the horizon")
    return curve.means(60 * horizon.slot_minutes)
