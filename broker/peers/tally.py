"""The fleet as the coordinator of a private run knows it: counts, and the sums of round 0."""

import hashlib
from functools import cached_property

import numpy as np

from valleyfill.broker.peers.assembly import Assembly
from valleyfill.protocol.summands import PRICE_LEVELS, PRIORITIES, TOTAL_NAMES, Summand, from_steps
from valleyfill.protocol.units import Ints
from valleyfill.support.wording import counted, listed, quoted

SAFE_GROUP = 3  # with two in a sum, each can work out the other's profile


def groups_of(assembly: Assembly, names: list[str], limits: bool) -> dict[str, int]:
    """For each node at which vehicles draw power, the fewest of them in any of its sums."""
    counts = assembly.counts(len(names))
    fewest = np.where(counts.all(axis=0) & limits, counts.min(axis=0), counts.sum(axis=0))
    return {names[node]: int(fewest[node]) for node in fewest.nonzero()[0].tolist()}


def small_groups(groups: dict[str, int], least: int) -> str:
    """A sentence on the nodes with a sum of fewer vehicles than that; empty if there are none."""
    small = sorted((name for name in groups if groups[name] < least), key=groups.__getitem__)

    def where(name: str) -> str:
        place = f"node {quoted(name)}" if name else "the site"
        return f"{counted(groups[name], 'vehicle')} at {place}"

    return bool(small) * (
        f"--private: a sum over fewer than {least} vehicles does not hide them, and there is one "
        f"over {listed(small, 5, where)}"
    )


class Tally(Assembly):
    """It has no ids and no column by vehicle, and answers the same questions about sums."""

    def __init__(self, assembly: Assembly, sums: Summand, slots: int) -> None:
        super().__init__(assembly.members)
        numbers, flags = sums.numbers(), sums.overall != 0
        own_rule, levels, classes = np.split(flags, [1, 1 + len(PRICE_LEVELS)])
        self._rows = sums.by_node.reshape(len(sums.by_node), -1, slots).swapaxes(0, 1)
        self.total_weight = from_steps(numbers["weight"])
        self.requested_kwh = from_steps(numbers["requested_kwh"])
        self.wanted_kwh = from_steps(numbers["wanted_kwh"])
        self.charged_kwh = from_steps(numbers["charged_kwh"])
        self.uncontrolled_totals = [numbers.get(name, 0) for name in TOTAL_NAMES]
        self.own_rule = bool(own_rule.any())
        self.own_price = PRICE_LEVELS[levels.sum() - 1] if levels.any() else None
        self.classes = [PRIORITIES[place] for place in classes.nonzero()[0]] or [0]
        told = repr((self.digest, numbers)).encode() + flags.tobytes() + sums.by_node.tobytes()
        self.digest = hashlib.sha256(told).hexdigest()

    def uncontrolled(self, nodes: int, slots: int) -> Ints:
        return np.ascontiguousarray(self._rows[0])

    def plugged_in(self, nodes: int, slots: int) -> Ints | None:
        return np.concatenate(self._rows[1:])

    @cached_property
    def node(self) -> Ints:
        """For a simulated link, which takes the vehicles in the order of their nodes."""
        each = [member.nodes.repeat(member.counts.sum(axis=1)) for member in self.members]
        return np.sort(np.concatenate(each))
