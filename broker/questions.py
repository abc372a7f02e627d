"""From a method's question to a signal, and a method's errors as those of the run."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from valleyfill.broker.bounds import levelled_price
from valleyfill.broker.method import Ask, State
from valleyfill.broker.plan import Plan
from valleyfill.broker.problem.objectives import Shape
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.messages import LONG_WINDOW, RULES, Signal
from valleyfill.protocol.vectors import pack_floats, write_signal

_COST_RULES = ("best", "propose")


@contextmanager
def blaming_method(plan: Plan, round: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)[2:]  # from below the `with`
        where = "".join(traceback.format_list([f for f in frames if f.filename != __file__]))
        raise RunError(
            f"method {plan.method_name} failed in round {round}:\n"
            f"{where}{type(error).__name__}: {error}"
        ) from error


def signal_of(plan: Plan, state: State, ask: Ask) -> tuple[Signal, Shape]:
    """With the cost by which proposals are judged. Raises `ValueError` for a wrong question."""
    given = None if ask.signal is None else np.array(ask.signal, np.float64)
    if ask.rule == "step" or ask.duals is not None:
        raise ValueError("the rule step, and duals, need a method with keeps_limits = True")
    if ask.rule not in RULES:
        raise ValueError(f"the rule must be one of {', '.join(RULES)}, not {ask.rule!r}")
    if given is not None and not (given.shape == state.g.shape and np.isfinite(given).all()):
        raise ValueError(f"the signal must be {len(state.g)} finite numbers, one a slot")
    if state.round == 1 and (ask.arbitrate or ask.only is not None):
        raise ValueError("round 1 must give every vehicle a profile: no arbitrate, no only")
    if plan.private and (ask.arbitrate or ask.only is not None):
        raise ValueError("with --private there are only sums: no arbitrate, no only")
    if plan.uplink and ask.arbitrate:
        raise ValueError("--uplink changes sums, and cannot go with arbitrate")

    shape = plan.objective.shape(state.load_kw)
    signal = Signal(round=state.round, rule=ask.rule, arbitrated=bool(ask.arbitrate), only=ask.only)
    signal.inexact = bool(plan.uplink)
    if state.round > 1 and not ask.everyone:
        signal.share = plan.update_share
    signal.by_time = state.round == 1 and ask.rule == "project" and len(state.g) > LONG_WINDOW
    if not plan.without_c:
        signal.total_weight = state.total_weight
    values = given
    if ask.rule in _COST_RULES:
        shape = shape if given is None else Shape(given)
        values, signal.stiffness = shape.e, shape.stiffness
        signal.knee = b"" if shape.knee is None else pack_floats(shape.knee)
    elif given is None and ask.rule in ("project", "cheapest"):
        values = state.g
    if values is not None:
        write_signal(signal, values, plan.bits)
        # The bound needs the true marginal cost, and a term from every vehicle.
        whole = given is None and plan.bits == 64 and signal.share == 1 and ask.only is None
        if ask.certify and whole:
            signal.bound, signal.bound_price = True, levelled_price(plan, state)
    return signal, shape
