"""What is minimised: L = Δ · Σ f_t(d_t), for a convex f of the total load d in kW."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from valleyfill.protocol.errors import InputError
from valleyfill.protocol.units import Floats


class Shape(NamedTuple):
    """The cost around a load, in the form of `protocol.cost`, up to a positive factor."""

    e: Floats
    knee: Floats | None = None
    stiffness: float = 0.0


class Objective(ABC):
    curvature: float  # β, an upper limit on f''
    exact: bool  # whether `shape` is the cost itself, and not only a bound on it
    limit_kw: float | None = None  # a soft limit, if it has a penalty for one

    @abstractmethod
    def costs(self, load_kw: Floats) -> Floats:
        """f(d), slot by slot."""

    @abstractmethod
    def marginal(self, load_kw: Floats) -> Floats:
        """f'(d), slot by slot."""

    @abstractmethod
    def shape(self, load_kw: Floats) -> Shape: ...


class Quadratic(Objective):
    """f(d) = (d − target)² + linear · d + stiffness · max(0, d − limit)²."""

    exact = True

    def __init__(
        self,
        target_kw: Floats | float = 0.0,
        linear: Floats | float = 0.0,
        limit_kw: float | None = None,
        stiffness: float = 0.0,
    ) -> None:
        self._target_kw, self._linear = target_kw, linear
        self.limit_kw, self._limit_kw = limit_kw, limit_kw or 0.0
        self._stiffness = 0.0 if limit_kw is None else stiffness
        self._centre_kw = target_kw - linear / 2
        self.curvature = 2.0 * (1.0 + self._stiffness)

    def costs(self, load_kw: Floats) -> Floats:
        penalty = self._stiffness * self._excess_kw(load_kw) ** 2
        return (load_kw - self._target_kw) ** 2 + self._linear * load_kw + penalty

    def marginal(self, load_kw: Floats) -> Floats:
        return 2.0 * (load_kw - self._centre_kw + self._stiffness * self._excess_kw(load_kw))

    def shape(self, load_kw: Floats) -> Shape:
        e = load_kw - self._centre_kw
        if not self._stiffness:
            return Shape(e)
        return Shape(e, np.full(len(e), self._limit_kw) - self._centre_kw, self._stiffness)

    def _excess_kw(self, load_kw: Floats) -> Floats:
        return np.maximum(0.0, load_kw - self._limit_kw)


class Linear(Objective):
    """f(d) = price · (d − base): what the vehicles pay."""

    curvature = 0.0
    exact = False

    def __init__(self, price: Floats, base_kw: Floats) -> None:
        self._price, self._base_kw = price, base_kw

    def costs(self, load_kw: Floats) -> Floats:
        return self._price * (load_kw - self._base_kw)

    def marginal(self, load_kw: Floats) -> Floats:
        return self._price

    def shape(self, load_kw: Floats) -> Shape:
        return Shape(self._price)


@dataclass(frozen=True)
class Cost:
    """A convex cost per slot, to minimise in place of the squared load.

    `value` and `derivative` take the total load in kW, as an array with an entry for each slot,
    and return an array like it. `curvature` is an upper limit on the second derivative.
    """

    value: Callable[[Floats], ArrayLike]
    derivative: Callable[[Floats], ArrayLike]
    curvature: float


class UsersCost(Objective):
    """Agents cannot run the user's code, so they get the parabola that lies above it."""

    exact = False

    def __init__(self, cost: Cost) -> None:
        if not isinstance(cost, Cost) or not 0 < cost.curvature < np.inf:
            raise InputError("cost must be a valleyfill.Cost with a positive, finite curvature")
        self._cost = cost
        self.curvature = float(cost.curvature)
        self._last: tuple[Floats, Floats, Floats] | None = None

    def costs(self, load_kw: Floats) -> Floats:
        values = self._call("value", load_kw)
        self._check(load_kw, values)
        return values

    def marginal(self, load_kw: Floats) -> Floats:
        return self._call("derivative", load_kw)

    def shape(self, load_kw: Floats) -> Shape:
        return Shape(self.marginal(load_kw) / self.curvature)

    def _call(self, name: str, load_kw: Floats) -> Floats:
        values = np.array(getattr(self._cost, name)(load_kw.copy()), np.float64)
        if values.shape != load_kw.shape or not np.isfinite(values).all():
            raise InputError(f"cost.{name} must return {len(load_kw)} finite numbers, one a slot")
        return values

    def _check(self, load_kw: Floats, values: Floats) -> None:
        """The lower bound rests on convexity and descent on the curvature, so watch both."""
        if self._last is not None:
            before_kw, before, slope = self._last
            step = load_kw - before_kw
            bend = values - before - slope * step
            noise = 1e-9 * (np.abs(values) + np.abs(before) + np.abs(slope * load_kw)).max()
            for wrong, cause in (
                (bend < -noise, "is not convex, or `derivative` is not its derivative"),
                (bend > self.curvature / 2 * step**2 + noise, "bends more than `curvature` allows"),
            ):
                if wrong.any():
                    slot = int(wrong.argmax())
                    raise InputError(
                        f"the cost {cause}, between {before_kw[slot]:g} and "
                        f"{load_kw[slot]:g} kW in slot {slot}"
                    )
        self._last = (load_kw, values, self.marginal(load_kw))
