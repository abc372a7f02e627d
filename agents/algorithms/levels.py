"""Water-filling for `Proximal`: y = clip(held + (level − price) / (2·curvature), low, high).

The loops over slots have no branch, and add only whole numbers. So they compile to vector
instructions, and give the same on every processor.
"""

from typing import NamedTuple

import numpy as np

from valleyfill.agents.algorithms.proximal import Proximal
from valleyfill.protocol.reward import marginal_reward, steepness
from valleyfill.protocol.units import Floats, Ints
from valleyfill.support.jit import inner

_MAX_STEPS = 100
_FAR = 1e300
_PRICE_STEPS, _MOST_STEPS = 2.0**40, 2.0**46  # of the reward; so that a window's sum has 63 bits


class _Slots(NamedTuple):
    held: Ints
    offer: Ints
    low: Ints
    high: Ints
    price: Floats
    give: float  # milliwatts for a unit of the level


@inner
def fill(prox: Proximal, start: int, stop: int, before: int, least: int, most: int) -> float:
    """Write some slots of `offer`, with between `least` and `most` energy. Returns their level.

    `before` is the energy of the earlier slots, which counts towards the reward.
    """
    bounds = prox.low[start:stop], prox.high[start:stop]
    profiles = prox.held[start:stop], prox.offer[start:stop]
    slots = _Slots(*profiles, *bounds, prox.price[start:stop], 0.5 / prox.curvature)
    reward = marginal_reward(prox.reward, prox.charged + before + most)
    slope = steepness(prox.reward)
    level, below, above, lacking, spare = _warm_start(slots, reward), -_FAR, _FAR, _FAR, _FAR
    placed, energy, earliest = most, most, 0
    tried = False  # the reward, at which the energy that is wanted bends or jumps
    for step in range(_MAX_STEPS):
        placed, free, earliest = _place(slots, level)
        tried |= level == reward
        # The energy that is wanted falls with the level: it is `most` up to the reward, and then as
        # much as leaves the marginal reward at the level, but no less than `least`.
        wanted, rate = float(most), 0.0
        if level > reward and slope > 0.0:
            wanted = max(float(least), most - (level - reward) / slope)
            rate = (wanted > least) / slope
        elif level >= reward and slope == 0.0:
            wanted = float(min(max(placed, least), most) if level == reward else least)
        excess = placed - wanted
        energy = min(max(placed, least), most) if rate > 0.0 else int(wanted)
        if 2 * abs(excess) <= free + (rate > 0.0):  # within the rounding
            break
        if excess < 0.0:
            below, lacking = level, -excess
        else:
            above, spare = level, excess
        rise = free * slots.give + rate
        newton = level - excess / rise if rise > 0.0 else below
        if newton == level and rise > 0.0:
            break
        if not below < newton < above and above - below >= _FAR:
            lowest, highest = _bracket(slots)
            below = max(below, min(lowest, reward))
            above = min(above, max(highest, reward + slope * (most - least)))
        if not below < newton < above:
            secant = step % 2 == 0 and max(lacking, spare) < _FAR
            newton = below + (above - below) * (lacking / (lacking + spare) if secant else 0.5)
        passes = min(level, newton) <= reward <= max(level, newton)
        passes |= above == reward > level and not free
        if least < most and passes and not tried:
            newton = reward
        elif not below < newton < above:
            newton = below + (above - below) / 2
            if not below < newton < above:
                break
        level = newton
    _settle(slots, energy - placed, earliest)
    return level


@inner
def _warm_start(slots: _Slots, reward: float) -> float:
    """The level if the same slots stay between their bounds: the mean of their prices."""
    total = free = 0
    scale = _PRICE_STEPS / max(reward, 1 / slots.give)
    for t in range(len(slots.held)):
        inside = (slots.low[t] < slots.held[t]) & (slots.held[t] < slots.high[t])
        steps = np.int64(min(max(slots.price[t] * scale, -_MOST_STEPS), _MOST_STEPS))
        total, free = total + steps * inside, free + inside
    return total / (free * scale) if free else reward


@inner
def _bracket(slots: _Slots) -> tuple[float, float]:
    """Levels at which all slots are at their lower bounds, and all at their upper ones."""
    below, above = _FAR, -_FAR
    for t in range(len(slots.held)):
        below = min(below, slots.price[t] + (slots.low[t] - slots.held[t]) / slots.give)
        above = max(above, slots.price[t] + (slots.high[t] - slots.held[t]) / slots.give)
    return below, above


@inner
def _place(slots: _Slots, level: float) -> tuple[int, int, int]:
    """Write whole milliwatts for a level.

    Returns their sum, how many are between bounds, and the earliest of those.
    """
    placed, free, earliest = 0, 0, len(slots.held)
    for t in range(len(slots.held)):
        power = slots.held[t] + (level - slots.price[t]) * slots.give
        bounded = min(max(power, float(slots.low[t])), float(slots.high[t]))
        slots.offer[t] = whole = int(np.rint(bounded))
        placed, free = placed + whole, free + (bounded == power)
        earliest = min(earliest, t if bounded == power else len(slots.held))
    return placed, free, earliest


@inner
def _settle(slots: _Slots, lacking: int, earliest: int) -> None:
    """Add what is lacking: 1 mW to each slot between its bounds, then more, then anywhere."""
    for attempt in range(3 if lacking else 0):
        for t in range(0 if attempt == 2 else earliest, len(slots.held)):
            if attempt == 2 or slots.low[t] < slots.offer[t] < slots.high[t]:
                added = lacking if attempt else min(max(lacking, -1), 1)
                moved = min(max(slots.offer[t] + added, slots.low[t]), slots.high[t])
                lacking -= moved - slots.offer[t]
                slots.offer[t] = moved
                if not lacking:
                    return
