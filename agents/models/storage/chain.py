"""Steps in a row whose running sum has a floor and a ceiling: the core of a battery's problem.

Step k is a power y from `low` to `high`. It adds y to the sum, or `drain`·y if y is negative. Its
marginal cost is `price` + y / `give` above 0, and less by `discount` below. At the optimum each
step has the y at which that equals the value of what it adds. That value, the level, changes only
where the sum touches a bound.
"""

from typing import NamedTuple

import numpy as np

from valleyfill.agents.algorithms.proximal import sum_of
from valleyfill.protocol.units import Flags, Floats
from valleyfill.support.jit import inner

_PRECISION = 1e-2  # of the running sum, in milliwatt-slots
_MAX_STEPS = 200


class Chain(NamedTuple):
    low: Floats
    high: Floats
    price: Floats
    discount: Floats
    give: Floats
    drain: Floats
    floor: Floats  # of the sum after the step. At the last one it equals the ceiling
    ceiling: Floats
    added: Floats  # the solution
    pinned: Floats  # the sum before a step, where that is settled
    slopes: Floats  # of a piecewise linear function, for `least_cost`; else scratch
    lengths: Floats
    steep: Flags  # whether the step is as good as linear, so that it jumps at its price


def chain_for(steps: int) -> Chain:
    size = steps + 1
    return Chain._make([*np.empty((10, size)), *np.empty((2, 2 * size)), np.empty(size, np.bool_)])


@inner
def stored(power: float, drain: float) -> float:
    return power if power > 0 else power * drain


@inner
def solve(chain: Chain, size: int, close: float) -> None:
    """Fill a stretch without the bounds; pin the worst breach to its bound; split there.

    Levels that are `close` count as equal.
    """
    pinned = chain.pinned
    pinned[1:size], pinned[0], pinned[size] = np.inf, 0.0, chain.floor[size - 1]
    start, level = 0, chain.price[0]
    while start < size:
        stop = start + 1
        while pinned[stop] == np.inf:
            stop += 1
        level = _fill(chain, start, stop, pinned[stop] - pinned[start], level, close)
        total, step, bound, worst = pinned[start], -1, 0.0, 10 * _PRECISION
        for k in range(start, stop - 1):
            total += chain.added[k]
            nearest = min(max(total, chain.floor[k]), chain.ceiling[k])
            if abs(total - nearest) > worst:
                step, bound, worst = k, nearest, abs(total - nearest)
        if step < 0:
            start = stop
        else:
            pinned[step + 1] = bound


@inner
def _evaluate(
    chain: Chain, start: int, stop: int, level: float, out: Floats
) -> tuple[float, float]:
    """Write what each step adds at a level, from `out[0]` on. Returns the sum, and its derivative.

    Below a level of 0 losses would pay, and the problem is not convex. There they are not sought.
    """
    for j in range(stop - start):  # without a branch, so that it becomes vector code
        k = np.uint64(start + j)
        price, give, drain = chain.price[k], chain.give[k], chain.drain[k]
        factor = drain if level > 0.0 else 1.0
        drawn = (level - price) * give
        fed = min(0.0, (level * factor - price + chain.discount[k]) * give)
        power = fed if drawn < 0.0 else drawn
        slope = give * (factor * drain * (fed < 0.0)) if drawn < 0.0 else give
        bounded = min(max(power, chain.low[k]), chain.high[k])
        out[j], chain.slopes[j] = stored(bounded, drain), slope * (bounded == power)
    return sum_of(out, stop - start), sum_of(chain.slopes, stop - start)


@inner
def _fill(chain: Chain, start: int, stop: int, total: float, level: float, close: float) -> float:
    """Newton's method on the level, in a bracket that is first narrowed at each jump."""
    below, above = np.inf, -np.inf
    for j in range(stop - start):
        k = np.uint64(start + j)
        least = chain.price[k] - chain.discount[k] + chain.low[k] / chain.give[k]
        below = min(below, min(least, least / chain.drain[k]))
        above = max(above, chain.price[k] + max(chain.high[k], 0.0) / chain.give[k])
        chain.slopes[j] = stored(chain.low[k], chain.drain[k])
        chain.lengths[j] = stored(chain.high[k], chain.drain[k])
    lacking = total - sum_of(chain.slopes, stop - start)
    spare = sum_of(chain.lengths, stop - start) - total
    below, above, jump = below - close, above + close, 2 * start
    for attempt in range(_MAX_STEPS + 2 * (stop - start)):
        if min(lacking, spare) <= _PRECISION or above - below <= 4 * close:
            break
        trial = below
        while jump < 2 * stop and not below < trial < above:
            if chain.steep[jump // 2]:
                trial = chain.price[jump // 2] + (close if jump % 2 else -close)
            jump += 1
        jumping = below < trial < above
        if not jumping:
            share = 0.5 if attempt % 2 else lacking / (lacking + spare)
            trial = level if below < level < above else below + (above - below) * share
            if not below < trial < above:
                trial = below + (above - below) / 2
        added, slope = _evaluate(chain, start, stop, trial, chain.lengths)
        excess = added - total
        if excess < 0.0:
            below, lacking = trial, -excess
        else:
            above, spare = trial, excess
        if not jumping:
            level = trial - excess / slope if slope > 0.0 else trial
    share = min(1.0, max(0.0, lacking / (lacking + spare))) if lacking + spare > 0.0 else 0.0
    steps = chain.added[start:stop]
    for side in range(2):
        _evaluate(chain, start, stop, above if side else below, chain.lengths if side else steps)
    for j in range(len(steps)):
        steps[j] += share * (chain.lengths[j] - steps[j])
    return below if lacking < spare else above


@inner
def least_cost(chain: Chain, size: int) -> float:
    """The least cost if every step were linear, by dynamic programming. Every `low` is at most 0.

    The least cost of each running sum is convex and piecewise linear. It is kept as its value at
    the lowest sum, and its pieces by rising slope. A step that is not convex counts as its chord.
    """
    slopes, lengths = chain.slopes, chain.lengths
    cost, lowest, highest, first, last = 0.0, 0.0, 0.0, 0, 0
    for k in range(size):
        down, up = -chain.low[k] * chain.drain[k], chain.high[k]
        feeding, drawing = (chain.price[k] - chain.discount[k]) / chain.drain[k], chain.price[k]
        cost, lowest, highest = cost - down * feeding, lowest - down, highest + up
        if feeding > drawing and down > 0.0:
            feeding = drawing = (down * feeding + up * drawing) / (down + up)
        for slope, length in ((feeding, down), (drawing, up)):
            if length > 0.0:
                place, last = last, last + 1
                while place > first and slopes[place - 1] > slope:
                    slopes[place], lengths[place] = slopes[place - 1], lengths[place - 1]
                    place -= 1
                slopes[place], lengths[place] = slope, length
        while lowest < chain.floor[k] and first < last:
            taken = min(lengths[first], chain.floor[k] - lowest)
            cost, lengths[first] = cost + taken * slopes[first], lengths[first] - taken
            lowest = lowest + taken if lengths[first] <= 0.0 else chain.floor[k]
            first += lengths[first] <= 0.0
        while highest > chain.ceiling[k] and first < last:
            taken = min(lengths[last - 1], highest - chain.ceiling[k])
            lengths[last - 1] -= taken
            highest = highest - taken if lengths[last - 1] <= 0.0 else chain.ceiling[k]
            last -= lengths[last - 1] <= 0.0
    return cost
