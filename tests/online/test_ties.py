"""Among plans that are equally good: early, and without needless switching."""

from datetime import timedelta

import numpy as np
import pytest

import valleyfill
from tests.online.scenes import HORIZON, SLOTS, assert_allowed, base, fleet, run
from valleyfill.running.online import deciding

HOUR = timedelta(hours=1)
NIGHT = np.where(np.arange(SLOTS) < 4, 0.3, 0.1)
TREE = {"node": ["site", "a", "b"], "parent": [None, "site", "site"], "limit_kw": [24, 9, 9]}


@pytest.mark.parametrize("model", ["flexible", "onoff", "mincurrent", "block", "taper"])
def test_it_takes_the_first_of_the_cheap_hours(model):
    for seed in range(2):
        flags = HORIZON | {"price": NIGHT, "capacity": 9, "seed": seed, "processes": 1}
        with valleyfill.Controller(**flags, quiet=True) as site:
            site.arrive("a", departure=SLOTS * HOUR, energy_kwh=14, max_kw=7, model=model)
            hours = np.flatnonzero([site.step()["a"] for _ in range(SLOTS)])
        assert list(hours) == list(range(4, 4 + len(hours))) and len(hours) <= 2 + (
            model == "taper"
        )


@pytest.mark.parametrize("model", ["flexible", "onoff", "mincurrent"])
def test_planning_again_in_every_slot_starts_each_vehicle_once(model):
    flags = HORIZON | {"price": NIGHT, "capacity": 14, "processes": 1, "quiet": True}
    with valleyfill.Controller(**flags) as site:
        for id in "abcd":
            site.arrive(id, departure=SLOTS * HOUR, energy_kwh=28, max_kw=7, model=model)
        kw = []
        for slot in range(SLOTS):
            site.update("abcd"[slot % 4], departure=(SLOTS - slot) * HOUR)
            kw.append(list(site.step().values()))
    assert list(np.diff(np.array(kw) > 0, axis=0).sum(axis=0)) == [2] * 4
    unused_kw = 1.38 if model == "mincurrent" else 1e-3  # a last slot cannot go under 6 A
    assert np.sum(kw[:11], axis=1) == pytest.approx([0] * 4 + [14] * 7, abs=unused_kw)
    assert np.sum(kw, axis=0) == pytest.approx([28] * 4, abs=1e-3)


@pytest.mark.parametrize(
    "flags",
    [
        {"network": TREE},
        {"capacity": 22, "demand_charge": 0.5, "demand_minutes": 120, "rounds": 20},
        {"capacity": 15, "generation": base(3) * 1.2, "export_price": 0.02, "rounds": 20},
        {"capacity": 22, "goal": "flat", "expect": "recent"},
    ],
    ids=lambda flags: " ".join(flags),
)
def test_no_decision_gets_dearer_or_loses_energy_by_it(flags, monkeypatch):
    broken, moved = deciding.with_ties_broken, []

    def checked(plan, stays, before):
        after = broken(plan, stays, before)
        values = [plan.goal.value(plan.base_kw + p.sum(axis=0) / 1e6, 1) for p in (before, after)]
        assert values[1] <= values[0] + 1e-6 and (after.sum(axis=1) == before.sum(axis=1)).all()
        moved.append((after != before).any())
        return after

    monkeypatch.setattr(deciding, "with_ties_broken", checked)
    vehicles = fleet(6, 8).with_columns(node=np.array(["a", "b"] * 4))
    result = run(vehicles, base_load=base(), price=NIGHT, processes=1, **flags)
    assert any(moved) and result.summary["breaches"] == 0
    assert_allowed(vehicles, result)
