"""A shortcut for the commonest proximal step: 0 ≤ y ≤ high, and all the energy is worth taking.

A few Newton steps from the last level settle nearly every such vehicle, in half the time that
`levels.fill` takes to set up and solve the general problem. The rest are left to that.
"""

import numpy as np

from valleyfill.agents.algorithms.proximal import fetch_ahead, reward_of
from valleyfill.agents.cohort import PriceSignal, Store
from valleyfill.protocol.reward import marginal_reward
from valleyfill.protocol.units import Floats
from valleyfill.support.jit import inner

_NEWTON_STEPS = 4
_FAR_MW = 2.0**46  # so that a window's sum has 63 bits


@inner
def step_in_box(
    store: Store, prices: PriceSignal, row: int, high: int, energy: int, ground: Floats
) -> bool:
    """Whether it has written the offer, y = clip(ground + level, 0, high). `ground` is scratch."""
    start, stop, node = store.offset[row], store.offset[row + 1], prices.node[row]
    held, offer = store.held[start:stop], store.offer[start:stop]
    centre, price = prices.centre[start:stop], prices.price[node, store.first[row] :]
    give = 0.5 * prices.power[row] / prices.curvature[node]  # milliwatts for a unit of price
    fetch_ahead(store, row, prices.node, prices.price)
    total = free = 0
    for t in range(len(held)):
        ground[t] = centre[t] - price[t] * give
        inside = (held[t] > 0) & (held[t] < high)
        total += (held[t] - np.int64(min(max(ground[t], -_FAR_MW), _FAR_MW))) * inside
        free += inside
    level, lacking = 0.0, total
    for _ in range(_NEWTON_STEPS):
        if not free:
            return False
        level += lacking / free
        lacking, free, earliest = energy, 0, len(held)
        for t in range(len(held)):
            offer[t] = whole = int(np.rint(min(max(ground[t] + level, 0.0), float(high))))
            inside = (whole > 0) & (whole < high)
            lacking, free = lacking - whole, free + inside
            earliest = min(earliest, t if inside else len(held))
        if 2 * abs(lacking) <= free:  # within the rounding
            for t in range(earliest, len(held) if lacking else 0):
                added = min(max(lacking, -1), 1) * (0 < offer[t] < high)
                offer[t], lacking = offer[t] + added, lacking - added
                if not lacking:
                    break
            reward = reward_of(prices, row, prices.reward)
            return bool(level < give * marginal_reward(reward, prices.charged[row] + energy))
    return False
