"""The figures of each round, against the schedules that the vehicles hold, and their picture."""

import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import valleyfill
from valleyfill.cli.method_list import methods_in
from valleyfill.studies import axes
from valleyfill.studies.comparison import compare
from valleyfill.studies.settings import StudySettings

SMALL = {"slot_minutes": 60, "processes": 1, "quiet": True}
LIMITS = {"top": 9, "left": 4, "right": 6}
FIGURES = ["objective", "lower_bound", "excess_kw", "delivered_kwh"]


class Halved(valleyfill.Method):
    rounds = 5

    def ask(self, state):
        return valleyfill.Ask("project", signal=state.g / 2)


@pytest.fixture
def tree(tmp_path):
    """Four vehicles below two feeders, with no room for all that they ask."""
    (tmp_path / "tree.csv").write_text("node,parent,limit_kw\ntop,,9\nleft,top,4\nright,top,6\n")
    (tmp_path / "fleet.csv").write_text(
        "id,arrival,departure,energy_kwh,max_kw,model,node\n"
        "a,20:00,06:00,35,7,flexible,left\nb,21:00,05:00,12,3,flexible,left\n"
        "c,20:00,02:00,25,7,flexible,right\nd,22:00,07:00,20,4,flexible,right\n"
    )
    files = {"fleet": tmp_path / "fleet.csv", "network": tmp_path / "tree.csv"}
    return SMALL | files | {"households": 0}


def over_the_tree(profiles):
    loads = {"top": profiles, "left": profiles[:2], "right": profiles[2:]}
    return max(0.0, *(loads[node].sum(axis=0).max() - kw for node, kw in LIMITS.items()))


def test_each_rounds_figures_are_those_of_the_profiles_then_held(tree, monkeypatch):
    rounds = valleyfill.run(**tree).rounds
    assert rounds["excess_kw"].max() > 1 and rounds["excess_kw"][-1] == 0
    # Stop the same run early, and let the audit pass whatever the vehicles hold then.
    monkeypatch.setattr("valleyfill.broker.rounds.outcome._audit", lambda *_: None)
    for last in (1, 4, 15):
        monkeypatch.setattr(
            "valleyfill.broker.methods.primal_dual.PrimalDual.stop",
            lambda _, state, last=last: "early" if state.round > last else None,
        )
        monkeypatch.setattr("valleyfill.running.runs.make_result", stopping)
        with pytest.raises(Stopped) as stopped:
            valleyfill.run(**tree)
        held, row = stopped.value.args[0], rounds.row(last - 1, named=True)
        assert row["excess_kw"] == pytest.approx(over_the_tree(held), abs=1e-6)
        assert row["delivered_kwh"] == pytest.approx(held.sum())
        assert row["objective"] == pytest.approx((held.sum(axis=0) ** 2).sum())


class Stopped(Exception):
    pass


def stopping(case, ending, log):
    held = np.zeros((len(case.fleet), case.plan.horizon.slots))
    for vehicle, start, stop, milliwatts in ending.outcome.stretches().T:
        held[vehicle, start:stop] = milliwatts / 1e6
    raise Stopped(held)


@pytest.mark.parametrize("goal", ["flat", "energy"])
def test_the_bound_rises_to_the_runs_and_stays_under_the_solvers_optimum(tree, goal):
    result = valleyfill.run(**tree, goal=goal)
    bounds = result.rounds["lower_bound"].drop_nulls()
    optimum = valleyfill.run(**tree, goal=goal, method="central").summary["objective"]
    assert bounds.is_sorted() and len(bounds) > 1 and bounds[-1] <= optimum * (1 + 1e-6)
    assert bounds[-1] == pytest.approx(result.summary["lower_bound"], 1e-6)


@pytest.mark.parametrize("limit", ["capacity", "limit"])
def test_a_method_that_sends_no_sums_by_node_has_its_excess_at_one_site(limit):
    flags = SMALL | {"evs": 6, "method": "paper", limit: 7.0}
    excess = valleyfill.run(**flags, rounds=3).rounds["excess_kw"]
    peaks = [valleyfill.run(**flags, rounds=k).summary["peak_kw"] for k in (1, 2, 3)]
    assert excess.to_list() == pytest.approx([kw - 7 for kw in peaks]) and excess.min() > 0


def test_on_a_tree_it_has_only_its_last(tree):
    result = valleyfill.run(**tree, method="paper", rounds=3)
    last = pytest.approx(over_the_tree(result.profiles()))
    assert result.rounds["excess_kw"].to_list() == [None, None, last]


def test_a_breach_of_the_base_load_alone_is_no_excess():
    base = [20.0] * 2 + [0.0] * 22
    rounds = valleyfill.run(**SMALL, evs=2, mix="flexible", base_load=base, capacity=10).rounds
    assert rounds["excess_kw"][-1] == 0 and rounds["excess_kw"].max() < 10


