"""`--expect recent`. benchmarks/online.py has it on real logs."""

from datetime import datetime, timedelta
from pathlib import Path

import pytest

import valleyfill

DEPOT = Path(__file__).parents[2] / "examples" / "depot"
HOUR, START = timedelta(hours=1), datetime(2026, 6, 1, 18)
NIGHT = {"hours": ["0-2", "2-24"], "price": [0.1, 0.3]}


def summary(**flags):
    depot = {"fleet": DEPOT / "fleet.csv", "price": DEPOT / "tariff.csv", "processes": 1}
    return valleyfill.run(online=True, quiet=True, **depot, **flags).summary


@pytest.mark.parametrize(("capacity", "llf_kwh"), [(60, 898.75), (80, 987)])
def test_the_depot_gets_what_llf_gives_it(capacity, llf_kwh, capsys):
    hedged = summary(capacity=capacity, expect="recent")
    assert hedged["delivered_kwh"] > 0.99 * llf_kwh and "--expect" not in capsys.readouterr().err


def test_a_run_that_loses_energy_points_to_it(capsys):
    assert summary(capacity=80)["delivered_kwh"] < 950
    assert "--expect recent" in capsys.readouterr().err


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
