"""Each wish on its own, in cases that can be worked out by hand or by brute force."""

import itertools
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import valleyfill
from tests.limits.rig import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PRICES = [0.3, 0.1, 0.4, 0.12, 0.35, 0.2, 0.5, 0.11, 0.3, 0.3, 0.25, 0.15]
DAY = {"start": "00:00", "hours": 12, "slot_minutes": 60, "price": np.array(PRICES), "goal": "cost"}
BATTERY = {"capacity_kwh": 40, "reserve_kwh": 5}


def fleet(*rows):
    usual = {"arrival": "00:00", "departure": "12:00", "energy_kwh": 12, "max_kw": 4}
    return pl.DataFrame([usual | row for row in rows], infer_schema_length=None)


def van(*stays, name="van", **first):
    rows = [
        {"id": f"{name}{n}", "vehicle": name, "energy_kwh": None, "trip_kwh": kwh}
        | {"arrival": f"{start:02}:00", "departure": f"{end:02}:00"}
        for n, (start, end, kwh) in enumerate(stays, 1)
    ]
    rows[0] |= BATTERY | {"initial_kwh": 5} | first
    return rows


LATER = van((0, 4, 0), (8, 9, 10))[1]


@pytest.mark.parametrize("header", ["Wear per kWh", "maxStarts", "Reserve (kWh)"])
def test_a_wish_under_another_spelling_is_not_dropped_in_silence(header):
    summary = run(**DAY, fleet=fleet({header: 1})).summary
    assert any(f"{header}' is not read as" in warning for warning in summary["warnings"])


def test_later_stays_inherit_the_model_and_the_efficiency_and_need_no_id():
    rows = fleet(*van((0, 4, 2), (8, 10, 6), model="v2g", efficiency=0.8)).drop("id", "energy_kwh")
    result = run(**DAY, fleet=rows, strict=True, capacity=9, export_price=0.0)
    assert result.vehicles.select("id", "model", "requested_kwh").rows() == [
        ("van/1", "v2g", 2.5),
        ("van/2", "v2g", 7.5),
    ]


def test_a_stay_charges_for_a_later_trip_with_that_trips_priority():
    rival = {"id": "rival", "departure": "04:00", "energy_kwh": 12, "priority": 1}
    result = run(**DAY, fleet=fleet(*van((0, 4, 2)), LATER | {"priority": 9}, rival), capacity=4)
    assert result.vehicles["unmet_kwh"].to_list() == pytest.approx([0, 0, 4], abs=1e-2)


def test_online_a_van_that_stays_longer_than_it_said_goes_on_charging():
    rows = fleet(*van((0, 8, 20), stated_departure="02:00"), LATER | {"departure": "12:00"})
    assert valleyfill.run(**DAY, fleet=rows, online=True, quiet=True).summary["unmet_kwh"] == 0


def test_extra_energy_ends_where_the_battery_is_full_and_is_no_loss_if_left():
    rows = fleet({"extra_kwh": 50, "extra_value_per_kwh": 1, "initial_kwh": 10} | BATTERY)
    assert run(**DAY, fleet=rows).vehicles["departure_soc"][0] == pytest.approx(1, abs=1e-4)
    queued = valleyfill.run(
        **DAY, fleet=rows, mix="flexible", online=True, method="edf", quiet=True
    )
    assert queued.summary["online"]["price_of_not_knowing"]["lost_kwh"] == 0


def test_a_van_charges_for_a_later_trip_when_that_is_cheaper():
    result = run(**DAY, fleet=fleet(*van((0, 4, 2), (8, 10, 6))))
    assert result.vehicles["requested_kwh"].to_list() == [2, 6]
    assert result.vehicles["delivered_kwh"].to_list() == pytest.approx([8, 0], abs=1e-3)
    assert result.vehicles["departure_soc"].to_list() == pytest.approx([13 / 40, 11 / 40], abs=1e-4)
    assert result.summary["cost"] == pytest.approx(4 * 0.1 + 4 * 0.12, abs=1e-3)
    assert not result.summary["warnings"] and not result.summary["unmet_kwh"]


def test_a_trip_that_cannot_be_made_is_named_and_the_rest_goes_on():
    result = run(**DAY, fleet=fleet(*van((0, 2, 11), (4, 8, 4))))
    assert result.vehicles["unmet_kwh"].to_list() == pytest.approx([3, 0])
    assert result.vehicles["delivered_kwh"].to_list() == pytest.approx([8, 4], abs=1e-3)
    assert "1 trip cannot be made: the battery lacks 3.000 kWh after van1" in str(
        result.summary["warnings"]
    )


