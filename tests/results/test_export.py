import asyncio
import json
import re
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from ocpp.messages import Call, validate_payload
from polars.testing import assert_frame_equal

from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon

FORMATS = ("ocpp1.6", "ocpp2.0.1", "ocpp2.1")
NOON = int(datetime(2024, 7, 1, 12, tzinfo=UTC).timestamp())

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*under 6 A")


@pytest.fixture
def export(tmp_path):
    """Exports, checks each payload against the OCPP schema, and gives the schedules by id."""

    def schedules(result, format="ocpp1.6", **options):
        (path,) = result.export(tmp_path, format, overwrite=True, **options)
        found = {}
        for entry in json.loads(path.read_text()):
            payload = entry["payload"]
            asyncio.run(validate_payload(Call("1", entry["action"], payload), format[4:]))
            profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
            assert profile["chargingProfileKind"] == "Absolute"
            schedule = profile["chargingSchedule"]
            found[entry["id"]] = schedule if format == "ocpp1.6" else schedule[0]
        return found

    return schedules


def periods(schedule):
    return [(step["startPeriod"], step["limit"]) for step in schedule["chargingSchedulePeriod"]]


@pytest.mark.parametrize("format", FORMATS)
def test_a_profile_covers_the_horizon_from_zero(make_result, export, format):
    found = export(make_result(), format)
    assert periods(found["ev0"]) == [(0, 0), (3600, 3300), (10800, 1000), (14400, 0)]
    assert periods(found["ev1"]) == [(0, 0)]
    assert periods(found["ev2"]) == [(0, 11000), (3600, 0), (10800, 7400)]
    for schedule in found.values():
        assert schedule["startSchedule"] == "2024-01-15T20:00:00Z"
        assert (schedule["duration"], schedule["chargingRateUnit"]) == (21600, "W")


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("options", "watts"),
    [({}, 1), ({"unit": "A"}, 690), ({"unit": "A", "phases": 1, "volts": 240}, 240)],
)
def test_the_limits_replay_the_schedule_in_whole_watts_or_tenths_of_an_ampere(
    make_result, export, tmp_path, format, options, watts
):
    rng = np.random.default_rng(1)
    kw = (rng.choice([0, 4.56789, 7.4, 11], (8, 24)) * rng.choice([1, 1.000001], (8, 24))).round(6)
    found = export(make_result(kw), format, **options)
    for profile, schedule in zip(kw, found.values(), strict=True):
        starts, limits = map(np.array, zip(*periods(schedule), strict=True))
        assert np.diff(limits).all()
        replayed = limits[np.searchsorted(starts, np.arange(24) * 3600, "right") - 1]
        assert np.abs(replayed - profile * 1000 / watts).max() < (0.1 if options else 1)
    decimals = re.findall(r'"limit": \d+\.?(\d*)', (tmp_path / f"{format}.json").read_text())
    assert {len(digits) for digits in decimals} == {1 if options else 0}


def test_a_current_too_small_for_a_charger_is_warned_of(make_result, export):
    with pytest.warns(UserWarning, match="under 6 A on 3 phases of 230 V.*: ev0"):
        found = export(make_result(), unit="A")
    assert found["ev2"]["chargingSchedulePeriod"][0] == {
        "startPeriod": 0,
        "limit": 16.0,
        "numberPhases": 3,
    }


@pytest.mark.parametrize(
    ("run", "options", "message"),
    [
        ({}, {"max_periods": 3}, r"more than 3 periods: ev0\."),
        ({"kw": [[1, -1], [1, 0], [0, 1]]}, {}, r"discharges.*: ev0\."),
        ({"status": ["unconfirmed", "ok", "unmet"]}, {}, r"unconfirmed: ev0\."),
        ({"status": ["diverged", "ok", "ok"]}, {}, r"diverged: ev0\."),
    ],
)
def test_a_schedule_that_cannot_be_sent_is_refused_by_name(
    make_result, export, tmp_path, run, options, message
):
    with pytest.raises(InputError, match=message):
        export(make_result(**run), **options)
    assert list(tmp_path.iterdir()) == []
    with pytest.warns(UserWarning, match=message):
        assert list(export(make_result(**run), skip_refused=True, **options)) == ["ev1", "ev2"]


