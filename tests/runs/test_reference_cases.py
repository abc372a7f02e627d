"""Two fleets of real sessions, against optima from an independent solver."""

import csv
import json
from datetime import datetime, timedelta

import numpy as np
import pytest

import valleyfill

NOON = datetime(2024, 1, 14, 12)
OPTIMUM = {"block": "block_lower_bound", "flexible": "flexible_optimum"}


class Case:
    def __init__(self, folder, name):
        self.files = {"fleet": folder / f"{name}.csv", "base_load": folder / "base.csv"}
        self.reference = json.loads((folder / "reference.json").read_text())[name]
        self.rows, base = (list(csv.DictReader(f.read_text().split())) for f in self.files.values())
        self.base_kw = np.array([float(row["kw"]) for row in base])

    def run(self, **flags):
        return valleyfill.run(**self.files, **flags)

    def vehicles(self, result):
        for row, profile in zip(self.rows, result.profiles(), strict=True):
            first, stop = (
                (datetime.fromisoformat(row[end]) - NOON) // timedelta(minutes=15)
                for end in ("arrival", "departure")
            )
            yield profile, first, stop, float(row["energy_kwh"]), float(row["max_kw"])


@pytest.fixture(params=["public-2000", "apartments-2000"])
def case(request, shared):
    return Case(shared / "cases", request.param)


def assert_feasible(case, result, model):
    for profile, first, stop, energy_kwh, max_kw in case.vehicles(result):
        assert profile[first:stop].sum() / 4 == pytest.approx(energy_kwh, abs=1e-9)
        assert not profile[:first].any() and not profile[stop:].any()
        assert 0 <= profile.min() <= profile.max() <= max_kw
        if model == "block":
            on = profile.nonzero()[0]
            assert (profile[on[0] : on[-1]] == max_kw).all()
    load_kw = case.base_kw + result.profiles().sum(axis=0)
    assert result.summary["objective"] == pytest.approx(load_kw @ load_kw / 4, rel=1e-12)


@pytest.mark.parametrize(("model", "within"), [("block", 0.01), ("flexible", 0.002)])
def test_paper_comes_close_in_twenty_rounds(case, model, within):
    result = case.run(mix=model)
    summary, optimum = result.summary, case.reference[OPTIMUM[model]]
    assert_feasible(case, result, model)
    assert summary["rounds"] == 20
    assert summary["lower_bound"] <= optimum <= summary["objective"] <= optimum * (1 + within)
    for key in ("uncontrolled_peak_kw", "uncontrolled_objective"):
        assert summary[key] == pytest.approx(case.reference[key], rel=1e-10)


@pytest.mark.parametrize("model", ["block", "flexible"])
def test_fast_is_nearly_optimal_in_ten_rounds_for_every_seed(case, model):
    optimum = case.reference[OPTIMUM[model]]
    for seed in range(10):
        result = case.run(mix=model, method="fast", seed=seed)
        summary, objectives = result.summary, result.rounds["objective"].to_numpy()
        assert objectives[:10][-1] / optimum - 1 <= 1e-5
        assert (np.diff(objectives) <= 0).all()
        assert summary["objective"] / optimum - 1 <= summary["gap"] <= 1e-3
        if model == "block":
            assert (summary["stop_reason"], summary["rounds"] <= 30) == ("equilibrium", True)
        else:
            assert summary["objective"] / optimum - 1 <= 1e-7
    assert_feasible(case, result, model)


def test_fast_ends_where_no_block_vehicle_can_do_better_alone(case):
    result = case.run(method="fast")
    load_kw = case.base_kw + result.profiles().sum(axis=0)
    for profile, first, stop, _, _ in case.vehicles(result):
        others = load_kw - profile
        costs = np.correlate(others[first:stop], profile[profile > 0])
        assert others @ profile <= costs.min() + 1e-5
