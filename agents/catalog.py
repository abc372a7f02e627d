"""The models that a run may name: built in, given by the user, or installed by a package."""

import hashlib
import pickle
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from valleyfill.agents.accounts import Accounts
from valleyfill.agents.cohort import ARRIVAL, FREE, PROJECT, Cohort, PriceSignal, Query, Store
from valleyfill.agents.custom.base import (
    KINDS,
    ConvexAgent,
    CustomAgent,
    MenuAgent,
    writes_cheapest,
    writes_own_cost,
)
from valleyfill.agents.custom.called import ConvexCohort, RuleCohort
from valleyfill.agents.custom.calls import CustomModel
from valleyfill.agents.custom.specs import checked_class, file_of, load_class, source_of
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models import BUILT_IN, built_in
from valleyfill.agents.wishes import WISHES, stating
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Ints

ENTRY_POINTS = "valleyfill.agents"


class Catalog(Collection[str]):
    """Model names, and the cohorts that they stand for.

    `agent` is None, "NAME=SPEC", a class, a list of these, or a dict from name to class or SPEC.
    """

    def __init__(self, agent: Any = None) -> None:
        self.given: list[str] = []
        self._classes: dict[str, type] = {}
        self._specs: dict[str, str] = {}
        for name, source in _entries(agent):
            self._add(name, source)

    def __contains__(self, name: object) -> bool:
        return name in BUILT_IN or name in self._classes or name in self._installed

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*BUILT_IN, *self.given, *self._installed]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def is_custom(self, name: str) -> bool:
        return name not in BUILT_IN

    def agent_class(self, name: str) -> type:
        """The class of a custom model."""
        if name not in self._classes:
            if name not in self._installed:
                raise InputError(f"there is no model {name!r}; the models are {', '.join(self)}")
            specs = sorted(self._installed[name])
            if len(specs) > 1:
                raise InputError(
                    f"several packages install a model {name!r} ({', '.join(specs)}): "
                    f"choose one with --agent {name}=SPEC"
                )
            self._classes[name] = _one_kind(load_class(specs[0], KINDS))
        return self._classes[name]

    def validate(self, fleet: Fleet, horizon: Horizon) -> None:
        """Check each model's own columns, and load the classes that the fleet names."""
        for name, rows in _used(fleet):
            if self.is_custom(name):
                self.agent_class(name)
            else:
                built_in(name).validate(fleet.take(rows), horizon)

    def with_own_cost(self, fleet: Fleet) -> list[str]:
        """The fleet's custom models that have a cost of their own."""
        custom = filter(self.is_custom, fleet.model_names)
        return [name for name in custom if writes_own_cost(self.agent_class(name))]

    def refuse_unless_answers(self, fleet: Fleet, rules: Collection[str], method: str) -> None:
        """Refuse a method whose rules would ask some model what it cannot answer."""
        for name, _ in _used(fleet) if rules else ():
            if not self.is_custom(name) or issubclass(self.agent_class(name), MenuAgent):
                continue
            convex = issubclass(self.agent_class(name), ConvexAgent)
            if "cheapest" in rules and not (convex and writes_cheapest(self.agent_class(name))):
                need = "asks each load for its cheapest profile"
            elif "arrival" in rules and not convex:
                need = "starts from uncontrolled charging"
            else:
                continue
            lack = "is a valleyfill.Agent, which only follows its own rule"
            if convex:
                lack = "is a ConvexAgent that does not define cheapest(price)"
            raise InputError(
                f"method {method} {need}, but model {name} {lack}; use --method paper or fast"
            )

    def cohort(self, name: str, fleet: Fleet, rows: Ints, horizon: Horizon, seed: int) -> Cohort:
        """The cohort of `fleet`, which holds this model's vehicles only. Runs users' code."""
        if not self.is_custom(name):
            return built_in(name)(fleet, rows, horizon)
        return _custom_cohort(CustomModel(name, self.agent_class(name), seed), fleet, rows, horizon)

    def warm(self, fleet: Fleet, horizon: Horizon, limits: bool = False) -> None:
        for warmer in self.warmers(fleet, horizon, limits):
            warmer()

    def warmers(
        self, fleet: Fleet, horizon: Horizon, limits: bool
    ) -> Iterator[Callable[[], object]]:
        """Calls that compile or load the kernels that this fleet needs, and run no user's code."""
        for name, sample in _samples(fleet):
            only = np.zeros(1, np.int64)
            cohort: Cohort
            if not self.is_custom(name):
                cohort = built_in(name)(sample, only, horizon)
            elif issubclass(self.agent_class(name), MenuAgent):
                cohort = _custom_cohort(CustomModel(name, _Idle, 0), sample, only, horizon)
            else:
                continue
            yield from _compiling_calls(cohort, sample, horizon, limits)

    def described(self) -> list[str]:
        """The values of `--agent` that repeat the run."""
        return [
            f"{name}={self._specs.get(name) or _spec_of(self._classes[name])}"
            for name in self.given
        ]

    def digest(self, fleet: Fleet) -> str:
        """Changes with the source of the custom classes in use, where that can be found."""
        digest = hashlib.sha256()
        for name, _ in _used(fleet):
            if self.is_custom(name):
                for each in self.agent_class(name).__mro__:
                    if each not in (*KINDS, *MenuAgent.__mro__):
                        digest.update(source_of(each))
        return digest.hexdigest()[:16]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_classes": {name: self._packed(name) for name in self._classes}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._classes = {
            name: pickle.loads(packed) if isinstance(packed, bytes) else load_class(packed, KINDS)
            for name, packed in state["_classes"].items()
        }

    def _packed(self, name: str) -> bytes | str:
        """The class by value; or its SPEC, if it refers to something like a lock or a socket."""
        from valleyfill.agents.custom.travel import pack

        try:
            return pack(self._classes[name])
        except Exception as error:
            if name in self._specs:
                return self._specs[name]
            raise InputError(
                f"model {name} cannot be sent to the agent processes ({error}): "
                "create such objects in its constructor, or give it as NAME=file.py:Class"
            ) from error

    def _add(self, name: str | None, source: Any) -> None:
        if isinstance(source, str):
            found = load_class(source, KINDS)
        else:
            found = checked_class(source, KINDS, f"agent {getattr(source, '__name__', source)}")
        name = found.__name__ if name is None else name
        if not isinstance(name, str) or not name or any(mark in name for mark in ",= "):
            raise InputError(f"--agent: a model's name is one word without , or =, not {name!r}")
        if name in BUILT_IN:
            raise InputError(f"--agent: {name} is a built-in model; choose another name")
        if name in self.given:
            raise InputError(f"--agent: two models are named {name}")
        self.given.append(name)
        self._classes[name] = _one_kind(found)
        if isinstance(source, str):
            self._specs[name] = source

    @cached_property
    def _installed(self) -> dict[str, set[str]]:
        """The SPECs of entry points. Reading them is slow, so known names never get here."""
        from importlib.metadata import entry_points

        specs: dict[str, set[str]] = {}
        for point in entry_points(group=ENTRY_POINTS):
            specs.setdefault(point.name, set()).add(point.value.partition("[")[0].replace(" ", ""))
        return specs


