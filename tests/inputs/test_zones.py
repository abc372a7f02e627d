from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import valleyfill
from valleyfill.inputs.timeline.zones import from_wall, to_wall, zone_with_offsets

YEAR = np.arange(1_704_067_200, 1_735_689_600, 1800.0)


@pytest.mark.parametrize(
    "name", ["Europe/Dublin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kolkata"]
)
def test_conversions_agree_with_zoneinfo_all_year(name):
    zone = ZoneInfo(name)
    walls = YEAR.astype("M8[s]").tolist()
    for fold, instants in enumerate(from_wall(YEAR, name)):
        assert instants.tolist() == [w.replace(tzinfo=zone, fold=fold).timestamp() for w in walls]
    local = [datetime.fromtimestamp(instant, zone).replace(tzinfo=None) for instant in YEAR]
    assert to_wall(YEAR, name).astype("M8[s]").tolist() == local


def test_offsets_lead_back_to_a_zone_that_has_them():
    offsets = to_wall(YEAR, "America/St_Johns") - YEAR
    assert np.array_equal(to_wall(YEAR, zone_with_offsets(YEAR, offsets)) - YEAR, offsets)


NIGHT_RATE = {"hours": ["23-5", "5-23"], "price": [0.1, 0.2]}
AUTUMN = "2025-11-01T20:00-04:00"


def slips(load, **flags):
    warnings = load(**{"evs": 1, "base_load": [1] * 96} | flags).warnings
    return any("fixed offset" in warning for warning in warnings)


@pytest.mark.parametrize("start", [AUTUMN, "2025-03-29T18:00+02:00", "2025-10-04T18:00+09:30"])
def test_a_fixed_offset_over_a_clock_change_is_warned_of(load, file, start):
    assert slips(load, start=start, price=NIGHT_RATE)
    assert slips(load, start=start, base_load=None)
    assert slips(load, start=start, fleet=file("arrival,departure,kwh,kw", "21:00,06:00,5,3"))


@pytest.mark.parametrize(
    "flags",
    [
        {"start": "2025-07-01T20:00-04:00"},
        {"start": "2025-11-01T20:00+09:00"},
        {"tz": "-04:00"},
        {"tz": "America/New_York"},
        {"start": pd.Timestamp("2025-11-01T20:00", tz="America/New_York")},
        {"price": {"hours": ["0-24"], "price": [0.1]}},
        {"price": None},
    ],
)
def test_no_warning_where_no_local_time_can_slip(load, flags):
    assert not slips(load, **{"start": AUTUMN, "price": NIGHT_RATE} | flags)


def test_a_quiet_controller_shows_the_warning(capsys):
    valleyfill.Controller(start=AUTUMN, price=NIGHT_RATE, processes=1, quiet=True).close()
    assert "warning: the horizon has the fixed offset -04:00" in capsys.readouterr().err
