"""The loads that a limit allows, with what the base load's own breach adds to them.

A limit states |z| ≤ cap. Where the base load alone breaks it, z may keep a share θ from 0 to 1 of
that overload, and gains nothing on the other side:

    |z − θ · overload| ≤ cap,   overload = base − the nearest point with |z| ≤ cap.

For a real z these are the lower and upper bounds min(−cap, base) ≤ z ≤ max(cap, base). For a phase
current it is the disc, drawn out towards the base load. The set is convex and holds the base load.
An export cap that differs from the cap gives another such interval, and takes the same form.
"""

from typing import NamedTuple

import numpy as np

from valleyfill.protocol.units import Floats, Phasors
from valleyfill.support.jit import inner

SLACK_MW = 0.01  # of floating-point error in a load; sums of whole milliwatts have none
_HALVINGS = 60


class Allowed(NamedTuple):
    """The arrays have one shape, and one unit. `overload` is real if the base load is."""

    cap: Floats
    overload: Phasors  # 0 where the base load keeps the limit

    @classmethod
    def around(cls, base: Phasors, cap: Floats, export: Floats | None = None) -> "Allowed":
        overload, over = np.zeros(base.shape, base.dtype), np.abs(base) > cap
        overload[over] = base[over] - cap[over] * np.sign(base[over])
        if export is not None:
            low, high = np.minimum(-export, base.real), np.maximum(cap, base.real)
            alike = np.isnan(export)
            overload = np.where(alike, overload, high + low)
            cap = np.where(alike, cap, np.minimum(high, -low))
        return cls(np.ascontiguousarray(cap), overload)

    def as_phasors(self) -> "Allowed":
        """For the kernels that are compiled for complex numbers alone."""
        return Allowed(self.cap, self.overload.astype(complex, copy=False))

    def net(self, z: Phasors) -> Phasors:
        """z − θ · overload at the best θ. The distance from z to the set is its size less `cap`."""
        over = self.overload != 0
        if not over.any():
            return z
        z, overload = z.copy(), self.overload[over]
        z[over] -= overload * ((z[over] * overload.conj()).real / np.abs(overload) ** 2).clip(0, 1)
        return z

    def excess(self, z: Phasors) -> Floats:
        """How far z lies outside the set; 0 or less inside."""
        size: Floats = np.abs(self.net(z))
        size -= self.cap
        return size

    def dual_step(self, prices: Phasors, z: Phasors, sigma: Floats) -> Phasors:
        """σ times the part of z + λ/σ that lies outside the set; 0 where σ is."""
        shifted = self.net(z + prices * np.divide(1, sigma, np.zeros(z.shape), where=sigma > 0))
        size = np.abs(shifted)
        stepped: Phasors = shifted * (sigma * (size - self.cap).clip(0) / size.clip(SLACK_MW))
        return stepped


@inner
def along(way: complex, z: complex) -> float:
    return way.real * z.real + way.imag * z.imag


@inner
def size_of(z: complex) -> float:
    return abs(z.real) if z.imag == 0.0 else float(np.sqrt(along(z, z)))


@inner
def net(z: complex, overload: complex) -> complex:
    """`Allowed.net` for one limit and slot."""
    if overload == 0:
        return z
    return z - overload * min(1.0, max(0.0, along(z, overload) / along(overload, overload)))


@inner
def reach(z: complex, step: complex, cap: float, overload: complex) -> float:
    """How many steps z can take before it leaves the set; 0 if it is outside and moves away."""
    if z.imag == 0.0 and step.imag == 0.0 and overload.imag == 0.0:
        way = 1.0 if step.real > 0.0 else -1.0
        return max(0.0, (cap + max(0.0, way * overload.real) - way * z.real) / abs(step.real))
    if overload != 0:
        return _reach_by_bisection(z, step, cap, overload)
    square, inward = along(step, step), along(step, z)
    size = np.sqrt(along(z, z))
    spare = max(0.0, (cap - size) * (cap + size))
    root = np.sqrt(inward * inward + square * spare)
    return float(spare / (inward + root) if inward > 0.0 else (root - inward) / square)


@inner
def _reach_by_bisection(z: complex, step: complex, cap: float, overload: complex) -> float:
    cap = max(cap + SLACK_MW / 8, size_of(net(z, overload)))
    inside, outside = 0.0, (size_of(z) + size_of(overload) + cap) / size_of(step)
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        if size_of(net(z + step * middle, overload)) <= cap:
            inside = middle
        else:
            outside = middle
    return inside
