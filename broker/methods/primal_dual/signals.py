"""Writing the solver's questions as signals, for today's agents and for those of version 1.1.0."""

from dataclasses import replace
from typing import Any

import numpy as np

from valleyfill.broker.methods.primal_dual.constants import DEAREST, OFFER_ENTRIES
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.protocol.messages import CUT_STEPS, OFFER, PRICE_STEPS, SEEK, TRIM, Signal
from valleyfill.protocol.rows import pack_rows
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats
from valleyfill.protocol.vectors import pack_floats, write_signal


def price_signal(
    state: SolverState,
    rule: str,
    price: Floats,
    curvature: Floats | float,
    reward: float,
    **fields: Any,
) -> Signal:
    """`price` is the goal's. A vehicle of power c pays `curvature` / c for a squared change."""
    signal = Signal(round=state.round, rule=rule, reward=reward, **fields)
    signal.own_costs = fields.get("own_costs", state.goal.takes_own_costs)
    signal.own_costs &= state.assembly.own_price is not None
    signal.total_weight = state.assembly.total_weight
    write_signal(signal, price, 64 if state.legacy and signal.bound else state.plan.bits)
    curvature = np.broadcast_to(curvature, len(state.convex))
    if state.legacy:
        curvature = curvature * (MILLIWATTS_PER_KW / state.typical_mw)
        signal = replace(signal, rule=TRIM if signal.cut else SEEK, arbitrated=True, trial=False)
        signal = replace(signal, choices=0, noise=0.0, bound_price=None)
    signal.curvature = pack_floats(curvature)
    return signal


def offer_signal(
    state: SolverState,
    price: Floats,
    curvature: Floats | float,
    reward: float,
    choices: int,
    **fields: Any,
) -> Signal:
    """It asks each load that moves whole for at most so many offers, and a large fleet for fewer.

    Those at a node with an infinite curvature are not asked.
    """
    asked = int(state.whole_counts.sum(where=np.isfinite(curvature)))
    affordable = int(OFFER_ENTRIES * state.effort) // (max(1, asked) * (len(price) + 1))
    kinds = sum(name in fields for name in ("noise", "room", "cut"))
    fields |= {"choices": min(max(affordable, kinds), choices), "arbitrated": True}
    return price_signal(state, OFFER, price, curvature, reward, **fields, **shares(state))


def shares(state: SolverState) -> dict[str, Any]:
    """The fields that say how a shortfall is shared."""
    scales = state.scales
    classes = state.assembly.classes if scales.precedence else []
    return {"fairness": scales.fairness, "precedence": scales.precedence, "classes": classes}


def pack_prices(prices: Floats, reward: float) -> bytes:
    """Rounded down, which keeps a bound at these prices valid."""
    steps = prices / reward
    steps.clip(-DEAREST, DEAREST, out=steps)
    steps *= PRICE_STEPS
    return pack_rows(np.floor(steps, out=steps).astype(np.int64))


def pack_cuts(shares: Floats) -> bytes:
    """Rounded away from zero."""
    steps = np.copysign(np.ceil(np.abs(shares).clip(0, 1) * CUT_STEPS), shares)
    return pack_rows(steps.astype(np.int64))
