"""The lower bound: at which price to ask for the vehicles' terms, and what they add up to."""

import math

import numpy as np

from valleyfill.broker.method import State
from valleyfill.broker.plan import Plan
from valleyfill.protocol.messages import Signal
from valleyfill.protocol.rows import MAX_SUM_MILLIWATTS, pack_rows, unpack_row
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats, to_kw, to_milliwatts


def levelled_price(plan: Plan, state: State) -> bytes | None:
    """A guess at the optimum's marginal cost, as a compact row; None to use the current one.

    The optimum is flat over large sets of slots. Ripples on those cost the schedule only their
    square, but the bound their size. So they are levelled, as far as the last round's gain
    suggests that they are ripples. A wrong guess gives a weaker bound, never a false one.
    """
    shape = plan.objective.shape(state.load_kw)
    fits = np.abs(shape.e).sum() < MAX_SUM_MILLIWATTS / MILLIWATTS_PER_KW / 2
    if len(state.history) < 2 or not plan.objective.exact or shape.stiffness or not fits:
        return None
    gain = (state.history[-2].objective - state.objective) / plan.horizon.slot_hours
    return pack_rows(to_milliwatts(levelled(shape.e, gain))[None]) if gain > 0 else None


def levelled(values: Floats, budget: float) -> Floats:
    """Replace groups of near values by their means, for a squared change within the budget."""
    order = values.argsort(kind="stable")
    rising = values[order]
    steps = np.diff(rising)
    widths = np.sort(steps)
    best = values.copy()
    low, high = -1, len(widths)
    while high - low > 1:
        middle = (low + high) // 2
        group = np.concatenate([[0], (steps > widths[middle]).cumsum()])
        means = (np.bincount(group, rising) / np.bincount(group))[group]
        if math.fsum(((means - rising) ** 2).tolist()) <= budget:
            low, best[order] = middle, means
        else:
            high = middle
    return best


def bound_from(plan: Plan, state: State, signal: Signal, terms: float | None) -> float | None:
    """`lower_bound` at the load whose marginal cost the signal gave as the price.

    `terms` is the sum of the vehicles' least costs as agents send it: in milliwatts, with
    f' scaled to a largest of 1.
    """
    if terms is None:
        return None
    load_kw, cost = state.load_kw, state.objective
    marginal = plan.objective.marginal(load_kw)
    if signal.bound_price is not None:
        e = to_kw(unpack_row(signal.bound_price, len(load_kw)))
        load_kw, marginal = load_kw + (e - marginal / 2), 2 * e
        cost = plan.total_cost(load_kw)
    least = float(np.abs(marginal).max()) * terms / MILLIWATTS_PER_KW
    return lower_bound(plan, cost, marginal, load_kw - plan.base_kw, least)


def lower_bound(plan: Plan, cost: float, marginal: Floats, ev_kw: Floats, least: float) -> float:
    """By convexity L* ≥ L(b + x) − ⟨f'(b + x), x⟩ + Σ min ⟨f'(b + x), y⟩, for any x at all.

    `cost` and `marginal` are L and f' at x = `ev_kw`, and `least` is the last sum, in kW.
    """
    regret = math.fsum([*(marginal * ev_kw).tolist(), -least])
    return cost - plan.horizon.slot_hours * regret
