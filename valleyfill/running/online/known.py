"""What a site knows of its load, prices and limits: this slot as it is, later ones as foreseen."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from valleyfill.agents.fleet import Fleet
from valleyfill.broker.problem.tariff import Tariff
from valleyfill.inputs import Conditions
from valleyfill.protocol.units import Ints, to_kw
from valleyfill.running.online.vehicles import by_node

ENDLESS = 2**40  # the `end` of a rolling site


class Known:
    """Slots count from the start of the run, and the arrays begin at the slot `first`."""

    def __init__(self, actual: Conditions, foreseen: Conditions) -> None:
        self.horizon, self.end = actual.horizon, actual.horizon.slots
        self.first, self.actual, self.foreseen = 0, own(actual), foreseen
        self.total_kw = foreseen.base_kw.copy()  # as it was, and from now on as foreseen

    def copy(self) -> Self:
        twin = copy(self)
        twin.total_kw = self.total_kw.copy()
        return twin

    def now(self, slot: int) -> Conditions:
        """The load and limits of one slot. The AC check corrects them in place."""
        return self._one(self.actual, slot)

    def foreseen_now(self, slot: int) -> Conditions:
        return self._one(self.foreseen, slot)

    def ahead(self, slot: int, stop: int) -> Conditions:
        return own(self.foreseen.during(slot - self.first, stop - self.first, self.total_kw))

    def peak_kw(self, slot: int, stop: int) -> float:
        """Of the total load outside these slots."""
        planned = slice(slot - self.first, stop - self.first)
        return float(np.delete(self.total_kw, planned).max(initial=0.0))

    def commit(self, slot: int, total_kw: float) -> None:
        self.total_kw[slot - self.first] = total_kw

    def _one(self, conditions: Conditions, slot: int) -> Conditions:
        at = slot - self.first
        return replace(conditions, tariff=Tariff()).during(at, at + 1, self.total_kw)


def own(conditions: Conditions) -> Conditions:
    """A copy whose load and limits may be changed."""
    if (network := conditions.network) is not None:
        network = replace(network, base_kw=network.base_kw.copy(), cap_kw=network.cap_kw.copy())
    return replace(conditions, base_kw=conditions.base_kw.copy(), network=network)


def differ(one: Conditions, other: Conditions) -> bool:
    """Whether the load or a limit is not the same."""
    pairs: list[tuple[np.ndarray, np.ndarray]] = [(one.base_kw, other.base_kw)]
    if one.network is not None and other.network is not None:
        pairs += [(one.network.base_kw, other.network.base_kw)]
        pairs += [(one.network.cap_kw, other.network.cap_kw)]
    return not all(np.array_equal(*pair) for pair in pairs)


def beginning_with(now: Conditions, ahead: Conditions) -> Conditions:
    """`ahead`, changed in place, with the load and limits of `now` in its first slot."""
    ahead.base_kw[0] = now.base_kw[0]
    if ahead.network is None or now.network is None:
        return ahead
    ahead.network.base_kw[:, :1] = now.network.base_kw
    ahead.network.cap_kw[:, :1] = now.network.cap_kw
    return replace(ahead, network=replace(ahead.network, review=None))


def with_reserved(now: Conditions, fleet: Fleet, power: Ints) -> Conditions:
    """One slot, with these milliwatts of the vehicles as part of its other load."""
    now = own(now)
    now.base_kw[:] += to_kw(power).sum()
    if (network := now.network) is not None:
        network.base_kw[:] += network.sums(to_kw(by_node(network, fleet, power[:, None])))
    return now
