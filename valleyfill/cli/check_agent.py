"""`valleyfill check-agent`."""

import os
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated

from valleyfill.protocol.errors import InputError
from valleyfill.settings.flags import Argument, Option
from valleyfill.support.wording import counted

if TYPE_CHECKING:
    from valleyfill.agents.custom.base import Vehicle
    from valleyfill.agents.fleet import Fleet

_MOST_VEHICLES = 20


def command(
    spec: Annotated[
        str,
        Argument(
            metavar="SPEC",
            help="file.py:Class or module:Class, with or without NAME=; or an installed model.",
        ),
    ],
    fleet: Annotated[
        str | None,
        Option(metavar="FILE", help="Try it on rows of this fleet, not on made-up ones."),
    ] = None,
    start: Annotated[str | None, Option(metavar="TIME", help="As for run.")] = None,
    hours: Annotated[float | None, Option(metavar="H", help="As for run.")] = None,
    slot_minutes: Annotated[int, Option(metavar="M", help="As for run.")] = 15,
    seed: Annotated[int, Option(metavar="S", help="Seed of self.rng.")] = 0,
    agent_timeout: Annotated[
        float, Option(metavar="SECONDS", least=0.1, help="Longest that one call may take.")
    ] = 10.0,
) -> None:
    """Try a custom agent, and explain what is wrong with it."""
    from valleyfill.agents.catalog import Catalog
    from valleyfill.agents.custom.calls import CustomModel
    from valleyfill.agents.custom.checking import check_agent, sample_vehicles, topics
    from valleyfill.agents.custom.watch import watch
    from valleyfill.inputs import load_scenario
    from valleyfill.settings import InputSettings

    catalog = Catalog()
    installed = ":" not in spec and catalog.is_custom(spec) and spec in catalog
    if not installed:
        catalog = Catalog(spec)
    name = spec if installed else catalog.given[0]
    model = CustomModel(name, catalog.agent_class(name), seed)
    settings = InputSettings(
        fleet=fleet, mix=name, start=start, hours=hours, slot_minutes=slot_minutes, seed=seed
    )
    scenario = load_scenario(settings, _AnyModel())
    horizon = scenario.conditions.horizon
    vehicles = sample_vehicles(horizon) if fleet is None else _some_rows(scenario.fleet, name)

    watching = watch(agent_timeout, lambda: None, _hung)
    try:
        with redirect_stdout(sys.stderr):  # users' prints are no part of the verdict
            findings = check_agent(model, vehicles, horizon, made_up=fleet is None)
    finally:
        watching.set()
    for finding in findings:
        print(f"{'fault' if finding.fault else 'note'} ({finding.topic}): {finding.text}")
    tried = counted(len(vehicles), "vehicle")
    if faults := sum(finding.fault for finding in findings):
        print(f"{name} failed: {counted(faults, 'fault')} on {tried}")
        raise SystemExit(1)
    print(f"{name} passed on {tried}: {', '.join(topics(model.agent_class))}")


class _AnyModel(frozenset[str]):
    """Contains every name, so that a fleet may have other custom models than the checked one."""

    def __contains__(self, name: object) -> bool:
        return True


def _some_rows(fleet: "Fleet", name: str) -> list["Vehicle"]:
    """Vehicles of this model, or of the fleet's only custom one, from all over the fleet."""
    import numpy as np

    from valleyfill.agents.custom.calls import vehicles
    from valleyfill.agents.models import BUILT_IN

    models = np.array(fleet.model_names)[fleet.model]
    custom = sorted(set(models.tolist()) - set(BUILT_IN))
    if name not in custom and len(custom) != 1:
        raise InputError(
            f"{fleet.source} has no row of model {name}"
            + (f": write NAME=SPEC with one of {', '.join(custom)}" if custom else "")
        )
    rows = np.flatnonzero(
        (models == (name if name in custom else custom[0])) & (fleet.stop > fleet.first)
    )
    if not len(rows):
        raise InputError(f"no row of this model in {fleet.source} has a slot in the horizon")
    step = -(-len(rows) // _MOST_VEHICLES)
    return [vehicle for _, vehicle in vehicles(fleet.take(rows[::step]))]


def _hung(reason: str) -> None:
    """Runs in the watching thread, which cannot raise in the hung one."""
    print(f"fault (answer): {reason}", file=sys.__stdout__, flush=True)
    os._exit(1)