class _Idle(MenuAgent):
    """Stands in for a user's menu while the kernel is compiled."""

    def profiles(self) -> Any:
        return np.zeros((1, self.horizon.slots))


def _custom_cohort(model: CustomModel, fleet: Fleet, rows: Ints, horizon: Horizon) -> Cohort:
    if issubclass(model.agent_class, MenuAgent):
        # Declaring a kernel takes time that other runs should not pay.
        from valleyfill.agents.custom.menu import MenuCohort

        return MenuCohort(fleet, rows, horizon, model)
    kind = ConvexCohort if issubclass(model.agent_class, ConvexAgent) else RuleCohort
    return kind(fleet, rows, horizon, model)


def _entries(agent: Any) -> Iterator[tuple[str | None, Any]]:
    if isinstance(agent, Mapping):
        yield from agent.items()
    elif isinstance(agent, list | tuple):
        for each in agent:
            yield from _entries(each)
    elif isinstance(agent, str) and "=" in agent:
        name, _, spec = agent.partition("=")
        yield name.strip(), spec.strip()
    elif agent is not None:
        yield None, agent


def _one_kind(found: type[CustomAgent]) -> type:
    kinds = [kind.__name__ for kind in KINDS if issubclass(found, kind)]
    if len(kinds) > 1:
        raise InputError(f"{found.__name__} must subclass only one of {' and '.join(kinds)}")
    unwritten = getattr(found, "own_cost_gradient", None) is ConvexAgent.own_cost_gradient
    if unwritten and writes_own_cost(found):
        raise InputError(f"{found.__name__} has an own_cost, and so needs own_cost_gradient")
    return found


