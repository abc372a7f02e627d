"""What identifies a run: the settings that repeat it, and a digest of its inputs."""

import contextlib
import hashlib
import json
import os
import shlex
from collections.abc import Mapping
from dataclasses import fields, replace
from datetime import date, time
from itertools import takewhile
from typing import Any

import numpy as np

from valleyfill.agents.custom.specs import source_of
from valleyfill.broker.method import Method, name_of
from valleyfill.broker.problem.network import Network
from valleyfill.protocol.texts import joined
from valleyfill.protocol.units import Floats
from valleyfill.results.files.recipe import Recipe, recipe_files
from valleyfill.running.case import Case, LocalCase
from valleyfill.running.methods import NAMED
from valleyfill.running.parted import PartedCase, launched
from valleyfill.running.planning import default_tolerance
from valleyfill.settings import OutputSettings
from valleyfill.settings.flags import FROM_PYTHON, spelled
from valleyfill.settings.paths import input_files, without_parameters

_OUTPUT = {entry.name for entry in fields(OutputSettings)}


def stored_settings(case: Case) -> dict[str, Any]:
    values = {name: value for name, value in vars(case.settings).items() if name not in _OUTPUT}
    if local := launched(case):
        values["agent"] = local.catalog.described() or None
    return {name: plain(value, name == "agent") for name, value in values.items()}


def command(case: Case) -> str:
    """The command that repeats the run. It names the seed and whatever is not a default."""
    words = ["valleyfill", "run" if launched(case) else "serve"]
    defaults = {entry.name: entry.default for entry in fields(case.settings)}
    defaults["tolerance"] = default_tolerance(case.plan.method)
    for name, value in stored_settings(case).items():
        if value is True:
            words.append(spelled(name))
        elif value != defaults[name] or name == "seed":
            for each in value if isinstance(value, list) else [value]:
                words += [spelled(name), str(each)]
    return shlex.join(words)


def recipe_of(case: Case, given: Mapping[str, Any]) -> Recipe:
    """The settings for `run.toml`. Defaults are left out, since they can depend on others."""
    settings = case.settings
    # Always stored: `bind` marks a run of `serve`, and the default of `processes` is per machine.
    chosen = {"seed", "processes", "bind", *(n for n, value in given.items() if value is not None)}
    values = {name: value for name, value in vars(settings).items() if name in chosen - _OUTPUT}
    if settings.tz is None and hasattr(getattr(settings.start, "tzinfo", None), "key"):
        values["tz"] = case.conditions.horizon.zone  # as text, the start keeps only its offset
    return Recipe(recipe_files(type(settings), values), input_files(settings))


def inputs_digest(case: Case, as_released: bool = False) -> str:
    """A digest of the inputs' contents, not their paths: a file may be moved, but not changed."""
    problem, link = problem_digest(case, as_released=as_released), case.plan.link
    if link is None:
        return problem
    return hashlib.sha256(json.dumps([problem, vars(link)]).encode()).hexdigest()


def problem_digest(case: Case, with_method: bool = True, as_released: bool = False) -> str:
    """A digest of the inputs that the optimal schedule depends on, and of a user's method.

    `as_released` gives that of version 1.1.0 even for a deep tree, where it takes nodes² time.
    """
    digest = hashlib.sha256(json.dumps(vars(case.conditions.horizon)).encode())
    arrays: list[Any] = [case.plan.base_kw, case.conditions.target_kw, case.conditions.price]
    if (network := case.conditions.network) is not None:
        digest.update("\0".join([*network.nodes, *network.limits]).encode())
        given = case.settings.capacity is not None or case.settings.export_limit is not None
        if network.above is not None and (as_released or network.is_shallow):
            network = _flat(network, given)
        parts = vars(_digested(network)).values()
        arrays += [each for each in parts if isinstance(each, np.ndarray)]
    tariff, demand = case.conditions.tariff, case.conditions.tariff.demand
    arrays += [tariff.export_price] * (tariff.export_price is not None)
    if demand is not None and (demand.paid_kw or len(demand.length) != len(demand.window)):
        arrays += [demand.window, np.array(demand.paid_kw)]
    if case.settings.cost is not None:
        arrays += _probes(case)
    given, method = case.settings.method, getattr(case.plan.method, "own", None) or case.plan.method
    own = not isinstance(given, str) or without_parameters(given)[0] not in NAMED
    if own and with_method:
        for each in takewhile(lambda kind: kind is not Method, type(method).__mro__):
            digest.update(each.__name__.encode() + source_of(each))
        digest.update(name_of(given).encode() if isinstance(given, Method) else b"")
    if isinstance(case, PartedCase):  # the stand-in follows from all else that shapes the fleet
        case = case.launched
        assert case.whole is not None
        digest.update(json.dumps([case.whole.evs, case.whole.shares, case.whole.nodes]).encode())
    if isinstance(case, LocalCase):
        fleet = case.fleet
        for data in joined(fleet.ids):
            digest.update(data)
        names = [*fleet.model_names, case.catalog.digest(fleet), *sorted(fleet.columns)]
        digest.update("\0".join([""] * bool(len(fleet)) + names).encode())
        model = fleet.model.astype(np.int64)
        arrays += [model, fleet.first, fleet.stop, fleet.energy_kwh, fleet.max_kw]
        arrays += [fleet.columns[name] for name in sorted(fleet.columns)]
        if fleet.efficiency is not None:
            arrays.append(fleet.efficiency)
        if case.plan.has_nodes:
            arrays.append(fleet.labels["node"])
        if (outlook := case.outlook) is not None:
            foreseen, expected = outlook.foreseen, outlook.expected
            arrays += [fleet.stated_stop, fleet.stated_kwh, foreseen.base_kw]
            arrays.append(None if foreseen.network is None else _digested(foreseen.network).base_kw)
            if expected is not None:
                arrays += [expected.first, expected.stop, expected.energy_kwh, expected.max_kw]
                models = np.array(expected.model_names, object)[expected.model]
                arrays += [models, expected.labels.get("node")]
    for array in arrays:
        if array is None or array.dtype == object:
            digest.update(repr(None if array is None else array.tolist()).encode())
        else:
            digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _flat(network: Network, has_capacity: bool) -> Network:
    """With the entries of which version 1.1.0 stored a digest."""
    flat = network.flattened()
    last = (flat.limit_of == len(flat.limits) - 1) & has_capacity
    order = np.argsort(np.where(last, flat.node_of, -1), kind="stable")
    return replace(flat, limit_of=flat.limit_of[order], node_of=flat.node_of[order])


def _digested(network: Network) -> Network:
    if network.review is None:
        return network
    from valleyfill.inputs.network.grid.review import reviewer_of

    return reviewer_of(network).as_digested(network)


def _probes(case: Case) -> list[Floats]:
    """Stand in for a user's cost function in a digest: its slopes at 17 loads above the base."""
    objective, base_kw = case.plan.objective, case.plan.base_kw
    probes = [np.array([objective.curvature])]
    for added_kw in np.geomspace(0.01, 100, 17) * (np.abs(base_kw).max() or case.plan.evs):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # beyond its domain
            probes.append(objective.marginal(base_kw + added_kw))
    return probes


def plain(value: Any, is_list: bool = False) -> Any:
    """A setting's value in a form that JSON and a command line can hold."""
    if value is None or is_list or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Mapping) and all(isinstance(v, str | int | float) for v in value.values()):
        return ",".join(f"{key}={each}" for key, each in value.items())
    return FROM_PYTHON
