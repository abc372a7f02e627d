"""Limits within limits. What counts towards one also counts towards all that are above it."""

import numpy as np

from valleyfill.protocol.units import Floats, Ints
from valleyfill.support.jit import kernel


class Tree:
    """Its matrices have a row for each limit."""

    def __init__(self, above: Ints) -> None:
        """`above` is each limit's next one on the way to the grid, or −1. It has no loop."""
        self.above = above
        self.depth = np.ones(len(above), np.int64)  # the limits on that way, with the limit itself
        far = np.append(above, -1)  # the limit 1, 2, 4, … steps above
        while len(lower := np.flatnonzero(far >= 0)):
            self.depth[lower] += self.depth[far[lower]]
            far = far[far]
        self.upwards = np.argsort(-self.depth, kind="stable")  # each limit before those above it
        lower = self.upwards[above[self.upwards] >= 0]
        self._links, self._ones = np.array([lower, above[lower]]), np.ones(len(lower))

    def sum_up(self, values: Floats) -> Floats:
        """Add to each limit's row those of all below it, in place."""
        lower, upper = self._links
        add_products(values, upper, self._ones, values, lower)
        return values

    def sum_down(self, values: Floats) -> Floats:
        """Add to each limit's row those of all above it, in place."""
        lower, upper = self._links[:, ::-1].copy()
        add_products(values, lower, self._ones, values, upper)
        return values

    def least_above(self, values: Floats, most: float) -> Floats:
        """For each limit the least value of those above it, and at most `most`."""
        least, (lower, upper) = np.full(values.shape, float(most)), self._links[:, ::-1].copy()
        _pass_down(least, np.ascontiguousarray(values, np.float64), lower, upper)
        return least


@kernel
def _pass_down(least: Floats, values: Floats, lower: Ints, upper: Ints) -> None:
    for i in range(len(lower)):
        row, farther, own = least[lower[i]], least[upper[i]], values[upper[i]]
        for t in range(row.size):
            row[t] = min(farther[t], own[t])


@kernel
def add_products(out: Floats, target: Ints, a: Floats, values: Floats, source: Ints) -> None:
    """Add `a[i] * values[source[i]]` to `out[target[i]]`, for each i in turn."""
    for i in range(len(a)):
        row, added, factor = out[target[i]], values[source[i]], a[i]
        for t in range(row.size):
            row[t] += factor * added[t]
