import itertools
import random

import numpy as np
import pytest

import valleyfill
from tests.runs.commands import ROOT, SMALL


def tiny(seed):
    """Three block vehicles on eight hourly slots: the flags, the base load, and all profiles."""
    rng = np.random.default_rng(seed)
    base_kw, power, hours = (
        rng.uniform(0, 6, 8).round(2),
        rng.integers(1, 5, 3),
        rng.integers(1, 4, 3),
    )
    fleet = {
        "id": ["a", "b", "c"],
        "arrival": ["00:00"] * 3,
        "departure": ["08:00"] * 3,
        "energy_kwh": power * hours,
        "max_kw": power,
    }
    menus = [
        [np.roll([kw] * n + [0] * (8 - n), shift) for shift in range(9 - n)]
        for kw, n in zip(power, hours, strict=True)
    ]
    flags = {"fleet": fleet, "base_load": base_kw, "start": "00:00", "hours": 8, "slot_minutes": 60}
    return flags, base_kw, menus


@pytest.mark.parametrize("method", ["fast", "sequential", "steering", "steering-one"])
@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_fleet_ends_at_an_equilibrium_within_theorem_4s_bound(method, seed):
    flags, base_kw, menus = tiny(seed)
    result = valleyfill.run(**flags, method=method, seed=seed, tolerance=0)
    profiles = result.profiles()
    load_kw = base_kw + profiles.sum(axis=0)
    for profile, menu in zip(profiles, menus, strict=True):
        others = load_kw - profile
        assert others @ profile <= min(others @ choice for choice in menu) + 1e-9
    best = min(((base_kw + sum(choice)) ** 2).sum() for choice in itertools.product(*menus))
    assert result.summary["lower_bound"] <= best + 1e-9
    assert -1e-9 <= result.summary["objective"] - best <= 2 * (profiles**2).sum()


def test_fast_overcomes_the_herding_of_identical_vehicles():
    result = valleyfill.run(evs=2000, method="fast")
    # Identical loads may share one distribution, so the optimum over the hulls is a small problem.
    cvxpy = pytest.importorskip("cvxpy")
    runs = np.array([np.roll([3.3] * 16 + [0] * 80, shift) for shift in range(81)])
    shares = cvxpy.Variable(81, nonneg=True)
    load = result.load["base_kw"].to_numpy() / 2000 + shares @ runs
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(load)), [cvxpy.sum(shares) == 1])
    optimum = problem.solve(solver="CLARABEL") * 2000**2 / 4
    assert result.summary["rounds"] <= 80
    assert result.summary["objective"] / optimum - 1 <= 1e-5


def test_uncontrolled_charges_on_arrival():
    result = valleyfill.run(evs=10, method="uncontrolled")
    assert (result.profiles() == [3.3] * 16 + [0] * 80).all()
    assert result.summary["peak_kw"] == result.summary["uncontrolled_peak_kw"]


def test_one_fixed_price_makes_a_rebound_peak():
    price = np.where((np.arange(96) >= 30) & (np.arange(96) < 46), 0.1, 0.3)
    result = valleyfill.run(evs=10, method="price", price=price)
    assert (result.profiles() == np.where(price == 0.1, 3.3, 0)).all()
    assert result.summary["cost"] == pytest.approx(10 * 13.2 * 0.1)


def test_simultaneous_best_responses_oscillate_in_lockstep():
    result = valleyfill.run(evs=50, method="deterministic")
    assert (result.profiles() == result.profiles()[0]).all()
    assert result.rounds["moved"].to_list() == [50] * 20


@pytest.mark.parametrize("method", ["sequential", "steering-one"])
def test_one_vehicle_moves_at_a_time_and_the_objective_falls(method):
    rounds = valleyfill.run(**SMALL, method=method, rounds=100).rounds
    assert rounds["moved"][1:].max() == 1
    assert (np.diff(rounds["objective"]) <= 0).all()


def test_steering_halves_its_winners():
    moved = valleyfill.run(evs=64, method="steering").rounds["moved"].to_list()
    assert moved[1:8] == [64, 32, 16, 8, 4, 2, 1]


