"""A model that only this file knows, registered with one line and checked against a solver."""

from datetime import timedelta

import cvxpy as cp
import numpy as np
import pytest

import valleyfill
from valleyfill.agents.algorithms.algorithm1 import project
from valleyfill.agents.algorithms.fill import fill_in_order
from valleyfill.agents.algorithms.levels import fill
from valleyfill.agents.algorithms.proximal import is_answer, is_content, least_of_box, proximal_of
from valleyfill.agents.algorithms.subproblem import OPENING, submit, subproblem_of
from valleyfill.agents.cohort import CHEAPEST
from valleyfill.agents.models import BUILT_IN
from valleyfill.agents.models.charger import Charger, RemainingDemand, column, or_default
from valleyfill.engines.local import forks
from valleyfill.support.jit import kernel

pytestmark = pytest.mark.skipif(not forks(None), reason="only a forked process has the model")


class Delayed(Charger):
    """Any power up to the maximum, but none in the first `delay_slots` of its stay."""

    own_columns = ("delay_slots",)
    convex = any_power = True

    def _deliverable(self, fleet, horizon, requested):
        delay = or_default(column(fleet, "delay_slots"), 0).astype(np.int64)
        self.delay = np.minimum(delay, self.window_slots)
        return np.minimum(requested, self.max_mw * (self.window_slots - self.delay))

    @classmethod
    def remaining(cls, stays, lacking_kwh, horizon):
        delay = (column(stays, "delay_slots") + stays.first.clip(max=0)).clip(0)
        return RemainingDemand(lacking_kwh.clip(0), stays.stop, {"delay_slots": delay})

    def convex_sets(self, short):
        return [self.boxes()._replace(start=self.delay)]

    def answer(self, store, query):
        _answer(store, query, self.rows, *self.convex_sets(False), self._scratch)

    def answer_limits(self, store, prices):
        _answer_limits(store, prices, self.rows, *self.convex_sets(False), self.space)


@kernel
def _answer(store, query, rows, boxes, scratch):
    for i, row in enumerate(rows):
        if store.asked[row]:
            high, energy, delay = boxes.high_mw[i], boxes.energy[i], boxes.start[i]
            sub = subproblem_of(store, query, row, high, scratch)
            sub.offer[:delay] = 0
            if sub.rule in OPENING or sub.rule == CHEAPEST:
                first = store.first[row] + delay
                fill_in_order(query.order, first, 0, high, energy, sub.offer[delay:])
            else:
                project(sub, delay, sub.offer.size, 0, high, energy)
            submit(store, query, row, sub)


@kernel
def _answer_limits(store, prices, rows, boxes, space):
    for i, row in enumerate(rows):
        high, energy, delay = boxes.high_mw[i], boxes.energy[i], boxes.start[i]
        prox = proximal_of(store, prices, row, 0, high, True, space)
        if store.asked[row] and not is_content(prox, energy):
            price = prox.price[delay:]
            prices.least[row] = least_of_box(price, prices.reward, high, energy)
            prox.high[:delay] = 0
            fill(prox, 0, prox.offer.size, 0, 0, energy)
            store.offered[row] = is_answer(prox)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(BUILT_IN, "delayed", f"{__name__}:Delayed")


BASE_KW = np.array([2.0, 1, 3, 9, 8, 6, 7, 4])
PRICE = np.array([0.1, 0.12, 0.15, 0.4, 0.3, 0.2, 0.35, 0.25])
FIRST, DELAY, STOP = np.array([[0, 0, 1, 2], [2, 3, 0, 2], [8, 7, 6, 8]])
ENERGY_KWH, MAX_KW = np.array([[14.0, 9, 6, 10], [7, 4, 3, 5]])
ALLOWED = (np.arange(8)[:, None] >= FIRST + DELAY).T & (np.arange(8)[:, None] < STOP).T
SITE = {"base_load": BASE_KW, "start": "2030-01-01T00:00", "hours": 8, "slot_minutes": 60}


def run(**flags):
    fleet = {
        "arrival": [f"2030-01-01T{slot:02}:00" for slot in FIRST],
        "departure": [f"2030-01-01T{slot:02}:00" for slot in STOP],
        "energy_kwh": ENERGY_KWH,
        "max_kw": MAX_KW,
        "delay_slots": DELAY,
    }
    result = valleyfill.run(fleet=fleet, mix="delayed", processes=2, **SITE, **flags)
    kw = result.profiles()
    assert not kw[~ALLOWED].any()
    assert kw.sum(axis=1) == pytest.approx(ENERGY_KWH, abs=1e-3)
    return BASE_KW + kw.sum(axis=0)


def least(cost, capacity_kw=1e3):
    kw = cp.Variable(ALLOWED.shape, nonneg=True)
    total_kw = BASE_KW + cp.sum(kw, axis=0)
    rules = [kw <= MAX_KW[:, None] * ALLOWED, cp.sum(kw, axis=1) == ENERGY_KWH]
    return cp.Problem(cp.Minimize(cost(total_kw)), [*rules, total_kw <= capacity_kw]).solve()


@pytest.mark.parametrize("method", ["paper", "fast", "central"])
def test_it_fills_the_valley(method):
    total_kw = run(method=method)
    assert total_kw @ total_kw == pytest.approx(least(cp.sum_squares), rel=1e-3)


@pytest.mark.parametrize("method", ["fast", "central"])
def test_it_is_cheapest_within_a_capacity(method):
    total_kw = run(method=method, price=PRICE, capacity=13)
    assert total_kw.max() <= 13 + 1e-6
    cost = least(lambda kw: PRICE @ kw, 13)
    assert cost > 1.01 * least(lambda kw: PRICE @ kw)
    assert PRICE @ total_kw == pytest.approx(cost, rel=1e-3)


def test_a_controller_takes_its_column():
    with valleyfill.Controller(**SITE, price=PRICE) as site:
        stay = {"departure": timedelta(hours=4), "energy_kwh": 5, "max_kw": 4, "model": "delayed"}
        with pytest.raises(valleyfill.InputError, match="only efficiency, delay_slots"):
            site.arrive("a", **stay, min_kw=1)
        site.arrive("a", **stay, delay_slots=2)
        assert [site.step()["a"] for _ in range(4)] == pytest.approx([0, 0, 4, 1], abs=1e-2)
