"""The sizes past which an input is refused, before memory is spent on it."""

import math
import sys
from collections.abc import Mapping
from fractions import Fraction
from itertools import chain
from typing import Any

from valleyfill.protocol.errors import InputError

MAX_ROWS = 20_000_000
MAX_EVS = 500_000_000  # if no process holds them all. Their built-in households stay in MAX_GRID_KW
MAX_COLUMNS = 20_000
MAX_COEFFICIENTS = 20_000_000
MAX_VEHICLE_SLOTS = 2_000_000_000
MAX_NETWORK_SLOTS = 100_000_000  # nodes × slots, and limits × slots
MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 2**29  # for JSON and workbooks, which take several times their size in memory
MAX_CELLS = 200_000_000
MAX_SHEET_CELLS = 30_000_000
MAX_ID_BYTES = 256
MAX_GRID_KW = 1e9
MAX_PRICE = 1e9
MAX_VEHICLE_KW = 1e6
MAX_VEHICLE_KWH = 1e7
MAX_NUMBER = sys.float_info.max
MAX_WHOLE_NUMBER = 2**63 - 1
MAX_NESTING = 32
MAX_TEXT = 100_000  # characters of one setting
MAX_TOML_BYTES = 2**24
MAX_TOML_WORD = 1_000  # characters of a key or a number
MAX_TOML_KEYS = 100_000
MAX_TOML_TABLES = 1_000_000


def check_at_most(count: int, limit: int, what: str, source: str) -> None:
    if count > limit:
        raise InputError(f"{source} has {count:,} {what}; the limit is {limit:,}")


def _too_large(what: str) -> InputError:
    return InputError(f"{what} is too large; the limit of any number is ±{MAX_NUMBER:.2g}")


def too_deep(what: str) -> InputError:
    return InputError(f"{what} is nested too deeply; the limit is {MAX_NESTING} levels")


def check_written_number(name: str, text: str) -> None:
    """Refuse digits that `float` would read as infinity."""
    try:
        number = float(text)
    except ValueError:
        return
    if math.isinf(number) and "inf" not in text.lower():
        raise _too_large(name)


def check_setting_size(name: str, value: Any) -> None:
    """After this, a float holds each number in the value, and a message can print it."""
    if isinstance(value, str):
        check_at_most(len(value), MAX_TEXT, "characters", name)
    level = [value]
    for depth in range(MAX_NESTING + 1):
        kinds = set(map(type, level))  # a list may have millions of items, but has few types
        exact = {kind for kind in kinds if issubclass(kind, int | Fraction)}
        nested = {kind for kind in kinds if issubclass(kind, list | tuple | set | Mapping)}
        if exact and max(abs(each) for each in level if type(each) in exact) > MAX_NUMBER:
            raise _too_large(f"a number in {name}" if depth else name)
        if not nested:
            return
        inner = {id(each): each for each in level if type(each) in nested}.values()
        values = (each.values() for each in inner if isinstance(each, Mapping))
        level = list(chain(*inner, *values))
    raise too_deep(name)


def check_shape(rows: int, columns: int, source: str) -> None:
    check_at_most(rows, MAX_ROWS, "rows", source)
    check_at_most(columns, MAX_COLUMNS, "columns", source)
    check_at_most(rows * columns, MAX_CELLS, "cells", source)


def check_held(vehicles: int) -> None:
    """Refuse more vehicles than one process may hold."""
    if vehicles > MAX_ROWS:
        raise InputError(
            f"--evs must be at most {MAX_ROWS:,} where one process holds them, not {vehicles:,}. "
            "A generated fleet may be larger with --private --engine ray --out DIR, or with "
            "`serve --private` and enough agent processes"
        )


def check_vehicle_slots(vehicles: int, slots: int) -> None:
    check_held(vehicles)
    if vehicles * slots > MAX_VEHICLE_SLOTS:
        raise InputError(
            f"{vehicles:,} vehicles × {slots:,} slots is past the limit of {MAX_VEHICLE_SLOTS:,}; "
            "lower --evs or --hours, or raise --slot-minutes"
        )
