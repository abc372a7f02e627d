"""The coordinator's half of the restarted, reflected Halpern PDHG. See docs/method.md."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from valleyfill.broker.methods.primal_dual import constants
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.broker.problem.allowed import SLACK_MW, Allowed, along, net, size_of
from valleyfill.broker.problem.certificate import Duals, goal_price
from valleyfill.broker.problem.terms import Term
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Flags, Floats, Ints, Phasors
from valleyfill.support.jit import kernel


class _Point(NamedTuple):
    """An iterate. Of the vehicles' x the coordinator needs only these two linear images."""

    z: Phasors
    limits: Phasors
    total_kw: Floats
    terms: Floats
    curtailed: Floats  # the one primal variable that the coordinator steps itself


class Pdhg:
    """Each `step` takes the vehicles' proximal steps, and leaves its dual step in `state.duals`.

    Halpern's extrapolation needs every vehicle in every round. Without it the steps are plain
    ones, and the distances that set ω are measured on the sums by node.
    """

    _anchor_load: Ints
    _now: _Point  # each step overwrites its matrices of limits
    _anchor: _Point
    _last: _Point  # the result of the last step, before extrapolation
    _epoch: int  # steps since the last restart
    _plateau: float  # the residual `PLATEAU_STEPS` ago
    _first: float  # the residual of the first of them

    def __init__(self, state: SolverState, terms: Sequence[Term], relaxed: bool) -> None:
        plan, rows = state.plan, state.rows
        self._state, self._terms, self._relaxed = state, terms, relaxed
        hurried = plan.deadline_seconds is not None or plan.quorum < 1 or plan.update_share < 1
        self._halpern = not (hurried or state.legacy)
        whole = state.plugged_in[1] * (relaxed or state.legacy)
        self._power = power = state.plugged_in[0] + whole
        self._row_power = rows.over_nodes(power)
        self._allowed, spare = rows.within(1 - state.margin, metered=True), rows.curtailment
        spare_power = spare.most.max(axis=1, initial=0.0, keepdims=True) * (spare.most > 0)
        spare.add(spare_power, self._row_power)
        self._spare_step = spare_power / (spare.depth[:, None] + len(terms))  # ω · τ
        total = power.sum(axis=0) + spare_power.sum(axis=0) * state.goal.is_bill
        self._total_power = np.maximum(total, total.min(initial=total.max() or 1, where=total > 0))
        self._size = float(power.sum()) or 1.0
        self._active, self.depth = state.duals.limits != 0, np.ones(len(power))  # D
        self._deepen(self._active.any(axis=0))
        self._polishing = False
        self.steps = self.stalled = 0
        self.residual = math.inf  # as a share of the vehicles' power
        self.excess = math.inf  # as a share of their load
        self._load = state.load(relaxed)
        curtailed, limits = rows.curtailed(self._load), rows.typed(state.duals.limits)
        z, total_kw = self._images(self._load, curtailed)
        self._restart(_Point(z, limits, total_kw, state.duals.terms, curtailed))

    @property
    def halpern(self) -> int | None:
        """For the signal: the steps since the last restart."""
        return self._epoch if self._halpern else None

    @property
    def duals(self) -> Duals:
        """Those from which the next prices are made. The next step overwrites them."""
        return Duals(self._now.limits, self._now.terms)

    def step(self, totals: list[float] | None, share: float) -> None:
        """`share` of the vehicles have answered."""
        if not share:
            self.steps += 1
            return
        state, now, weight = self._state, self._now, self._state.scales.weight
        load = state.load(self._relaxed)
        spare, price = state.rows.curtailment, goal_price(self._terms, self.duals)
        price = spare.prices(now.limits) + price * state.goal.is_bill
        curtailed = (now.curtailed - price * self._spare_step / weight).clip(0, spare.most)
        z, total_kw = self._images(load, curtailed)
        limits, pull = np.empty_like(z), 1 / (self._epoch + 2)
        mix = (2 * (1 - pull), pull - 1, pull) if self._halpern else (1.0, 0.0, 0.0)
        points = ((z, limits), (now.z, now.limits), (self._anchor.z, self._anchor.limits))
        active = self._active, (activated := np.zeros(len(total_kw), np.bool_))
        excess, moved, from_anchor = _step_limits(
            self._allowed, self._row_power, *active, *points, mix, weight, float(share)
        )
        terms, ahead_kw = now.terms.copy(), total_kw + (total_kw - now.total_kw) / share
        for place, term in enumerate(self._terms):
            term.note(total_kw)
            sigma = weight * share * MILLIWATTS_PER_KW / self._total_power
            terms[place] = term.step(terms[place], ahead_kw, sigma)
        state.duals, new = Duals(limits, terms), _Point(z, limits, total_kw, terms, curtailed)

        self._last = new
        if not self._halpern or totals is None:
            totals = [self._primal_distance(load, at) for at in (self._load, self._anchor_load)]
        primal = [totals[0] + self._spare_distance(new, now), totals[1]]
        primal[1] += self._spare_distance(new, self._anchor)
        moved += self._terms_distance(new, now)
        residual = math.sqrt((primal[0] + moved / weight**2) / self._size)
        self.excess = excess and excess / max(1, int(np.abs(load).sum()))
        if activated.any():
            self._deepen(activated)
        self._load, self.steps, self._epoch = load, self.steps + 1, self._epoch + 1
        self.stalled = self.stalled + 1 if residual * state.typical_mw < 1 else 0
        self._first = residual if self._epoch == 1 else self._first
        rising, self.residual = residual > self.residual, residual
        decay = constants.NECESSARY_DECAY if rising else constants.SUFFICIENT_DECAY
        if (
            residual <= decay * self._first
            or self._epoch >= constants.LONGEST_EPOCH * self.steps
            or self._is_drifting(residual)
        ):
            if self.steps >= constants.WEIGHT_FROM_STEP and not self._polishing:
                self._balance(primal[1], from_anchor + self._terms_distance(new, self._anchor))
            self._restart(new)
        else:
            total_kw, terms, curtailed = (
                mix[0] * y + mix[1] * x + mix[2] * x0
                for y, x, x0 in zip(new[2:], now[2:], self._anchor[2:], strict=True)
            )
            self._now = _Point(now.z, now.limits, total_kw, terms, curtailed)

    def polish(self) -> None:
        """Restart with shorter primal steps and longer dual ones, which shrinks the excess."""
        scales = self._state.scales
        raised = max(scales.weight * constants.WEIGHT_JUMP, scales.spread)
        scales.weight = max(scales.weight, min(raised, scales.reward * self._state.top_worth))
        self._polishing = True
        self._restart(self._last)

    def _is_drifting(self, residual: float) -> bool:
        """Whether the iterates move along a ray. Only another ω gets them to its end sooner."""
        if self._epoch % constants.PLATEAU_STEPS:
            return False
        before, self._plateau = self._plateau, residual
        return self._halpern and abs(residual - before) < constants.PLATEAU * residual

    def _images(self, load: Ints, curtailed: Floats) -> tuple[Phasors, Floats]:
        return self._state.rows.metered(load, curtailed), self._state.total_kw(load, curtailed)

    def _restart(self, point: _Point) -> None:
        self._anchor = self._last = point
        self._now = point._replace(z=point.z.copy(), limits=point.limits.copy())
        self._anchor_load, self._epoch = self._load, 0
        self._first = self._plateau = math.inf

    def _deepen(self, slots: Flags) -> None:
        """Raise D for the limits that are active in these slots."""
        limits = self._state.rows.over_limits(self._active[:, slots]).max(axis=1, initial=0.0)
        self.depth = np.maximum(self.depth, limits + sum(term.slope > 0 for term in self._terms))

    def _balance(self, primal: float, dual: float) -> None:
        """Move ω towards the ratio at which the two squared distances weigh the same."""
        scales, jump = self._state.scales, constants.WEIGHT_JUMP
        ratio = math.sqrt(dual / primal) / scales.weight if primal else math.inf if dual else 1.0
        weight = scales.weight * min(max(ratio**constants.WEIGHT_SMOOTHING, 1 / jump), jump)
        reward = scales.reward * self._state.top_worth
        low, high = (reward * factor for factor in constants.WEIGHT_RANGE)
        scales.weight = min(max(weight, low), high)

    def _primal_distance(self, load: Ints, other: Ints) -> float:
        squares = (load - other).astype(np.float64) ** 2 / self._power.clip(1)
        return float((self.depth * squares.sum(axis=1)).sum())

    def _spare_distance(self, point: _Point, other: _Point) -> float:
        return float(((point.curtailed - other.curtailed) ** 2 / self._spare_step.clip(1)).sum())

    def _terms_distance(self, point: _Point, other: _Point) -> float:
        distance = 0.0
        for term, one, two in zip(self._terms, point.terms, other.terms, strict=False):
            distance += float(((term.slope * (one - two)) ** 2 * self._total_power).sum())
        return distance


