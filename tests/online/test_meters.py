"""A Controller against vehicles and loads that do not do as they were booked."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import valleyfill

HOUR = timedelta(hours=1)
TREE = {"node": ["site", "a", "b"], "parent": [None, "site", "site"], "limit_kw": [20, 11, 11]}


def controller(**flags):
    usual = {"start": datetime(2026, 6, 2, 18), "slot_minutes": 30, "capacity": 11, "processes": 1}
    return valleyfill.Controller(quiet=True, **(usual | flags))


def metered(site, slots, **cars):
    """Each car is a function of the slot and its offer. Returns the offers and what was drawn."""
    offers, drawn = np.zeros((2, len(cars), slots))
    for slot in range(slots):
        for id, kw in zip(cars, drawn, strict=True):
            site.meter(id, kw.sum() / 2)
        power = site.step()
        offers[:, slot] = [power[id] for id in cars]
        drawn[:, slot] = [takes(slot, power[id]) for id, takes in cars.items()]
    return offers, drawn


@pytest.mark.parametrize(
    ("model", "takes"),
    [
        ("flexible", lambda _, kw: min(kw, 5)),
        ("mincurrent", lambda _, kw: min(kw, 5)),
        ("onoff", lambda _, kw: kw * 5 / 11),
        ("flexible", lambda _, kw: 0.8 * kw),
        ("flexible", lambda _, kw: 0.93 * kw),
    ],
)
def test_a_slow_car_is_filled_though_the_cheapest_hours_are_the_last(model, takes):
    price = [0.1] * 3 + [0.4] * 3 + np.linspace(0.3, 0.2, 14).tolist()
    with controller(price=price) as site:
        site.arrive("car", departure=10 * HOUR, energy_kwh=33, max_kw=11, model=model)
        _, drawn = metered(site, 20, car=takes)
    assert drawn.sum() / 2 == pytest.approx(33, abs=0.3) and not drawn[0, 3:6].any()


def test_its_unused_room_goes_to_others_and_it_is_offered_more_from_time_to_time():
    with controller(goal="energy") as site:
        for id in ("cold", "other"):
            site.arrive(id, departure=12 * HOUR, energy_kwh=100, max_kw=11)
        cars = {"cold": lambda slot, kw: min(kw, 2 if slot < 10 else 11), "other": lambda _, kw: kw}
        offers, drawn = metered(site, 24, **cars)
    assert offers.sum(axis=0).max() <= 11 + 1e-6
    assert np.median(offers[:, 2:10], axis=1) == pytest.approx([2, 9], abs=0.01)
    assert 1 <= (offers[0, 2:10] > 3).sum() <= 2 and drawn[0, -4:].min() > 5


def test_a_car_that_waits_for_its_own_timer_or_for_6_amperes_is_not_given_up():
    with controller(goal="energy") as site:
        site.arrive("car", departure=8 * HOUR, energy_kwh=30, max_kw=11)
        site.limit(kw=3, end=HOUR)
        offers, drawn = metered(site, 16, car=lambda slot, kw: kw * (kw > 4.1 and slot > 5))
    assert offers[0, 2] == 11 and drawn.sum() / 2 == pytest.approx(30, abs=0.01)


def test_a_measured_load_carries_forward():
    with controller() as site:
        site.arrive("car", departure=12 * HOUR, energy_kwh=40, max_kw=11)
        kw = [site.step(base_kw=5 if slot < 20 else None)["car"] for slot in range(24)]
    assert kw == pytest.approx([40 / 12] * 24, abs=0.02)


def test_measured_generation_is_not_counted_on_to_last():
    with controller(price=[0.3] * 4 + [0.1] * 4) as site:
        site.arrive("car", departure=4 * HOUR, energy_kwh=40, max_kw=22)
        kw = [site.step(base_kw=-11 * (slot < 2))["car"] for slot in range(8)]
    assert sum(kw) / 2 == pytest.approx(40, abs=0.01)


def test_the_load_is_measured_at_each_node():
    with controller(capacity=None, network=TREE, goal="energy") as site:
        for node in "ab":
            site.arrive(node, departure=HOUR * 2, energy_kwh=100, max_kw=22, node=node)
        assert site.step({"a": 8}) == pytest.approx({"a": 3, "b": 9}, abs=2)
        assert site.step({"b": 10}) == pytest.approx({"a": 1, "b": 1}, abs=1)
        assert site.step({"a": 0, "b": 6}) == pytest.approx({"a": 9, "b": 5}, abs=2)
        with pytest.raises(valleyfill.InputError, match="no node 'c'"):
            site.step({"c": 1})


def test_a_driver_changes_plans_and_a_state_of_charge_is_believed():
    with controller(goal="energy") as site:
        site.arrive("car", departure=HOUR, energy_kwh=18, max_kw=10, efficiency=0.9)
        assert site.shortfall() == pytest.approx({"car": 9})
        site.update("car", departure=2 * HOUR)
        assert site.shortfall() == {} and site.step() == {"car": 10}
        site.update("car", energy_kwh=22.5)
        assert site.shortfall() == pytest.approx({"car": 4.5})
        site.update("car", soc=0.71, target_soc=0.8, capacity_kwh=50)
        assert site.plan().select("kw").rows() == [(10,)] and site.step() == {"car": 10}
        site.update("car", soc=0.782)
        assert site.step() == pytest.approx({"car": 2})
        with pytest.raises(valleyfill.InputError, match="from 0 to 1"):
            site.update("car", soc=80, departure=9 * HOUR)


def test_a_battery_feeds_back_only_what_its_state_of_charge_allows():
    with controller(price=[0.5, 0.5, 0.1, 0.1]) as site:
        battery = {"capacity_kwh": 20, "initial_kwh": 15, "reserve_kwh": 4}
        site.arrive("wall", departure=2 * HOUR, energy_kwh=0, max_kw=11, model="v2g", **battery)
        site.update("wall", soc=0.4)
        kwh = np.cumsum([site.step()["wall"] / 2 for _ in range(4)])
    assert (kwh.min(), kwh[-1]) == pytest.approx((-4, 7), abs=0.05)
