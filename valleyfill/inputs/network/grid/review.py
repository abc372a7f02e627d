"""Checking a schedule by the AC power flow, and correcting the linear limits by what it finds.

All of it is in terms of room: how far the vehicles may push a limit's z up, and down. Arrays are
2 × limits × slots, in kW. The base load's room is exact, since it comes from the power flow. But
losses and the falling voltage make a kW use more of it than the rows say.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from valleyfill.broker.problem.network import Network, Review
from valleyfill.inputs.network.grid.flow import Flows
from valleyfill.inputs.network.grid.model import Model
from valleyfill.protocol.units import Flags, Floats, Phasors

NOISE = 1e-7  # of a loading
_WORSE = 1e-4  # a breach that the base load has too is worse if its loading rises by this
_MARGIN = 0.01  # of the room, since the next schedule will differ; doubled by later reviews
_NEAR = 0.8  # a limit of whose room this much is used shows how it behaves when full
_WASTED = 0.975  # a limit that binds below this loading is too cautious
_LOOSENINGS = 2  # later reviews only tighten, and so come to an end
_MOST_GAIN = 2.0  # in room by one review


class Finding(NamedTuple):
    """The matrices are limits × slots, and NaN where the power flow does not converge."""

    flows: Flows
    loading: Floats
    room_kw: Floats
    caused: Flags  # a breach that the base load alone does not have, or has less of


@dataclass(frozen=True)
class Reviewer:
    """A `Network.review`. The network that it returns has the reviewer for the next time."""

    model: Model
    base_kva: Phasors  # nodes × slots, over the whole horizon
    base: Flows
    reviews: tuple[int, int] = (0, 0)  # a first slot, and how many there have been from it
    _last: dict[tuple[int, bytes], Flows] = field(default_factory=dict)

    def examine(self, node_kw: Floats, first: int = 0) -> Finding:
        span = slice(first, first + node_kw.shape[1])
        base = Flows(*(each[:, span] for each in self.base))
        if (key := (first, node_kw.tobytes())) not in self._last:
            flows, busy = Flows(*(each.copy() for each in base)), node_kw.any(axis=0)
            loaded = self.model.flow((self.base_kva[:, span] + node_kw)[:, busy])
            for own, values in zip(flows, loaded, strict=True):
                own[:, busy] = values
            self._last.clear()
            self._last[key] = flows
        flows = self._last[key]
        loading, before = self.model.loading(flows), self.model.loading(base)
        room_kw, base_kw = self.model.room_kw(flows), self.model.room_kw(base)
        known = (before > 1 + NOISE) & ((room_kw < 0) <= (base_kw < 0)).all(axis=0)
        caused = ~(loading <= np.where(known, before + _WORSE, 1 + NOISE))
        return Finding(flows, loading, room_kw, caused)

    def __call__(self, network: Network, node_kw: Floats) -> Review:
        model, first, slots = self.model, network.first_slot, node_kw.shape[1]
        done = self.reviews[1] if self.reviews[0] == first else 0
        found = self.examine(node_kw, first)
        own = (slice(len(model.limits)), slice(slots))
        z_kw, cap_kw = network.base_kw[own].real, network.cap_kw[own]
        stated = np.array([cap_kw - z_kw, cap_kw + z_kw])
        room, z = stated.clip(0), model.matrix @ node_kw
        used = np.array([z, -z])
        binds = (used > 0) & (used >= 0.998 * room)
        flows = Flows(*(each[:, first : first + slots] for each in self.base))
        base = model.room_kw(flows)
        # Where the base load is at the other side, the margin alone is much of a loading.
        unused = (found.loading < _WASTED) & (found.room_kw > 1.5 * _MARGIN * base)
        wasted = (binds & unused).any() and done < _LOOSENINGS
        if not (found.caused.any() or wasted):
            return Review(True, network)

        margin = _MARGIN * 2.0 ** np.clip(done - 1, 0, 4)
        better = _corrected(room, used, base, found, margin)
        if model.is_held:
            better = _by_loading(better, used, model.loading(flows), found.loading, margin)
        if done and not wasted:
            better = np.minimum(better, room)
        if not model.is_held:
            _relieve(model, better, used, base, found, done)
        elif done >= 2 * _LOOSENINGS:  # since to it, a generator's answer looks like other load
            _relieve(model, better, used, base, found, done - _LOOSENINGS)
        spare_voltages(model, better, base)
        base_kw, cap_kw = network.base_kw.copy(), network.cap_kw.copy()
        base_kw[own], cap_kw[own] = stated_as(np.where(stated < 0, stated, better))
        reviewer = replace(self, reviews=(first, done + 1))
        return Review(False, replace(network, base_kw=base_kw, cap_kw=cap_kw, review=reviewer))

    def as_digested(self, network: Network) -> Network:
        """The network before any review, in the form of which checkpoints hold a digest.

        It is version 1.1.0's, which differs from `stated_as` beside a breach by the base load.
        """
        room = stated_room(self.model, self.base)
        up, down = room.clip(0)
        base_kw, cap_kw = network.base_kw.copy(), network.cap_kw.copy()
        base_kw[: len(up)] = (down - up) / 2
        cap_kw[: len(up)] = ((down + up) / 2 + room.clip(max=0).sum(axis=0)).clip(0)
        return replace(network, base_kw=base_kw, cap_kw=cap_kw)


def reviewer_of(network: Network) -> Reviewer:
    assert isinstance(network.review, Reviewer)
    return network.review


def _by_loading(room: Floats, used: Floats, before: Floats, after: Floats, margin: float) -> Floats:
    """The room at which a loading that rose with the load would be full but for the margin.

    A generator that holds its voltage answers load with reactive power. That may fill a branch by
    itself, and the branch then seems to have no room even for less load.
    """
    rose = (used > 0) & (before < 1) & (after > before)
    gain = (1 - margin) * (1 - before) / np.maximum(after - before, NOISE)
    known = rose & (gain < _MOST_GAIN)
    return np.where(known, gain * used, room)


def _relieve(
    model: Model, room: Floats, used: Floats, base: Floats, found: Finding, done: int
) -> None:
    """Mend the breaches that a limit would have even if none of its own room were used.

    Mostly load elsewhere has lowered a branch's voltage, and so raised its current. If tightening
    that voltage's limit has not helped, all the limits of the slot are tightened, in the end to 0.
    """
    hopeless = found.caused & (found.room_kw + used.clip(0) < np.minimum(base, 0))
    side, branch, slot = np.nonzero(
        hopeless[:, : len(model.branches)] & (model.voltage_of >= 0)[:, None]
    )
    had, left = base[side, branch, slot], found.room_kw[side, branch, slot]
    share, limit = 0.9 * had.clip(0) / (had - left), model.voltage_of[branch]
    np.minimum.at(room[0], (limit, slot), share * used[0, limit, slot].clip(0))
    if done >= _LOOSENINGS:
        slots, share = hopeless.any(axis=(0, 1)), 0.5 * (done == _LOOSENINGS)
        room[..., slots] = np.minimum(room, share * used.clip(0))[..., slots]


def spare_voltages(model: Model, room: Floats, base: Floats) -> None:
    """Any fall of the voltage would make it worse where the base load overloads a branch."""
    overloaded = base[0, : len(model.voltage_of)] < 0
    branch, slot = np.nonzero(overloaded & (model.voltage_of >= 0)[:, None])
    np.minimum.at(room[0], (model.voltage_of[branch], slot), 0.0)


def stated_as(room: Floats) -> tuple[Floats, Floats]:
    """`base_kw` and `cap_kw`. A breach on one side counts for no more than the other's room."""
    up, down = np.maximum(room, -room[::-1].clip(0))
    return (down - up) / 2, (down + up) / 2


