"""Each objective against cvxpy, on a fleet whose constraints are written out here."""

import numpy as np
import pytest

import valleyfill

cvxpy = pytest.importorskip("cvxpy")

RNG = np.random.default_rng(5)
EVS, SLOTS = 20, 24
FIRST, STOP = RNG.integers(0, 8, EVS), RNG.integers(14, 24, EVS)
ENERGY_KWH = RNG.integers(5, 20, EVS)
BASE_KW = (30 + 12 * np.cos(np.arange(SLOTS) / 4)).round(3)
TARGET_KW = (42 + 6 * np.sin(np.arange(SLOTS) / 3)).round(3)
PRICE = np.where(np.arange(SLOTS) % 12 < 5, 0.1, 0.3)
SCENARIO = {
    "fleet": {
        "id": [f"v{i}" for i in range(EVS)],
        "arrival": [f"{hour:02}:00" for hour in FIRST],
        "departure": [f"{hour:02}:00" for hour in STOP],
        "energy_kwh": ENERGY_KWH,
        "max_kw": [4.0] * EVS,
    },
    "base_load": BASE_KW,
    "start": "00:00",
    "slot_minutes": 60,
}
SOFT = valleyfill.Cost(
    lambda d: 100 * np.logaddexp(0, (d - 40) / 5), lambda d: 20 / (1 + np.exp((40 - d) / 5)), 1.0
)
OBJECTIVES = {
    "target": ({"target": TARGET_KW}, lambda d: cvxpy.sum_squares(d - TARGET_KW)),
    "price": (
        {"price": PRICE, "price_weight": 200},
        lambda d: cvxpy.sum_squares(d) + 200 * PRICE @ d,
    ),
    "limit": (
        {"price": PRICE, "price_weight": 200, "limit": 48, "limit_weight": 10},
        lambda d: (
            cvxpy.sum_squares(d) + 200 * PRICE @ d + 10 * cvxpy.sum_squares(cvxpy.pos(d - 48))
        ),
    ),
    "cost": ({"cost": SOFT}, lambda d: 100 * cvxpy.sum(cvxpy.logistic((d - 40) / 5))),
}


def flexible_optimum(cost):
    inside = (np.arange(SLOTS) >= FIRST[:, None]) & (np.arange(SLOTS) < STOP[:, None])
    x = cvxpy.Variable((EVS, SLOTS), nonneg=True)
    constraints = [x <= 4.0 * inside, cvxpy.sum(x, axis=1) == ENERGY_KWH]
    objective = cvxpy.Minimize(cost(BASE_KW + cvxpy.sum(x, axis=0)))
    return cvxpy.Problem(objective, constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("method", ["paper", "fast"])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_convex_fleets_reach_the_optimum_and_bound_it(name, method):
    flags, cost = OBJECTIVES[name]
    result = valleyfill.run(**SCENARIO, **flags, mix="flexible", method=method, rounds=1500)
    summary, optimum = result.summary, flexible_optimum(cost)
    assert summary["objective"] == pytest.approx(optimum, rel=1e-5)
    assert summary["objective"] == pytest.approx(cost(result.load["total_kw"].to_numpy()).value)
    assert optimum * (1 - 1e-2) <= summary["lower_bound"] <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("method", ["paper", "fast"])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_block_fleets_come_near_the_relaxation(name, method):
    flags, cost = OBJECTIVES[name]
    result = valleyfill.run(**SCENARIO, **flags, method=method, rounds=200)
    naive = cost(result.load["uncontrolled_kw"].to_numpy()).value
    optimum = flexible_optimum(cost)
    assert 0 <= result.summary["objective"] - optimum <= 0.1 * (naive - optimum)
    assert result.summary["lower_bound"] <= result.summary["objective"]


def test_a_heavier_price_weight_buys_a_lower_cost_with_a_higher_peak():
    flags = {**SCENARIO, "mix": "flexible", "method": "fast", "price": PRICE}
    light, heavy = (valleyfill.run(**flags, price_weight=weight) for weight in (10, 500))
    assert heavy.summary["cost"] == pytest.approx(PRICE @ heavy.profiles().sum(axis=0))
    assert heavy.summary["cost"] < light.summary["cost"]
    assert heavy.summary["peak_kw"] > light.summary["peak_kw"]


def test_a_limit_that_is_not_met_is_reported_slot_by_slot(capsys):
    result = valleyfill.run(**SCENARIO, method="fast", limit=40)
    over = result.load["total_kw"].to_numpy() - 40
    limit = result.summary["limit"]
    assert not limit["met"]
    assert {e["slot"]: e["excess_kw"] for e in limit["excess"]} == pytest.approx(
        {slot: over[slot] for slot in np.flatnonzero(over > 1e-9)}
    )
    assert "warning: the limit of 40 kW is exceeded" in capsys.readouterr().err
    assert valleyfill.run(**SCENARIO, method="fast", limit=60).summary["limit"]["met"]


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (valleyfill.Cost(lambda d: -(d**2), lambda d: -2 * d, 2), "not convex"),
        (valleyfill.Cost(lambda d: d**2, lambda d: 2 * d, 0.5), "bends more"),
        (valleyfill.Cost(lambda d: d @ d, lambda d: 2 * d, 2), "one a slot"),
    ],
)
def test_a_cost_that_is_not_what_it_claims_is_refused(cost, cause):
    with pytest.raises(valleyfill.InputError, match=cause):
        valleyfill.run(**SCENARIO, cost=cost)
