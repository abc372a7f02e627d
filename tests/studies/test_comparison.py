import shlex

import polars as pl
import pytest

import valleyfill
from valleyfill import InputError
from valleyfill.studies.comparison import compare
from valleyfill.studies.settings import StudySettings
from valleyfill.studies.sweeping.gaps import under_a_goal
from valleyfill.studies.tables import Means, explain_marks

OWN_RULE = """
import valleyfill

class Early(valleyfill.Agent):
    def respond(self, signal):
        return [1.0] + [0.0] * (self.horizon.slots - 1)
"""


def test_each_row_is_the_run_that_its_command_gives(command, tmp_path):
    scenario = {"fleet": "residential", "evs": 40, "processes": 2}
    line = "compare --fleet residential --evs 40 --processes 2 --seed 5 --seeds 2 --out"
    printed = command(line, tmp_path, "--methods", "central,paper,fast").out
    runs = pl.read_csv(tmp_path / "comparison.csv")
    rounds = pl.read_csv(tmp_path / "comparison_rounds.csv")
    assert runs["method", "seed"].rows() == [
        (m, s) for m in ("central", "paper", "fast") for s in (5, 6)
    ]
    for row in runs.rows(named=True):
        flags = {**scenario, "seed": row["seed"], "quiet": True}
        alone = valleyfill.run(method=row["method"], **flags)
        bound = valleyfill.run(method="central", **flags).summary["lower_bound"]
        assert shlex.split(row["command"]) == shlex.split(alone.summary["command"])
        for name in ("objective", "peak_kw", "rounds"):
            assert row[name] == alone.summary[name]
        assert row["gap"] == pytest.approx(row["objective"] / bound - 1, abs=1e-8)
        total = row["bytes_down"] + row["bytes_up"]
        fresh = alone.traffic.filter(repeat=False)
        assert total - row["repeat_bytes"] == pytest.approx(
            (fresh["payload_bytes"] + fresh["framing_bytes"]).sum(), rel=0.03
        )
        if row["rounds"]:
            last = rounds.filter(run=row["run"]).row(-1, named=True)
            assert (last["gap"], last["bytes_so_far"]) == (row["gap"], total - row["closing_bytes"])
    fast = next(line for line in printed.splitlines() if line.startswith("fast")).split()
    assert float(fast[2]) == pytest.approx(runs.filter(method="fast")["gap"].mean(), rel=0.06)
    assert "convex hulls" in " ".join(printed.split())
    assert (tmp_path / "comparison.txt").read_text("utf-8") == printed
    assert (tmp_path / "comparison.png").stat().st_size > 10_000


def test_the_baselines_have_their_known_gaps_on_real_sessions(shared):
    files = {"fleet": shared / "cases/public-2000.csv", "base_load": shared / "cases/base.csv"}
    known = {"steering": (8.9e-4, 5.9e-4), "steering-one": (6.7e-2, 5.7e-2)}
    rounds = valleyfill.compare(
        list(known), by_round=True, **files, rounds=20, processes=2, quiet=True
    )
    rounds = rounds.filter(pl.col("round").is_in([10, 20]))
    for method, gaps in known.items():
        assert rounds.filter(method=method)["gap"].to_list() == pytest.approx(gaps, rel=0.02)


def test_under_a_limit_all_methods_minimise_the_same_cost():
    findings = compare(StudySettings(evs=10, limit=12.0), ["fast", "paper"], {}, 1)
    for row in findings.tables["comparison"].rows(named=True):
        flags = {"evs": 10, "limit": 12.0, "limit_weight": 10, "quiet": True}
        assert (
            row["objective"] == valleyfill.run(method=row["method"], **flags).summary["objective"]
        )
        bound = valleyfill.run(method="central", **flags).summary["lower_bound"]
        assert row["lower_bound"] == pytest.approx(bound, rel=1e-7)
    assert "--limit-weight 10" in " ".join(findings.text.split())


