"""A network's limits as the solver's constraints: two sides for a real z, and else a cone."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from valleyfill.broker.problem.allowed import Allowed
from valleyfill.broker.problem.network import Network
from valleyfill.broker.problem.rows import Rows
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Floats, Ints, Phasors

_MOST_PAIRS = 20_000_000  # of a limit and a node below it


class Limits:
    """Vectors have the slots of each node, or of each limit, in turn."""

    def __init__(
        self, network: Network, nodes: Ints, load: Any, unit_kw: float, reach: Floats, crowd: Floats
    ) -> None:
        """`load` is at `nodes`. It is at most `reach` in size, and comes from `crowd` vehicles."""
        rows, unit_mw = Rows(network), unit_kw * MILLIWATTS_PER_KW
        self._load, self._shape = load, rows.cap.shape
        idle = np.zeros((len(network.nodes), self._shape[1]), np.int64)
        if network.pairs > _MOST_PAIRS:
            raise InputError(
                f"the network has {network.pairs:,} pairs of a limit and a node below it, and "
                f"central takes at most {_MOST_PAIRS:,}: use --method fast"
            )
        network = network.flattened()
        entries = (network.coefficient, (network.limit_of, network.node_of))
        by_node = sparse.csc_array(entries, (len(network.limits), len(network.nodes)))[:, nodes]
        self._a = a = sparse.kron(by_node, sparse.eye_array(self._shape[1]), "csr")
        self._base = rows.metered(idle, 0 * rows.curtailment.most).ravel() / unit_mw
        # Each vehicle may round its power up by a milliwatt.
        cap, export = (
            None if each is None else (each.ravel() - abs(a) @ crowd).clip(0) / unit_mw
            for each in (rows.cap, rows.export)
        )
        assert cap is not None
        spare = rows.curtailment
        self._allowed = Allowed.around(
            rows.metered(idle, spare.most).ravel() / unit_mw, cap, export
        )
        # The generation that is curtailed is a further load, at limits of its own.
        self.curtailed, self._bounds = cp.Constant(np.zeros(self._shape[1])), []
        if spare.most.size:
            most, curtailed = spare.most.ravel() / unit_mw, cp.Variable(spare.most.size)
            at_limits = np.zeros((len(network.limits), len(spare.limits)))
            spare.add(np.eye(len(spare.limits)), at_limits)
            each_slot = sparse.eye_array(self._shape[1])
            self._a = a = sparse.hstack([a, sparse.kron(at_limits, each_slot)], "csr")
            self._load, reach = cp.hstack([load, curtailed]), np.append(reach, most)
            self.curtailed = sparse.kron(np.ones((1, len(spare.limits))), each_slot) @ curtailed
            self._bounds = [curtailed >= 0, curtailed <= most]
        self._most = abs(a) @ reach
        self._turns = (self._base.imag != 0) | (abs(a.imag).sum(axis=1) > 0)
        # Rows like a voltage's are many and dense, and seldom bind. They wait until they break.
        graded = (network.coefficient.imag == 0) & (abs(network.coefficient) < 1)
        waits = np.isin(np.arange(self._shape[0]), network.limit_of[graded])
        self._waiting = np.repeat(waits, self._shape[1])

    def constraints(self) -> list[Any]:
        """Without those that could not bind even if every vehicle drew its most."""
        a, base, (cap, overload), load = self._a, self._base, self._allowed, self._load
        self._sides, self._cones = [], []
        for sign in (1, -1):
            room = cap + (sign * overload.real).clip(0) - sign * base.real
            if len(own := np.flatnonzero(~self._waiting & ~self._turns & (self._most > room))):
                self._sides.append((own, sign, sign * a[own].real @ load <= room[own]))
        if len(
            own := np.flatnonzero(~self._waiting & self._turns & (self._most > cap - abs(base)))
        ):
            z = [part(base[own]) + part(a[own]) @ load for part in (np.real, np.imag)]
            if len(over := np.flatnonzero(overload[own])):
                kept = cp.Variable(len(over), bounds=[0, 1])  # the share of each overload
                shifts = sparse.diags_array(overload[own], format="csc")[:, over]
                z = [z[0] - shifts.real @ kept, z[1] - shifts.imag @ kept]
            self._cones.append((own, cp.SOC(cp.Constant(cap[own]), cp.vstack(z), axis=0)))
        return [*(each[-1] for each in (*self._sides, *self._cones)), *self._bounds]

    def add_broken(self) -> bool:
        """Whether the solution breaks limits that wait. They then count in every slot."""
        broken = self._waiting & (self._allowed.excess(self._base + self._a @ self._load.value) > 0)
        self._waiting &= ~np.repeat(broken.reshape(self._shape).any(axis=1), self._shape[1])
        return bool(broken.any())

    def prices(self) -> Phasors:
        """Limits × slots."""
        prices = np.zeros(len(self._base), complex)
        for own, sign, side in self._sides:
            prices[own] += sign * side.dual_value
        for own, cone in self._cones:
            real, imaginary = cone.dual_value[1].reshape(2, -1)
            prices[own] = -(real + 1j * imaginary)
        return prices.reshape(self._shape)
