"""`--online` on a fleet file."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import valleyfill
from tests.online.scenes import HORIZON, SLOTS, assert_allowed, at, base, fleet, run
from valleyfill.running.online import deciding

EXAMPLES = Path(__file__).parents[2] / "examples"
PRICE = np.array([3, 3, 4, 5, 5, 4, 3, 2, 1, 1, 1, 2, 1, 1, 2, 3]) / 10


@pytest.mark.parametrize(
    "flags",
    [
        {},
        {"method": "paper"},
        {"lookahead": 3},
        {"method": "paper", "lookahead": 3},
        {"price": PRICE, "demand_charge": 0.4},
        {"goal": "energy", "efficiency": 0.9},
        {"method": "llf"},
    ],
    ids=str,
)
def test_without_limits_every_model_gets_its_energy(flags):
    vehicles = fleet()
    result = run(vehicles, base_load=base(), **flags)
    assert result.summary["unmet_kwh"] == 0
    if "efficiency" in flags:
        gained = result.vehicles["battery_kwh"].to_numpy()
    else:
        assert_allowed(vehicles, result)
        gained = result.profiles().sum(axis=1)
    assert gained == pytest.approx(vehicles["energy_kwh"].to_numpy(), abs=1e-3)
    if (bound := result.summary["lower_bound"]) is not None:
        assert bound <= result.summary["online"]["foresight"]["objective"] + 1e-6


def test_a_taper_that_is_planned_again_keeps_its_curve():
    vehicles = fleet(count=6, models=["taper"]).with_columns(taper_kwh=4.0, max_kw=3.6)
    online = run(vehicles, forecast=base(1), base_load=base()).profiles()
    whole = run(vehicles, online=False, method="uncontrolled").profiles()
    for one, other in zip(online, whole, strict=True):
        assert one[one > 0] == pytest.approx(other[other > 0], abs=1e-5)


@pytest.mark.parametrize(
    "flags",
    [{"goal": "energy"}, {"price": PRICE}, {"rounds": 1}, {"method": "edf"}, {"method": "llf"}],
    ids=str,
)
def test_limits_hold_against_the_actual_load(flags):
    vehicles, actual = fleet(1), base(1) / 2
    result = run(vehicles, base_load=actual, forecast=actual - 2, capacity=10, **flags)
    assert (actual + result.profiles().sum(axis=0)).max() <= 10 + 1e-5
    assert result.summary["breaches"] == 0 < result.summary["unmet_kwh"]
    assert result.summary["delivered_kwh"] <= result.summary["deliverable_kwh"]
    assert_allowed(vehicles, result)


@pytest.mark.parametrize("flags", [{"capacity": 24}, {"method": "paper"}], ids=str)
def test_nothing_leaks_from_the_future(flags):
    now, vehicles = 6, fleet(2, 18).drop("model")
    vehicles = vehicles.with_columns(stated_departure="departure")
    later = pl.col("departure") > at(now + 1)
    others = pl.concat(
        [
            vehicles.filter(pl.col("arrival") < at(now)).with_columns(
                departure=pl.when(later).then(at(now + 1)).otherwise("departure")
            ),
            fleet(3, 30)
            .filter(pl.col("arrival") >= at(now))
            .drop("model")
            .with_columns(id="new" + pl.col("id"), stated_departure="departure"),
        ]
    ).reverse()
    changed = np.where(np.arange(SLOTS) < now, base(), base(5) / 2)
    flags |= {"forecast": base(4), "mix": "block,flexible,onoff,v2g", "expect": fleet(9)}
    one, other = (
        dict(zip(each["id"], run(each, base_load=load, **flags).profiles(), strict=True))
        for each, load in ((vehicles, base()), (others, changed))
    )
    early = vehicles.filter(pl.col("arrival") < at(now))["id"]
    assert any(one[name][:now].any() for name in early)
    assert all((one[name][:now] == other[name][:now]).all() for name in early)
    assert any((one[name][now:] != other[name][now:]).any() for name in early)


def test_a_block_that_has_begun_runs_on_for_a_needier_arrival():
    vehicles = pl.DataFrame(
        {
            "id": ["first", "second"],
            "arrival": [at(0), at(1)],
            "departure": [at(4), at(3)],
            "energy_kwh": [16.0, 8.0],
            "max_kw": [4.0, 4.0],
            "model": ["block", "flexible"],
        }
    )
    kw = run(vehicles, capacity=5, goal="energy").profiles()
    assert kw[:, :4] == pytest.approx(np.array([[4, 4, 4, 4], [0, 1, 1, 0]]), abs=1e-4)
    surprise = np.where(np.arange(SLOTS) == 2, 3.0, 0.0)
    kw = run(vehicles, capacity=5, base_load=surprise, forecast=0 * surprise).profiles()
    assert list(kw[0, :2]) == [4, 4] and kw[:, 2].sum() <= 2 and not kw[0, 3:].any()


def test_what_drivers_state_steers_the_plan_and_what_is_true_ends_it():
    vehicles = pl.DataFrame(
        {
            "id": ["early", "late", "modest", "greedy"],
            "arrival": [at(0)] * 4,
            "departure": [at(4), at(9), at(9), at(9)],
            "stated_departure": [at(12), at(1), at(9), at(9)],
            "energy_kwh": [10.0] * 4,
            "stated_energy_kwh": [10.0, 10.0, 6.0, 30.0],
            "max_kw": [4.0] * 4,
        }
    )
    result = run(vehicles, price=PRICE, mix="flexible")
    assert result.vehicles["delivered_kwh"].to_list() == pytest.approx([0, 10, 6, 10])
    causes = result.vehicles["cause"].to_list()
    assert "earlier" in causes[0] and "less energy" in causes[2] and causes[1] is causes[3] is None
    assert result.summary["online"]["price_of_not_knowing"]["lost_kwh"] == pytest.approx(14)


def test_expected_vehicles_bring_the_plan_nearer_to_foresight():
    vehicles = fleet(4, 30, ["flexible"])
    blind, warned = (
        run(vehicles, base_load=base(), **flags).summary for flags in ({}, {"expect": vehicles})
    )
    assert warned["gap"] < 1e-4 < blind["gap"]
    assert warned["delivered_kwh"] == pytest.approx(vehicles["energy_kwh"].sum())


@pytest.mark.parametrize("flags", [{}, {"capacity": 9}], ids=str)
def test_users_agents_take_part_unchanged(flags):
    agents = {
        "washer": f"{EXAMPLES}/washing_machine.py:WashingMachine",
        "heater": f"{EXAMPLES}/water_heater.py:WaterHeater",
        "own": f"{EXAMPLES}/own_rule.py:Hesitant",
    }
    vehicles = fleet(5, 6, list(agents)).with_columns(max_kw=2.5)
    washer = pl.col("model") == "washer"
    vehicles = vehicles.with_columns(energy_kwh=pl.when(washer).then(1.25).otherwise(5.0))
    load = {"base_load": base() / 6, "forecast": base(1) / 6}
    result = run(vehicles, agent=agents, start_method="fork", **load, **flags)
    kw = result.profiles()
    assert kw.sum(axis=1) == pytest.approx(vehicles["energy_kwh"].to_numpy(), abs=1e-4)
    assert not result.summary["breaches"]
    for cycle in kw[::3]:
        assert cycle[cycle.nonzero()[0][0] :][:2] == pytest.approx([1.075, 0.175])


def test_an_agent_hears_what_was_committed():
    class Alternating(valleyfill.ConvexAgent):
        def project(self, point):
            kw, window = np.zeros(self.horizon.slots), self.vehicle.window
            kw[window] = (np.arange(len(window)) + len(self.vehicle.committed_kw) + 1) % 2
            return kw

    vehicles = fleet(count=1, models=["a"])
    load = {"base_load": base(), "forecast": base(1)}
    (kw,) = run(vehicles, agent={"a": Alternating}, start_method="fork", **load).profiles()
    assert set(np.diff(kw.nonzero()[0])) == {2}


@pytest.fixture(scope="module")
def usual():
    flags = {"base_load": base(), "capacity": 22, "price": PRICE, "seed": 3}
    return flags, run(fleet(), **flags)


@pytest.mark.parametrize(
    "flags", [{"processes": 3}, {"loss": 0.05}, {"aggregators": 2}, {"link": "lte"}], ids=str
)
def test_the_wire_does_not_change_the_schedule(usual, flags):
    assert run(fleet(), **usual[0], **flags).schedule.equals(usual[1].schedule)


def test_it_resumes_between_two_decisions(usual, tmp_path, monkeypatch):
    decide, calls = deciding.Decider._decide, []

    def counted(self, situation, decision):
        calls.append(situation.slot)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return decide(self, situation, decision)

    monkeypatch.setattr(deciding.Decider, "_decide", counted)
    flags = usual[0] | {"out": tmp_path, "report": False}
    with pytest.raises(KeyboardInterrupt):
        run(fleet(), **flags)
    resumed = run(fleet(), resume=True, **flags)
    assert calls[4:] == usual[1].decisions["slot"][3:].to_list()
    assert resumed.schedule.equals(usual[1].schedule)
    assert resumed.decisions["rounds"].equals(usual[1].decisions["rounds"])


def test_each_decision_is_counted_and_stored(usual, tmp_path):
    result = usual[1]
    summary, decisions = result.summary, result.decisions
    assert summary["online"]["decisions"] == len(decisions) > 3
    assert summary["rounds"] == decisions["rounds"].sum() == len(result.rounds)
    assert summary["traffic"]["bytes_up"] == decisions["bytes_up"].sum()
    known = valleyfill.run(fleet=fleet(), quiet=True, **HORIZON, **usual[0]).summary
    assert summary["online"]["foresight"]["cost"] == known["cost"]
    result.save(tmp_path)
    assert valleyfill.load(tmp_path).decisions.equals(decisions)
    assert "Against foresight" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"online": False, "lookahead": 4}, "--lookahead needs --online"),
        ({"online": False, "method": "edf"}, "needs --online"),
        ({"method": "central"}, "needs foresight"),
        ({"lookahead": 0.5}, "at least one slot"),
        ({"forecast": base()[:5]}, "5 values"),
    ],
)
def test_wrong_settings_are_refused(flags, message):
    with pytest.raises(valleyfill.InputError, match=message):
        run(fleet(), **flags)


@pytest.mark.parametrize("method", ["fast", "edf", "llf"])
def test_the_caltech_week(shared, method):
    folder = shared / "cases" / "caltech"
    reference = json.loads((folder / "reference.json").read_text())
    result = valleyfill.run(
        fleet=folder / "fleet.csv",
        network=folder / "limits.csv",
        start=reference["start"],
        hours=131.25,
        slot_minutes=5,
        mix="flexible",
        goal="energy",
        online=True,
        method=method,
        quiet=True,
    )
    percent = 100 * result.summary["delivered_kwh"] / reference["requested_kwh"]
    assert result.summary["breaches"] == 0
    if method == "fast":
        assert percent > max(96.1, reference["online"]["adacharge"]["delivered_percent"])
        assert (result.vehicles["delivered_kwh"] / result.vehicles["requested_kwh"]).min() > 0.75
    else:
        assert percent == pytest.approx(reference["online"][method]["delivered_percent"], abs=0.3)


@pytest.mark.parametrize("name", ["apartments-2000", "public-2000"])
def test_half_of_a_real_fleet_is_planned_well_by_expecting_the_other(shared, name):
    log = pl.read_csv(shared / "cases" / f"{name}.csv")
    flags = {"fleet": log[::2], "base_load": shared / "cases" / "base.csv", "mix": "flexible"}
    known = valleyfill.run(**flags, method="fast", quiet=True).summary
    online = valleyfill.run(**flags, online=True, expect=log[1::2], quiet=True).summary
    assert online["unmet_vehicles"] == 0
    assert 0 <= online["objective"] / known["lower_bound"] - 1 < 5e-4


def test_compare_sets_fast_beside_the_online_baselines():
    flags = {"fleet": fleet(models=["flexible"]), "capacity": 9, "online": True, "quiet": True}
    runs = valleyfill.compare(**flags, **HORIZON, goal="energy")
    breaches = dict(runs.select("method", "breaches").rows())
    assert breaches.pop("uncontrolled") > 0
    assert breaches == {"fast": 0, "edf": 0, "llf": 0, "equal": 0}
