import itertools
import json
import sys

import numpy as np
import pytest

import valleyfill
from valleyfill import InputError
from valleyfill.central import relaxation
from valleyfill.central.problem import Problem

MODELS = ("block", "flexible", "onoff", "taper", "mincurrent", "v2g")
RESIDENTIAL = {"fleet": "residential", "evs": 30, "slot_minutes": 30, "seed": 3}
WAVE = np.sin(np.arange(48) / 5)
OBJECTIVES = {
    "flat": {},
    "target": {"target": 45 + 10 * WAVE},
    "price": {"price": 0.3 + 0.1 * WAVE},
    "limit": {"limit": 44.0},
}


def central(**flags):
    return valleyfill.run(method="central", quiet=True, **flags)


@pytest.mark.parametrize(
    ("fleet", "mix", "key", "most_gap"),
    [
        ("public-2000", "block", "block_lower_bound", 1e-6),
        ("apartments-2000", "flexible", "flexible_optimum", 1e-9),
    ],
)
def test_the_bound_is_the_reference_optimum(shared, fleet, mix, key, most_gap):
    cases = shared / "cases"
    reference = json.loads((cases / "reference.json").read_text())[fleet]
    summary = central(fleet=cases / f"{fleet}.csv", base_load=cases / "base.csv", mix=mix).summary
    assert summary["lower_bound"] == pytest.approx(reference[key], rel=1e-9)
    assert -1e-10 < summary["objective"] / reference[key] - 1 < most_gap
    assert summary["delivered_kwh"] == pytest.approx(reference["energy_kwh"], abs=1e-6)
    assert summary["uncontrolled_objective"] == pytest.approx(reference["uncontrolled_objective"])
    assert (summary["stop_reason"], summary["rounds"], summary["processes"]) == ("solved", 0, 0)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("mix", MODELS)
def test_the_written_hull_is_the_one_that_the_model_answers_for(case, mix, objective):
    """Too large a hull would cost less than the model's own bound, and too small a one more."""
    problem = Problem(case(mix=mix, **RESIDENTIAL, **OBJECTIVES[objective]))
    ev_kw = relaxation.relax(problem).ev_kw
    assert problem.cost(ev_kw) == pytest.approx(problem.certify(ev_kw)[0], rel=1e-5)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_convex_fleet_gets_the_optimum_that_fast_approaches(objective):
    flags = {"mix": "flexible=0.7,v2g=0.3", **RESIDENTIAL, **OBJECTIVES[objective]}
    solved = central(**flags).summary
    fast = valleyfill.run(method="fast", rounds=300, quiet=True, **flags).summary
    assert solved["lower_bound"] <= fast["objective"]
    assert solved["objective"] <= fast["objective"] * (1 + 1e-8)
    assert solved["objective"] == pytest.approx(fast["objective"], rel=1e-3)


def test_every_rounded_profile_is_one_that_its_vehicle_may_run(case):
    flags = {**RESIDENTIAL, "evs": 120, "mix": ",".join(f"{name}=1" for name in MODELS)}
    result, fleet = central(**flags), case(**flags).fleet
    profiles = result.profiles()
    assert profiles.sum(axis=0) == pytest.approx(result.load["ev_kw"].to_numpy())
    assert result.summary["objective"] == pytest.approx((result.load["total_kw"] ** 2).sum() / 2)
    for i, (profile, row) in enumerate(
        zip(profiles, result.vehicles.rows(named=True), strict=True)
    ):
        used, most = profile.nonzero()[0], fleet.max_kw[i]
        assert profile.sum() / 2 + row["unmet_kwh"] == pytest.approx(fleet.energy_kwh[i], abs=1e-6)
        assert fleet.first[i] <= used[0] and used[-1] < fleet.stop[i]
        assert np.abs(profile).max() <= most
        if row["model"] in ("block", "taper"):
            assert (np.diff(used) == 1).all() and (np.diff(profile[used]) <= 0).all()
        if row["model"] in ("block", "onoff"):
            assert (profile[used] < most).sum() <= 1
        if row["model"] != "v2g":
            assert profile[used].min() >= (1.38 if row["model"] == "mincurrent" else 0)


class Washer(valleyfill.MenuAgent):
    def profiles(self):
        rows = np.zeros((7, self.horizon.slots))
        for start in range(6):
            rows[start, start : start + 3] = (2.0, 0.5, 1.0)
        rows[6, :7] = 0.5
        return rows


def test_brute_force_lies_between_the_bound_and_the_rounded_menus():
    result = central(evs=4, hours=8, slot_minutes=60, agent=Washer, mix="Washer")
    menu = [np.roll([2, 0.5, 1, 0, 0, 0, 0, 0], k) for k in range(6)] + [[0.5] * 7 + [0]]
    base = result.load["base_kw"].to_numpy()
    best = min(((base + np.sum(rows, 0)) ** 2).sum() for rows in itertools.product(menu, repeat=4))
    assert 0.98 * best < result.summary["lower_bound"] <= best <= result.summary["objective"] + 1e-9
    assert result.summary["objective"] < 1.03 * best
    assert all(any((row == each).all() for each in menu) for row in result.profiles())


def test_a_sloppy_solver_loosens_the_bound_but_cannot_make_it_wrong(monkeypatch):
    exact = central(**RESIDENTIAL).summary["lower_bound"]
    relax = relaxation.relax
    monkeypatch.setattr(relaxation, "relax", lambda problem: relax(problem, 0.05))
    assert central(**RESIDENTIAL).summary["lower_bound"] < exact * (1 - 1e-6)


@pytest.mark.parametrize("energy", [0, 50])
def test_idle_and_overfull_vehicles_are_reported_as_a_distributed_run_does(tmp_path, energy):
    rows = [f"{name},22:00,23:00,{energy},4,{name}" for name in MODELS[:5]]
    file = tmp_path / "fleet.csv"
    file.write_text("\n".join(["id,arrival,departure,energy_kwh,max_kw,model", *rows]))
    solved = central(fleet=file, out=tmp_path / "out")
    assert solved.vehicles.equals(valleyfill.run(fleet=file, quiet=True).vehicles)
    assert valleyfill.load(tmp_path / "out").summary == solved.summary


def test_what_the_solver_cannot_take_is_refused():
    class Own(valleyfill.ConvexAgent):
        def project(self, point):
            return 0 * point

    with pytest.raises(InputError, match="model Own"):
        central(agent=Own, mix="Own")
    with pytest.raises(InputError, match="written in Python"):
        central(cost=valleyfill.Cost(np.square, lambda load: 2 * load, 2))


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match=r'pip install "\.\[central\]"'):
        central()
