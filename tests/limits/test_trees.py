"""Sums along a tree, against the same limits written out as a dense matrix."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from valleyfill.broker.methods.primal_dual.pdhg import _step_limits
from valleyfill.broker.problem.allowed import Allowed
from valleyfill.broker.problem.network import Network
from valleyfill.broker.problem.rows import Rows
from valleyfill.inputs import load_conditions
from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.rows import PackedRows, pack_rows
from valleyfill.results.files.network import read_network
from valleyfill.running.online.queues import _equal_shares
from valleyfill.running.summing.blocking import Chargers, blocking
from valleyfill.settings import ConditionSettings

LIMITS, NODES, SLOTS = 12, 20, 5


def forest(seed):
    """A nested network, its dense matrix, and a flat network of that."""
    rng = np.random.default_rng(seed)
    shuffled, above = rng.permutation(LIMITS), np.full(LIMITS, -1)
    for place in range(2, LIMITS):
        above[shuffled[place]] = shuffled[rng.integers(max(0, place - 3), place)]
    nearest, a = rng.integers(LIMITS, size=NODES - 1), np.zeros((LIMITS, NODES))
    for node, limit in enumerate(nearest):
        while limit >= 0:
            a[limit, node], limit = 1, above[limit]
    names = [f"n{n}" for n in range(NODES)], [f"k{k}" for k in range(LIMITS)]
    kw = a @ rng.integers(-6, 5, (NODES, SLOTS)) + 0j, rng.integers(0, 30, (LIMITS, SLOTS)) * 1.0
    entries = nearest, np.arange(NODES - 1), np.ones(NODES - 1, complex)
    flat = Network(*names, *a.nonzero(), a[a != 0] + 0j, *kw)
    return Network(*names, *entries, *kw, above=above), a, flat, rng


@pytest.mark.parametrize("seed", range(20))
def test_nested_limits_act_as_their_dense_rows(seed):
    network, a, flat, rng = forest(seed)
    rows, dense = Rows(network), Rows(flat)
    ev, prices = rng.integers(-4e6, 9e6, (NODES, SLOTS)), rng.normal(size=(LIMITS, SLOTS))
    z = rows.loads(ev)
    assert (z == 1e6 * network.base_kw + a @ ev).all()
    assert rows.at_nodes(prices) == pytest.approx(a.T @ prices)
    assert (rows.room(rows.base) == dense.room(rows.base)).all()
    assert (broken := rows.broken(z)).any()
    assert rows.cuts(z, broken, ev) == pytest.approx(dense.cuts(z, broken, ev))
    assert sorted(network.nodes_under(seed % LIMITS)) == a[seed % LIMITS].nonzero()[0].tolist()


@pytest.mark.parametrize("seed", range(10))
def test_the_limit_that_blocks_a_vehicle_is_that_of_the_dense_rows(seed):
    network, _, flat, rng = forest(seed)
    node, price = np.arange(NODES), rng.integers(2, size=(LIMITS, SLOTS)) * 1.0
    stays = 0 * node, 0 * node + SLOTS
    chargers = Chargers(node, *stays, np.full(NODES, 2e6), np.full(NODES, 7e6))
    idle = SimpleNamespace(pieces=list)
    ev_mw = rng.integers(0, 3e6, (NODES, SLOTS))
    found, expected = (
        blocking(SimpleNamespace(network=each, node=node, ev_mw=ev_mw), idle, chargers, price)
        for each in (network, flat)
    )
    assert (found.limit >= 0).any()
    assert all((one == other).all() for one, other in zip(found, expected, strict=True))


@pytest.mark.parametrize("seed", range(10))
def test_the_least_is_curtailed_that_keeps_every_export_limit(seed):
    network, _, _, rng = forest(seed)
    export_kw = np.where(rng.random((LIMITS, 1)) < 0.6, rng.random((LIMITS, SLOTS)), np.nan)
    rows = Rows(replace(network, export_kw=export_kw))
    spare, idle = rows.curtailment, np.zeros((NODES, SLOTS), np.int64)
    room = rows.metered(idle, spare.most) + rows.export
    assert spare.most.any() and not (room < 0).any()
    assert (room[spare.limits][spare.most > 0] == 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_equal_shares_are_those_of_the_dense_rows(seed):
    network, _, flat, rng = forest(seed)
    node, most = rng.integers(NODES, size=40), rng.integers(1e6, 9e6, 40)
    vehicles = node, node[:0], [np.arange(40)], 0 * most + 10**5, most, 0 * most + 2**62
    shares, expected = (_equal_shares(Rows(each), *vehicles) for each in (network, flat))
    assert (shares == expected).all() and (shares < most).any()


def test_a_tree_of_format_2_opens_with_the_same_rows(tmp_path):
    network, a, flat, rng = forest(0)
    path, zeros = tmp_path / "network.npz", np.zeros((LIMITS, SLOTS))
    arrays = {name: each for name, each in vars(flat).items() if isinstance(each, np.ndarray)}
    arrays |= {"export_kw": zeros + 1e3, "above": network.above, "base_loading": zeros}
    np.savez(path, format=2, nodes=flat.nodes, node=[0], **arrays)
    opened, _, _ = read_network(path, flat.limits, SLOTS, 1)
    ev = rng.integers(0, 9e6, (NODES, SLOTS))
    assert (Rows(opened).loads(ev) == 1e6 * network.base_kw + a @ ev).all()


def test_a_long_chain_has_one_entry_for_each_node():
    names = [f"n{n}" for n in range(7000)]
    chain = {"node": names, "parent": [None, *names[:-1]], "limit_kw": [9.0] * len(names)}
    loads = {"n6999": [1, 2], "n3000": [4, 0]}
    settings = ConditionSettings(network=chain, node_load=loads, hours=2, slot_minutes=60)
    network = load_conditions(settings, 1).network
    assert len(network.limit_of) == len(names)
    assert network.base_kw.tolist() == [[5, 2]] * 3001 + [[1, 2]] * 3999


@pytest.mark.parametrize("turn", [1.0, np.exp(0.7j)])
def test_the_compiled_dual_step_is_that_of_the_allowed_set(turn):
    rng = np.random.default_rng(0)
    z, last_z, last, base = rng.normal(0, 9, (4, 30, 4)) * turn ** rng.integers(9, size=(4, 30, 4))
    power = rng.integers(3, size=z.shape) * 1.0
    allowed = Allowed.around(base, np.full(z.shape, 8.0))
    sigma = np.divide(1.5, power, np.zeros(z.shape), where=power > 0)
    expected = allowed.dual_step(last, z + (z - last_z) / 0.5, sigma)
    new, now, active = 0 * z, (last_z.copy(), last.copy()), power < 0
    activated = np.zeros(4, bool)
    points = (z, new), now, (base, 0 * z)
    sums = _step_limits(allowed, power, active, activated, *points, (2.0, -1.0, 0.5), 3.0, 0.5)
    assert new == pytest.approx(expected) and (active == (expected != 0)).all()
    assert now[0] == pytest.approx(2 * z - last_z + base / 2)
    distances = [(abs(expected - other) ** 2 * power).sum() for other in (last, 0)]
    assert sums == pytest.approx((allowed.excess(z).clip(0).sum(), *distances))
    assert (activated == active.any(axis=0)).all()


def test_rows_are_taken_as_if_unpacked_and_packed_again():
    rng = np.random.default_rng(0)
    matrix = rng.integers(-(2**40), 2**40, (400, 7)) * (rng.random((400, 7)) < 0.05)
    packed = PackedRows(pack_rows(matrix), *matrix.shape)
    for count in (0, 1, 300):
        rows = rng.permutation(400)[:count]
        assert packed.take(rows) == pack_rows(matrix[rows])
    with pytest.raises(MessageError):
        PackedRows(pack_rows(matrix), 10, 7)
