import numpy as np
import pytest

import valleyfill
from tests.runs.commands import SMALL

BAD = {"loss": 0.2, "duplicate": 0.2, "reorder": 0.2, "jitter_ms": 1}


@pytest.mark.parametrize("messages", ["process", "agent"])
@pytest.mark.parametrize("method", ["paper", "fast"])
def test_a_bad_network_costs_traffic_and_changes_nothing(method, messages):
    flags = {**SMALL, "method": method, "messages": messages, "processes": 3}
    clean, impaired = valleyfill.run(**flags), valleyfill.run(**flags, **BAD)
    assert impaired.schedule.equals(clean.schedule)
    assert impaired.rounds["objective"].equals(clean.rounds["objective"])
    assert impaired.traffic.filter("repeat")["messages"].sum() > 10
    assert impaired.summary["traffic"]["bytes_up"] > clean.summary["traffic"]["bytes_up"]
    assert impaired.summary["dropped"]["stale"] > 0
    assert clean.summary["dropped"] == {}


@pytest.mark.parametrize("impatience", [{"quorum": 0.5}, {"deadline_ms": 15, "jitter_ms": 12}])
@pytest.mark.parametrize("method", ["paper", "fast"])
def test_both_methods_converge_without_the_late(method, impatience):
    flags = {**SMALL, "method": method, "processes": 6, "rounds": 60}
    clean, hurried = valleyfill.run(**flags), valleyfill.run(**flags, **impatience)
    assert hurried.rounds["late"].sum() > 0
    assert hurried.summary["objective"] == pytest.approx(clean.summary["objective"], rel=0.02)
    assert set(hurried.vehicles["status"]) == {"ok"}
    assert np.allclose(hurried.profiles().sum(axis=0), hurried.load["ev_kw"])
    assert np.allclose(hurried.profiles().sum(axis=1) / 4, hurried.vehicles["requested_kwh"])


def test_a_delay_shows_as_waiting():
    rounds = valleyfill.run(**SMALL, delay_ms=10, rounds=3).rounds
    assert rounds["seconds"].min() >= 0.02
    assert rounds["compute_seconds"].min() > 0 and rounds["encode_seconds"].min() > 0
    parts = rounds["compute_seconds"] + rounds["encode_seconds"] + rounds["wait_seconds"]
    assert np.allclose(parts, rounds["seconds"], atol=1e-5)


def test_compact_rows_need_a_tenth_of_the_uplink_of_dense_ones():
    flags = {"fleet": "residential", "evs": 2000, "messages": "agent"}
    compact, dense = valleyfill.run(**flags), valleyfill.run(**flags, profiles="dense")
    assert compact.schedule.equals(dense.schedule)
    assert compact.rounds["messages_up"].min() >= 2000
    assert 10 * compact.summary["traffic"]["bytes_up"] <= dense.summary["traffic"]["bytes_up"]


def test_a_coarse_signal_is_smaller_and_its_bound_still_holds():
    flags = {**SMALL, "mix": "flexible", "method": "fast", "rounds": 20}
    exact, coarse = valleyfill.run(**flags), valleyfill.run(**flags, precision=8)
    assert coarse.rounds["bytes_down"][1] < exact.rounds["bytes_down"][1] / 3
    assert coarse.summary["lower_bound"] <= exact.summary["objective"]
    assert (np.diff(coarse.rounds["objective"]) <= 0).all()


def test_rounds_in_which_everyone_is_late_do_not_pass_for_an_equilibrium():
    result = valleyfill.run(**SMALL, delay_ms=30, deadline_ms=5, rounds=4)
    assert result.rounds["escape_probability"].to_list() == [1, None, None, None]
    assert "in 3 of 4 rounds vehicles were late" in result.summary["warnings"][0]