def test_a_limit_in_an_earlier_stay_is_the_cause():
    limit = np.array([1.0] * 4 + [9] * 8)
    result = run(**DAY, fleet=fleet(*van((0, 4, 0), (8, 9, 10))), capacity=limit)
    assert result.vehicles["unmet_kwh"].to_list() == pytest.approx([0, 2], abs=1e-3)
    assert result.vehicles["cause"].to_list() == [None, "limit capacity"]


def test_stays_may_stand_in_any_order_and_stay_in_one_process():
    a, b = van((0, 4, 2), (8, 10, 6), name="a"), van((1, 3, 3), (5, 6, 2), (7, 12, 9), name="b")
    flags = DAY | {"capacity": 5, "quiet": True}
    one = valleyfill.run(**flags, fleet=fleet(*a, *b), processes=1)
    two = valleyfill.run(**flags, fleet=fleet(a[1], b[2], b[0], a[0], b[1]), processes=2)
    assert (
        two.schedule.equals(one.schedule) and two.summary["objective"] == one.summary["objective"]
    )
    with pytest.raises(valleyfill.InputError, match=r"more than one per vehicle \(2\)"):
        valleyfill.run(**flags, fleet=fleet(*a, *b), processes=3)


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        (van((0, 4, 2), (3, 6, 2)), {}, r"\(vehicle van2\): it overlaps"),
        (van((0, 4, 2), initial_kwh=None), {}, "first stay needs initial_kwh"),
        (van((0, 4, 2), capacity_kwh=None), {}, "needs a capacity_kwh"),
        (van((0, 4, -2)), {}, "trip_kwh must be finite and at least 0"),
        (van((0, 4, 2), model="block"), {}, "model block cannot plan trips"),
        ([*van((0, 4, 2), model="v2g"), LATER | {"model": "flexible"}], {}, "its model is not"),
        ([*van((0, 4, 2)), LATER | {"max_kw": None}], {}, "needs its power"),
        (van((0, 4, 2), (5, 6, 1), extra_kwh=1, extra_value_per_kwh=1), {}, "last stay"),
        (van((0, 4, 2)), {"method": "paper"}, "method paper cannot plan trip_kwh"),
        (van((0, 4, 2), (5, 6, 1)), {"evs": 1}, "has trips"),
        ([{"extra_kwh": 5}], {}, "extra_kwh needs extra_value_per_kwh"),
        ([{"priority": "high"}], {}, "priority is 'high', which is not a number"),
        ([{"priority": 1.5}], {}, "priority must be a whole number"),
        ([{"max_starts": 0, "model": "onoff"}], {}, "max_starts must be at least 1"),
        ([{"delay_per_kwh_hour": -1}], {}, "must be finite and at least 0"),
    ],
)
def test_a_wish_that_cannot_be_meant_is_refused(rows, flags, message):
    with pytest.raises(valleyfill.InputError, match=message):
        run(**DAY | flags, fleet=fleet(*rows))


@pytest.mark.parametrize(
    ("row", "flags", "message"),
    [
        ({"max_starts": 1}, {}, "model flexible cannot honour max_starts"),
        ({"model": "block", "extra_kwh": 2}, {}, "model block cannot honour extra_kwh"),
        ({"delay_per_kwh_hour": 1}, {"method": "paper"}, "method paper cannot honour delay"),
        (
            {"priority": 1},
            {"method": "paper", "capacity": 9},
            "method paper cannot honour priority",
        ),
    ],
)
def test_what_is_not_honoured_is_said(row, flags, message):
    assert message in run(**DAY | flags, fleet=fleet(row)).summary["warnings"][0]


@pytest.mark.parametrize("mix", ["flexible", "mincurrent", "onoff", "block"])
def test_a_higher_class_is_served_first(mix):
    rows = fleet(*({"energy_kwh": 24, "priority": p} for p in (-1, 1000, 0, 0)))
    delivered = run(**DAY, fleet=rows, capacity=4, mix=mix).vehicles["delivered_kwh"]
    slack_kwh = 0.2 if mix == "block" else 0.01  # its search leaves a crumb on some seeds
    assert delivered[:2].to_list() == pytest.approx([0, 24], abs=slack_kwh)
    if mix == "flexible":
        assert delivered[2:].to_list() == pytest.approx([12, 12], abs=0.01)


