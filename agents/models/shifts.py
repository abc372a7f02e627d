"""Loads that run one fixed pattern and choose only when it starts."""

from typing import NamedTuple

import numpy as np

from agents.cohort import PROJECT, PROPOSE, Query, Store
from agents.draws import uniform
from agents.fleet import Fleet
from agents.hull import Hull, advance, begin, chance, draw, workspace
from agents.models.charger import Charger
from agents.models.turn import (
    MOVING,
    OPENING,
    Scratch,
    Turn,
    opening_slot,
    record_stay,
    take_turn,
)
from protocol.cost import rise
from protocol.horizon import Horizon
from protocol.jit import hot_kernel, inner
from protocol.units import Floats, Ints


class Shiftable(Charger):
    """A pattern is `full_slots` slots at `max_mw`, then a tail of lower, positive powers."""

    # Set by a subclass, in `_deliverable`:
    full_slots: Ints
    tail_offset: Ints  # vehicle i's tail is tail_mw[tail_offset[i]:tail_offset[i + 1]]
    tail_mw: Ints

    def __init__(self, fleet: Fleet, rows: Ints, horizon: Horizon) -> None:
        super().__init__(fleet, rows, horizon)
        self._hull = workspace(self.longest_window, self.longest_window)

    def pattern_mw(self, vehicle: int) -> Ints:
        tail = self.tail_mw[self.tail_offset[vehicle] : self.tail_offset[vehicle + 1]]
        return np.concatenate([np.full(self.full_slots[vehicle], self.max_mw[vehicle]), tail])

    def answer(self, store: Store, query: Query) -> None:
        _answer(
            store,
            query,
            self.rows,
            self.max_mw,
            self.full_slots,
            self.tail_offset,
            self.tail_mw,
            self._scratch,
            self._hull,
        )


class Pattern(NamedTuple):
    power: int
    full: int
    tail: Ints
    energy: int
    starts: int  # how many places it fits in the window


@hot_kernel
def _answer(
    store: Store,
    query: Query,
    rows: Ints,
    max_mw: Ints,
    full_slots: Ints,
    tail_offset: Ints,
    tail_mw: Ints,
    scratch: Scratch,
    hull: Hull,
) -> None:
    for i in range(rows.size):
        row = rows[i]
        if not store.asked[row]:
            continue
        power, full, tail = max_mw[i], full_slots[i], tail_mw[tail_offset[i] : tail_offset[i + 1]]
        energy = power * full
        for k in range(tail.size):
            energy += tail[k]
        turn = take_turn(store, query, row, min(power, energy), scratch)
        pattern = Pattern(power, full, tail, energy, turn.held.size - full - tail.size + 1)
        held = _held_start(turn.held) if query.rule in MOVING else -1
        stay = 1.0
        if turn.rule in OPENING:
            start = opening_slot(turn, full + tail.size)
        elif turn.rule == PROJECT:
            start, stay = _project(turn, pattern, held, scratch, hull)
        else:
            start = _respond(turn, pattern, held, scratch)
        if start != held:
            _place(pattern, start, turn.offer)
            store.offered[row] = True
        record_stay(store, query, row, turn, stay)


@inner
def _place(pattern: Pattern, start: int, profile: Ints) -> None:
    for t in range(profile.size):
        profile[t] = pattern.power if start <= t < start + pattern.full else 0
    for k in range(pattern.tail.size):
        profile[start + pattern.full + k] = pattern.tail[k]


@inner
def _held_start(held: Ints) -> int:
    for t in range(held.size):
        if held[t] != 0:
            return t
    return -1


@inner
def _correlate(values: Floats, pattern: Pattern, sums: Floats, out: Floats) -> None:
    """out[j] = ⟨values, the pattern started at j⟩."""
    total = sums[0] = 0.0
    for t in range(values.size):
        total += values[t]
        sums[t + 1] = total
    ends = sums[pattern.full :]
    for j in range(pattern.starts):
        out[j] = pattern.power * (ends[j] - sums[j])
    for k in range(pattern.tail.size):
        shifted, power = values[pattern.full + k :], float(pattern.tail[k])
        for j in range(pattern.starts):
            out[j] += power * shifted[j]


@inner
def _overlaps(pattern: Pattern, out: Floats) -> None:
    """out[j] = ⟨the pattern, the pattern j slots later⟩."""
    power, full, tail = float(pattern.power), pattern.full, pattern.tail
    for lag in range(pattern.starts):
        out[lag] = power * power * max(0, full - lag)
    for k in range(tail.size):
        for lag in range(min(pattern.starts, full + k + 1)):
            out[lag] += tail[k] * (float(tail[k - lag]) if lag <= k else power)


@inner
def _project(
    turn: Turn, pattern: Pattern, held: int, scratch: Scratch, hull: Hull
) -> tuple[int, float]:
    """Algorithm 2: the start that is drawn, and the chance of the one that is held."""
    _correlate(turn.others, pattern, scratch.sums, hull.linear)
    for j in range(pattern.starts):
        hull.linear[j] *= turn.boost

    # The Gram matrix is Toeplitz: its first row, the overlaps with the earliest start, gives all.
    overlap = scratch.costs
    _overlaps(pattern, overlap)

    member = begin(hull, pattern.starts, held)
    while member >= 0:
        for j in range(pattern.starts):
            hull.row[j] = overlap[np.uint64(abs(j - member))]
        member = advance(hull, overlap[0], turn.boost * turn.noise * pattern.energy)
    return draw(hull, uniform(turn.draws, 1)), chance(hull, held)


@inner
def _price(turn: Turn, pattern: Pattern, sums: Floats, costs: Floats) -> None:
    """Half the cost of each start, up to a constant."""
    if turn.stiffness == 0.0:
        _correlate(turn.others, pattern, sums, costs)
        return
    others, knee, stiffness = turn.others, turn.knee, turn.stiffness
    sums[0] = 0.0
    for t in range(others.size):
        power = float(pattern.power) if pattern.full else 0.0
        sums[t + 1] = sums[t] + rise(others[t], power, knee[t], stiffness)
    for j in range(pattern.starts):
        cost = sums[j + pattern.full] - sums[j]
        for k in range(pattern.tail.size):
            t = j + pattern.full + k
            cost += rise(others[t], float(pattern.tail[k]), knee[t], stiffness)
        costs[j] = cost / 2


@inner
def _respond(turn: Turn, pattern: Pattern, held: int, scratch: Scratch) -> int:
    """The start under BEST, PROPOSE or CHEAPEST."""
    costs, tolerance = scratch.costs, turn.noise * pattern.energy
    _price(turn, pattern, scratch.sums, costs)
    least = costs[0]
    for j in range(pattern.starts):
        least = min(least, costs[j])
    if held >= 0 and costs[held] <= least + tolerance:
        return held
    best, score = 0, 0.0
    if held >= 0 and turn.rule == PROPOSE:
        # If everyone proposed the best start, all would head for the same valley.
        for j in range(pattern.starts):
            gain = costs[held] - costs[j]
            if gain > tolerance and gain > score:
                drawn = gain * uniform(turn.draws, j + 1)
                if drawn > score:
                    best, score = j, drawn
    else:
        while costs[best] > least + tolerance:
            best += 1
    return best
