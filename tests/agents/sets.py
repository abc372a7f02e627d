"""Each model's allowed profiles in kW, written out again from its definition. Slots are hours."""

from dataclasses import dataclass, field
from itertools import combinations, permutations

import cvxpy as cp
import numpy as np

from tests.agents.rig import Rig, make_fleet

CONVEX = ("flexible", "v2g")
FINITE = ("block", "taper", "onoff")


def cost(e, knee=0.0, stiffness=0.0):
    return (e**2 + stiffness * np.maximum(0, e - knee) ** 2).sum(-1)


def minimise(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    return problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)


@dataclass
class Vehicle:
    model: str
    slots: int
    energy_kwh: float
    max_kw: float
    columns: dict = field(default_factory=dict)

    def rig(self, copies=1):
        first = np.zeros(copies)
        fleet = make_fleet(
            self.model, first, self.slots, self.energy_kwh, self.max_kw, **self.columns
        )
        return Rig(fleet, self.slots)

    def menu(self):
        """All the profiles of a finite model; the runs of `mincurrent`."""
        if self.model == "mincurrent":
            energy = round(self.energy_kwh * 1e6)
            patterns = [(energy + np.arange(k)[::-1]) // k / 1e6 for k in self._counts()]
        elif self.model == "taper":
            patterns = [self.rig().cohort.pattern_mw(0) / 1e6]
        else:
            charged = np.minimum(self.max_kw * np.arange(self.slots + 1), self.energy_kwh)
            patterns = [np.trim_zeros(np.diff(charged).round(9))]
        rows = [
            np.pad(pattern, (start, self.slots - len(pattern) - start))
            for pattern in patterns
            for start in range(self.slots - len(pattern) + 1)
        ]
        return np.array(sorted(set(permutations(rows[0]))) if self.model == "onoff" else rows)

    def constraints(self, y):
        """The set of a convex model, for cvxpy."""
        common = [cp.sum(y) == self.energy_kwh, y <= self.max_kw]
        if self.model == "flexible":
            return [*common, y >= 0]
        charge = self.columns["initial_kwh"] + cp.cumsum(y)
        return [
            *common,
            y >= -self.columns["discharge_kw"],
            charge >= self.columns["reserve_kwh"],
            charge <= self.columns["capacity_kwh"],
        ]

    def allows(self, profile):
        if self.model in FINITE:
            return np.abs(self.menu() - profile).max(1).min() < 1e-9
        if self.model == "mincurrent":
            on = profile[profile != 0]
            within = on.min() >= self.columns["min_kw"] and on.max() <= self.max_kw
            return within and abs(on.sum() - self.energy_kwh) < 1e-9
        return all(np.max(c.violation()) < 1e-9 for c in self.constraints(cp.Constant(profile)))

    def least_cost(self, others, knee=0.0, stiffness=0.0):
        if self.model in CONVEX:
            y = cp.Variable(self.slots)
            excess = cp.sum_squares(cp.pos(others + y - knee))
            return minimise(cp.sum_squares(others + y) + stiffness * excess, self.constraints(y))
        if self.model in FINITE:
            return cost(others + self.menu(), knee, stiffness).min()
        # Every choice of slots at once, each filled by bisection on the slope.
        on = self._choices()
        below, above = np.full((2, len(on), 1), [[[-1e7]], [[1e7]]])
        for _ in range(80):
            level = (below + above) / 2
            e = np.minimum(level, (level + stiffness * knee) / (1 + stiffness))
            y = on * np.clip(e - others, self.columns["min_kw"], self.max_kw)
            short = y.sum(1, keepdims=True) < self.energy_kwh
            below, above = np.where(short, level, below), np.where(short, above, level)
        return cost(others + y, knee, stiffness).min()

    def least_price(self, price):
        if self.model in CONVEX:
            y = cp.Variable(self.slots)
            return minimise(price @ y, self.constraints(y))
        if self.model in FINITE:
            return (self.menu() @ price).min()
        low, order = self.columns["min_kw"], np.argsort(price)
        on = self._choices()
        left = self.energy_kwh - low * on.sum(1, keepdims=True)
        raised = np.diff(np.minimum(on.cumsum(1) * (self.max_kw - low), left), prepend=0)
        return ((low * on + raised) @ price[order]).min()

    def _counts(self):
        low, high = self.columns["min_kw"] - 1e-9, self.max_kw + 1e-9
        return [k for k in range(1, self.slots + 1) if low <= self.energy_kwh / k <= high]

    def _choices(self):
        time = range(self.slots)
        return np.array([np.isin(time, c) for k in self._counts() for c in combinations(time, k)])


def random_vehicle(model, rng):
    """A small vehicle whose energy fits."""
    slots = int(rng.integers(2, 7 if model == "onoff" else 10))
    max_kw = float(rng.choice([2.0, 3.3, 7.4]))
    used = int(rng.integers(1, slots + 1))
    energy_kwh = round(max_kw * (used - rng.choice([0, rng.uniform(0, 0.9)])), 2)
    columns = {}
    if model == "taper":
        energy_kwh = round(0.7 * energy_kwh, 2)
    elif model == "mincurrent":
        columns["min_kw"] = round(max_kw * rng.choice([0.2, 0.5, 0.8, 1.0]), 2)
        energy_kwh = round(used * round(rng.uniform(columns["min_kw"], max_kw), 2), 2)
    elif model == "v2g":
        energy_kwh *= rng.integers(2)
        below, above = rng.choice([0, 1.5, 4, 20], 2)
        columns = {
            "reserve_kwh": 2.0,
            "initial_kwh": 2.0 + below,
            "capacity_kwh": 2.5 + below + energy_kwh + above,
            "discharge_kw": rng.choice([1.0, 5.0]),
        }
    return Vehicle(model, slots, energy_kwh, max_kw, columns)