@pytest.mark.parametrize("method", ["fast", "central"])
@pytest.mark.parametrize("mix", ["flexible", "v2g", "mincurrent", "onoff", "block"])
def test_delay_is_weighed_against_the_price(mix, method):
    rows = fleet({"energy_kwh": 8, "delay_per_kwh_hour": 0.05, "discharge_kw": 0})
    summary = valleyfill.run(**DAY, fleet=rows, mix=mix, method=method, quiet=True).summary
    each = 4 * (np.array(PRICES) + 0.05 * (np.arange(12) + 0.5))
    best = (each[1:] + each[:-1]).min() if mix == "block" else np.sort(each)[:2].sum()
    assert summary["objective"] == pytest.approx(best, rel=1e-4) and summary["gap"] < 1e-3
    assert summary["objective"] == pytest.approx(summary["cost"] + summary["private_cost"])


@pytest.mark.parametrize("online", [False, True])
def test_extra_energy_is_taken_where_it_is_worth_it_and_after_all_needs(online):
    wishing = {"energy_kwh": 4, "extra_kwh": 30, "extra_value_per_kwh": 0.16}
    flags = DAY | {"online": online, "mix": "flexible", "quiet": True}
    result = valleyfill.run(**flags, fleet=fleet(wishing))
    assert result.summary["delivered_kwh"] == pytest.approx(16, abs=0.05)
    assert result.summary["private_cost"] == pytest.approx(-12 * 0.16, abs=0.01)
    rows = fleet(wishing | {"extra_value_per_kwh": 50}, {"energy_kwh": 40})
    result = valleyfill.run(**flags, fleet=rows, capacity=4)
    with_extra, needed = result.vehicles["delivered_kwh"]
    assert needed == pytest.approx(40, abs=0.01)
    # An online decision has few rounds, and what its repair curtails is not filled again.
    assert with_extra == pytest.approx(8, abs=0.1 if online else 0.01)


def test_wishes_give_a_run_a_goal():
    flags = DAY | {"goal": None, "fleet": fleet({"energy_kwh": 4, "delay_per_kwh_hour": 1.0})}
    summary = run(**flags).summary
    assert (summary["method"], summary["goal"], summary["base_peak_kw"]) == ("fast", "cost", 0)
    assert summary["objective"] == pytest.approx(4 * (0.3 + 0.5), rel=1e-4)


@pytest.mark.parametrize("flags", [{}, {"online": True}, {"method": "central"}], ids=str)
@pytest.mark.parametrize("most", [1, 2, 3])
@pytest.mark.parametrize("mix", ["onoff", "mincurrent"])
def test_max_starts_is_kept_at_the_least_cost(mix, most, flags):
    rows = fleet({"energy_kwh": 16, "max_starts": most, "min_kw": 4})
    result = valleyfill.run(**DAY, **flags, fleet=rows, mix=mix, quiet=True)

    def starts(slots):
        return sum(slot - 1 not in slots for slot in slots)

    allowed = [each for each in itertools.combinations(range(12), 4) if starts(each) <= most]
    best = min(4 * sum(PRICES[slot] for slot in each) for each in allowed)
    counted = starts(np.flatnonzero(result.profiles()[0]).tolist())
    assert result.summary["starts"] == result.vehicles["starts"][0] == counted <= most
    assert result.summary["unmet_kwh"] == 0
    assert result.summary["cost"] == pytest.approx(best, rel=0.15 if flags else 1e-6)


@pytest.mark.parametrize("online", [False, True])
def test_max_starts_is_kept_under_a_tight_limit(online):
    rng = np.random.default_rng(0)
    rows = [
        {"arrival": f"0{rng.integers(5)}:00", "energy_kwh": rng.uniform(4, 14), "max_starts": 2}
        | {"model": ("onoff", "mincurrent")[n % 2]}
        for n in range(10)
    ]
    flags = DAY | {"slot_minutes": 15, "price": np.repeat(PRICES, 4), "online": online}
    result = valleyfill.run(**flags, fleet=fleet(*rows), capacity=12, quiet=True)
    kw = result.profiles()
    assert (np.diff(kw > 0, prepend=False).sum(axis=1) <= 4).all() and kw.sum(axis=0).max() <= 12
    assert (kw[1::2][kw[1::2] > 0] >= 1.38).all()
    assert result.summary["unmet_kwh"] <= 0.05 * online * result.summary["requested_kwh"]


def test_a_controller_takes_wishes():
    flags = DAY | {"goal": "flat", "price": None}
    with valleyfill.Controller(**flags, quiet=True) as site:
        stay = {"departure": timedelta(hours=8), "energy_kwh": 8, "max_kw": 4}
        site.arrive("hurried", **stay, delay_per_kwh_hour=100.0)
        assert [site.step()["hurried"] for _ in range(3)] == pytest.approx([4, 4, 0], abs=0.01)