def test_a_resumed_run_has_the_figures_of_every_round(tree, monkeypatch, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("valleyfill.broker.rounds.coordinator.conclude", interrupt)
        valleyfill.run(**tree, out=tmp_path / "run")
    valleyfill.run(**tree, out=tmp_path / "run", resume=True, report=False)
    resumed = valleyfill.load(tmp_path / "run").rounds
    assert resumed[FIGURES].equals(valleyfill.run(**tree).rounds[FIGURES])


def test_online_the_rounds_have_bytes_and_no_iterates():
    result = valleyfill.run(**SMALL, evs=2, capacity=5, online=True, link="lte")
    rounds, summary = result.rounds, result.summary
    assert rounds.columns.index("decision") == 14
    assert rounds[FIGURES].count().row(0) == (0, 0, 0, 0)
    assert summary["vehicle_bytes_up"] > rounds["vehicle_bytes_up"].sum() > 0


def test_under_limits_every_method_is_measured_against_one_reference(tree):
    methods = {"fast": "fast", "central": "central", "own,step=$0.5": Halved}
    links = {"link": ["lte", "plc"]}
    findings = compare(StudySettings(**tree), methods, links, 2)
    runs, rounds = findings.tables["comparison"], findings.tables["comparison_rounds"]
    best = runs.filter(method="central").row(0, named=True)
    (reference,) = rounds["reference"].unique()
    assert reference == pytest.approx(best["objective"], 1e-4)
    assert rounds["gap"].to_numpy() == pytest.approx(abs(rounds["objective"] / reference - 1))
    short = (best["delivered_kwh"] - rounds["delivered_kwh"]).clip(0)
    assert rounds["less_kwh"].to_numpy() == pytest.approx(short, abs=1e-3)
    assert (rounds["objective"] < reference).any() and rounds["gap"].min() > 0
    assert runs.filter(method="own,step=$0.5")["gap"].is_null().all()

    figure = findings.draw()["comparison"]
    assert [part.get_suptitle() for part in figure.subfigs] == ["--link lte", "--link plc"]
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels[:3] == ["fast", "central (no rounds)", r"own,step=\$0.5"]
    for part, link in zip(figure.subfigs, links["link"], strict=True):
        grid = np.reshape(part.axes, (-1, 3))
        assert grid[-1, 1].get_xlabel() == "Bytes on the vehicles' links"
        ends = rounds.filter(link=link).group_by("run").last()
        for row, y in zip(grid, ("gap", "excess_kw"), strict=False):
            for panel, x in zip(
                row, ("round", "bytes_so_far", "network_seconds_so_far"), strict=True
            ):
                marks = {
                    (*line.get_xydata()[-1], line.get_marker() == "x") for line in panel.get_lines()
                }
                assert marks >= set(ends.select(x, y, pl.col("method") != "fast").rows())


def test_an_own_method_shares_the_bound_that_another_certifies():
    flags = SMALL | {"evs": 4, "mix": "flexible", "goal": "peak"}
    runs = valleyfill.compare(["fast", Halved], **flags)
    assert runs["lower_bound"].n_unique() == 1 and runs["gap"][1] > runs["gap"][0]


def test_the_gap_of_the_goal_energy_is_a_share_of_what_is_delivered(tree):
    rounds = valleyfill.compare(["fast"], by_round=True, goal="energy", **tree)
    most = valleyfill.run(**tree, goal="energy").summary["deliverable_kwh"]
    assert rounds["gap"].to_numpy() == pytest.approx(
        abs(most / rounds["delivered_kwh"] - 1), abs=1e-6
    )


def test_rounds_that_do_not_know_of_curtailment_have_no_gap_but_the_last():
    sun = [0.0] * 10 + [30.0] * 4 + [0.0] * 10
    flags = SMALL | {"evs": 2, "mix": "flexible", "generation": sun, "export_limit": 5}
    settings = StudySettings(**flags, price=np.linspace(0.1, 0.3, 24))
    runs, rounds = compare(settings, ["fast", Halved], {}, 1).tables.values()
    assert rounds.filter(run=1)["distance"].null_count() == 0
    last = pytest.approx(runs["objective"][1] - runs["lower_bound"][1])
    assert rounds.filter(run=2)["distance"].to_list() == [None] * 4 + [last]


def test_where_the_optimum_earns_money_the_distance_is_drawn_in_the_gaps_place(tree):
    findings = compare(StudySettings(**tree, price=np.linspace(-0.3, -0.1, 24)), ["fast"], {}, 1)
    rounds = findings.tables["comparison_rounds"]
    assert rounds["gap"].is_null().all()
    panel = findings.draw()["comparison"].axes[0]
    assert panel.get_ylabel().startswith("Distance")
    drawn = panel.get_lines()[0].get_ydata()
    assert drawn == pytest.approx(abs(rounds["objective"] - rounds["reference"]), abs=1e-9)


def test_a_curve_is_the_median_of_what_each_seed_holds_by_then():
    points = {"run": [1, 1, 2, 2, 3], "x": [1, 4, 2, 3, 1], "y": [9.0, 1.0, 8.0, 2.0, 5.0]}
    panel = Figure().subplots()
    axes.curves(panel, pl.DataFrame(points), "x", "y", color="k")
    assert panel.get_lines()[0].get_xydata().tolist() == [[2, 8], [3, 5], [4, 2]]
    band = set(map(tuple, panel.collections[0].get_paths()[0].vertices))
    assert band >= {(2, 5), (2, 9), (3, 2), (3, 9), (4, 1), (4, 5)}


@pytest.mark.parametrize(
    ("text", "methods"),
    [
        ("fast,a,rho=2,x=3,b.py:B,rho=4", ["fast", "a,rho=2,x=3", "b.py:B,rho=4"]),
        ("fast;a,rho=2", ["fast", "a,rho=2"]),
        ("a,rho=2", ["a,rho=2"]),
    ],
)
def test_parameters_stay_with_their_method(text, methods):
    assert list(methods_in(text)) == methods
