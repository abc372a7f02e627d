import io
import os
import subprocess
import sys

import numpy as np
import pytest

from valleyfill.protocol.horizon import Horizon
from valleyfill.results.views.terminal import render, show
from valleyfill.results.views.wording import amount, share


def line(text, label):
    return " ".join(next(row for row in text.splitlines() if row.startswith(label)).split())


def shown(result):
    return render(result._data, 200)


def test_the_summary_gives_the_horizon_and_the_peak_beside_uncontrolled(make_result):
    text = shown(make_result(summary={"peak_kw": 150.0, "uncontrolled_peak_kw": 200.0}))
    assert "2024-01-15T20:00:00+00:00 to 2024-01-16T02:00:00+00:00" in text
    assert line(text, "Peak").startswith("Peak 150.0 kW 25% below uncontrolled 200.0 kW")
    assert line(text, "Certified gap").startswith("Certified gap 1.5%")
    assert line(text, "Traffic") == "Traffic 7.3 kB 6.4 kB down, 900 B up, 16 messages"
    assert "Cost" not in text and "Unconfirmed" not in text


@pytest.mark.parametrize(
    ("peak_kw", "before_kw", "expected"),
    [(110.0, 100.0, "kW 10% above uncontrolled"), (-20.0, -10.0, "kW uncontrolled -10.00 kW")],
)
def test_a_peak_is_not_made_to_look_better(make_result, peak_kw, before_kw, expected):
    result = make_result(summary={"peak_kw": peak_kw, "uncontrolled_peak_kw": before_kw})
    assert expected in line(shown(result), "Peak")


def test_every_kind_of_trouble_is_shown(make_result):
    excess = [{"slot": n, "time": f"0{n}:00", "excess_kw": kw} for n, kw in enumerate([1, 4.5, 2])]
    summary = {
        "gap": None,
        "lower_bound": None,
        "cost": 12.5,
        "uncontrolled_cost": 20.0,
        "limit": {"kw": 30.0, "met": False, "excess": excess},
        "unconfirmed": ["\x1b[2J", *"abcdef"],
        "unscheduled": {"no_departure": 2},
        "stop_reason": "my own rule",
    }
    text = shown(make_result(status=["unmet", "ok", "ok"], summary=summary))
    assert line(text, "Certified gap") == "Certified gap none this run has no lower bound"
    assert line(text, "Cost") == "Cost 12.50 uncontrolled 20.00"
    assert line(text, "Limit").endswith("30.00 kW passed in 3 slots; most by 4.500 kW at 21:00")
    assert line(text, "Unmet").startswith("Unmet energy 2.500 kWh 1 vehicle short")
    assert line(text, "Unconfirmed") == r"Unconfirmed 7 vehicles \x1b[2J, a, b, c, d and 2 more"
    assert "no departure (2)" in text and "my own rule" in text


def test_the_chart_stacks_charging_on_the_base_load(make_result):
    result = make_result(
        [[0, 40, -20]], base_kw=np.array([50.0, 20, 50]), uncontrolled_ev_kw=np.array([50.0, 0, 0])
    )
    rows = [row[10:].ljust(48) for row in shown(result).splitlines()[3:13]]
    columns = ["".join(row[column] for row in reversed(rows)) for column in (0, 16, 32)]
    assert columns == ["░░░░░    ·", "░░████    ", "░░░▽▽     "]


def test_a_long_horizon_fits_the_width_and_keeps_its_peak(make_result):
    kw = np.zeros((1, 10_080))
    kw[0, 5_001] = 500
    result = make_result(
        kw, horizon=Horizon(0, 10_080, 1), base_kw=0 * kw[0], uncontrolled_ev_kw=0 * kw[0]
    )
    text = render(result._data, 80)
    assert max(map(len, text.splitlines())) <= 80
    assert "█" in line(text, "500.0 kW")


def test_a_stream_that_takes_only_ascii_gets_ascii(make_result, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    show(make_result(summary={"unconfirmed": ["Škoda"]})._data)
    text = stream.buffer.getvalue().decode("ascii")
    assert "# scheduled" in text and "kW^2*h" in text and r"\u0160koda" in text


def test_showing_needs_no_heavy_library_and_survives_a_closed_pipe():
    script = """
import runpy, sys
from valleyfill.results.views.terminal import show
show(runpy.run_path(sys.argv[1])["build"]()._data)
sys.exit(" ".join({"polars", "matplotlib", "plotly"} & set(sys.modules)) or 0)
"""
    read, write = os.pipe()
    os.close(read)
    builder = os.path.join(os.path.dirname(__file__), "conftest.py")
    done = subprocess.run(
        [sys.executable, "-c", script, builder], stdout=write, stderr=subprocess.PIPE
    )
    os.close(write)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_small_number_never_reads_as_zero():
    assert [amount(x) for x in (-0.0, 2e-6, 0.0123456, 1234567.89)] == [
        *("0", "2e-06", "0.01235", "1,234,567.9")
    ]
    assert [share(x) for x in (0, 1.3e-6, 3.6e-4, 12.5)] == ["0%", "0.00013%", "0.036%", "1,250%"]
    assert share(0.99999) == "100%"
