"""A process's half of a PDHG step, whatever the model: extrapolating, and adding up the answers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from valleyfill.agents.algorithms.box import step_in_box
from valleyfill.agents.algorithms.proximal import energy_of, fetch_ahead, sum_of
from valleyfill.agents.cohort import PriceSignal, Store
from valleyfill.protocol.messages import TOTAL_STEPS
from valleyfill.protocol.units import Flags, Floats, Ints
from valleyfill.support.jit import hot_kernel, inner


class Tally(NamedTuple):
    """What a round's answers come to, and what they are measured by."""

    x: Floats  # laid out like `Store.held`
    anchor: NDArray[np.float32]
    # For each vehicle:
    group: Ints  # its row of `sums`
    weights: Floats  # of its squared distances; empty if none are wanted
    need: Floats
    added: Flags  # whether its answer is in the sums
    sums: Ints  # of the changes
    totals: Ints  # those of `Reply.totals`, each as a whole number and a fraction, and so exact
    scratch: Floats  # two rows over the horizon


@hot_kernel
def advance(
    store: Store, prices: PriceSignal, tally: Tally, k: int, high: Ints, energy: Ints
) -> None:
    """Halpern's step k after a restart: x ← (k·(2y − x) + x₀) / (k + 1). Step 0 restarts at y.

    Step −1 leaves x. A vehicle with a `high` is a box, whose whole answer is mostly made and added
    up here, since reading a large fleet from memory takes longer than the arithmetic.
    """
    weight = k / (k + 1) if k > 0 else 0.0
    for i in range(len(store.key)):
        start, stop = store.offset[i], store.offset[i + 1]
        y, x, anchor = store.held[start:stop], tally.x[start:stop], tally.anchor[start:stop]
        for t in range(len(y) if k == 0 else 0):
            x[t] = anchor[t] = y[t]
        for t in range(len(y) if k > 0 else 0):
            x[t] = weight * (2 * y[t] - x[t]) + (1 - weight) * anchor[t]
        is_box = len(high) and high[i] and store.asked[i]
        if is_box and step_in_box(store, prices, i, high[i], energy[i], tally.scratch[0]):
            store.offered[i] = True
            _add(store, tally, i)


@hot_kernel
def add_up(store: Store, tally: Tally) -> None:
    """The answers that are not yet added."""
    for i in range(len(store.key)):
        if not tally.added[i]:
            _add(store, tally, i)


@inner
def _add(store: Store, tally: Tally, i: int) -> None:
    """An answer that changes nothing is withdrawn."""
    start, stop = store.offset[i], store.offset[i + 1]
    held, window = store.held[start:stop], tally.sums[tally.group[i], store.first[i] :]
    y, differs = store.offer[start:stop] if store.offered[i] else held, 0
    energy = 0 if store.offered[i] else energy_of(held)
    if store.offered[i]:
        fetch_ahead(store, i, tally.group, tally.sums)
        for t in range(len(y)):
            window[t] += y[t] - held[t]
            differs, energy = differs | (y[t] - held[t]), energy + y[t]
    store.offered[i], tally.added[i] = differs != 0, True
    residual = distance = 0.0
    if len(tally.weights):
        x, anchor = tally.x[start:stop], tally.anchor[start:stop]
        near, far, weight = tally.scratch[0], tally.scratch[1], tally.weights[i]
        for t in range(len(y)):
            near[t], far[t] = (y[t] - x[t]) ** 2, (y[t] - anchor[t]) ** 2
        residual, distance = weight * sum_of(near, len(y)), weight * sum_of(far, len(y))
    unasked = energy if tally.need[i] == -1.0 else max(0.0, energy - tally.need[i])
    for row, value in enumerate((residual, distance, float(unasked))):
        tally.totals[row, 0] += math.floor(value)
        tally.totals[row, 1] += int((value - math.floor(value)) * TOTAL_STEPS)
