"""The answers to an arbitrated round under limits: each vehicle's changes to choose from."""

from typing import NamedTuple

import numpy as np

from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.masked import MaskedExchange
from valleyfill.protocol.rows import list_runs, pack_rows
from valleyfill.protocol.units import Flags, Ints
from valleyfill.support.jit import kernel


class Offers(NamedTuple):
    """Offer j of `vehicles[m]` is number m · `choices` + j.

    Its change is the runs from `first[number]` to `first[number + 1]`. Each adds `milliwatts` in
    the slots from `start` to `stop`. In a private run each node takes the place of a vehicle, and
    its offer is the sum of those made there.
    """

    vehicles: Ints
    node: Ints
    convex: Flags
    rank: Ints  # an order that does not depend on the processes
    choices: int
    first: Ints
    start: Ints
    stop: Ints
    milliwatts: Ints
    gain: Ints  # by number: the reward that it adds, divided by V, in milliwatt-slots


def read_offers(exchange: Exchange, assembly: Assembly, slots: int) -> Offers:
    """Under the rules of version 1.1.0 a vehicle has one offer, whose gain is its energy."""
    if isinstance(exchange, MaskedExchange):
        by_node = exchange.sums.by_node
        batches, most = [(pack_rows(by_node), 0)], int(np.count_nonzero(by_node))
    else:
        batches = [(reply.rows, member.first_vehicle) for member, reply in exchange.replies()]
        most = sum(sum(answer.runs) for answer in exchange.answers.values())
    runs = list_runs(batches, most)
    vehicles, choices = runs[0, np.diff(runs[0], prepend=-1) > 0], exchange.signal.choices or 1
    node, convex, rank = vehicles, np.zeros(len(vehicles), np.bool_), vehicles
    if len(assembly.ids):
        node, convex, rank = (
            of[vehicles] for of in (assembly.node, assembly.convex, assembly.id_rank)
        )
    count = len(vehicles) * choices
    first, gain = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    start, stop, milliwatts = np.empty((3, runs.shape[1] + count), np.int64)
    offers = Offers(vehicles, node, convex, rank, choices, first, start, stop, milliwatts, gain)
    split_runs(runs, slots, not exchange.signal.choices, offers)
    np.cumsum(first, out=first)
    return offers


@kernel
def split_runs(runs: Ints, slots: int, gain_is_energy: bool, offers: Offers) -> None:
    """Cut the runs of wide rows where a change or its gain ends. `first` gets the counts."""
    mover, filled = -1, 0
    for run in range(runs.shape[1]):
        mover += run == 0 or runs[0, run] != runs[0, run - 1]
        position, value = runs[1, run], runs[3, run]
        while position < runs[2, run]:
            choice, slot = divmod(position, slots + 1)
            number = mover * offers.choices + choice
            length = max(1, min(runs[2, run] - position, slots - slot))
            position += length
            if slot == slots or gain_is_energy:
                offers.gain[number] += value * length
            if slot < slots:
                offers.start[filled], offers.stop[filled] = slot, slot + length
                offers.milliwatts[filled] = value
                offers.first[number + 1] += 1
                filled += 1


def sum_chosen(offers: Offers, chosen: Ints, row_of: Ints, shape: tuple[int, int]) -> Ints:
    """The chosen changes added up, that of `vehicles[m]` in row `row_of[m]`."""
    movers = chosen.nonzero()[0]
    number = movers * offers.choices + chosen[movers] - 1
    counts = offers.first[number + 1] - offers.first[number]
    runs = np.arange(counts.sum()) + (offers.first[number + 1] - counts.cumsum()).repeat(counts)
    steps, rows = np.zeros((shape[0], shape[1] + 1), np.int64), row_of[movers].repeat(counts)
    np.add.at(steps, (rows, offers.start[runs]), offers.milliwatts[runs])
    np.add.at(steps, (rows, offers.stop[runs]), -offers.milliwatts[runs])
    return steps[:, :-1].cumsum(axis=1)
