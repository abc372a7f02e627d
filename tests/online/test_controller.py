import re
from collections import Counter
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import pytest

import valleyfill
from tests.online.scenes import HORIZON, SLOTS, at, base, fleet, run
from valleyfill.agents.models import BUILT_IN, built_in

HOUR = timedelta(hours=1)


def controller(**flags):
    return valleyfill.Controller(quiet=True, **(HORIZON | flags))


def test_it_does_what_an_online_run_does():
    vehicles, flags = fleet(), {"base_load": base(), "capacity": 22}
    rows = {row["id"]: row for row in vehicles.iter_rows(named=True)}
    kw = {name: np.zeros(SLOTS) for name in rows}
    with controller(**flags) as site:
        for slot in range(SLOTS):
            for name, row in rows.items():
                if row["departure"] == site.time:
                    site.depart(name)
                elif row["arrival"] == site.time:
                    site.arrive(**{key: row[key] for key in row if key != "arrival"})
            for name, power in site.step().items():
                kw[name][slot] = power
        with pytest.raises(valleyfill.InputError, match="horizon has ended"):
            site.step()
    assert (np.array(list(kw.values())) == run(vehicles, **flags).profiles()).all()


def test_it_heeds_meters_new_limits_and_the_measured_load():
    with controller(capacity=10, goal="energy") as site:
        site.arrive("a", departure=8 * HOUR, energy_kwh=20, max_kw=7)
        assert site.step() == {"a": 7}
        site.meter("a", 2)
        site.limit(kw=4)
        assert site.step() == pytest.approx({"a": 4}, abs=0.01)
        assert 0.9 < site.step(base_kw=3)["a"] <= 1
        site.limit(share=1)
        assert sum(site.step()["a"] for _ in range(5)) == pytest.approx(13, abs=0.1)


def test_it_goes_on_when_a_process_dies_and_leaves_none_behind():
    before = set(psutil.Process().children())
    with controller(goal="energy") as site:
        own = set(psutil.Process().children()) - before
        for process in own:
            process.kill()
        site.arrive("a", departure=at(2), energy_kwh=3, max_kw=7)
        assert own and site.step() == {"a": 3}
    assert set(psutil.Process().children()) == before


def test_a_wrong_call_changes_nothing():
    good = {"departure": HOUR, "energy_kwh": 1, "max_kw": 2}
    with controller() as site:
        site.arrive("a", **good)
        for call, message in [
            (lambda: site.arrive("a", **good), "already"),
            (lambda: site.arrive("b", **good, model="tram"), "no model"),
            (lambda: site.arrive("b", **good, model="mincurrent", min_kw=3), "above max_kw"),
            (lambda: site.arrive("b", **good | {"energy_kwh": float("nan")}), "finite"),
            (lambda: site.arrive("b", **good | {"departure": at(-1)}), "before this slot"),
            (lambda: site.arrive("b", **good, min_kw=1), "flexible has no column min_kw"),
            (lambda: site.depart("b"), "no vehicle"),
            (lambda: site.meter("a", -1), "at least 0"),
            (lambda: site.limit(kw=3), "no limit"),
            (lambda: controller(out="somewhere"), "takes no out"),
            (lambda: controller(mix="block"), "only for expect"),
        ]:
            with pytest.raises(valleyfill.InputError, match=message):
                call()
        assert site.step() == {"a": 1}


def test_a_failed_plan_gives_an_answer_within_the_limits_and_is_tried_again(capsys):
    class Failing(valleyfill.Method):
        def ask(self, state):
            if state.horizon.slots in (6, 7):
                raise ArithmeticError
            return valleyfill.Ask("arrival")

    before = set(psutil.Process().children())
    with controller(method=Failing, rounds=1, capacity=9) as site:
        site.arrive("a", departure=8 * HOUR, energy_kwh=20, max_kw=7)
        assert site.step() == {"a": 7} and site.failure is None
        site.limit(kw=4)
        assert site.plan()["kw"].to_list() == [4, 1] and site.shortfall() == {}
        assert [site.step(), site.step(base_kw=1)] == [{"a": 4}, {"a": 3}]
        assert "ArithmeticError" in site.failure and "tries again" in capsys.readouterr().err
        assert site.step() == {"a": 6} and site.failure is None
    assert set(psutil.Process().children()) == before
    with pytest.raises(valleyfill.InputError, match="closed"):
        site.step()


@pytest.mark.parametrize("flags", [{}, {"method": "llf"}, {"lookahead": 4}], ids=str)
def test_the_plan_and_the_shortfall_come_true_if_nothing_happens(flags):
    rows = fleet(3, 6).with_columns(pl.col("energy_kwh") * 3).drop("arrival").to_dicts()
    with controller(capacity=7.3, price=base() / 50, **flags) as site:
        assert site.plan().columns == ["id", "start", "end", "kw"] and site.shortfall() == {}
        for row in rows:
            site.arrive(**row)
        plan, short, kwh = site.plan(), site.shortfall(), Counter()
        for _ in range(SLOTS):
            for row in (row for row in rows if row["departure"] == site.time):
                site.depart(row["id"])
            now = plan.filter(pl.col("start") <= site.time, pl.col("end") > site.time)
            kwh.update(power := site.step())
            assert dict(now.select("id", "kw").rows()) == {id: kw for id, kw in power.items() if kw}
    lacking = {row["id"]: row["energy_kwh"] - kwh[row["id"]] for row in rows}
    assert short and short == pytest.approx({id: k for id, k in lacking.items() if k > 0.01})


def test_it_takes_the_columns_that_the_manual_gives_each_model():
    page = (Path(__file__).parents[2] / "docs" / "models.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \|[^|]+\|[^|]+\| (`.+`) \|$", page.split("\n## ")[0], re.M)
    documented = {name: re.findall(r"\w+", own) for name, own in rows}
    for name in BUILT_IN:
        model = built_in(name)
        assert documented.get(name, []) == [*model.own_columns, *["min_current_a"] * model.minimum]


def test_under_the_goal_energy_a_vehicle_takes_all_the_room_at_once():
    with controller(capacity=6, goal="energy") as site:
        site.arrive("a", departure=10 * HOUR, energy_kwh=18, max_kw=7.4)
        assert [site.step()["a"] for _ in range(4)] == pytest.approx([6, 6, 6, 0], abs=1e-3)
