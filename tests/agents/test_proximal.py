"""The proximal step and the bound's term of `flexible`, against bisection and sorting."""

import numpy as np
import pytest

from tests.agents.rig import Rig, make_fleet
from valleyfill.agents.cohort import FREE, STEP, PriceSignal
from valleyfill.agents.hosting import steps

SLOTS, COUNT = 40, 300


def scene(seed, spread):
    rng = np.random.default_rng(seed)
    first = rng.integers(0, SLOTS - 1, COUNT)
    stop, max_kw = rng.integers(first + 1, SLOTS + 1), rng.choice([1.4, 11, 350], COUNT)
    energy_kwh = (stop - first) * max_kw * rng.uniform(0.02, 1.05, COUNT)
    rig = Rig(make_fleet("flexible", first, stop, energy_kwh, max_kw), SLOTS)
    cohort, node = rig.cohort, rng.integers(0, 7, COUNT)
    rig.hold((cohort.energy_mw_slots / (stop - first) / 1e6)[:, None])
    price = (spread * rng.normal(size=(7, SLOTS))).round(1 + seed % 3)  # with ties
    centre = rig.store.held * rng.uniform(0.9, 1.1, len(rig.store.held))
    by_node = price, rng.uniform(0.5, 2, 7), np.zeros(price.shape, np.int64)
    own = node, 1.0 * cohort.max_mw, cohort.wanted, np.zeros(COUNT), np.zeros(COUNT)
    return rig, PriceSignal(STEP, 1, 0, *by_node, 1.0, 0.0, 1.0, *own, centre)


def tally_of(prices):
    own = prices.node, np.zeros(0), prices.wanted, np.zeros(COUNT, bool)
    out = prices.limit.copy(), np.zeros((4, 2), np.int64), np.zeros((2, SLOTS))
    return steps.Tally(prices.centre, prices.centre.astype(np.float32), *own, *out)


def vehicles(rig, prices):
    for i, (first, stop) in enumerate(zip(rig.fleet.first, rig.fleet.stop, strict=True)):
        energy, own = rig.cohort.energy_mw_slots[i], slice(*rig.store.offset[i : i + 2])
        price = prices.price[prices.node[i], first:stop]
        yield i, own, price, min(rig.cohort.max_mw[i], energy), energy


@pytest.mark.parametrize(("seed", "spread"), list(enumerate([0.01, 0.3, 1, 3, 100])))
@pytest.mark.parametrize("shortcut", [False, True])
def test_a_step_is_the_projection_to_two_milliwatts(seed, spread, shortcut):
    rig, prices = scene(seed, spread)
    rig.cohort.answer_limits(rig.store, prices)
    if shortcut:
        rig.store.offered[:] = False
        general, high, energy = rig.store.offer.copy(), *rig.cohort.boxes()[:2]
        steps.advance(rig.store, prices, tally := tally_of(prices), -1, high, energy)
        assert tally.added.sum() > (COUNT / 2 if spread < 1 else 0)
        np.copyto(rig.store.offer, general, where=~tally.added.repeat(np.diff(rig.store.offset)))
    for i, own, price, high, energy in vehicles(rig, prices):
        give = prices.power[i] / (2 * prices.curvature[prices.node[i]])
        below, above = -1e4, prices.reward
        for _ in range(80):
            level = (below + above) / 2
            best = (prices.centre[own] + give * (level - price)).clip(0, high)
            below, above = (level, above) if best.sum() < energy else (below, level)
        offer = rig.store.offer[own]
        assert np.abs(offer - best).max() <= 2.5
        assert offer.min() >= 0 and offer.max() <= high
        assert offer.sum() == energy or (offer.sum() < energy and above == prices.reward)


@pytest.mark.parametrize(("seed", "spread"), list(enumerate([0, 0.3, 1, 100])))
def test_the_term_of_the_bound_is_that_of_the_cheapest_slots(seed, spread):
    rig, prices = scene(seed, spread)
    rig.cohort.answer_limits(rig.store, prices._replace(mode=FREE, bound=True, centre=np.zeros(0)))
    for i, _, price, high, energy in vehicles(rig, prices):
        taken = (energy - high * np.arange(len(price))).clip(0, high)
        assert prices.least[i] == pytest.approx(np.sort(price - 1).clip(None, 0) @ taken, abs=1e-3)
