"""`format-1` is what version 1.0.0 wrote. Never regenerate it: users have such folders."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import valleyfill

SAMPLE = Path(__file__).parent / "format-1"


def test_a_folder_of_the_first_release_still_opens_and_exports(tmp_path):
    result = valleyfill.load(SAMPLE)
    assert result.summary["peak_kw"] == 12.3
    assert result.vehicles.select("id", "delivered_kwh", "status").rows() == [
        ("=1+1", 9.0, "ok"),
        ("007", 10.0, "ok"),
        ("Škoda, red", 3.3, "unmet"),
        ("lost", 0.0, "no_departure"),
    ]
    assert result.profiles()[0].tolist() == [0, 0, 0, 3.7, 3.7, 1.6]
    assert result.load["time"][0] == datetime(2024, 10, 26, 22, tzinfo=UTC)
    result.save(tmp_path)
    assert "Škoda, red" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.warns(UserWarning, match="left out.*lost"):
        (profiles,) = result.export(tmp_path, "ocpp1.6")
    assert profiles.read_text().count('"startSchedule": "2024-10-26T22:00:00Z"') == 3


def test_a_real_run_comes_back_from_its_folder_and_adds_up(tmp_path):
    result = valleyfill.run(fleet="residential", evs=30, mix="block=0.5,flexible=0.5", rounds=4)
    result.save(tmp_path, report=False)
    opened = valleyfill.load(tmp_path)
    assert opened.summary == result.summary
    for name in ("schedule", "load", "rounds", "vehicles", "traffic"):
        assert_frame_equal(getattr(opened, name), getattr(result, name), check_exact=True)
    total_kw = opened.load["base_kw"].to_numpy() + opened.profiles().sum(axis=0)
    np.testing.assert_allclose(total_kw, opened.load["total_kw"], atol=1e-9)
    assert 0.25 * (total_kw**2).sum() == pytest.approx(opened.summary["objective"])
