"""A shortfall's cause, and the hours that bind, are those of the schedule that is reported."""

import numpy as np
import pytest

import valleyfill
from tests.limits.rig import run
from tests.limits.sites import exporting_site, hour, random_site
from tests.limits.test_shortfalls import DAY, STREET, fleet

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ONLINE = DAY | {"online": True, "processes": 1, "quiet": True, "mix": "flexible"}


def hours(binding):
    return [time[11:16] for span in binding["times"] for time in span]


def test_a_limit_that_charging_would_relieve_is_not_blamed():
    roof = {"time": [hour(slot) for slot in range(8)], "lane": [-130] + [0] * 7}
    network = STREET | {"limit_kw": [100, 5, None]}
    vans = fleet(("a", 0, 4, 14, 7, "garage"))
    result = run(**DAY, fleet=vans, mix="onoff", network=network, node_load=roof)
    assert result.vehicles["cause"].to_list() == ["limit garage"]


def test_a_full_limit_does_not_bind_a_vehicle_that_draws_its_most():
    other = {"time": [hour(slot) for slot in range(8)], "lane": [96] * 5 + [0] * 3}
    other["garage"] = [0] * 5 + [4] * 3
    network = STREET | {"limit_kw": [100, 5, None]}
    result = run(**DAY, fleet=fleet(("a", 0, 8, 30, 4, "garage")), network=network, node_load=other)
    assert result.profiles()[0] == pytest.approx([4] * 5 + [1] * 3)
    (binding,) = result.summary["network"]["binding"]
    assert (binding["limit"], hours(binding)) == ("garage", ["05:00", "08:00"])


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("make", [random_site, exporting_site])
def test_a_limit_binds_only_in_slots_where_it_is_full_of_imports(make, online):
    checked = 0
    for seed in range(4):
        site = make(seed, "tree", ["flexible"])
        site.cap_kw *= 0.4
        result = (valleyfill.run if online else run)(**site.flags(), online=online, processes=1)
        load_kw = site.a.real @ (site.base_kw + site.at_nodes @ result.profiles())
        for binding in result.summary["network"]["binding"]:
            limit = int(binding["limit"][1:])
            for first, stop in np.reshape([int(time[:2]) for time in hours(binding)], (-1, 2)):
                assert (load_kw[limit] >= 0.998 * site.cap_kw[limit] - 1e-5)[first:stop].all()
                checked += 1
    assert checked >= 4


@pytest.mark.parametrize(("mix", "words"), [(None, "block (the default)"), ("onoff", "As onoff, ")])
def test_a_vehicle_whose_power_cannot_fit_is_told_to_be_flexible(mix, words):
    flags = DAY | {"fleet": fleet(("a", 0, 8, 20, 7.4, "")), "capacity": 10, "base_load": [4] * 8}
    chosen = {"mix": mix} if mix else {}
    summary = valleyfill.run(**flags, **chosen, processes=1, quiet=True).summary
    assert all(part in summary["warnings"][0] for part in (words, "7.4 kW", "--mix flexible"))
    assert "--rounds" not in " ".join(summary["warnings"])
    assert run(**flags, mix="flexible").summary["unmet_kwh"] <= 1e-3


def test_vehicles_that_each_fit_alone_get_no_such_advice():
    vans = fleet(("a", 0, 8, 42, 7, ""), ("b", 0, 8, 42, 7, ""))
    assert "--mix" not in run(**DAY, fleet=vans, mix="block", capacity=10).summary["warnings"][0]


def test_room_that_a_search_leaves_unused_is_not_laid_to_a_limit():
    flags = DAY | {
        "fleet": fleet(("a", 0, 8, 35, 7, "")),
        "capacity": [50, 50, 0, 0, 0, 50, 50, 50],
    }
    late = {"link": "nbiot", "deadline_ms": 1}  # only the first round and the cuts are heard
    result = valleyfill.run(**flags, **late, mix="flexible", processes=1, quiet=True)
    assert result.summary["unmet_kwh"] > 1
    assert result.vehicles["cause"].to_list() == ["the search left room unused"]
    assert result.summary["network"]["binding"] == []
    assert "room to spare" in result.summary["warnings"][0]


def test_a_warning_gives_the_cause_of_a_vehicles_own_shortfall():
    flags = DAY | {"fleet": fleet(("a", 0, 2, 20, 7, ""))}
    (warning,) = run(**flags).summary["warnings"]
    assert warning.endswith("cannot be delivered: the stay is too short for its power")
    with pytest.raises(valleyfill.InputError, match=r"the stay is too short.*--strict"):
        run(**flags, strict=True)


@pytest.mark.parametrize(("kwh", "withheld"), [(20, None), (30, "10.000")])
def test_online_what_foresight_would_deliver_is_not_laid_to_the_limit(kwh, withheld):
    """The first waits for the cheap hours, which are all that the second has."""
    vans = fleet(("early", 0, 8, 20, 10, ""), ("late", 4, 8, kwh, 10, ""))
    result = valleyfill.run(**ONLINE, fleet=vans, capacity=5, price=[2] * 4 + [1] * 4)
    warning = result.summary["warnings"][0]
    assert warning.startswith("20.000 kWh for 2 vehicles is lost for want of foresight")
    assert (f"the limits withhold another {withheld} kWh" in warning) == bool(withheld)
    assert all("for want of foresight" in cause for cause in result.vehicles["cause"])
    assert any("limit" in cause for cause in result.vehicles["cause"]) == bool(withheld)


def test_a_queue_lacks_a_plan_and_not_foresight():
    """Both are there from the start. The first to leave takes hours that the slow one needs."""
    vans = fleet(("quick", 0, 4, 20, 10, ""), ("slow", 0, 5, 25, 5, ""))
    result = valleyfill.run(**ONLINE, fleet=vans, capacity=10, method="edf")
    assert "10.000 kWh for 1 vehicle is lost for want of a plan" in result.summary["warnings"][0]
    assert result.vehicles["cause"].to_list() == [None, "for want of a plan"]


def test_a_decision_that_knew_all_does_not_lack_foresight():
    vans = fleet(("quick", 0, 4, 20, 10, ""), ("slow", 0, 5, 25, 5, ""))
    result = valleyfill.run(**ONLINE, fleet=vans, capacity=10, rounds=1)
    assert "is lost since the search left room unused" in result.summary["warnings"][0]
    assert "foresight" not in str(result.vehicles["cause"].to_list())


def test_online_a_remainder_under_the_least_power_is_laid_to_the_model():
    van = fleet(("a", 0, 8, 7, 7, "")) | {"min_kw": [3], "model": ["mincurrent"]}
    result = valleyfill.run(**ONLINE, fleet=van, capacity=6, method="edf")
    assert result.profiles()[0] == pytest.approx([6] + [0] * 7)
    assert result.vehicles["cause"].to_list() == ["its model cannot take all of it"]
    assert result.summary["network"]["binding"] == []
