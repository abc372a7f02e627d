"""Generation that is given up, because an export limit has no room for it. In milliwatts."""

import numpy as np

from valleyfill.broker.problem.tree import Tree
from valleyfill.protocol.units import Flags, Floats, Phasors


class Curtailment:
    """Its matrices have a row for each of `limits`: those that the base load alone exports past.

    What is curtailed at a limit acts as a load there and at every limit above. Vehicles may take
    that energy up, but may not add to it by feeding back.
    """

    def __init__(self, base: Phasors, export: Floats | None, tree: Tree) -> None:
        """`export` is each limit's export cap, NaN where it has none of its own."""
        self._tree, self.limits = tree, tree.upwards[:0]  # the deepest first
        self._export = base.real[:0]
        if export is not None:
            self.limits = tree.upwards[~np.isnan(export[tree.upwards]).all(axis=1)]
            self._export = export[self.limits]
        self.most: Floats = np.full(self._export.shape, np.inf)
        most = self.needed(base.copy())
        kept = np.flatnonzero(most.any(axis=1))
        self.limits, self._export, self.most = self.limits[kept], self._export[kept], most[kept]
        self.depth = tree.depth[self.limits].astype(np.float64)

    def needed(self, z: Phasors) -> Floats:
        """The least that keeps the export limits. It is added to z at the limits above each."""
        curtailed, tree = np.zeros(self.most.shape), self._tree
        if not len(self.limits):
            return curtailed
        rows = {limit: row for row, limit in enumerate(self.limits.tolist())}
        below = np.zeros((len(z) + 1, z.shape[1]))  # the last row is for what is above a root
        on_the_way = np.zeros((len(z), 1))
        on_the_way[self.limits] = 1.0
        for limit in tree.upwards[tree.sum_up(on_the_way)[tree.upwards, 0] > 0].tolist():
            z[limit] += below[limit]
            if (row := rows.get(limit)) is not None:
                beyond = np.fmax(-z[limit].real - self._export[row], 0.0)
                curtailed[row] = np.minimum(beyond, self.most[row])
                below[limit] += curtailed[row]
            below[tree.above[limit]] += below[limit]
        return curtailed

    def add(self, curtailed: Floats, z: Phasors | Floats) -> None:
        """Add it to z at its own limits and those above."""
        if len(self.limits):
            own = np.zeros(z.shape)
            own[self.limits] = curtailed
            z += self._tree.sum_up(own)

    def prices(self, limit_prices: Phasors) -> Floats:
        """What the prices on the limits come to for a kW that is curtailed."""
        if not len(self.limits):
            return self.most
        return self._tree.sum_down(limit_prices.real.copy())[self.limits]

    def where(self, curtailed: Floats, shape: tuple[int, ...]) -> Flags:
        """The limits and slots in which there is any."""
        some = np.zeros(shape, np.bool_)
        some[self.limits] = curtailed > 0
        return some
