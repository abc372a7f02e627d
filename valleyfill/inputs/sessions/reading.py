"""A fleet's table as columns with a meaning, before there is a horizon."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import having
from valleyfill.agents.wishes import TRIP, VEHICLE, WISHES
from valleyfill.inputs.cells.blanks import warn_of_unknown
from valleyfill.inputs.cells.numbers import try_numbers
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.sessions.amounts import Sheet
from valleyfill.inputs.sessions.columns import choose_columns
from valleyfill.inputs.sessions.columns.roles import CORE_HEADERS, STATED
from valleyfill.inputs.sessions.names import read_ids, read_labels, read_models
from valleyfill.inputs.sessions.need import read_need
from valleyfill.inputs.sessions.power import read_supply
from valleyfill.inputs.sessions.times import Times, read_stays
from valleyfill.inputs.sessions.trips import marked, with_energy_column
from valleyfill.inputs.sessions.unused_columns import (
    BATTERY_LIMITS,
    advice_on_unused,
    warn_of_guesses,
    warn_of_spellings,
)
from valleyfill.inputs.tables import read_table
from valleyfill.inputs.tables.picks import names_roles, selected
from valleyfill.inputs.tables.table import Table
from valleyfill.inputs.timeline.stamps import Stamps
from valleyfill.protocol.units import Flags
from valleyfill.settings import FleetSettings
from valleyfill.support.wording import choices, counted, quoted


@dataclass(frozen=True)
class SessionLog:
    rows: Fleet  # with empty windows, a model of -1 where none is named, and 0 kW for no power
    times: Times
    unused_advice: dict[str, str]  # for each unused column that may matter
    # Warnings that hold only if the fleet turns out to have a model with a minimum, or a battery:
    of_minimums: list[str]
    of_batteries: list[str]

    @property
    def source(self) -> str:
        return self.rows.source

    @property
    def arrival(self) -> Stamps:
        return self.times.arrival


def read_log(settings: FleetSettings, models: Collection[str], remarks: Remarks) -> SessionLog:
    table = read_table(settings.fleet, "fleet", settings, remarks)
    table = with_energy_column(_selected(table, settings.select, remarks))
    roles, named, ignored = choose_columns(table, settings.fleet_columns)
    sheet = Sheet(table, roles, settings, remarks)
    times = read_stays(sheet)
    need, (supply, of_minimums) = read_need(sheet), read_supply(sheet)
    warn_of_guesses(sheet, named)
    warn_of_spellings(sheet, named)
    has_trips = TRIP in map(str.lower, table.headers)
    by_vehicle = has_trips and [header.lower() for header in roles.get("id", [])] == [VEHICLE]
    by_day = times.arrival.wall if by_vehicle or times.since != "midnight" else None
    ids = read_ids(sheet.table, roles, remarks, by_day)
    names, model = read_models(sheet.table, roles, models, remarks)
    labels = read_labels(sheet)
    sheet.used |= {role: "" for role in ("id", "model") if role in roles}
    if STATED.keys() & roles.keys() and not getattr(settings, "online", False):
        remarks.note(f"{table.source}: what drivers state is used only with --online")

    taken = "; ".join(
        f"{role} from {' + '.join(map(quoted, headers))}{sheet.used[role]}"
        for role, headers in roles.items()
        if role in sheet.used
    )
    used = {header for role in sheet.used for header in roles[role]}
    unused = [h for h in table.headers if h not in used and h.lower() not in WISHES]
    rest = f"; other columns: {choices(unused, 30)}" if unused else ""
    remarks.note(f"{table.source}: {counted(table.frame.height, 'row')}; {taken}{rest}")
    core = {header for role in CORE_HEADERS for header in roles.get(role, [])}
    nowhere = np.zeros(len(ids), dtype=np.int64)
    rows = Fleet(
        ids,
        tuple(names),
        model,
        nowhere,
        nowhere,
        columns={
            header.lower(): _other(sheet.table, header, settings.decimal)
            for header in table.headers
            if header not in core
        },
        source=table.source,
        lines=sheet.table.lines,
        labels=labels,
        **need._asdict(),
        **supply._asdict(),
    )
    rows = marked(rows, sheet)
    advice = advice_on_unused(sheet, [h for h in unused if h not in ignored], times.arrival.dated)
    batteries = having("battery", names)
    may_discharge = np.array([name in batteries for name in names] + [True])[model]
    of_batteries = _unknown_limits(sheet.table, may_discharge)
    return SessionLog(rows, times, advice, of_minimums, of_batteries)


def _selected(table: Table, select: object, remarks: Remarks) -> Table:
    """The rows that --select names. A bare name that has picked a series is left to that."""
    if not (names := selected(select, "fleet")):
        return table
    from valleyfill.inputs.curves.stacks import picked

    taken = {name for role, name in remarks.picked if role != "fleet" and not names_roles(select)}
    for name in (name for name in names if name in taken):
        if len(picked(table, [name], "fleet", Remarks())[0].lines) < len(table.lines):
            remarks.warn(
                f"{table.source}: all rows are used, since --select {quoted(name)} has picked a "
                "series; to pick rows too, name each file, as in --select fleet=NAME,base=NAME",
                refusable=False,
            )
    return picked(table, [name for name in names if name not in taken], "fleet", remarks)[0]


def _unknown_limits(table: Table, rows: Flags) -> list[str]:
    """The warnings about a `NaN` in the place of a battery's limit, in these rows."""
    remarks = Remarks()
    for header in (h for h in table.headers if h.lower() in BATTERY_LIMITS):
        is_nan = table.text(header).str.to_lowercase().eq_missing("nan").to_numpy()
        cause = "is taken as a blank, so the default holds; give the figure, or leave it blank"
        warn_of_unknown(table, header, rows & is_nan, cause, remarks)
    return remarks.warnings


def _other(table: Table, header: str, decimal: str | None) -> NDArray[Any]:
    numbers = try_numbers(table, header, decimal)
    return table.frame[header].cast(pl.String).to_numpy() if numbers is None else numbers
