"""`--uplink` changes what is reported, and not what is done."""

import numpy as np
import pytest

import valleyfill
from tests.limits.rig import run
from tests.methods.test_own import PLAIN, ROOMY, TIGHT, optimum
from valleyfill import InputError, RunError
from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.levels import pack_levels, unpack_levels

OPEN = {"fleet": "residential", "evs": 40, "mix": "flexible", "quiet": True}


@pytest.mark.parametrize("bits", [1, 2, 3, 8, 13, 32])
def test_levels_are_within_half_a_step_and_take_so_many_bits(bits):
    matrix = np.random.default_rng(bits).integers(-(10**7), 10**7, (5, 11)) * [
        [1],
        [0],
        [1],
        [1],
        [1],
    ]
    packed = pack_levels(matrix, bits, first=3)
    found = unpack_levels(packed, bits, 11, 3, 8)
    assert len(packed) == 4 * (8 + -(-11 * bits // 8)) and not found[1].any()
    if bits == 1:
        assert (np.sign(found) == np.sign(matrix)).all()
    else:
        assert np.abs(found - matrix).max() <= 10**7 / (2**bits - 2) + 2
    with pytest.raises(MessageError):
        unpack_levels(packed, bits, 11, 3, 7)


@pytest.mark.parametrize("method", ["fast", "admm", "dual"])
@pytest.mark.parametrize("uplink", ["bits=8", "bits=3", "noise_kw=0.5"])
def test_the_limits_hold_and_the_bound_is_true(method, uplink):
    result, best = run(**TIGHT, method=method, uplink=uplink, rounds=200), optimum(tight=True)
    kw, found = result.profiles(), result.summary
    assert kw.min() >= 0 and (kw.max(axis=1) <= PLAIN["max_kw"].to_numpy()).all()
    assert kw.sum(axis=0).max() <= 16 * 0.45 + 1e-9 and kw[:4].sum(axis=0).max() <= 9 * 0.45 + 1e-9
    assert found["lower_bound"] <= best["objective"] * (1 + 1e-6) and not found["unconfirmed"]
    assert found["delivered_kwh"] > 0.97 * best["delivered_kwh"]


def test_with_its_error_carried_forward_a_coarse_report_still_finds_the_optimum():
    exact, coarse = (valleyfill.run(**OPEN, rounds=60, uplink=each) for each in (None, "bits=4"))
    assert coarse.summary["objective"] == pytest.approx(exact.summary["objective"], rel=1e-4)
    # A sum of 96 slots takes 48 bytes, and 8 for its row and scale.
    assert 2 * 56 < coarse.rounds["bytes_up"].max() < 2 * 130 < exact.rounds["bytes_up"].max()


@pytest.mark.parametrize("private", [False, True])
def test_noise_moves_the_signal_and_leaves_each_vehicle_its_energy(private):
    exact = valleyfill.run(**OPEN)
    noisy, again = (valleyfill.run(**OPEN, uplink="noise_kw=3", private=private) for _ in range(2))
    assert noisy.schedule.equals(again.schedule) and not noisy.schedule.equals(exact.schedule)
    assert noisy.vehicles.equals(exact.vehicles) and not noisy.summary["warnings"]
    assert np.allclose(noisy.profiles().sum(axis=0), noisy.load["ev_kw"])
    # Two processes add independent noise to the last round's sums, and nothing piles up.
    error_kw = noisy._data.progress[19] - exact._data.progress[19]
    assert error_kw.std() == pytest.approx(3 * 2**0.5, rel=0.3)


def test_a_function_gets_each_report(tmp_path):
    (tmp_path / "own.py").write_text("def whole_kw(kw):\n    return kw.round()\n")
    flags = ROOMY | {"method": "admm", "rounds": 40}
    given = valleyfill.run(**flags, uplink=lambda kw: kw.round())
    assert valleyfill.run(**flags, uplink=f"{tmp_path}/own.py:whole_kw").schedule.equals(
        given.schedule
    )
    assert not np.any(given._data.progress[10] % 1 - given._data.progress[2] % 1 > 1e-6)
    with pytest.raises(RunError, match=r"function of --uplink failed.*12 finite numbers"):
        valleyfill.run(**flags, uplink=lambda kw: kw[1:])


def test_over_a_link_each_vehicle_quantises_its_own():
    flags = OPEN | {"evs": 8, "rounds": 6, "uplink": "bits=5,noise_kw=0.1"}
    one, three = (valleyfill.run(**flags, link="lte", processes=n) for n in (1, 3))
    assert one.schedule.equals(three.schedule)
    real = valleyfill.run(**flags, processes=8).rounds["bytes_up"].sum()
    packets = one.rounds["vehicle_bytes_up"].sum() - 40 * 8 * 6  # less the headers of `lte`
    assert packets == pytest.approx(real, rel=0.02)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"uplink": "bits=0"}, "from 1 to 32"),
        ({"uplink": "bits=2.5"}, "whole number"),
        ({"uplink": "noise_kw=-1"}, "noise_kw must be"),
        ({"uplink": "noise=1"}, "takes bits=N"),
        ({"uplink": "8"}, "KEY=VALUE"),
        ({"uplink": "bits=8", "private": True}, "size does not depend"),
        ({"uplink": "bits=8", "method": "steering"}, "judges exact proposals"),
    ],
)
def test_what_makes_no_sense_is_refused(flags, cause):
    with pytest.raises(InputError, match=cause):
        valleyfill.run(**OPEN, **flags)
