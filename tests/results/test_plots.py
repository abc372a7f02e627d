import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from valleyfill.broker.methods import METHODS
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.results.views import occupancy
from valleyfill.results.views.colors import method_color
from valleyfill.results.views.times import time_axis


def lines(axes):
    return {line.get_label(): line.get_ydata() for line in axes.get_lines()}


def test_the_load_plot_shows_totals_that_include_the_base_load(make_result):
    result = make_result(
        [[0, 3]],
        base_kw=np.array([10.0, 5]),
        target_kw=np.array([9.0, 9]),
        price=np.array([0.3, -0.1]),
        summary={"limit": {"kw": 12.0, "met": True, "excess": []}},
    )
    load, price = map(lines, result.plot("load").axes)
    expected = {"Base load": [10, 5], "Scheduled": [10, 8], "Uncontrolled": [13, 5]}
    for label, values in (expected | {"Target": [9, 9], "Limit": [12, 12]}).items():
        assert load[label][:2].tolist() == values
    assert price["Price"][:2].tolist() == [0.3, -0.1]


def test_the_gap_of_the_last_round_is_the_gap_of_the_run(make_result):
    gap, escape = map(lines, make_result().plot("rounds").axes)
    assert gap["Certified gap"][-1] == pytest.approx(1.5)  # in per cent, as on its card
    assert escape["Escape probability"].tolist() == [1, 1 / 2, 1 / 3]


def test_a_run_without_bound_or_draws_shows_what_it_has(make_result):
    result = make_result(summary={"gap": None, "lower_bound": None})
    result._data.rounds["escape_probability"] = [None] * 3
    objective, moved = map(lines, result.plot("rounds").axes)
    assert objective["L"][-1] == result.summary["objective"]
    assert moved["Moved"].tolist() == [3, 1, 1]


def test_the_image_of_a_fleet_is_the_mean_of_its_sorted_profiles(make_result, monkeypatch):
    for name, value in {"MOST_ROWS": 4, "MOST_COLUMNS": 4}.items():
        monkeypatch.setattr(occupancy, name, value)
    monkeypatch.setattr("valleyfill.results.data.PIECE_RUNS", 5)
    kw = np.random.default_rng(0).choice([0, 0, 0, -2, 7.5], (23, 11))
    kw[5] = 0
    slots, vehicles, cells = occupancy.occupancy(make_result(kw)._data)
    active = [row for row in kw if row.any()]
    ordered = np.array(sorted(active, key=lambda row: row.nonzero()[0][[0, -1]].tolist()))
    expected = [
        [block.mean() for block in np.split(group, slots[1:-1], axis=1)]
        for group in np.split(ordered, vehicles[1:-1])
    ]
    assert (slots[-1], vehicles[-1]) == (11, len(active))
    np.testing.assert_allclose(cells, expected, atol=1e-6)


def test_the_axis_names_its_offset_when_the_clocks_change():
    start, label = time_axis(Horizon(1729980000, 25, 60, "Europe/Oslo"))
    assert str(start) == "2024-10-27T00:00:00"
    assert "UTC+02:00" in label


def test_saving_draws_every_plot_and_leaves_matplotlib_as_it_was(make_result, tmp_path):
    before = repr(matplotlib.rcParams), "matplotlib.pyplot" in sys.modules
    make_result().save(tmp_path)
    assert (repr(matplotlib.rcParams), "matplotlib.pyplot" in sys.modules) == before
    for name in ("load", "rounds", "schedule", "traffic"):
        assert imread(tmp_path / f"{name}.png").std() > 0.05
        assert ElementTree.parse(tmp_path / f"{name}.svg").getroot().tag.endswith("svg")


def test_an_unknown_plot_lists_the_known_ones(make_result):
    with pytest.raises(InputError, match=r"load, schedule, online, limits, rounds, traffic"):
        make_result().plot("valley")


def test_a_notebook_gets_figures_and_a_picture_and_no_markup_from_ids(make_result):
    result = make_result(summary={"unconfirmed": ["<script>"]})
    html = result._repr_html_()
    assert "1.5%" in html and "data:image/png;base64,iVBOR" in html
    assert "&lt;script&gt;" in html and "<script" not in html
    assert result.plot("traffic")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("method", ["paper", "fast", "rules.py:Damped"])
def test_a_method_has_one_colour_in_every_plot_and_no_other_method_s(make_result, method):
    result = make_result(summary={"method": method})
    colors = {
        line.get_label(): line.get_color()
        for name in ("load", "rounds", "traffic")
        for axes in result.plot(name).axes
        for line in axes.lines
        if not line.get_label().startswith("_")
    }
    assert colors.pop("Uncontrolled") == method_color("uncontrolled")
    taken = [method_color(name) for name in (*METHODS, "central", "Damped")]
    assert colors.pop("Base load") not in taken and len(set(taken)) == len(taken)
    assert set(colors.values()) == {method_color(method.removeprefix("rules.py:"))}


def test_a_month_has_dates_and_a_small_fleet_has_names(make_result):
    kw = np.zeros((3, 720))
    kw[:, 5] = [1, 2, 3]
    result = make_result(kw, ids=["van10", "van2", "bus"], horizon=Horizon(1572566400, 720, 60))
    axes = result.plot("schedule").axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["bus", "van2", "van10"]
    assert axes.collections[0].get_array()[:, 1].tolist() == pytest.approx([1, 2 / 3, 1 / 3], 1e-5)
    assert all(
        " Nov" in each.get_text() or "1 Dec" in each.get_text() for each in axes.get_xticklabels()
    )
