"""Methods that keep limits: the baselines, and a researcher's own."""

import functools
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import valleyfill
from tests.broker.simulation import LOSSY
from tests.broker.test_fault_schedules import NETWORK, reported_kw
from tests.limits.rig import run
from tests.private.test_messages import SITE, TREE, fleet
from tests.runs.commands import ROOT
from tests.tiers.test_faults import deaths, planned
from tests.tiers.tree import FLAT, MIXED, NESTED, Tree
from valleyfill import Ask, InputError, Method, RunError
from valleyfill.broker.methods import METHODS
from valleyfill.broker.methods.primal_dual import PrimalDual

PLAIN = fleet().drop("priority", "delay_per_kwh_hour")
ROOMY = SITE | {"fleet": PLAIN}
TIGHT = ROOMY | {"network": TREE.with_columns(pl.col("limit_kw") * 0.45)}
CASES = ROOT.parent / "shared/cases"


@functools.cache
def optimum(tight=False):
    return valleyfill.run(**TIGHT if tight else ROOMY, method="central").summary


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize(("method", "gap"), [("admm", 1e-3), ("dual", 0.1)])
def test_a_baseline_keeps_the_limits_and_proves_its_distance(method, gap, tight, private):
    found, best = (
        run(**TIGHT if tight else ROOMY, method=method, private=private).summary,
        optimum(tight),
    )
    assert found["breaches"] == 0 and found["rounds"] <= 500 and found["gap"] <= gap
    assert found["delivered_kwh"] == pytest.approx(best["delivered_kwh"], rel=gap / 10)
    assert found["lower_bound"] <= best["objective"] * (1 + 1e-6)
    assert (best["unmet_kwh"] > 1) == tight


@pytest.mark.skipif(not CASES.exists(), reason="needs the reference cases")
@pytest.mark.parametrize("share", [1.0, 0.6])
def test_the_baselines_on_the_village(share):
    flags = {
        n: CASES / f"village/{n.replace('_', '-')}.csv" for n in ("fleet", "node_load", "price")
    }
    flags["network"] = pl.read_csv(CASES / "village/network.csv").with_columns(
        pl.col("limit_kw") * share
    )
    for method, gap in (("admm", 1e-3), ("dual", 5e-2)):
        found = run(**flags, method=method).summary
        assert found["gap"] <= gap and found["rounds"] <= 500 and not found["breaches"]


@pytest.mark.parametrize("method", ["frank-wolfe", "frank-wolfe,line_search=true"])
def test_frank_wolfe_fills_the_valley_without_a_verdict(method):
    flags = {"fleet": "residential", "evs": 60, "mix": "flexible", "quiet": True}
    best = valleyfill.run(**flags, method="central").summary["objective"]
    result = valleyfill.run(**flags, method=method)
    found, searches = result.summary, "=" in method
    assert found["lower_bound"] <= best * (1 + 1e-7) and found["rounds"] <= 200
    assert found["gap"] <= (2e-2 if searches else 1e-3)
    assert "verdict" not in result.traffic["kind"]
    if searches:
        assert (np.diff(result.rounds["objective"]) < 1e-6 * best).all()


@pytest.mark.parametrize("method", ["frank-wolfe", "dual"])
def test_a_mean_of_a_lossy_batterys_profiles_is_one_that_it_can_run(method):
    battery = {"model": pl.lit("v2g"), "capacity_kwh": 16.0, "initial_kwh": 2.0}
    vehicles = PLAIN.with_columns(**battery, energy_kwh=pl.col("energy_kwh") / 2)
    flags = ROOMY | {"fleet": vehicles, "price": np.tile([0.1, 0.5], 6), "efficiency": 0.8}
    kw = run(**flags, method=method, rounds=60).profiles()
    stored_kwh = 2.0 + np.where(kw > 0, kw * 0.8, kw / 0.8).cumsum(axis=1)
    assert kw.min() < -1 and stored_kwh.min() > -1e-4 and stored_kwh.max() < 16 + 1e-4


@pytest.mark.parametrize("mix", ["block", "onoff=1,flexible=1"])
def test_loads_that_move_whole_are_placed_after_the_methods_relaxation(mix):
    flags = ROOMY | {"fleet": PLAIN.drop("model"), "mix": mix}
    found = run(**flags, method="admm")
    assert (
        found.summary["breaches"] == 0
        and found.summary["objective"] < 1.1 * run(**flags).summary["objective"]
    )
    whole = found.profiles()[(found.vehicles["model"] != "flexible").to_numpy()]
    assert all(len(set(row)) <= 3 for row in whole) and len(whole)


class Congestion(Method):
    """A price and a step for each node, from the limits alone, and no duals."""

    keeps_limits = True

    def __init__(self, gain=0.05, fail_in=None):
        self.gain, self.fail_in, self.price = gain, fail_in, 0.0

    def ask(self, state):
        problem = state.problem
        if state.round == self.fail_in and not Congestion.mended:
            raise ValueError("on purpose")
        own = [problem.limits.index(node) for node in problem.nodes]
        over_kw = problem.node_kw - problem.cap_kw[own]
        self.price = np.maximum(0, self.price + self.gain * over_kw)
        return Ask("step", state.price + self.price, step=np.ones(len(problem.nodes)))

    mended = False


