"""`--expect recent`, judged by `llf`'s energy and by the cost with foresight."""

from datetime import datetime, timedelta
from pathlib import Path

import pytest

import valleyfill

DEPOT = Path(__file__).parents[2] / "examples" / "depot"
HOUR, START = timedelta(hours=1), datetime(2026, 6, 1, 18)
NIGHT = {"hours": ["0-2", "2-24"], "price": [0.1, 0.3]}


def summary(**flags):
    return valleyfill.run(online=True, quiet=True, processes=1, **flags).summary


@pytest.mark.parametrize(("capacity", "llf_kwh"), [(60, 898.75), (80, 987)])
def test_the_depot_gets_what_llf_gives_it_and_a_run_without_points_to_it(capacity, llf_kwh):
    depot = {"fleet": DEPOT / "fleet.csv", "price": DEPOT / "tariff.csv", "capacity": capacity}
    blind, hedged = summary(**depot), summary(**depot, expect="recent")
    assert blind["delivered_kwh"] < 0.96 * llf_kwh < 0.99 * llf_kwh < hedged["delivered_kwh"]
    assert "--expect recent" in str(blind["warnings"])
    assert "--expect" not in str(hedged["warnings"])


def test_a_rolling_controller_learns_to_keep_room_for_a_late_van():
    flags = {"start": START, "slot_minutes": 60, "capacity": 11, "price": NIGHT, "processes": 1}
    lacking = []
    with valleyfill.Controller(rolling=True, quiet=True, **flags) as site:
        for day in range(2):
            site.catch_up(START + day * 24 * HOUR)
            site.arrive("car", departure=8 * HOUR, energy_kwh=4, max_kw=11)
            kwh = sum(site.step()["car"] for _ in range(6))
            site.arrive("van", departure=2 * HOUR, energy_kwh=22, max_kw=11)
            lacking.append(26 - kwh - sum(sum(site.step().values()) for _ in range(2)))
            site.depart("car")
            site.depart("van")
    assert lacking == pytest.approx([4, 0], abs=0.01)


def test_a_hedge_costs_a_lone_car_nothing_and_warns_nobody():
    flags = {"start": START, "capacity": 11, "price": NIGHT, "processes": 1, "quiet": True}
    with valleyfill.Controller(rolling=True, **flags) as site:
        site.arrive("car", departure=12 * HOUR, energy_kwh=11, max_kw=11)
        assert sum(site.step()["car"] for _ in range(24)) == pytest.approx(0, abs=0.01)
        site.arrive("van", departure=6 * HOUR, energy_kwh=50, max_kw=11)
        plan = site.plan()
        assert site.shortfall() == {} and site.vehicles == ["car", "van"]
        hours = (plan["end"] - plan["start"]).dt.total_minutes() / 60
        assert (hours * plan["kw"]).sum() == pytest.approx(61, abs=0.02)


def test_two_weeks_of_a_real_log_keep_the_energy_and_most_of_the_saving(shared):
    log = shared / "data" / "charging" / "norway_apartments_ev_charging_reports.csv"
    flags = {"fleet": log, "max_kw": 7.2, "mix": "flexible", "start": "2019-11-04T00:00"}
    flags |= {"hours": 336, "slot_minutes": 120, "capacity": 35}
    flags["price"] = {"hours": ["0-6", "6-16", "16-22", "22-24"], "price": [0.1, 0.25, 0.35, 0.2]}
    llf, recent = summary(**flags, method="llf"), summary(**flags, expect="recent")
    saving = llf["cost"] - llf["online"]["foresight"]["cost"]
    assert recent["delivered_kwh"] > 0.99 * llf["delivered_kwh"]
    assert llf["cost"] - recent["cost"] > 0.75 * saving
