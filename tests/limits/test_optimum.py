"""Seeded random cases of the kinds that the reference cases have, against cvxpy."""

from dataclasses import replace

import numpy as np
import pytest

import valleyfill
from tests.limits.rig import run
from tests.limits.sites import random_site

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy", "ignore::UserWarning")

GOALS = {"cost": ("cost", 0.0), "demand": ("cost", 0.5), "flat": ("flat", 0.0)}


def site_of(seed, form, goal, room, vehicles=40, models=("flexible",)):
    """Each limit leaves `room` times the highest load that even charging would put on it."""
    site = random_site(seed, form, models, vehicles, slots=20)
    slots = np.arange(20)
    there = (site.first[:, None] <= slots) & (slots < site.stop[:, None])
    even_kw = there * (site.energy_kwh / there.sum(axis=1))[:, None]
    site.base_kw, site.price = abs(site.base_kw), abs(site.price) + 0.05
    base_kw, ev_kw = (abs(site.a @ kw) for kw in (site.base_kw, site.at_nodes @ even_kw))
    cap_kw = (base_kw + room * ev_kw).max(axis=1, keepdims=True).round(2) + 0.01
    name, charge = GOALS[goal]
    return replace(site, cap_kw=cap_kw * np.ones(20), goal=name, demand_charge=charge)


def assert_optimal(site, summary, within=1e-4):
    least = site.least(site.energy_kwh.sum() * (1 - 1e-9))
    assert summary["unmet_kwh"] <= 1e-3 and summary["breaches"] == 0
    assert summary["objective"] == pytest.approx(least, rel=within)
    assert summary["lower_bound"] <= least * (1 + 1e-7)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("form", ["capacity", "tree"])
@pytest.mark.parametrize("seed", range(2))
def test_where_all_fits_the_optimum_is_reached_and_any_gap_can_be_asked_for(seed, form, goal):
    site = site_of(seed, form, goal, room=1.0)
    assert_optimal(site, run(**site.flags(), rounds=150).summary)
    summary = run(**site.flags(), tolerance=1e-6).summary
    assert summary["gap"] <= 1e-6 and summary["stop_reason"] == "gap"


@pytest.mark.parametrize("form", ["tree", "phases", "weighted"])
@pytest.mark.parametrize("seed", range(2))
def test_an_overloaded_network_gets_the_most_energy_and_proves_it(seed, form):
    site = site_of(seed, form, "cost", room=0.4)
    summary, most_kwh = run(**site.flags(), rounds=800).summary, site.most_kwh()
    assert most_kwh < 0.99 * site.energy_kwh.sum()
    assert summary["delivered_kwh"] >= most_kwh * (
        1 - {"tree": 2e-5, "phases": 5e-4}.get(form, 1e-3)
    )
    assert most_kwh - 1e-5 <= summary["deliverable_kwh"] <= most_kwh * (1 + 5e-4)
    assert summary["gap"] <= {"tree": 1e-4, "phases": 1e-2}.get(form, 2e-2)


@pytest.mark.parametrize("seed", range(3))
def test_one_price_spike_does_not_stall_it(seed):
    site = site_of(seed, "capacity", "cost", room=1.2)
    site.price[19] = 1000.0
    site.stop, site.first = site.stop.clip(max=20), np.minimum(site.first, 10)
    assert_optimal(site, run(**site.flags()).summary)


@pytest.mark.parametrize(("money", "power"), [(1.0, 1.0), (1e-8, 1.0), (1e6, 30.0)])
def test_unlike_sizes_reach_the_optimum_at_any_scale(money, power):
    site = site_of(0, "capacity", "demand", room=1.0, vehicles=6)
    sizes = np.array([3000, 300, 1, 1, 1, 1])
    site.max_kw, site.energy_kwh = site.max_kw * sizes, site.energy_kwh * sizes
    site.cap_kw = site.cap_kw + site.max_kw.sum()
    least = site.least(site.energy_kwh.sum() * (1 - 1e-9))
    powers = ("max_kw", "energy_kwh", "cap_kw", "base_kw")
    scaled = replace(site, **{name: getattr(site, name) * power for name in powers})
    scaled.price, scaled.demand_charge = site.price * money, site.demand_charge * money
    summary = run(**scaled.flags()).summary
    assert summary["objective"] == pytest.approx(least * money * power, rel=1e-4, abs=0)
    assert summary["gap"] <= 1e-4


def test_a_single_round_still_uses_the_room_that_its_cuts_leave():
    site = site_of(0, "capacity", "cost", room=1.0, vehicles=2)
    site.first[:], site.stop[:], site.base_kw[:], site.cap_kw[:] = 0, 20, 0.0, 0.0
    site.cap_kw[0, 7] = site.energy_kwh[:] = site.max_kw[:] = 1.0
    assert run(**site.flags(), rounds=1).summary["delivered_kwh"] == pytest.approx(1, abs=1e-5)


def test_a_battery_feeds_exactly_what_others_draw_under_a_cap_of_zero():
    site = random_site(15, "capacity", ("flexible", "v2g"))
    assert site.cap_kw.min() == 0
    runs = [run(**site.flags(), seed=seed).profiles() for seed in range(6)]
    assert max(map(site.excess_kw, runs)) <= 1e-6
    # Whether the repair hits the cap exactly turns on the last bits, and so on the seed.
    shares = [profiles.sum() / site.most_kwh() for profiles in runs]
    assert min(shares) > 0.99 and max(shares) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "gap"),
    [
        ({"precision": "float32"}, 1e-4),
        ({"precision": "8"}, 1e-2),
        ({"update_share": 0.25}, 1e-2),
        ({"link": "lte", "quorum": 0.7}, 1e-2),
        ({"aggregators": 2, "processes": 4}, 1e-5),
    ],
    ids=str,
)
def test_a_poor_wire_keeps_the_limits_and_a_true_bound(flags, gap):
    site = site_of(1, "tree", "cost", room=1.0)
    summary = valleyfill.run(**site.flags(), **{"processes": 1, "quiet": True, **flags}).summary
    assert_optimal(site, summary, within=10 * gap)
    assert summary["gap"] <= gap


@pytest.mark.parametrize("seed", range(2))
def test_whole_runs_come_near_a_mixed_integer_solver(seed):
    import cvxpy as cp

    site = site_of(seed, "capacity", "cost", room=1.15, vehicles=16, models=("block",))
    lengths = np.ceil(site.energy_kwh / site.max_kw).astype(int)
    site.energy_kwh, slots = site.max_kw * lengths, np.arange(20)
    site.cap_kw += 2 * site.max_kw.max()
    load, constraints = 0, []
    for first, stop, length, kw in zip(site.first, site.stop, lengths, site.max_kw, strict=True):
        starts = np.arange(first, stop - length + 1)[:, None]
        chosen = cp.Variable(len(starts), boolean=True)
        load += chosen @ (kw * ((starts <= slots) & (slots < starts + length)))
        constraints.append(cp.sum(chosen) == 1)
    constraints.append(load + site.base_kw[0] <= site.cap_kw[0])
    least = cp.Problem(cp.Minimize(site.price @ load), constraints).solve("HIGHS")
    summary = run(**site.flags(), seed=seed).summary
    assert summary["unmet_kwh"] == 0
    assert (
        summary["lower_bound"] - 1e-6 <= least <= summary["objective"] * (1 + 1e-4) <= 1.01 * least
    )