class Repaired(METHODS["paper"]):
    keeps_limits = True


@pytest.mark.parametrize("method", [Congestion, Repaired])
def test_any_method_ends_within_the_limits_with_a_true_bound(method):
    found = run(**TIGHT, method=method)
    assert found.rounds["excess_kw"].max() > 0.1 and found.summary["breaches"] == 0
    assert found.summary["lower_bound"] <= optimum(tight=True)["objective"]


def test_an_instance_runs_as_it_was_set_and_stays_so():
    method = Congestion()
    method.gain, method.rounds = 0.02, 40
    found = run(**TIGHT, method=method)
    assert found.schedule.equals(run(**TIGHT, method=Congestion(0.02), rounds=40).schedule)
    assert method.price == 0.0


def test_a_resumed_run_restores_what_the_method_keeps(tmp_path, monkeypatch):
    flags = TIGHT | {"method": Congestion(0.02, fail_in=9), "out": tmp_path, "report": False}
    with pytest.raises(RunError, match=r"(?s)failed in round 9.*on purpose"):
        valleyfill.run(**flags)
    monkeypatch.setattr(Congestion, "mended", True)
    resumed = valleyfill.run(**flags, resume=True)
    assert resumed.schedule.equals(valleyfill.run(**TIGHT, method=Congestion(0.02)).schedule)
    assert not any("began a new search" in each for each in resumed.summary["warnings"])


@pytest.mark.parametrize("extra", [{}, {"private": True}, {"uplink": {"bits": 6.0}}], ids=str)
def test_common_steps_survive_faults_aggregators_and_power_cuts(extra, tmp_path):
    def plan(**settings):
        return replace(
            planned("limits", **settings, **extra),
            method=PrimalDual(own=METHODS["dual"]()),
            rounds=24,
        )

    clean = Tree(FLAT, plan()).run()
    for seed in range(6):
        faults = NETWORK | deaths(seed) | {"power_cut": 0.005}
        tree = Tree(
            (FLAT, MIXED, NESTED)[seed % 3],
            plan(impairment=LOSSY),
            seed,
            tmp_path / str(seed),
            **faults,
        )
        outcome = tree.run()
        assert outcome.history == clean.history and not (outcome.notes or outcome.taken_over)
        assert np.array_equal(reported_kw(outcome), reported_kw(clean))


def test_a_baseline_runs_online_and_with_late_answers():
    online = valleyfill.run(**ROOMY, method="admm,rho=2", online=True).summary
    late = valleyfill.run(**ROOMY, method="dual", rounds=60, link="nbiot", quorum=0.7)
    assert online["breaches"] == late.summary["breaches"] == 0 and late.rounds["late"].max() > 0
    assert (
        min(online["delivered_kwh"], late.summary["delivered_kwh"])
        > 0.95 * optimum()["delivered_kwh"]
    )


def test_parameters_from_a_text_an_instance_a_file_and_a_sweep(tmp_path):
    flags = ROOMY | {"rounds": 30}
    (tmp_path / "own.py").write_text((ROOT / "broker/methods/admm.py").read_text())
    named = run(**flags, method="admm,rho=3")
    assert run(**flags, method=METHODS["admm"](rho=3)).schedule.equals(named.schedule)
    copied = valleyfill.run(**flags, method=f"{tmp_path / 'own.py'}:Admm,rho=3", out=tmp_path / "a")
    again = valleyfill.run(config=tmp_path / "a/run.toml", quiet=True)
    assert copied.schedule.equals(named.schedule) and again.schedule.equals(named.schedule)
    runs = valleyfill.sweep(vary={"method": ["admm,rho=3", METHODS["admm"](rho=0.2)]}, **flags)
    assert runs["method"].to_list() == ["admm,rho=3", "Admm,rho=0.2"]
    assert runs["objective"][0] == named.summary["objective"] != runs["objective"][1]


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("admm,step=2", "no parameter step: it has rho"),
        ("paper,step=2", "no parameter step: it has none"),
        ("admm,rho=0", "rho must be positive"),
        ("admm,rho=1,rho=2", "each parameter once"),
    ],
)
def test_a_wrong_parameter_is_named(method, cause):
    with pytest.raises(InputError, match=cause):
        run(**ROOMY, method=method)


@pytest.mark.parametrize(
    ("keeps", "ask", "cause"),
    [
        (False, Ask("step"), "keeps_limits = True"),
        (True, Ask("step", np.zeros((2, 12))), "for all or for each node"),
        (True, Ask("step", step=0), "step must be positive"),
        (True, Ask("step", duals=np.zeros(12)), "4 × 12 finite numbers"),
        (True, Ask("propose", arbitrate=True), "only sums"),
    ],
)
def test_a_wrong_question_is_named(keeps, ask, cause):
    wrong = type("Wrong", (Method,), {"keeps_limits": keeps, "ask": lambda *_: ask})
    with pytest.raises(RunError, match=cause):
        run(**ROOMY, method=wrong)
