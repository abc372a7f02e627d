"""What makes a run the run that it is: the settings that repeat it, and a digest of its inputs."""

import hashlib
import json
import os
import shlex
from collections.abc import Mapping
from dataclasses import fields
from datetime import date, time
from typing import Any

import numpy as np

from valleyfill.flags import spelled
from valleyfill.running.case import Case, LocalCase
from valleyfill.settings import OutputSettings

FROM_PYTHON = "<given in Python>"
_OUTPUT = {entry.name for entry in fields(OutputSettings)}


def stored_settings(case: Case) -> dict[str, Any]:
    values = {name: value for name, value in vars(case.settings).items() if name not in _OUTPUT}
    if isinstance(case, LocalCase):
        values["agent"] = case.catalog.described() or None
    return {name: _plain(value, name == "agent") for name, value in values.items()}


def command(case: Case) -> str:
    """The command that repeats the run. It names the seed and whatever is not a default."""
    words = ["valleyfill", "run" if isinstance(case, LocalCase) else "serve"]
    defaults = {entry.name: entry.default for entry in fields(case.settings)}
    for name, value in stored_settings(case).items():
        if value is True:
            words.append(spelled(name))
        elif value != defaults[name] or name == "seed":
            for each in value if isinstance(value, list) else [value]:
                words += [spelled(name), str(each)]
    return shlex.join(words)


def inputs_digest(case: Case) -> str:
    """Covers what was read, not where from: a file may be moved, but not changed."""
    digest = hashlib.sha256(json.dumps(vars(case.grid.horizon)).encode())
    arrays: list[Any] = [case.plan.base_kw, case.grid.target_kw, case.grid.price]
    if case.settings.cost is not None:
        objective = case.plan.objective
        arrays += [objective.marginal(case.plan.base_kw + 1), np.array([objective.curvature])]
    if isinstance(case, LocalCase):
        fleet = case.fleet
        names = [*fleet.ids, *fleet.model_names, case.catalog.digest(fleet), *sorted(fleet.columns)]
        digest.update("\0".join(names).encode())
        arrays += [fleet.model, fleet.first, fleet.stop, fleet.energy_kwh, fleet.max_kw]
        arrays += [fleet.columns[name] for name in sorted(fleet.columns)]
    for array in arrays:
        if array is None or array.dtype == object:
            digest.update(repr(None if array is None else array.tolist()).encode())
        else:
            digest.update(array.tobytes())
    return digest.hexdigest()


def _plain(value: Any, is_list: bool) -> Any:
    if value is None or is_list or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Mapping) and all(isinstance(v, str | int | float) for v in value.values()):
        return ",".join(f"{key}={each}" for key, each in value.items())
    return FROM_PYTHON
