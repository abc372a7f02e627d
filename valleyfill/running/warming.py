"""Compiling or loading kernels once, before any fork and outside the timed rounds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from valleyfill.agents.catalog import Catalog
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.hosting import answers
from valleyfill.agents.hosting.population import Population
from valleyfill.agents.models import having
from valleyfill.broker.methods.paper import Paper
from valleyfill.broker.methods.primal_dual import annealing, pdhg
from valleyfill.broker.moves import Batch, Moves, add_taken
from valleyfill.broker.plan import Plan
from valleyfill.broker.problem.network import unlimited
from valleyfill.broker.problem.objectives import Shape
from valleyfill.broker.problem.rows import Rows
from valleyfill.engines.compiling import KernelCall, compile_in_parallel
from valleyfill.engines.local import forks
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.messages import CLOSE, LIMIT_RULES, OFFER, STEP, Peers, Signal, Welcome
from valleyfill.protocol.rows import (
    PackedRows,
    list_runs,
    pack_rows,
    regroup_rows,
    sum_rows_by,
    total_rows,
    unpack_row,
)
from valleyfill.protocol.vectors import pack_floats
from valleyfill.running.case import LocalCase
from valleyfill.running.logger import Logger
from valleyfill.support.cores import cores


def warm(cases: Sequence[LocalCase], log: Logger) -> None:
    """All that these runs need. The models come first, since they take longest."""
    settings = cases[0].settings
    tasks: list[KernelCall] = []
    for case in cases:
        tasks += case.catalog.warmers(case.fleet, case.conditions.horizon, case.plan.keeps_limits)
    tasks += [_warm_rows, warm_host, *(partial(warm_coordinator, case.plan) for case in cases)]
    if any(case.plan.keeps_limits for case in cases):
        models = [name for case in cases for name in case.fleet.model_names]
        offers = settings.online or models != having("any_power", models)
        tasks.append(partial(warm_pricing, offers))
        if offers:
            tasks.insert(0, annealing.warm)
    if any(case.plan.private or case.plan.keeps_limits or case.plan.has_nodes for case in cases):
        tasks.append(lambda: _idle().sums(np.zeros(1, np.int64), 1))
    if any(case.plan.private for case in cases):
        tasks.append(warm_masks)
    if settings.aggregators:
        tasks.append(warm_aggregator)
    waited = compile_in_parallel(tasks, cores() if forks(settings.start_method) else 1)
    log.compile_seconds += waited


def warm_host() -> None:
    """Put one idle vehicle through the kernels that an agent process needs whatever its models."""
    population = _idle()
    population.moved = 1
    population.commit(Signal(rule=CLOSE), None)
    form = Welcome(**vars(population.horizon), seed=0, method="")
    answers.finals(population, Signal(rule=CLOSE), form, [])
    _warm_rows()


def warm_pricing(offers: bool) -> None:
    """The same for the rules under limits."""
    population, one = _idle(), pack_floats(np.ones(1))
    form = Welcome(**vars(population.horizon), seed=0, method="", rules=list(LIMIT_RULES))
    step = Signal(round=1, rule=STEP, reward=1.0, curvature=one, halpern=0, top_up=True)
    step.shares = one
    step.cut = pack_rows(np.ones((1, 1), np.int64))
    for signal in (step, replace(step, rule=OFFER, choices=1, arbitrated=True))[: 1 + offers]:
        population.answer(signal)
        answers.replies(population, signal, form)


def warm_masks() -> None:
    """Load the cipher, which each process would else do for itself."""
    from valleyfill.protocol.masks import Masks

    masks = Masks(1)
    masks.pair(
        Peers(epoch=1, keys=[masks.key], neighbours=[[masks.key]], steps=[[1]], rows=[[[0]]])
    )


def _idle() -> Population:
    none, zero = np.zeros(1, np.int64), np.zeros(1)
    idle = Fleet(["idle"], ("idle",), none, none, none, zero, zero, notes=np.array(["-"], object))
    return Population(idle, Horizon(0, 1, 60), Catalog(), 0, False)


def warm_coordinator(plan: Plan) -> None:
    _warm_rows()
    total_rows(b"", np.zeros(1, np.int64))
    list_runs([(b"", 0)], 0)
    if not (isinstance(plan.method, Paper) or plan.keeps_limits):
        none, idle = np.zeros(0, np.int64), Batch(b"", 0, 0, 0)
        moves = Moves([idle], np.zeros(0, np.bool_), lambda: none, Shape(np.zeros(1)))
        moves.walk()
        add_taken(moves, none, np.zeros((1, 1), np.int64))
    if plan.network is not None or plan.keeps_limits:
        _warm_limits(plan.keeps_limits)
    if plan.has_nodes:
        PackedRows(b"", 0, 1).take(np.zeros(0, np.int64))
    if plan.keeps_limits:
        pdhg.warm(plan.network is not None and plan.network.has_phases)


def warm_aggregator() -> None:
    _warm_rows()
    regroup_rows([(b"", 0)], 1, 1)
    PackedRows(b"", 0, 1).take(np.zeros(0, np.int64))
    sum_rows_by(b"", np.zeros(1, np.int64), np.zeros((1, 1), np.int64))


def _warm_limits(keeps_limits: bool) -> None:
    rows, ev = Rows(unlimited(1)), np.zeros((1, 1), np.int64)
    z, none = rows.loads(ev), np.zeros(0, np.int64)
    sum_rows_by(b"", none, ev)
    if keeps_limits:
        rows.room(z)
        rows.tree.least_above(rows.cap, 0.0)


def _warm_rows() -> None:
    row = pack_rows(np.ones((1, 1), np.int64))
    unpack_row(row, 1)
