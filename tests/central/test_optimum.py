import json

import numpy as np
import pytest

from valleyfill.central import optimum
from valleyfill.central.problem import Problem
from valleyfill.central.relaxation import relax

MIX = "block=1,flexible=1,onoff=1,taper=1,mincurrent=1,v2g=1"
WAVE = np.sin(np.arange(96) / 9)


@pytest.mark.parametrize("fleet", ["public-2000", "apartments-2000"])
@pytest.mark.parametrize(
    ("mix", "key"), [("block", "block_lower_bound"), ("flexible", "flexible_optimum")]
)
def test_it_is_the_reference_optimum(shared, case, fleet, mix, key):
    cases = shared / "cases"
    reference = json.loads((cases / "reference.json").read_text())[fleet][key]
    problem = Problem(case(fleet=cases / f"{fleet}.csv", base_load=cases / "base.csv", mix=mix))
    bracket = optimum.hull_optimum(problem)
    assert bracket.closed
    assert bracket.lower == pytest.approx(reference, rel=2e-10)


@pytest.mark.parametrize(
    "flags",
    [{"limit": 84.0}, {"limit": 100.0, "price": 1 + WAVE}, {"target": 85 + 20 * WAVE}],
    ids=["limit", "limit and price", "target"],
)
def test_it_agrees_with_the_solver_on_other_objectives(case, flags):
    problem = Problem(case(fleet="residential", evs=60, mix=MIX, **flags))
    bracket = optimum.hull_optimum(problem)
    assert bracket.closed
    assert bracket.lower == pytest.approx(problem.cost(relax(problem).ev_kw), rel=1e-7)


def test_cut_short_it_still_brackets_the_optimum_and_says_that_it_is_open(case, monkeypatch):
    monkeypatch.setattr(optimum, "_MOST_STEPS", 5)
    bracket = optimum.hull_optimum(Problem(case(evs=100)))
    assert not bracket.closed
    assert bracket.lower < 463_268.0 < bracket.upper