def test_ocpp_2_0_1_has_a_cap_of_its_own(make_result, export):
    with pytest.raises(InputError, match="more than 1,024 periods"):
        export(make_result([np.arange(1025)]), "ocpp2.0.1", max_periods=5000)


def test_a_row_that_was_not_scheduled_gets_no_profile(make_result, export):
    with pytest.warns(UserWarning, match="left out.*: ev1"):
        assert list(export(make_result(status=["ok", "no_departure", "ok"]))) == ["ev0", "ev2"]


def test_ids_come_back_and_never_become_paths(make_result, awkward_ids, export, tmp_path):
    assert list(export(make_result(np.ones((len(awkward_ids), 1)), ids=awkward_ids))) == awkward_ids
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["ocpp1.6.json"]


@pytest.mark.parametrize(
    ("zone", "dated", "options", "start"),
    [
        ("Europe/Oslo", True, {}, "2024-07-01T12:00:00Z"),
        ("Europe/Oslo", True, {"date": "2025-01-10"}, "2025-01-10T13:00:00Z"),
        (None, True, {"tz": "Europe/Oslo"}, "2024-07-01T10:00:00Z"),
        (None, False, {"tz": "-05:00", "date": "2025-01-10"}, "2025-01-10T17:00:00Z"),
    ],
)
def test_the_start_is_in_utc(make_result, export, zone, dated, options, start):
    result = make_result(horizon=Horizon(NOON, 6, 60, zone, dated))
    assert export(result, **options)["ev0"]["startSchedule"] == start


def test_an_assumed_zone_or_day_is_stated(make_result, export):
    with pytest.warns(UserWarning) as caught:
        found = export(make_result(horizon=Horizon(NOON, 6, 60, None, dated=False)), phases=0)
    assert found["ev0"]["startSchedule"] == "2024-07-01T12:00:00Z"
    day, zone = (str(warning.message) for warning in caught)
    assert "--date" in day and "--tz" in zone


def test_a_clock_change_that_the_run_did_not_know_is_stated(make_result, export):
    result = make_result(horizon=Horizon(NOON + 10 * 3600, 6, 60))
    with pytest.warns(UserWarning, match="clock change"):
        export(result, tz="Europe/Oslo", date="2024-10-26")
    result = make_result(horizon=Horizon(NOON - 10 * 3600, 6, 60))
    for day in ("2024-03-31", "2024-10-27"):
        with pytest.raises(InputError, match="skip or repeat"):
            export(result, tz="Europe/Oslo", date=day)


@pytest.mark.parametrize(
    ("zone", "format", "options", "message"),
    [
        (None, "ocpp3", {}, "--format must be"),
        (None, "ocpp1.6", {"unit": "kW"}, "--unit must be"),
        (None, "ocpp1.6", {"max_periods": 0}, "--max-periods must be at least 1"),
        (None, "ocpp1.6", {"connector": 2**31}, "--connector must be at most 2,147,483,647"),
        (None, "ocpp1.6", {"volts": 1e30}, "--volts must be at most 1,500"),
        (None, "ocpp1.6", {"phases": 0, "unit": "A"}, "need --unit W"),
        (None, "ocpp1.6", {"tz": "Mars/Olympus"}, "--tz must be"),
        (None, "ocpp1.6", {"date": "soon"}, "--date must be"),
        (None, "ocpp1.6", {"periods": 3}, "no option 'periods'"),
        (None, "parquet", {"unit": "A"}, "applies to OCPP"),
        ("UTC", "ocpp1.6", {"tz": "Europe/Oslo"}, "this one is in UTC"),
    ],
)
def test_a_bad_option_is_named(make_result, tmp_path, zone, format, options, message):
    with pytest.raises(InputError, match=message):
        make_result(horizon=Horizon(NOON, 6, 60, zone)).export(tmp_path, format, **options)


def test_parquet_holds_the_tables_with_their_types(make_result, tmp_path):
    result = make_result(ids=["=1+1", "007", "x"])
    paths = result.export(tmp_path, "parquet")
    assert len(paths) == 5
    for path in paths:
        assert_frame_equal(pl.read_parquet(path), getattr(result, path.stem))
    first = pl.read_parquet(tmp_path / "schedule.parquet").row(0)
    assert first == ("=1+1", *(datetime(2024, 1, 15, h, tzinfo=UTC) for h in (21, 23)), 3.3)
