"""What a site's owner reads of a month's log, against figures worked out minute by minute."""

import re
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import valleyfill
from valleyfill.results.views import accounts, energy, money
from valleyfill.results.views.headlines import headlines, title
from valleyfill.results.views.limits.power_flow import POWER_FLOW
from valleyfill.results.views.terminal import render

START = datetime(2024, 3, 5)
PRICE = [0.3, 0.1, 0.2, 0.4, 0.2, 0.3]
SITE = {"start": START, "hours": 6, "slot_minutes": 60, "processes": 1, "quiet": True}
# User, arrival and departure in minutes from the start, and kWh. Each can draw 6 kW.
STAYS = [
    ("ann", -180, 300, 12.0),
    ("bob", -90, 240, 12.0),
    ("cy", -30, 60, 9.0),
    ("ann", 310, 600, 6.0),
    ("bob", 250, 355, 2.5),
    (None, 75, 300, 9.0),
    ("cy", -9000, -8000, 500.0),
    ("dee", 9000, 9500, 700.0),
]


def log(stays=STAYS):
    user, arrival, departure, kwh = zip(*stays, strict=True)
    times = [[START + timedelta(minutes=each) for each in ends] for ends in (arrival, departure)]
    return pl.DataFrame(
        {"driver": user, "arrival": times[0], "departure": times[1], "energy_kwh": kwh, "max_kw": 6}
    )


def cells(html):
    return [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in html.split("<tr>")[1:]]


def figures(result):
    return {each.label: f"{each.value} | {each.detail}" for each in headlines(result._data)}


@pytest.fixture(scope="module")
def garage():
    flags = {"capacity": 10, "price": PRICE, "demand_charge": 2, "mix": "flexible"}
    return valleyfill.run(fleet=log(), **SITE, **flags)


def test_the_uncontrolled_load_is_from_the_true_arrivals(garage):
    minutes = np.arange(360)
    kw = sum(6.0 * ((a <= minutes) & (minutes < min(d, a + 10 * kwh))) for _, a, d, kwh in STAYS)
    hourly, summary = kw.reshape(6, 60).mean(axis=1), garage.summary
    assert garage.load["uncontrolled_kw"].to_numpy() == pytest.approx(hourly)
    assert garage.limits["uncontrolled_loading"].to_numpy() == pytest.approx(hourly / 10)
    assert (summary["uncontrolled_peak_kw"], summary["uncontrolled_demand_cost"]) == (9, 18)
    assert summary["cut_stays"] == {"stays": 4, "start": 3, "end": 1}
    # The cost is still that of the energy that is due in the horizon's whole slots.
    assert summary["uncontrolled_cost"] == pytest.approx(np.dot([18, 12, 6, 3, 0, 0], PRICE))
    for key in ("uncontrolled_objective", "uncontrolled_bill"):
        assert summary[key] == pytest.approx(summary["uncontrolled_cost"] + 18)


def test_a_tapering_vehicle_goes_on_where_it_was_when_the_horizon_began():
    flags = SITE | {
        "fleet": log([("ann", -120, 300, 20.0)]),
        "method": "uncontrolled",
        "mix": "taper",
        "households": 0,
    }
    whole = valleyfill.run(**flags | {"start": START - timedelta(hours=2), "hours": 8})
    cut = valleyfill.run(**flags).load["uncontrolled_kw"]
    assert cut.to_list() == whole.load["ev_kw"][2:].to_list() and 0 < cut.sum() < 20


def test_other_months_are_one_notice_and_no_failure(garage):
    text = render(garage._data, 200)
    assert title(garage._data).startswith("6 sessions,")
    assert "Left out of all figures: 2 rows outside this period." in text
    assert "Not scheduled" not in text and "outside" not in str(garage.summary["warnings"])
    assert garage.summary["unscheduled_kwh"] == 1200  # which `unmet_kwh` still includes
    assert list(figures(garage))[:3] == ["Hard limits", "Unmet energy", "Cost"]
    assert (
        figures(garage)["Unmet energy"]
        == "11.50 kWh | 3 sessions short; 39.00 of 50.50 kWh delivered"
    )
    assert cells(energy.short_table(garage._data))[1:] == [
        ["ev4", "ann", "in no slot", "only part of its stay is in this period", "6.00", "6.00"],
        ["ev3", "cy", "00:00 to 01:00", "only part of its stay is in this period", "3.00", "9.00"],
        ["ev5", "bob", "in no slot", "plugged in too briefly for its power", "2.50", "2.50"],
    ]


