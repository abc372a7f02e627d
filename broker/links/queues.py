"""When messages of given sizes arrive: packets, losses, and the queues of lines and cells.

A hub is the coordinator, or an aggregator. Its one line serves its cells, and a cell its vehicles.
"""

from typing import NamedTuple

import numpy as np

from valleyfill.broker.link import Link
from valleyfill.protocol.units import Floats, Ints
from valleyfill.support.jit import kernel


class Placement(NamedTuple):
    """Each vehicle's hub and cell. Both are numbered from 0."""

    hub: Ints
    cell: Ints


def placement_of(link: Link, groups: Ints) -> Placement:
    """Place `groups[h]` vehicles at hub h, filling its cells one after another."""
    hub = np.repeat(np.arange(len(groups)), groups)
    place = np.arange(len(hub)) - np.searchsorted(hub, hub)
    return Placement(hub, np.cumsum(place % link.cell == 0) - 1)


class Sizes(NamedTuple):
    """The bytes of an exchange for each vehicle; 0 where it has no such message."""

    verdict: Ints
    signal: Ints
    answer: Ints
    to_all: bool  # whether the signal is a broadcast, and so the same throughout a cell


class Packets(NamedTuple):
    number: Ints
    size: Ints  # bytes of all the packets, with their headers


def packets(link: Link, *messages: Ints) -> Packets:
    """Split each vehicle's messages into packets. No two messages share one."""
    room = 2**62 if link.packet_bytes is None else link.packet_bytes - link.header_bytes
    number = np.sum([-(-size // room) for size in messages], axis=0)
    return Packets(number, np.sum(messages, axis=0) + number * link.header_bytes)


@kernel
def _serve(order: Ints, queue: Ints, free: Floats, seconds: Floats, times: Floats) -> None:
    for i in order:
        if seconds[i] > 0.0:
            times[i] = free[queue[i]] = max(free[queue[i]], times[i]) + seconds[i]


class Queues:
    """First-come, first-served queues, each of which sends one message at a time."""

    def __init__(self, count: int, kbps: float | None) -> None:
        self.free_at = np.zeros(count)
        self._seconds_a_byte = 0.0 if kbps is None else 8 / (1000 * kbps)

    def carry(self, queue: Ints, ready_at: Floats, size: Ints | Floats) -> Floats:
        """When each message has gone through its queue."""
        times = np.array(ready_at, np.float64)
        if self._seconds_a_byte:
            order = times.argsort(kind="stable").astype(np.int64)
            seconds = size.astype(np.float64) * self._seconds_a_byte
            _serve(order, queue, self.free_at, seconds, times)
        return times


class Carried(NamedTuple):
    """An exchange over the cells. Its bytes include packet headers and lost packets."""

    answered_at: Floats  # when each vehicle's answer reaches its hub
    bytes_down: int  # a broadcast counts once for each cell
    bytes_up: int


def exchange(
    link: Link, placement: Placement, sizes: Sizes, start: Floats, rng: np.random.RandomState
) -> Carried:
    """Send each vehicle its messages, and carry its answer back. Hub h begins at `start[h]`."""
    # In a new order every time, or a deadline would always cut off the same vehicles.
    order = rng.permutation(len(placement.hub))
    hub, cell = placement.hub[order], placement.cell[order]
    verdict, signal, answer = sizes.verdict[order], sizes.signal[order], sizes.answer[order]
    cells = int(cell.max()) + 1

    line, down = Queues(len(start), link.backhaul_kbps), Queues(cells, link.down_kbps)
    own = needed = packets(link, verdict, signal)
    broadcast_at, bytes_down = np.zeros(cells), 0
    if sizes.to_all and link.broadcast:
        own = packets(link, verdict)
        one = np.unique(cell, return_index=True)[1]
        size = packets(link, signal[one]).size
        broadcast_at = down.carry(cell[one], line.carry(hub[one], start[hub[one]], size), size)
        bytes_down = int(size.sum())
    # What a vehicle misses of a broadcast is sent again to it alone.
    resent, delay = _resends(link, needed, rng)
    sent_at = down.carry(cell, line.carry(hub, start[hub], own.size), own.size + resent)
    heard_at = np.maximum(sent_at, broadcast_at[cell]) + delay
    bytes_down += round(float(own.size.sum() + resent.sum()))

    line, up = Queues(len(start), link.backhaul_kbps), Queues(cells, link.up_kbps)
    if link.half_duplex:
        up.free_at = down.free_at
    own = packets(link, answer)
    resent, delay = _resends(link, own, rng)
    times = np.empty(len(order))
    times[order] = line.carry(hub, up.carry(cell, heard_at, own.size + resent) + delay, own.size)
    return Carried(times, bytes_down, round(float(own.size.sum() + resent.sum())))


def over_backhaul(link: Link, ready_at: Floats, *messages: Ints) -> Floats:
    """When each aggregator's messages have crossed the coordinator's line, in one direction."""
    size, one = packets(link, *messages).size, np.zeros(len(ready_at), np.int64)
    return Queues(1, link.backhaul_kbps).carry(one, ready_at, size) + link.backhaul_ms / 1000


def _resends(link: Link, sent: Packets, rng: np.random.RandomState) -> tuple[Floats, Floats]:
    """The bytes that each vehicle's packet losses add, and its delay in seconds.

    A loss is detected after the longest round trip, and the repeat may be lost too.
    """
    count = len(sent.number)
    delay_ms = link.latency_ms + link.jitter_ms * rng.random_sample(count)
    again = np.zeros(count)
    who, lost = np.arange(count), sent.number
    while link.loss and len(who):
        lost = rng.binomial(lost, link.loss)
        who, lost = who[lost > 0], lost[lost > 0]
        again[who] += lost
        delay_ms[who] += 2 * (link.latency_ms + link.jitter_ms)
    return again * sent.size / sent.number, delay_ms / 1000
