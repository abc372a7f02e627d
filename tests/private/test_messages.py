"""What crosses the sockets of a private run."""

from collections import defaultdict

import msgpack
import numpy as np
import polars as pl
import pytest
from scipy import stats

import valleyfill
from tests.private.eavesdrop import sent_up, unmasked
from valleyfill.protocol.masks import Masks
from valleyfill.protocol.messages import STEP, Signal, Welcome
from valleyfill.protocol.record import read_record
from valleyfill.protocol.summands import Layout, Summand, from_steps, kwh_steps
from valleyfill.protocol.wire import encode

SLOTS = 12
TREE = pl.DataFrame(
    {"node": ["top", "a", "b"], "parent": [None, "top", "top"], "limit_kw": [16.0, 9.0, 11.0]}
)
SITE = {"network": TREE, "start": "00:00", "hours": SLOTS, "slot_minutes": 60, "quiet": True}
SITE["price"] = np.array([5, 4, 1, 2, 1, 3, 2, 4, 5, 6, 3, 2]) / 10


def fleet(seed=0, prefix="secret-van"):
    chance = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "id": [f"{prefix}-{number}" for number in range(9)],
            "node": list("aaaabbbbb"),
            "arrival": [f"{hour:02}:00" for hour in chance.integers(0, 4, 9)],
            "departure": [f"{hour:02}:00" for hour in chance.integers(7, 12, 9)],
            "energy_kwh": chance.uniform(5, 14, 9).round(2),
            "max_kw": chance.choice([3.7, 7.4], 9),
            "priority": np.array([-1, 0, 1000])[chance.integers(0, 3, 9)],
            "delay_per_kwh_hour": chance.uniform(0, 0.02, 9),
            "model": "flexible",
        }
    )


def recorded(path, vehicles, processes, **flags):
    return valleyfill.run(
        fleet=vehicles, private=True, processes=processes, record=path, **SITE | flags
    )


@pytest.fixture(scope="module")
def one_each(tmp_path_factory):
    path = tmp_path_factory.mktemp("private") / "record"
    return path, recorded(path, fleet(), 9)


def test_all_that_can_be_unmasked_is_the_same_for_other_ids_and_processes(one_each, tmp_path):
    path, result = one_each
    dealt = fleet(prefix="other")[[7, 2, 5, 0, 8, 3, 1, 6, 4]].with_columns(id=fleet()["id"] + "x")
    other = recorded(tmp_path / "record", dealt, 2)
    sums = unmasked(path, SLOTS)
    assert sums == unmasked(tmp_path / "record", SLOTS)
    assert other.load.equals(result.load) and len(sums) == result.summary["rounds"] + 2
    at_a = result.profiles()[:4].sum(axis=0)
    assert np.allclose(np.array(sums[max(sums)][2]["a"]) / 1e6, at_a) and at_a.any()


def test_nothing_but_names_counts_keys_and_masked_words_goes_up(one_each):
    fields = defaultdict(set)
    for kind, _, _, told in sent_up(one_each[0]):
        fields[kind] |= {name for name, value in told.items() if value}
    assert fields == {
        "join": {"name", "nodes", "counts", "keys", "key_nodes"},
        "reply": {"masked", "epoch"},
        "final": {"masked", "epoch"},
    }
    assert b"secret-van" not in one_each[0].read_bytes()


def test_one_processs_summands_look_uniform_and_never_repeat(one_each, tmp_path):
    def of_each_process(path):
        found = defaultdict(bytes)
        for _, sender, _, told in sent_up(path):
            found[sender] += told.get("masked", b"")
        return list(found.values())

    recorded(tmp_path / "again", fleet(), 9)  # with the same seed
    words = set()
    for data in of_each_process(one_each[0]) + of_each_process(tmp_path / "again"):
        octets = np.frombuffer(data, np.uint8)
        # The keys are random, so this may fail: once in 10¹⁰ times.
        for each in (octets, octets[7::8], octets[96:] - octets[:-96]):
            assert stats.chisquare(np.bincount(each, minlength=256)).pvalue > 1e-12
        own = np.frombuffer(data, np.uint64).tolist()
        assert words.isdisjoint(own) and len(set(own)) == len(own)
        words.update(own)


def test_sizes_do_not_depend_on_the_vehicles(one_each, tmp_path):
    def sizes(path):
        ups = (each.frame for each in read_record(path) if each.direction == "up")
        found = {(*msgpack.unpackb(frame)[1:4:2], len(frame)) for frame in ups}
        return {each for each in found if each[0] != "final" and each[1] < 8}

    idle = fleet(seed=1).with_columns(energy_kwh=pl.Series([0.0, 1, 30, 2, 9, 0.1, 7, 12, 3]))
    recorded(tmp_path / "record", idle, 9)
    assert sizes(one_each[0]) == sizes(tmp_path / "record")
    assert len(sizes(one_each[0])) == 1 + 8


def test_a_private_welcome_has_a_version_that_older_agents_refuse():
    welcome = {"start_seconds": 0, "slots": 1, "slot_minutes": 60, "seed": 0, "method": "paper"}
    assert msgpack.unpackb(encode(1, Welcome(**welcome)))[0] == 1
    assert msgpack.unpackb(encode(1, Welcome(**welcome, private=True)))[0] == 2


def test_numbers_carry_and_a_missing_bound_hides_the_others():
    layout = Layout.of(Signal(rule=STEP, bound=True), 1, True)
    none, row = np.zeros(0, np.int64), np.ones((1, 1), np.int64)

    def added(*each):
        packed = [Summand.of(layout, numbers, none, row).pack() for numbers in each]
        return Summand.total(layout, packed, np.zeros(len(each), np.int64), 1).numbers()

    one, two = {"moved": 2, "own_cost": -(2**90), "bound": -5}, {"own_cost": 7, "bound": 3}
    assert added(one, two).items() >= {"moved": 2, "own_cost": 7 - 2**90, "bound": -2}.items()
    unbounded = added(one, two | {"bound": None})
    assert "bound" not in unbounded and unbounded["own_cost"] == 7 - 2**90


def test_energies_add_up_exactly_however_they_are_dealt():
    kwh = np.random.default_rng(0).lognormal(0, 3, 1000)
    assert kwh_steps(kwh) == kwh_steps(kwh[::2]) + kwh_steps(kwh[1::2])
    assert from_steps(kwh_steps(np.array([0.1] * 10))) == 1.0


def test_keys_do_not_follow_from_any_seed():
    np.random.seed(0)
    first = Masks(1).key
    np.random.seed(0)
    assert Masks(1).key != first