def test_the_energy_goal_shows_only_the_shortfall_in_the_horizon():
    result = valleyfill.run(fleet=log(), **SITE, capacity=10, goal="energy", mix="flexible")
    assert result.summary["objective"] == pytest.approx(1211.5, abs=1e-3)
    assert figures(result)["Objective"].startswith("11.50 kWh")
    assert result.plot("rounds").axes[0].lines[1].get_ydata()[-1] == pytest.approx(11.5, abs=0.1)


def test_each_user_has_sessions_energy_cost_and_shortfall(garage, tmp_path):
    garage.save(tmp_path, report=False)
    table = {row[0]: row[1:] for row in cells(accounts.by_user(valleyfill.load(tmp_path)._data))}
    costs = garage.profiles() @ PRICE
    assert list(table) == ["User", "Not named", "ann", "bob", "cy", "All"]
    assert table["ann"] == ["2", "1", "12.00", f"{costs[0]:.2f}", "6.00"]
    assert table["All"] == ["6", "3", "39.00", f"{garage.summary['cost']:.2f}", "11.50"]


def test_a_vehicle_that_comes_again_has_one_row(monkeypatch):
    fleet = log().rename({"driver": "vehicle"}).fill_null("eve")
    result = valleyfill.run(fleet=fleet, **SITE, method="uncontrolled", mix="flexible")
    monkeypatch.setattr(accounts, "MOST_NAMES", 2)
    assert [row[:2] for row in cells(accounts.by_vehicle(result._data))[1:]] == [
        *(["ann", "2"], ["bob", "2"], ["2 others, who draw less", "2"], ["All", "6"])
    ]


def test_a_report_compares_with_the_very_run_of_equal_sharing(tmp_path, monkeypatch):
    monkeypatch.setattr("valleyfill.results.views.report.write_plots", lambda *_: None)
    flags = SITE | {"fleet": log(), "capacity": 7, "price": PRICE, "mix": "flexible"}
    result = valleyfill.run(**flags, out=tmp_path)
    equal = valleyfill.run(**flags, online=True, method="equal").summary
    shown = {row[0]: row[3] for row in cells(money.otherwise(result._data))}
    assert shown[""] == "Equal sharing" and shown["Cost of that energy"] == f"{equal['cost']:.2f}"
    assert result.summary["equal_sharing"]["unmet_kwh"] == pytest.approx(equal["unmet_kwh"] - 1200)


def test_losses_never_read_as_more_than_was_needed(make_result):
    summary = {
        "requested_kwh": 100.0,
        "delivered_kwh": 103.0,
        "unmet_kwh": 2.0,
        "unmet_vehicles": 1,
    }
    assert figures(make_result(summary=summary))["Unmet energy"].endswith(
        "98.00 of 100.0 kWh delivered; another 5.000 kWh for losses or beyond the need"
    )


def test_a_grid_states_its_voltage_band(make_result):
    bus = {"element": "far", "time": "2024-01-15T21:00:00+00:00", "vm_pu": 0.97}
    found = {"lowest_voltage": bus, "highest_voltage": bus, "bands_pu": [[0.95, 1.05]]}
    found |= {"breaches": 0, "new_breaches": 0, "unsolved_slots": 0}
    flows = dict.fromkeys(("base", "uncontrolled", "scheduled"), found)
    result = make_result(summary={"power_flow": flows})
    assert figures(result)["AC power flow"].endswith("allowed 0.95 to 1.05 pu")
    assert "The band is 0.95 to 1.05 pu" in POWER_FLOW.html(result._data)
