"""BEST and PROPOSE for loads that may use any slots of their window.

If all proposed their best response, all would head for the same valley and few moves could be
taken. So a proposal is the best rearrangement of a few random slots. Only if those gain nothing are
more tried, and in the end all:

    for attempt in range(attempts(turn, energy), -1, -1):
        part, part_energy = choose_slots(turn, energy, attempt, sample)
        write the best profile for `part` to part.offer
        if adopt(turn, energy, part, sample):
            break
"""

from typing import NamedTuple

import numpy as np

from agents.cohort import PROPOSE
from agents.draws import uniform
from agents.models.turn import Turn
from protocol.cost import rise
from protocol.jit import inner
from protocol.units import Floats, Ints

_HALVINGS = 4


class Sample(NamedTuple):
    """Scratch space for some of a window's slots."""

    slots: Ints
    held: Ints
    offer: Ints
    others: Floats
    knee: Floats


def sample_space(longest_window: int) -> Sample:
    return Sample(*np.empty((3, longest_window), np.int64), *np.empty((2, longest_window)))


@inner
def attempts(turn: Turn, energy: int) -> int:
    """The number of the first attempt. Attempt k takes each slot with a chance of 2⁻ᵏ."""
    if turn.rule != PROPOSE or _total(turn.held) != energy:
        return 0
    return int(uniform(turn.draws, 1) * _HALVINGS)


@inner
def choose_slots(turn: Turn, energy: int, attempt: int, sample: Sample) -> tuple[Turn, int]:
    """The turn of a load that has only the chosen slots, and the energy that it places in them."""
    size, share = 0, 1.0 / (1 << attempt)
    for t in range(turn.held.size):
        sample.slots[size], sample.held[size] = t, turn.held[t]
        sample.others[size], sample.knee[size] = turn.others[t], turn.knee[t]
        size += attempt == 0 or uniform(turn.draws, t + 2) < share
    part = Turn(
        turn.rule,
        sample.held[:size],
        sample.offer[:size],
        sample.others[:size],
        sample.knee[:size],
        turn.stiffness,
        turn.boost,
        turn.noise,
        turn.draws,
    )
    return part, _total(part.held) if attempt else energy


@inner
def adopt(turn: Turn, energy: int, part: Turn, sample: Sample) -> bool:
    """Offer the rearranged slots if that gains more than noise, or nothing is held yet."""
    gain, moved = 0.0, 0
    for k in range(part.held.size):
        change = part.offer[k] - part.held[k]
        gain -= rise(part.others[k] + part.held[k], float(change), part.knee[k], part.stiffness)
        moved += abs(change)
    for t in range(turn.held.size):
        turn.offer[t] = turn.held[t]
    if gain <= turn.noise * moved and _total(turn.held) == energy:
        return False
    for k in range(part.held.size):
        turn.offer[sample.slots[k]] = part.offer[k]
    return True


@inner
def rank(costs: Floats, order: Ints) -> None:
    """Fill `order` with the slots by rising cost, ties by time. Shell sort needs no memory."""
    for t in range(order.size):
        order[t] = t
    gap = order.size
    while gap > 1:
        gap = (gap // 3) | 1
        for place in range(gap, order.size):
            slot = order[place]
            while place >= gap:
                ahead = order[place - gap]
                if costs[ahead] < costs[slot] or (costs[ahead] == costs[slot] and ahead < slot):
                    break
                order[place] = ahead
                place -= gap
            order[place] = slot


@inner
def _total(profile: Ints) -> int:
    total = 0
    for t in range(profile.size):
        total += profile[t]
    return total