def _used(fleet: Fleet) -> Iterator[tuple[str, Ints]]:
    """Each model with the rows of it that can be scheduled, if there are any."""
    usable = True if fleet.notes is None else fleet.notes == ""
    for index, name in enumerate(fleet.model_names):
        rows = np.flatnonzero((fleet.model == index) & usable)
        if len(rows):
            yield name, rows


def _samples(fleet: Fleet) -> Iterator[tuple[str, Fleet]]:
    """Of each model its longest stay, and the longest with each wish, which has other kernels."""
    for name, rows in _used(fleet):
        groups = [rows[stating(fleet, each)[rows]] for each in WISHES if each in fleet.columns]
        longest = {g[np.argmax((fleet.stop - fleet.first)[g])] for g in (rows, *groups) if len(g)}
        for row in sorted(longest):
            yield name, fleet.take(np.array([row]))


def _compiling_calls(
    cohort: Cohort, sample: Fleet, horizon: Horizon, limits: bool
) -> Iterator[Callable[[], object]]:
    """Calls that compile a cohort's kernels. No vehicle is marked as asked, so they do no work."""
    length = int(sample.stop[0] - sample.first[0])
    store = Store(
        first=sample.first,
        offset=np.array([0, length], np.int64),
        key=np.zeros(1, np.uint64),
        weight=np.ones(1),
        held=np.zeros(length, np.int64),
        offer=np.zeros(length, np.int64),
        asked=np.zeros(1, np.bool_),
        offered=np.zeros(1, np.bool_),
        stay=np.ones(1),
    )
    zeros = np.zeros(horizon.slots)
    order = np.arange(horizon.slots, dtype=np.int64)
    query = Query(ARRIVAL, 0, 0, zeros, 1.0, zeros, 0.0, order, by_time=True)
    rules = (ARRIVAL,) if limits else (ARRIVAL, PROJECT)
    yield lambda: [cohort.answer(store, query._replace(rule=rule)) for rule in rules]
    if cohort.own_price is not None:
        yield partial(cohort.answer, store._replace(asked=store.asked | True), query)
        yield partial(Accounts(store, [cohort]).of, store.held)
    if limits:
        from valleyfill.agents.models.storage.limits import answer_batteries

        signal = (FREE, 0, 0, zeros[None], np.ones(1), order[None], 1.0, 0.0, 1.0)
        prices = PriceSignal(*signal, np.zeros(1, np.int64), *np.ones((5, 1)))
        yield partial(cohort.answer_limits, store, prices)
        if not (cohort.convex or cohort.steps):  # its stand-in in the relaxation
            stand_in = cohort.rows, cohort.batteries, cohort.space
            yield partial(answer_batteries, store, prices, *stand_in)


def _spec_of(agent_class: type) -> str:
    script = file_of(agent_class) if agent_class.__module__ == "__main__" else None
    return f"{script or agent_class.__module__}:{agent_class.__qualname__}"
