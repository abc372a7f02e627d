"""The problem as a `Method` that keeps limits sees it, in kW."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.broker.problem.certificate import Duals, goal_price
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats, to_kw, to_milliwatts

ByRow = NDArray[np.float64] | NDArray[np.complex128]


class Problem:
    """Minimise the goal, less `reward` for each kWh that is needed, within the limits.

    An array by node has a row for each of `nodes`, and a column for each slot. An array by row has
    one for each of `limits`, and after those one for each term of the goal, whose load is the total
    load. It is complex where the limits are on phase currents.
    """

    def __init__(self, state: SolverState) -> None:
        self._state, rows, terms = state, state.rows, state.terms
        self._limits = len(rows.cap)
        self._is_real = not rows.has_phases
        self._power = state.plugged_in.sum(axis=0)
        self.relaxed = False  # whether loads that move whole are counted as if they were flexible
        self.nodes, self.limits = list(rows.network.nodes), list(rows.network.limits)
        self.cap_kw: Floats = rows.cap / MILLIWATTS_PER_KW  # by limit
        self.reward = state.scales.reward  # above every price that the goal can have
        self.price_range = state.scales.spread  # a typical difference between two slots' prices
        self.first_duals = self._stacked(*state.duals)
        total = np.broadcast_to(self._power.sum(axis=0), state.duals.terms.shape)
        # By row: the highest power of all the vehicles that are there and count towards it.
        self.power_kw: Floats = np.vstack([rows.over_nodes(self._power), total]) / MILLIWATTS_PER_KW
        # For each node: in how many rows it counts, but for those whose price is fixed.
        dualised = sum(term.slope > 0 for term in terms)
        self.depth: Floats = (
            rows.over_limits(np.ones(rows.cap.shape)).max(axis=1) + dualised
        ).clip(1)

    @property
    def node_kw(self) -> Floats:
        """The vehicles' load, by node."""
        return to_kw(self._state.load(self.relaxed))

    def loads(self, node_kw: ArrayLike) -> ByRow:
        """By row, with the base load, if the vehicles draw so much at each node."""
        state, load = self._state, to_milliwatts(np.asarray(node_kw, np.float64))
        total_kw = np.broadcast_to(state.total_kw(load), state.duals.terms.shape)
        return self._stacked(state.rows.loads(load) / MILLIWATTS_PER_KW, total_kw)

    def prices(self, duals: ArrayLike) -> Floats:
        """What the rows' duals come to for a kWh at each node."""
        split = self.split(duals)
        return goal_price(self._state.terms, split) + self._state.rows.at_nodes(split.limits)

    def gradient(self, node_kw: ArrayLike) -> ByRow:
        """The duals whose prices are the goal's slope at a load. Those of the limits are 0."""
        state, total_kw = self._state, self.loads(node_kw)[-1].real
        for term in state.terms:
            term.note(total_kw)
        terms = np.array([term.start(total_kw) for term in state.terms])
        return self._stacked(np.zeros_like(state.rows.base), terms)

    def dual_step(self, duals: ArrayLike, loads: ArrayLike, size: ArrayLike) -> ByRow:
        """Projected dual ascent: each row's price moves by `size` · its excess / `power_kw`."""
        state, (limits, terms), ahead = self._state, self.split(duals), self.split(loads)
        power = self.power_kw.copy()
        power[self._limits :] = power[-1].clip(power[-1].min(initial=1.0, where=power[-1] > 0))
        sigma = np.divide(size, power, np.zeros(power.shape), where=power > 0)
        own, z = sigma[: self._limits] / MILLIWATTS_PER_KW, ahead.limits * MILLIWATTS_PER_KW
        steps = zip(state.terms, terms, ahead.terms, sigma[self._limits :], strict=True)
        stepped = np.array([term.step(*given) for term, *given in steps])
        return self._stacked(state.rows.allowed.dual_step(limits, z, own), stepped)

    def split(self, by_row: ArrayLike) -> Duals:
        """The limits' rows and the goal's. Raises `ValueError` for an array of another shape."""
        values = np.asarray(by_row, np.complex128)
        if values.shape != self.power_kw.shape or not np.isfinite(values).all():
            rows, slots = self.power_kw.shape
            raise ValueError(f"an array by row must be {rows} × {slots} finite numbers")
        return Duals(values[: self._limits].copy(), values[self._limits :].real.copy())

    def _stacked(self, limits: NDArray[np.complex128], terms: Floats) -> ByRow:
        stacked = np.vstack([limits, terms])
        return stacked.real.copy() if self._is_real else stacked
