"""Small random sites: as a user's inputs, and written out again for a solver. Slots are hours."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

MODELS = ("flexible", "v2g", "block", "taper", "onoff", "mincurrent")
FORMS = ("capacity", "tree", "phases", "weighted")
MIN_KW, RESERVE_KWH, INITIAL_KWH, SPARE_KWH = 1.5, 2.0, 6.0, 3.0


def hour(slot):
    return f"2030-01-01T{slot:02}:00"


@dataclass
class Site:
    """Limit k holds |a[k] @ (base_kw + the vehicles' load)| ≤ cap_kw[k] in every slot."""

    form: str
    a: np.ndarray
    cap_kw: np.ndarray
    parents: list
    base_kw: np.ndarray
    price: np.ndarray
    goal: str
    demand_charge: float
    models: list
    node: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    energy_kwh: np.ndarray
    max_kw: np.ndarray

    def flags(self):
        count, slots = len(self.node), len(self.price)
        nodes = [f"n{n}" for n in range(len(self.base_kw))]
        fleet = {
            "id": [f"v{i}" for i in range(count)],
            "arrival": [hour(slot) for slot in self.first],
            "departure": [hour(slot) for slot in self.stop],
            "energy_kwh": self.energy_kwh,
            "max_kw": self.max_kw,
            "model": self.models,
            "node": [nodes[n] for n in self.node],
            "min_kw": [MIN_KW] * count,
            "reserve_kwh": [RESERVE_KWH] * count,
            "initial_kwh": [INITIAL_KWH] * count,
            "capacity_kwh": INITIAL_KWH + self.energy_kwh + SPARE_KWH,
        }
        flags = {"fleet": fleet, "start": hour(0), "hours": slots, "slot_minutes": 60}
        flags |= {"goal": self.goal, "demand_charge": self.demand_charge or None}
        flags |= {"price": self.price} if self.goal == "cost" else {}
        if self.form == "capacity":
            return flags | {"capacity": self.cap_kw[0], "base_load": self.base_kw[0]}
        flags["node_load"] = {"time": [hour(slot) for slot in range(slots)]}
        flags["node_load"] |= dict(zip(nodes, self.base_kw, strict=True))
        if self.form == "tree":
            parents = [None if n < 0 else nodes[n] for n in self.parents]
            tree = {"node": nodes, "parent": parents, "limit_kw": self.cap_kw[:, 0]}
            return flags | {"network": tree}
        limit, node = self.a.nonzero()
        rows = {"limit": [f"k{k}" for k in limit], "node": [nodes[n] for n in node]}
        rows |= {"coefficient": abs(self.a[limit, node]), "volts": [1000] * len(node)}
        rows |= {"phase_deg": np.angle(self.a[limit, node], deg=True)}
        return flags | {"network": rows | {"limit_a": self.cap_kw[limit, 0]}}

    @property
    def at_nodes(self):
        return np.eye(len(self.base_kw))[self.node].T

    @property
    def overload_kw(self):
        """How far the base load alone lies beyond each limit, and in which direction."""
        z = self.a @ self.base_kw
        return (abs(z) - self.cap_kw).clip(0) * np.exp(1j * np.angle(z))

    def excess_kw(self, profiles):
        """A load may keep a part of the base load's overload, and gains no other room from it."""
        z = self.a @ (self.base_kw + self.at_nodes @ profiles)
        turned = z * np.exp(-1j * np.angle(self.overload_kw))
        kept = turned.real.clip(0, abs(self.overload_kw))
        return (abs(turned - kept) - self.cap_kw).max()

    def value(self, profiles):
        """The goal, for an array or a cvxpy variable."""
        ev_kw = cp.sum(profiles, axis=0)
        total_kw = self.base_kw.sum(axis=0) + ev_kw
        if self.goal == "flat":
            return cp.sum_squares(total_kw)
        return self.price @ ev_kw + self.demand_charge * cp.pos(cp.max(total_kw))

    def most_kwh(self):
        """With `flexible` in place of the models that are not convex, as for `least`."""
        x, constraints = self._program()
        return _solved(cp.Maximize(cp.sum(x)), constraints)

    def least(self, delivered_kwh):
        x, constraints = self._program()
        return _solved(cp.Minimize(self.value(x)), [*constraints, cp.sum(x) >= delivered_kwh])

    def with_more(self, limit, slot, kw):
        cap_kw = self.cap_kw.copy()
        cap_kw[limit, slot] += kw
        return replace(self, cap_kw=cap_kw)

    def allows(self, vehicle, kw):
        """Whether a profile is one of its model's, or one of those with less energy."""
        model, most_kw, need = self.models[vehicle], self.max_kw[vehicle], self.energy_kwh[vehicle]
        used, on = kw.nonzero()[0], kw[kw != 0]
        inside = ((self.first[vehicle] <= used) & (used < self.stop[vehicle])).all()
        if not (inside and -1e-9 <= kw.sum() <= need + 1e-9 and (abs(on) <= most_kw).all()):
            return False
        if model == "v2g":
            charge = kw.cumsum()
            return (
                RESERVE_KWH - INITIAL_KWH - 1e-9
                <= charge.min()
                <= charge.max()
                <= (need + SPARE_KWH + 1e-9)
            )
        unbroken = (np.diff(used) == 1).all()
        return (on > 0).all() and {
            "flexible": True,
            "block": unbroken and (on[:-1] == most_kw).all(),
            "taper": unbroken and (np.diff(on) <= 0).all(),
            "onoff": (on < most_kw).sum() <= 1,
            "mincurrent": (on >= MIN_KW).all(),
        }[model]

    def _program(self):
        slots = np.arange(len(self.price))
        x = cp.Variable((len(self.node), len(slots)))
        high = self.max_kw[:, None] * (
            (self.first[:, None] <= slots) & (slots < self.stop[:, None])
        )
        feeds = np.array(self.models)[:, None] == "v2g"
        charge, energy = cp.cumsum(x, axis=1), cp.sum(x, axis=1)
        constraints = [x <= high, x >= -high * feeds, energy >= 0, energy <= self.energy_kwh]
        constraints += [charge >= RESERVE_KWH - INITIAL_KWH]
        constraints += [charge <= self.energy_kwh[:, None] + SPARE_KWH]
        load = self.base_kw + self.at_nodes @ x
        if not self.a.imag.any():
            z, alone = self.a.real @ load, self.a.real @ self.base_kw
            lower, upper = np.minimum(-self.cap_kw, alone), np.maximum(self.cap_kw, alone)
            return x, [*constraints, lower <= z, z <= upper]
        kept = cp.Variable(self.cap_kw.shape, bounds=[0, 1])
        parts = [
            cp.vec(part(self.a) @ load - cp.multiply(kept, part(self.overload_kw)), order="C")
            for part in (np.real, np.imag)
        ]
        return x, [*constraints, cp.SOC(self.cap_kw.ravel() + 1e-9, cp.vstack(parts))]


def _solved(objective, constraints):
    problem = cp.Problem(objective, constraints)
    return problem.solve("HIGHS" if problem.is_lp() else "CLARABEL")


def random_site(seed, form, models, vehicles=8, slots=10):
    """About half are overloaded. Some have generation, a limit of 0, or too much base load."""
    rng = np.random.default_rng(seed)
    nodes = 1 if form == "capacity" else int(rng.integers(2, 6))
    parents = [-1, *(int(rng.integers(n)) for n in range(1, nodes))]
    a = np.eye(nodes, dtype=complex)
    for n in range(nodes - 1, 0, -1):
        a[parents[n]] += a[n]
    if form == "phases":
        a = np.exp(1j * np.radians(rng.choice([30, -90, 150], nodes))) * rng.choice(
            [1, -1], a.shape
        )
        a *= (rng.random(a.shape) < 0.6) | np.eye(nodes, dtype=bool)
    elif form == "weighted":  # like voltages: what two paths to the root have in common
        a = a.T @ (10 ** rng.uniform(-1.3, 0, (nodes, 1)) * a)
        a /= abs(a).max(axis=1, keepdims=True)
    first = rng.integers(0, slots - 1, vehicles)
    stop = rng.integers(first + 1, slots + 1)
    max_kw = rng.choice([2.0, 3.7, 7.4], vehicles)
    energy_kwh = (max_kw * (stop - first) * rng.uniform(0.1, 0.8, vehicles)).round(1)
    node = rng.integers(nodes, size=vehicles)
    base_kw = (rng.uniform(rng.choice([0, 0, -4]), 3, (nodes, slots)) * rng.integers(3)).round(2)
    mean_kw = np.bincount(node, energy_kwh, nodes) / slots
    cap_kw = np.quantile(abs(a @ base_kw), rng.choice([0.8, 1, 1]), axis=1)
    cap_kw += abs(a) @ mean_kw * rng.choice([0.6, 1.5, 3]) * rng.uniform(0.7, 1.5, nodes)
    shape = (nodes, slots if form == "capacity" else 1)
    cap_kw = cap_kw[:, None] * rng.uniform(0.8, 1.2, shape) * (rng.random(shape) > 0.04)
    goal = str(rng.choice(["cost", "cost", "flat", "energy"]))
    return Site(
        form=form,
        a=a,
        cap_kw=cap_kw.round(2) * np.ones(slots),
        parents=parents,
        base_kw=base_kw,
        price=rng.uniform(rng.choice([0.1, 0.1, -0.2]), 0.4, slots).round(3),
        goal=goal,
        demand_charge=float(rng.choice([0, 0, 0.5, 20])) * (goal == "cost"),
        models=[str(model) for model in rng.choice(models, vehicles)],
        node=node,
        first=first,
        stop=stop,
        energy_kwh=energy_kwh,
        max_kw=max_kw,
    )


def exporting_site(seed, form, models):
    """In a third of the slots, generation takes the base load beyond the limits, and power is
    cheap. The vehicles could draw enough to break the limits on the other side."""
    site, rng = random_site(seed, form, models), np.random.default_rng([seed, 1])
    sunny = rng.permutation(len(site.price)) < len(site.price) / 3
    site.max_kw, site.energy_kwh = 3 * site.max_kw, 2 * site.energy_kwh
    shape = (len(site.base_kw), sunny.sum())
    site.base_kw[:, sunny] = -(site.cap_kw.max() * rng.uniform(0.5, 2.0, shape)).round(2)
    site.price[sunny] = site.price.min() - 0.05
    return site