def test_paper_stops_early_only_when_nobody_can_escape():
    result = valleyfill.run(evs=10, rounds=5000)
    assert result.summary["stop_reason"] == "converged"
    assert result.rounds["escape_probability"][-1] < 1e-7
    assert 0 in result.rounds["moved"][2:-1].to_list()


def test_identical_convex_loads_need_one_round_and_the_run_sees_it():
    summary = valleyfill.run(mix="flexible").summary
    assert (summary["stop_reason"], summary["rounds"]) == ("converged", 3)
    assert summary["gap"] < 1e-5


@pytest.mark.parametrize("variant", [{"weights": 1}, {"without_c": True}, {"update_share": 0.5}])
def test_variants_of_paper_take_other_paths_to_a_flat_load(variant):
    plain, varied = (valleyfill.run(**SMALL, rounds=60, **v).summary for v in ({}, variant))
    assert varied["objective"] != plain["objective"]
    assert varied["objective"] == pytest.approx(plain["objective"], rel=0.02)


def test_fast_proves_an_equilibrium_only_by_asking_everyone():
    flags = {"fleet": "residential", "evs": 40, "method": "fast", "update_share": 0.2}
    result = valleyfill.run(**flags, rounds=1000, messages="agent")
    assert result.summary["stop_reason"] == "equilibrium"
    assert result.rounds["messages_up"][1] < result.rounds["messages_up"][-1] == 40


def test_the_example_method_runs_from_its_spec():
    spec = f"{ROOT / 'examples' / 'greedy_method.py'}:BestTenth"
    result = valleyfill.run(fleet="residential", evs=60, method=spec, rounds=300)
    assert result.summary["stop_reason"] == "nobody proposes"
    assert result.rounds["moved"][1:].max() <= 6
    assert (np.diff(result.rounds["objective"]) <= 0).all()


class Halves(valleyfill.Method):
    def ask(self, state):
        return (
            valleyfill.Ask("propose", arbitrate=True) if state.history else valleyfill.Ask("start")
        )

    def choose(self, state, moves):
        return np.full(len(moves), 0.5)


class Shapeless(valleyfill.Method):
    def ask(self, state):
        return valleyfill.Ask("project", state.g[1:])


@pytest.mark.parametrize(
    ("method", "cause"), [(Halves, "round 2.*whole"), (Shapeless, "round 1.*96 finite numbers")]
)
def test_a_method_that_asks_the_impossible_is_named(method, cause):
    with pytest.raises(valleyfill.RunError, match=f"(?s){method.__name__} failed in {cause}"):
        valleyfill.run(evs=20, method=method)


class Stubborn(valleyfill.Agent):
    def respond(self, signal):
        return [3.3] * 16 + [0] * 80


def test_a_load_with_its_own_rule_proves_no_equilibrium_and_cannot_be_steered():
    flags = {"evs": 6, "agent": Stubborn, "mix": "Stubborn=0.5,block=0.5"}
    assert valleyfill.run(**flags, method="fast").summary["stop_reason"] == "no_proposals"
    with pytest.raises(valleyfill.InputError, match="starts from uncontrolled charging"):
        valleyfill.run(**flags, method="steering")


@pytest.mark.parametrize(
    "meddle",
    [lambda s: random.shuffle(s.ids), lambda s: s.base_kw.fill(0), lambda s: s.history.clear()],
)
def test_a_method_cannot_change_what_the_results_are_made_from(meddle):
    class Meddling(valleyfill.Method):
        def ask(self, state):
            meddle(state)
            return valleyfill.Ask("project")

    with pytest.raises(valleyfill.RunError, match="Meddling failed in round 1"):
        valleyfill.run(evs=5, method=Meddling)


def test_a_limit_that_is_never_reached_does_not_slow_steering():
    free, limited = (
        valleyfill.run(**SMALL, method="steering", rounds=6, limit=kw) for kw in (None, 1e6)
    )
    assert limited.summary["objective"] == pytest.approx(free.summary["objective"], rel=1e-6)
