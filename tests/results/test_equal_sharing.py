"""`--method equal`, by hand and against the definition of a max-min fair share."""

import numpy as np
import pytest

import valleyfill

HOURS = [f"2024-01-15T{hour:02}:00" for hour in range(9)]


def shared(kwh, kw, arrivals=None, hours=4, columns=(), **flags):
    arrivals = [HOURS[each] for each in arrivals or [0] * len(kwh)]
    fleet = {"arrival": arrivals, "departure": [HOURS[hours]] * len(kwh), "energy_kwh": kwh}
    site = {"start": HOURS[0], "hours": hours, "slot_minutes": 60, "processes": 1, "quiet": True}
    result = valleyfill.run(
        fleet=fleet | {"max_kw": kw, **dict(columns)},
        **{"mix": "flexible", "goal": "energy", "rounds": 1, **site, **flags},
        online=True,
        method="equal",
    )
    assert not result.summary["breaches"]
    return result.profiles()


def test_what_one_cannot_take_goes_to_the_others():
    kw = shared([40, 40, 3], [11, 11, 2], capacity=12)
    assert kw == pytest.approx(np.array([[5, 5.5, 6, 6]] * 2 + [[2, 1, 0, 0]]), abs=1e-5)


def test_the_last_to_arrive_waits_for_its_least_current():
    kw = shared([40, 40, 6], [7, 7, 7], [2, 1, 0], capacity=3, mix="mincurrent")
    expected = [[0, 0, 0, 1.5], [0, 1.5, 1.5, 1.5], [3, 1.5, 1.5, 0]]
    assert kw == pytest.approx(np.array(expected), abs=1e-5)


def test_a_share_leaves_no_remainder_under_the_least_current():
    kw = shared([4.5, 40], [7, 7], capacity=8, mix="mincurrent")
    assert kw[:, :2] == pytest.approx(np.array([[3.12, 1.38], [4.88, 6.62]]), abs=1e-5)


def test_a_higher_priority_is_served_first():
    kw = shared([40] * 3, [7] * 3, columns={"priority": [0, 1, 0]}, capacity=11)
    assert kw[:, 0] == pytest.approx([2, 7, 2], abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_on_a_tree_each_vehicle_is_full_or_has_a_bottleneck(seed):
    rng = np.random.default_rng(seed)
    parent, cap_kw = [None, 0, 0, 1, 1], rng.uniform([40, 15, 5, 3, 3], [60, 40, 30, 25, 25])
    tree = {"node": [f"n{n}" for n in range(5)], "limit_kw": cap_kw.round(2)}
    tree["parent"] = [None if each is None else f"n{each}" for each in parent]
    node, most_kw = rng.integers(0, 5, 14), rng.choice([2.3, 3.7, 11.0], 14)
    nodes = {"node": [f"n{n}" for n in node]}
    kw = shared([50] * 14, most_kw, hours=1, columns=nodes, network=tree)[:, 0]
    below = [np.isin(node, some) for some in ([0, 1, 2, 3, 4], [1, 3, 4], [2], [3], [4])]
    full = [
        own for own, cap in zip(below, tree["limit_kw"], strict=True) if kw[own].sum() > cap - 1e-4
    ]
    assert full
    for vehicle in np.flatnonzero(kw < most_kw - 1e-5):
        assert any(own[vehicle] and kw[vehicle] > kw[own].max() - 1e-5 for own in full)
