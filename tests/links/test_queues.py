"""The queues against a plain event loop, and the losses against their expectation."""

import msgpack
import numpy as np
import pytest

from valleyfill.broker.link import Link
from valleyfill.broker.links import queues, sizes
from valleyfill.broker.links.queues import Placement, Sizes


def exchange(link, count, signal, answer):
    ends = Placement(np.zeros(count, np.int64), np.arange(count) // link.cell)
    messages = Sizes(*np.outer([0, signal, answer], np.ones(count, np.int64)), to_all=True)
    return queues.exchange(link, ends, messages, np.zeros(1), np.random.RandomState(0))


def answered_at(*arguments):
    return exchange(*arguments).answered_at


def test_a_queue_is_a_medium_that_is_watched_second_by_second():
    chance = np.random.default_rng(0)
    queue, size = chance.integers(3, size=60), chance.integers(1, 9, 60)
    ready = chance.permutation(100)[:60]
    left, done = size.copy(), np.zeros(60)
    for second in range(600):
        for medium in range(3):
            waiting = np.flatnonzero((queue == medium) & (ready <= second) & (left > 0))
            if len(waiting):
                first = waiting[ready[waiting].argmin()]
                left[first] -= 1
                done[first] = second + 1
    assert queues.Queues(3, kbps=0.008).carry(queue, ready, size) == pytest.approx(done)


def test_a_packet_is_sent_until_it_arrives():
    link = Link(up_kbps=8, loss=0.2, packet_bytes=100, cell=20_000)
    assert answered_at(link, 20_000, 1, 1000).max() == pytest.approx(20_000 / 0.8, 0.005)


def test_each_loss_costs_a_round_trip():
    times = answered_at(Link(latency_ms=1000, loss=0.2), 50_000, 10, 10)
    assert (times == 2).mean() == pytest.approx(0.8**2, 0.02)
    assert times.mean() == pytest.approx(2 + 2 * 2 * 0.2 / 0.8, 0.02)


def test_what_a_vehicle_misses_of_a_broadcast_is_sent_again():
    link = Link(down_kbps=8, loss=0.2, cell=20_000, broadcast=True)
    assert answered_at(link, 20_000, 1000, 1).max() == pytest.approx(1 + 20_000 * 0.25, 0.05)


@pytest.mark.parametrize("broadcast", [False, True])
def test_the_cells_carry_headers_and_lost_packets_and_one_copy_of_a_broadcast(broadcast):
    link = Link(loss=0.2, packet_bytes=120, header_bytes=20, cell=5000, broadcast=broadcast)
    _, down, up = exchange(link, 20_000, 1000, 200)
    first_copies = 4 if broadcast else 20_000
    assert down == pytest.approx(1200 * (first_copies + 20_000 * 0.25), 0.02)
    assert up == pytest.approx(240 * 20_000 / 0.8, 0.01)


def test_jitter_is_uniform_in_each_direction():
    times = answered_at(Link(latency_ms=1000, jitter_ms=1000), 50_000, 10, 10)
    assert (times.mean(), times.var()) == pytest.approx((3, 2 / 12), 0.02)


def test_cells_share_the_line_and_a_broadcast_crosses_it_once_for_each():
    for broadcast, copies in ((False, 100), (True, 10)):
        link = Link(cell=10, broadcast=broadcast, backhaul_kbps=8)
        assert answered_at(link, 100, 1000, 1).max() == pytest.approx(copies, abs=0.011)


def test_the_lengths_of_integers_and_bytes_are_msgpacks():
    edges = [sign * 2**power + step for power in range(63) for sign in (1, -1) for step in (-1, 0)]
    assert sizes.integer(np.array(edges)).tolist() == [len(msgpack.packb(n)) for n in edges]
    lengths = [1, 255, 256, 65_535, 65_536]
    packed = [len(msgpack.packb({"rows": bytes(length)})) - 1 for length in lengths]
    assert sizes.binary("rows", np.array(lengths)).tolist() == packed