def stated_room(model: Model, base: Flows) -> Floats:
    """The room before any review."""
    room = model.room_kw(base)
    spare_voltages(model, room, room)
    return room


def _corrected(room: Floats, used: Floats, base: Floats, found: Finding, margin: float) -> Floats:
    """The room that the rows should give for the true one to be full but for the margin."""
    free, taken = base.clip(0), base - found.room_kw
    # Where little is free, the other nodes' load matters more than a share of that.
    target = free - margin * np.clip(free.mean(axis=0) / 4, free, 4 * free)
    near = (used > 0) & ((used >= _NEAR * room) | (taken > target))
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.where(taken > 0, used / taken, _MOST_GAIN).clip(max=_MOST_GAIN)
        # The error grows faster than the load, so the lesser of these two is on the safe side.
        seen = np.minimum(gain * target, used + target - taken).clip(0)
        share = np.where(near & (target > 0), seen / target, np.nan)
    # Load that must give way goes to other slots, which learn from the limit's typical one.
    typical = np.ones((*share.shape[:2], 1))
    if (known := ~np.isnan(share).all(axis=2)).any():
        typical[known, 0] = np.nanmedian(share[known], axis=1)
    better = np.where(near, seen, np.minimum(room, typical * target))
    # With no solution at all, the voltage has collapsed: half the load may be borne.
    return np.where(np.isnan(taken), np.where(used > 0, used / 2, room), better)