def test_by_default_a_method_that_cannot_run_is_left_out_aloud(command, without_cvxpy):
    printed = command("compare --evs 4 --seeds 1")
    assert "leaving out central" in printed.err
    assert "steering-one" in printed.out and "convex hulls" in " ".join(printed.out.split())
    with pytest.raises(InputError, match="pip install"):
        command("compare --methods fast,central")


def test_a_python_cost_is_measured_against_the_best_certified_bound():
    flags = {"evs": 10, "cost": valleyfill.Cost(lambda kw: kw**2, lambda kw: 2 * kw, 2)}
    findings = compare(StudySettings(**flags), ["uncontrolled", "fast"], {}, 1)
    own = valleyfill.run(method="fast", quiet=True, **flags).summary["lower_bound"]
    assert findings.tables["comparison"]["lower_bound"].to_list() == [own, own]
    assert "may be loose" in " ".join(findings.text.split())


def test_without_a_bound_there_are_objectives_and_no_gaps(command, tmp_path):
    (tmp_path / "rule.py").write_text(OWN_RULE)
    line = "compare --evs 4 --seeds 1 --methods paper --mix early --agent"
    printed = command(line, f"early={tmp_path}/rule.py:Early", "--out", tmp_path).out
    assert "Objective" in printed
    assert pl.read_csv(tmp_path / "comparison.csv")["gap"].to_list() == [None]
    assert not (tmp_path / "comparison.png").exists()


@pytest.mark.parametrize("methods", ["fast,", "fast,quick"])
def test_a_wrong_list_of_methods_is_refused(command, methods):
    with pytest.raises(InputError, match="--method"):
        command("compare --methods", methods)


def test_under_limits_a_method_that_breaks_them_is_marked_and_has_no_gap(command, tmp_path):
    line = "compare --evs 6 --mix flexible --slot-minutes 60 --capacity 2.5 --households 0"
    printed = command(line, "--seeds", 1, "--out", tmp_path).out
    runs = {row["method"]: row for row in pl.read_csv(tmp_path / "comparison.csv").to_dicts()}
    assert list(runs) == ["fast", "central", "uncontrolled", "paper", "admm", "frank-wolfe", "dual"]
    for method in ("fast", "central", "admm"):  # there is room for 2.5 kW in each of 24 hours
        assert runs[method]["delivered_kwh"] == pytest.approx(60, rel=1e-3)
        assert runs[method]["breaches"] == 0 and runs[method]["gap"] < 0.01
    for method in ("uncontrolled", "paper"):
        assert runs[method]["delivered_kwh"] > 70 and runs[method]["gap"] is None
        assert f"\n{method} !" in printed
    assert "Delivered kWh  Breaches" in printed and "Breaks hard limits" in printed


def test_a_bound_serves_only_the_runs_that_deliver_as_much():
    def row(kwh, objective, bound, goal="cost"):
        figures = {"delivered_kwh": kwh, "objective": objective, "lower_bound": bound}
        return figures | {"goal": goal, "deliverable_kwh": 200.0 - kwh}

    rows = [row(100.0, 50.0, 40.0), row(100.0, 60.0, None), row(80.0, 30.0, 20.0)]
    under_a_goal(rows)
    assert [(each["gap"], each["less_kwh"]) for each in rows] == [(0.25, 0), (0.5, 0), (0.5, 20)]
    runs = pl.DataFrame(rows).with_columns(method=pl.Series([*"abc"]), run=pl.Series([1, 2, 3]))
    assert Means(runs, []).columns["Method"] == ["a", "b", "c <"]
    assert "c by up to 20.00 kWh" in explain_marks(runs)[0]
    rows = [row(100.0, 20.0, 20.0, "energy"), row(80.0, 40.0, None, "energy")]
    under_a_goal(rows)
    assert [(each["gap"], each["lower_bound"]) for each in rows] == [(0, 20), (0.25, 20)]
