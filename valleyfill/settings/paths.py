"""The files that settings name, as their declarations tell."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from valleyfill.settings.flags import Flag, Settings, declared, spelled

AMOUNT = re.compile(r"\s*\d(?!.*\.[a-zA-Z]+$)[^/\\]*")  # 32A or 3x25 A, but not 2024.csv
_PARAMETERS = re.compile(r"(,\s*[\w-]+\s*=[^,:]*)+$")
_SPEC = re.compile(r"([^=]*=)?\s*(\S.*)(:[^\W\d][\w.]*)\s*")


def relocated(value: Any, flag: Flag, folder: str) -> Any:
    """The value with each relative path in it starting from `folder`."""
    return _with_paths(value, flag, folder, lambda path: path)


def without_parameters(method: str) -> tuple[str, str]:
    """`admm,rho=2` as `admm` and `,rho=2`."""
    cut = found.start() if (found := _PARAMETERS.search(method)) else len(method)
    return method[:cut].strip(), method[cut:]


def paths_in(value: Any, flag: Flag) -> list[str]:
    found: list[str] = []
    _with_paths(value, flag, "", found.append)
    return found


def input_files(settings: Settings) -> dict[Path, str]:
    """Every file that these settings read, with the flag that names it."""
    found = {}
    for name, flag in declared(type(settings)).items():
        value = getattr(settings, name)
        if not flag.written:
            for path in (*paths_in(value, flag), *getattr(value, "frame_files", ())):
                found[Path(path).absolute()] = spelled(name)
    return found


def _with_paths(value: Any, flag: Flag, folder: str, visit: Callable[[str], Any]) -> Any:
    def placed(path: Any) -> Any:
        return visit(os.path.join(folder, os.path.expanduser(path)))

    if flag.takes_path and _is_path(value, flag, folder):
        return placed(value)
    if not flag.takes_class:
        return value
    if isinstance(value, Mapping):
        return {name: _with_paths(each, flag, folder, visit) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_with_paths(each, flag, folder, visit) for each in value]
    named, parameters = without_parameters(value) if isinstance(value, str) else ("", "")
    if not (spec := _SPEC.fullmatch(named)):
        return value
    name, where, attribute = spec.groups("")
    if flag.kind is not list:  # only a repeated flag names its values, so this = is the path's
        name, where = "", name + where
    if all(part.isidentifier() for part in where.split(".")) and not where.endswith(".py"):
        # A module of the user's is found only from its own folder, and its file from any.
        where = where.replace(".", os.sep) + ".py"
        if not folder or not os.path.isfile(os.path.join(folder, where)):
            return value
    return f"{name}{placed(where)}{attribute}{parameters}"


def _is_path(value: Any, flag: Flag, folder: str) -> bool:
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    others = [form for form in flag.forms if form not in ("FILE", "DIR")]
    if value in others:
        return False
    if "NAME" in others and re.fullmatch(r"[\w-]+|\w+=.*", value):
        return os.path.isfile(os.path.join(folder, value))
    if flag.takes_number and AMOUNT.fullmatch(value):
        return not _is_number(value) and os.path.isfile(os.path.join(folder, value))
    return not (flag.takes_number and _is_number(value))


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
