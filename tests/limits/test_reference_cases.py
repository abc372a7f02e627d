"""Sites and grids of real size with default settings, against optima from an independent solver."""

import json

import polars as pl
import pytest

from tests.limits.rig import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def case(shared):
    def flags_and_reference(name, goal="cost"):
        folder = shared / "cases" / name
        files = {"network": "network", "node_load": "node-load", "fleet": "fleet", "price": "price"}
        flags = {flag: folder / f"{file}.csv" for flag, file in files.items()}
        flags = {flag: path for flag, path in flags.items() if path.exists()}
        flags |= {"depot": {"capacity": 120}}.get(name, {})
        flags |= {"flat": {"price": None}, "demand": {"demand_charge": 0.5}}.get(goal, {})
        return flags, json.loads((folder / "reference.json").read_text())[goal]

    return flags_and_reference


def worst_share(result):
    return (result.vehicles["delivered_kwh"] / result.vehicles["requested_kwh"]).min()


GOALS = {"depot": ("cost", "demand"), "village": ("cost", "flat", "demand")}
RUNS = [(name, goal, seed) for name in GOALS for seed, goal in enumerate(GOALS[name])]


@pytest.mark.parametrize(("name", "goal", "seed"), [*RUNS, ("town", "cost", 0)])
def test_the_optimum_is_reached_and_certified_within_150_rounds(case, name, goal, seed):
    flags, reference = case(name, goal)
    result = run(**flags, seed=seed)
    summary, optimum = result.summary, reference["optimum"]
    assert summary["rounds"] <= 150 and summary["breaches"] == 0
    assert result.vehicles["unmet_kwh"].max() <= 1e-3
    assert summary["objective"] == pytest.approx(optimum, rel=1e-4)
    assert summary["lower_bound"] <= optimum + 1e-4 and summary["gap"] <= 1e-5


def test_the_depot_behind_80_kw_gets_the_most_energy(case):
    result, most_kwh = run(**case("depot")[0] | {"capacity": 80}), 1186.0  # by HiGHS
    assert result.profiles().sum(axis=0).max() <= 80 + 1e-9
    assert result.summary["delivered_kwh"] == pytest.approx(most_kwh, rel=1e-5)
    assert most_kwh <= result.summary["deliverable_kwh"] <= most_kwh * 1.001
    assert worst_share(result) >= 0.8


def test_three_phases_get_the_most_energy_and_starve_nobody(case, shared):
    flags, reference = case("caltech", "energy")
    flags |= {"network": shared / "cases/caltech/limits.csv", "goal": "energy"}
    result = run(**flags, start="2019-06-10T00:00", hours=131.25, slot_minutes=5)
    summary, most_kwh = result.summary, reference["delivered_kwh"]
    assert summary["breaches"] == 0 and worst_share(result) >= 0.8
    assert summary["delivered_kwh"] == pytest.approx(most_kwh, rel=5e-4)
    assert most_kwh <= summary["deliverable_kwh"] <= most_kwh * 1.001


@pytest.mark.parametrize("seed", range(2))
def test_whole_runs_get_all_their_energy_for_little_more_than_flexible_ones(case, seed):
    flags, reference = case("village")
    summary = run(**flags, mix="block", seed=seed).summary
    assert summary["unmet_kwh"] <= 1e-3 and summary["breaches"] == 0
    assert summary["objective"] <= 1.01 * reference["optimum"]


def test_on_an_overloaded_tree_whole_runs_get_nearly_what_flexible_ones_do(case):
    flags, _ = case("village")
    flags["network"] = pl.read_csv(flags["network"]).with_columns(pl.col("limit_kw") * 0.6)
    flexible, block = (run(**flags, mix=mix).summary for mix in ("flexible", "block"))
    assert flexible["unmet_kwh"] > 100 and block["method_breaches"] == 0
    assert flexible["deliverable_kwh"] <= flexible["delivered_kwh"] * (1 + 1e-5)
    assert block["delivered_kwh"] >= 0.99 * flexible["deliverable_kwh"]


@pytest.mark.parametrize("seed", range(2))
def test_the_depot_as_whole_runs_comes_near_the_best_known_schedule(case, seed):
    summary = run(**case("depot")[0], mix="block", seed=seed).summary  # HiGHS finds 225.4
    assert summary["unmet_kwh"] == 0
    assert 210.3 <= summary["lower_bound"] <= summary["objective"] <= 229


def test_a_looser_tolerance_takes_fewer_rounds_and_still_serves_everyone(case):
    flags, reference = case("town")
    loose, tight = (run(**flags, tolerance=tolerance) for tolerance in (1e-3, 1e-5))
    assert loose.summary["rounds"] < 0.75 * tight.summary["rounds"]
    assert loose.vehicles["unmet_kwh"].max() <= 1e-3 and loose.summary["breaches"] == 0
    assert loose.summary["objective"] <= reference["optimum"] * 1.001