def warm(has_phases: bool) -> None:
    """Compile or load the kernel."""
    z = np.zeros((0, 1), complex if has_phases else float)
    power, mix = np.zeros(z.shape), (0.0, 0.0, 0.0)
    active = power > 0, np.zeros(1, np.bool_)
    _step_limits(Allowed(power, z), power, *active, (z, z), (z, z), (z, z), mix, 0.0, 0.0)


@kernel
def _step_limits(
    allowed: Allowed,
    power: Floats,
    active: Flags,
    activated: Flags,
    new: tuple[Phasors, Phasors],
    now: tuple[Phasors, Phasors],
    anchor: tuple[Phasors, Phasors],
    mix: tuple[float, float, float],
    weight: float,
    share: float,
) -> tuple[float, float, float]:
    """All that a step does to the limits, in one pass. Each point is its z and its λ.

    It fills in the new λ as `Allowed.dual_step` would, and makes `now` the `mix` of the three
    points. Returns the sum of the excess, and λ's squared distances from `now` and from `anchor`.
    `activated` marks the slots in which a limit has become `active`.
    """
    excess = moved = from_anchor = 0.0
    for k in range(power.shape[0]):
        for t in range(power.shape[1]):
            z, last_z, last = new[0][k, t], now[0][k, t], now[1][k, t]
            cap, overload, first = allowed.cap[k, t], allowed.overload[k, t], anchor[1][k, t]
            price = 0 * last
            if power[k, t] > 0.0:
                sigma = weight * share / power[k, t]
                shifted = net(z + (z - last_z) / share + last / sigma, overload)
                size = size_of(shifted)
                if size > cap:
                    price = shifted * (sigma * (size - cap) / max(size, SLACK_MW))
                    activated[t] |= not active[k, t]
                    active[k, t] = True
            excess += max(0.0, size_of(net(z, overload)) - cap)
            moved += along(price - last, price - last) * power[k, t]
            from_anchor += along(price - first, price - first) * power[k, t]
            new[1][k, t] = price
            now[0][k, t] = mix[0] * z + mix[1] * last_z + mix[2] * anchor[0][k, t]
            now[1][k, t] = mix[0] * price + mix[1] * last + mix[2] * first
    return excess, moved, from_anchor
