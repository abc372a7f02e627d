"""What stands beside a table in JSON and bears on its meaning, as columns of it."""

import re
from contextlib import suppress
from typing import Any

from valleyfill.inputs.amperes import PHASES, VOLTS, says_amperes
from valleyfill.inputs.headers import (
    CALENDAR_WORDS,
    END_WORDS,
    SCALE_WORDS,
    STEP_WORDS,
    UNIT_WORDS,
    unit_in,
    vocabulary,
    words,
)
from valleyfill.inputs.tables.feeds.finding import (
    Found,
    Record,
    has_times,
    is_day,
    is_number,
    is_time,
    scalars,
)
from valleyfill.inputs.tables.layout import is_value
from valleyfill.inputs.timeline.zones import checked_zone
from valleyfill.protocol.errors import InputError

TABLE = "table"  # the column that tells joined tables apart
_DAY_WORDS = vocabulary("date day datum")
_OFFSETS = vocabulary("utcoffset gmtoffset utcoffsetseconds")
_BASE_PRICE = vocabulary("default base standard price rate")


def title_of(table: Found) -> str:
    """The table's name and the texts beside it, any of which may state a unit."""
    texts = [value for value in table.beside.values() if isinstance(value, str)]
    return "\n".join([f"({table.name})", *texts])


def with_context(table: Found, label: str, is_series: bool) -> list[Any]:
    rows = table.rows
    if is_series and all(isinstance(row, list) and row and is_time(row[0]) for row in rows):
        width = max(map(len, rows), default=0)
        names = ["time", "value", *(f"value {number}" for number in range(2, width))]
        rows = [dict(zip(names, row, strict=False)) for row in rows]
    if not rows or not all(isinstance(row, dict) for row in rows):
        return rows
    own = scalars(rows[0])
    added: Record = {TABLE: label} if label and is_series else {}
    renamed: dict[str, str] = {}
    for key, value in table.beside.items():
        last = key.rpartition(".")[2]
        if UNIT_WORDS & set(words(key)) and isinstance(value, str):
            is_unit = unit_in(value) or says_amperes(f"({value})")
            if last in own and not UNIT_WORDS & set(words(last)):  # {"units": {"load": "MW"}}
                renamed |= {last: f"{last} ({value})"} if is_unit else {}
            elif (is_unit or is_series) and not key.rpartition(".")[0].endswith(" units"):
                added[key] = value
        elif "".join(words(last)) in ("timezone", "tz"):
            with suppress(InputError):
                added["timezone"] = checked_zone(value, "")
        elif "".join(words(last)) in _OFFSETS and (zone := _offset(last, value)):
            added.setdefault("timezone", zone)
        elif _bears_on(own, key, value, key in table.parent) if is_series else key in table.parent:
            added[key] = value
    if is_series and not _is_dated(own):
        rows = rows + _base_prices(table, own)
    if len(own) == 1 and any(map(is_day, added.values())) and is_number(*own.values()):
        rows = [{"period": number} | row for number, row in enumerate(rows, 1)]
    if not added and not renamed:
        return rows
    return [added | {renamed.get(key, key): cell for key, cell in row.items()} for row in rows]


def _offset(key: str, value: Any) -> str | None:
    """As a zone. A number is in seconds if its key says so, and else in hours."""
    if is_number(value):
        minutes = round(abs(value) / 60 if "seconds" in words(key) else abs(value) * 60)
        value = f"{'-' if value < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
    with suppress(InputError):
        return checked_zone(value, "")
    return None


def _is_dated(row: Record) -> bool:
    return any(is_time(cell) and re.search(r"\d{4}", str(cell)) for cell in row.values())


def _base_prices(table: Found, row: Record) -> list[Record]:
    """A price beside a tariff's bands, as a row without hours."""
    columns = [key for key in row if _BASE_PRICE & set(words(key))]
    is_band = any(END_WORDS & set(words(k)) or re.search(r"\d ?- ?\d", str(row[k])) for k in row)
    return [
        {columns[0]: value}
        for key, value in table.beside.items()
        if is_band and len(columns) == 1 and is_number(value) and set(words(key)) <= _BASE_PRICE
    ]


def _bears_on(row: Record, key: str, value: Any, in_parent: bool) -> bool:
    """Whether a series needs this: a date or a step that its rows lack, its volts, or the like."""
    said = set(words(key))
    timed = any(is_time(cell) or "hour" in words(name) for name, cell in row.items())
    if is_time(value):
        starts = "start" in said or (in_parent and not said & END_WORDS and not has_times([row]))
        return not _is_dated(row) and (bool(said & _DAY_WORDS) or (starts and not timed))
    if said & CALENDAR_WORDS and isinstance(value, str) and not _is_dated(row):
        return True
    if said & (PHASES | VOLTS) and is_number(value):
        return True
    if said & SCALE_WORDS or (said & STEP_WORDS and not timed):
        return True
    return in_parent and (not is_value(str(value)) or "id" in said)
