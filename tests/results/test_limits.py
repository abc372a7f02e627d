"""Real runs under limits, small enough to work out by hand."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valleyfill
from valleyfill.results.views import sections
from valleyfill.results.views.energy import short_table
from valleyfill.results.views.headlines import headlines
from valleyfill.results.views.limits.section import LIMITS
from valleyfill.results.views.terminal import render

TIMES = [f"2024-01-15T0{hour}:00" for hour in range(4)]


def run(**flags):
    """Two vans store 30 kWh. The base load of 2, 2, 12 and 2 kW leaves them 8, 8, 0 and 8."""
    fleet = {"id": ["a", "b"], "arrival": [TIMES[0]] * 2, "departure": ["2024-01-15T04:00"] * 2}
    inputs = {
        "fleet": pl.DataFrame(fleet | {"energy_kwh": [15, 15], "max_kw": [11, 11]}),
        "base_load": pl.DataFrame({"time": TIMES, "kw": [2.0, 2, 12, 2]}),
        "slot_minutes": 60,
    }
    return valleyfill.run(**inputs, mix="flexible=1", capacity=10, processes=1, **flags)


@pytest.fixture(scope="module")
def short():
    price = pl.DataFrame({"time": TIMES, "price_per_kwh": [0.1, 0.2, 0.3, 0.4]})
    return run(price=price, demand_charge=2, efficiency=0.5)


def figures(result):
    return {each.label: f"{each.value} | {each.detail}" for each in headlines(result._data)}


def lines(axes):
    return {line.get_label(): list(line.get_ydata()[:4]) for line in axes.get_lines()}


def test_the_headlines_give_money_energy_breaches_and_what_binds(short):
    shown = figures(short)
    assert shown["Objective"].startswith("29.60 | money")
    assert shown["Cost"].startswith("5.600 | ")
    assert shown["Demand cost"] == "24.00 | uncontrolled 56.00, breaking limits to deliver more"
    assert shown["Deliverable"].startswith("24.00 kWh | at most")
    assert shown["Battery energy"] == "12.00 kWh | of 24.00 kWh from the grid"
    assert shown["Hard limits"].startswith("1 breach | the base load alone has 1 breach, and the")
    assert shown["Binding"] == "1 limit | capacity 00:00 to 04:00"
    text = render(short._data, 100)
    assert "kW²" not in text + sections.cards(short._data)
    assert short._repr_html_().count("<img") == 2


def test_the_plots_show_the_capacity_and_each_loading(short):
    assert lines(short.plot("load").axes[0])["Capacity"] == [10] * 4
    loading, price = short.plot("limits").axes
    assert lines(loading)["Base load"] == pytest.approx([20, 20, 120, 20])
    assert lines(loading)["Scheduled"] == pytest.approx([100, 100, 120, 100], abs=1e-3)
    assert lines(loading)["Uncontrolled"][0] == pytest.approx(240)
    assert lines(price)["Shadow price"] == short.limits["shadow_price"].to_list()
    assert price.get_ylabel() == "Money per kW"
    reward = short.summary["network"]["reward"]
    assert f"reward of {reward:.3f} for each further kWh" in LIMITS.meaning(short._data, [])


def test_rounds_that_break_a_limit_are_not_shown_as_a_gap(short):
    objective = short.plot("rounds").axes[0]
    assert set(lines(objective)) == {"Objective", "Bound on the result"}
    assert objective.get_ylabel() == "Money" and "may break limits" in objective.get_title("left")


def test_each_unmet_vehicle_has_its_cause(short):
    assert short_table(short._data).count('"prose">the site&#x27;s capacity left no room') == 2


def test_the_energy_goal_is_in_kwh():
    result = run(goal="energy")
    assert figures(result)["Objective"].startswith("6.000 kWh | not delivered")
    assert figures(result)["Certified gap"].endswith("at most 24.00 kWh can be delivered")
    assert result.plot("rounds").axes[0].get_ylabel() == "kWh not delivered"


def test_a_method_that_breaks_limits_is_shown_so():
    result = run(method="uncontrolled")
    assert figures(result)["Hard limits"].startswith(
        "2 breaches | the base load alone has 1 breach; "
    )
    assert "Binding" not in figures(result) and len(result.plot("limits").axes) == 1
    assert "the base load alone breaks 1 limit in 1 slot (capacity reaches 120.0%" in str(
        result.summary["warnings"]
    )


def test_limits_come_back_from_the_folder_and_go_into_parquet(short, tmp_path):
    short.save(tmp_path)
    opened = valleyfill.load(tmp_path)
    assert figures(opened) == figures(short)
    assert LIMITS.html(opened._data) == LIMITS.html(short._data)
    assert (tmp_path / "limits.png").exists()
    assert_frame_equal(pl.read_parquet(opened.export(tmp_path, "parquet")[-1]), short.limits)


def test_a_damaged_or_newer_network_is_refused(short, tmp_path):
    short.save(tmp_path, report=False)
    path = tmp_path / "network.npz"
    with np.load(path) as file:
        stored = dict(file)
    for change, message in (({"format": 4}, "has format 4"), ({"node": [0, 1]}, "does not match")):
        np.savez(path, **stored | change)
        with pytest.raises(valleyfill.InputError, match=message):
            valleyfill.load(tmp_path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(valleyfill.InputError, match=r"network\.npz cannot be read"):
        valleyfill.load(tmp_path)


@pytest.mark.filterwarnings("error::UserWarning")
def test_any_name_and_a_broken_limit_of_zero_can_be_drawn(make_result, under_limits):
    names = ["$x_{$", "変圧器"]
    result = under_limits(make_result([[2, 4], [0, 5]]), np.eye(2), 5, [0, 1], names=names)
    result._data.limits.loading[0, 0] = np.nan
    assert result.plot("limits")._repr_png_().startswith(b"\x89PNG")
    assert "over a limit of 0" in LIMITS.html(result._data)
