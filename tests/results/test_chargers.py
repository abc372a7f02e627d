"""What vehicles get from chargers that obey the exported profiles."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import valleyfill
from tests.results.charger import Rejected, Site, Station, when
from valleyfill import InputError, Result

FORMATS = ("ocpp1.6", "ocpp2.0.1", "ocpp2.1")
START = "2024-01-15T20:00Z"
SESSIONS = [[0, 0, 0, 0, 7.4, 7.4], [11, 11, 0, 0, 0, 0], [0, 5, 5, 5, 0, 0]]


@pytest.fixture
def send(tmp_path):
    """Exports a result, and gives the site that received it and the warnings."""

    def sent(result, format="ocpp2.1", site=None, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            (path,) = result.export(tmp_path, format, overwrite=True, **options)
        return (site or Site()).send(path), " ".join(str(each.message) for each in caught)

    return sent


def detailed(result, **details):
    texts = ("station", "connector")
    arrays = {name: np.array(v, object if name in texts else float) for name, v in details.items()}
    data = result._data
    return Result(replace(data, vehicles=replace(data.vehicles, details=arrays)))


@pytest.fixture
def log(make_result):
    def logged(kw=SESSIONS, **details):
        places = {"station": ["hall"] * 3, "connector": ["1", "01", "2"]}
        stays = {"first_slot": [3, 0, 0], "stop_slot": [6, 3, 6]}
        return detailed(make_result(kw), **places | stays | details)

    return logged


def powers(site, result, **supply):
    slots = result._data.horizon.slots
    return np.array([site.kw(name, START, slots, **supply) for name in result.vehicles["id"]])


@pytest.mark.parametrize("format", FORMATS)
def test_a_connector_gets_one_profile_with_all_its_sessions(log, send, tmp_path, format):
    site, said = send(log(), format)
    assert site.kw("hall", START, 6).tolist() == [11, 11, 0, 0, 7.4, 7.4]
    assert site.kw("hall", START, 6, connector=2).tolist() == SESSIONS[2]
    entries = json.loads((tmp_path / f"{format}.json").read_text())
    assert [entry["ids"] for entry in entries] == [["ev1", "ev0"], ["ev2"]]
    assert said == ""


@pytest.mark.parametrize(
    ("details", "message"),
    [
        (
            {"stop_slot": [6, 4, 6]},
            "sessions overlap.*: ev1, ev0. They are at connector 1 of 'hall'",
        ),
        ({"connector": ["A", "A", "2"]}, "has no number: ev1, ev0"),
        ({"connector": ["0", "0", "2"]}, "connector 0 would also steer.*: ev1, ev0"),
        ({"kw": [[0, 0, 0, -5, 5, 0], *SESSIONS[1:]]}, "at their connector discharges.*: ev1, ev0"),
    ],
)
def test_a_connector_is_refused_whole(log, send, details, message):
    with pytest.raises(InputError, match=message):
        send(log(**details), "ocpp1.6")
    site, said = send(log(**details), "ocpp1.6", skip_refused=True)
    assert [each["place"][0] for each in site.stations["hall"].profiles] == [2]
    assert "2 vehicles refused" in said


def test_a_station_with_one_connector_needs_no_number(log, send):
    site, said = send(log(station=["a", "a", None], connector=["CCS", "CCS", None]), connector=4)
    assert site.kw("a", START, 6, connector=4).tolist() == [11, 11, 0, 0, 7.4, 7.4]
    assert site.kw("ev2", START, 6, connector=4).tolist() == SESSIONS[2]
    assert "a number for connector 'CCS' of 'a', so 4 is used" in said


@pytest.mark.parametrize("format", FORMATS[1:])
def test_the_next_horizon_joins_and_a_new_plan_replaces(log, send, format):
    site, _ = send(log(), format)
    later = log()._data
    horizon = replace(later.horizon, start_seconds=later.horizon.start_seconds + 6 * 3600)
    send(Result(replace(later, horizon=horizon)), format, site)
    send(log(np.array(SESSIONS) * 2), format, site)
    assert site.kw("hall", START, 13, connector=2).tolist() == [
        *(0, 10, 10, 10, 0, 0, *SESSIONS[2], np.inf)
    ]


@pytest.mark.parametrize("unit", ["W", "A"])
def test_each_session_has_its_own_phases_and_voltage(log, send, unit):
    result = log(phases=[1, np.nan, 3], volts=[200, np.nan, 400])
    site, said = send(result, unit=unit, phases=2)
    hours = [when(f"2024-01-15T{hour}:00Z") for hour in (20, 22, 23)]
    assert [site.stations["hall"].period(1, time)["numberPhases"] for time in hours] == [2, 2, 1]
    assert site.kw("hall", START, 6, volts=200)[4] == pytest.approx(7.4)
    assert "1 vehicle with limits under 6 A on 3 phases of 400 V" in said and "ev2" in said


def test_direct_current_has_no_phases_and_no_least_current(make_result, send):
    assert send(make_result(), site=Site(phases=0), phases=0)[1] == ""
    with pytest.raises(Rejected, match="44 and 45"):
        send(make_result(), site=Site(phases=0))


def test_phases_that_are_assumed_for_a_dc_power_are_warned_of(make_result, send):
    result = make_result([[20], [43], [60], [60]])
    result = detailed(result, max_kw=[50, 43, np.nan, 60], phases=[np.nan, np.nan, np.nan, 3])
    assert re.search(r"over 44 kW.*DC.*: ev0, ev2\. .*--phases 0", send(result)[1])
    assert send(result, phases=0)[1] == ""


def test_connector_0_and_an_exceeded_soft_limit_are_warned_of(make_result, send):
    limit = {"kw": 30.0, "met": False, "excess": [{"slot": 0, "time": "", "excess_kw": 1.5}]}
    _, said = send(make_result(summary={"limit": limit}), connector=0)
    assert "connector 0 stands for every connector" in said
    assert "exceeds its --limit of 30 kW in 1 slot, by up to 1.5 kW" in said


@pytest.mark.parametrize(("unit", "step_kw"), [("W", 0.001), ("A", 0.069)])
def test_rounding_leaves_no_vehicle_short(make_result, send, unit, step_kw):
    rng = np.random.default_rng(2)
    kw = (rng.random((12, 6)) * rng.choice([0, 1, 11], (12, 6))).repeat(4, axis=1).round(6)
    kw[0], kw[1] = 0.8625, 11  # 1.25 A throughout; and all that the vehicle can take
    result = detailed(make_result(kw), max_kw=[11] * 12)
    site, said = send(result, unit=unit)
    drawn = powers(site, result).clip(max=11)
    assert np.abs(drawn - kw).max() < step_kw and (drawn[kw == 0] == 0).all()
    extra_kwh = (drawn - kw).sum(axis=1)
    assert (extra_kwh >= -1e-3).all() and (extra_kwh <= step_kw + 1e-3 * kw.sum(axis=1)).all()
    assert "short" not in said


def test_a_remainder_takes_no_period_that_the_charger_lacks(make_result, send):
    result = make_result([[0, *[0.8625] * 4, 0]])
    for most, amperes in ((4, [0, 1.3, 1.3, 1.2, 1.2, 0]), (3, [0, 1.3, 1.3, 1.3, 1.3, 0])):
        site, _ = send(result, unit="A", max_periods=most)
        assert powers(site, result)[0] / 0.69 == pytest.approx(amperes)


@pytest.mark.parametrize("phases", [1, 2, 3])
@pytest.mark.parametrize("unit", ["W", "A"])
def test_ocpp_2_1_discharges_and_never_more_than_planned(make_result, send, unit, phases):
    kw = [[5.0, -7.4, -7.4, 0, 6.1234, 0], [0, 0, 5, 5, 0, 0]]
    site, _ = send(result := make_result(kw), unit=unit, phases=phases)
    drawn = powers(site, result)
    assert drawn == pytest.approx(np.array(kw), abs=0.069)
    assert drawn[0, 1:3].sum() >= -14.8 - 1e-9 and drawn[0].clip(0).sum() >= 11.1224


def test_only_a_connector_that_discharges_on_several_phases_leaves_amperes(log, send):
    kw = [[0, 0, 0, 6.001, -5.002, 0], [7.003, 0, 0, 0, 0, 0], [0, 2.3, -4.6, 0, 0, 0]]
    site, said = send(log(kw, phases=[3, 1, 1]), unit="A")
    assert [each["chargingRateUnit"] for each in site.stations["hall"].profiles] == ["W", "A"]
    assert site.kw("hall", START, 6).tolist() == [7.003, 0, 0, 6.001, -5.002, 0]
    assert site.kw("hall", START, 6, connector=2) == pytest.approx(kw[2])
    assert re.fullmatch(r"2 vehicles in watts.*: ev1, ev0\.", said)


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({"setpoint_L2": -5000}, "V2X.10"),
        ({"dischargeLimit_L3": -5000}, "V2X.10"),
        ({"limit_L2": 0}, "K01.FR.144"),
        ({"setpoint": -5001}, "V2X.05"),
        ({"setpoint": 1}, "V2X.05"),
        ({"operationMode": "ChargingOnly"}, "per operation mode"),
        ({"numberPhases": 3}, "K01.FR.44 and 45"),
        ({"startPeriod": 1}, "K01.FR.31"),
    ],
)
def test_the_station_rejects_what_ocpp_2_1_forbids(make_result, tmp_path, change, rule):
    (path,) = make_result([[-5]]).export(tmp_path, "ocpp2.1", phases=2)
    payload = json.loads(path.read_text())[0]["payload"]
    Station(phases=2).receive(payload, "2.1")
    payload["chargingProfile"]["chargingSchedule"][0]["chargingSchedulePeriod"][0] |= change
    with pytest.raises(Rejected, match=rule):
        Station(phases=2).receive(payload, "2.1")


def random_limits(rng, kind):
    """Rows over four nodes, and a base load that may be fed back."""
    if kind == "phases":
        return rng.choice([0, 0.5, 1], (3, 4)) * np.exp(2j * rng.integers(3, size=(3, 4))) + 0.01, 0
    tree = np.array([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 0, 1]])
    return tree, -300.0 if kind == "feeding" else 3.0


@pytest.mark.parametrize("kind", ["tree", "feeding", "phases", "discharging"])
@pytest.mark.parametrize("seed", range(3))
def test_rounding_keeps_limits_that_are_full(make_result, under_limits, send, kind, seed):
    rng = np.random.default_rng(seed)
    kw = (rng.random((12, 12)) * 8 - 3 * (kind == "discharging")).round(6)
    (a, base_kw), node = random_limits(rng, kind), np.arange(12) % 4
    cap_kw = np.abs(base_kw + a[:, node] @ kw) + 1e-6
    result = under_limits(make_result(kw), a, cap_kw, node, base_kw=base_kw)
    if kind == "discharging":  # those on one phase stay in amperes, with steps as large as on three
        result = detailed(result, phases=[1, 1, 3] * 4, volts=[690] * 12)
    site, said = send(result, unit="A")
    drawn = powers(site, result, volts=690 if kind == "discharging" else 230)
    assert (np.abs(base_kw + a[:, node] @ drawn) <= cap_kw + 1e-8).all()
    lacking_kwh = (kw.clip(0) - drawn.clip(0)).sum(axis=1)
    assert lacking_kwh.max() < 0.069 * 12 / 2  # what rounding down would take from the average
    if (short := lacking_kwh[lacking_kwh > 1e-3]).any():
        assert f"left {short.sum():.3f} kWh short in all" in said
    else:
        assert "short" not in said


def test_scarce_room_goes_to_the_vehicle_that_lacks_most(make_result, under_limits, send):
    amperes = np.array([[15.06, 15.06, 15.06, 15.06], [1.04, 1.14, 1.04, 1.14]])
    kw = (amperes * 0.69).round(6)
    result = under_limits(make_result(kw), [[1]], kw.sum(axis=0), [0, 0])
    drawn = powers(send(result, unit="A")[0], result)
    assert drawn[1].sum() >= kw[1].sum() and drawn.sum() == pytest.approx(kw.sum())


def test_limits_that_no_rounding_keeps_are_refused(make_result, under_limits, send):
    result = under_limits(make_result([[5.0]]), [[1]], 0.001, [0], base_kw=-5)
    with pytest.raises(InputError, match="no rounding was found that keeps the limit 'line0'"):
        send(result, unit="A")
    assert powers(send(result)[0], result).tolist() == [[5]]


def test_a_schedule_that_breaks_hard_limits_goes_to_no_charger(make_result, send, tmp_path):
    result = make_result(summary={"method_breaches": 3})
    with pytest.raises(InputError, match=r"paper breaks the hard limits \(3 breaches\)"):
        send(result, skip_refused=True)
    assert not list(tmp_path.iterdir()) and result.export(tmp_path, "parquet")


def test_a_log_goes_through_a_run_and_its_folder_to_the_chargers(send, tmp_path):
    fleet = {
        "arrival": [f"2024-01-15T{hour}:00Z" for hour in ("08", "13", "09")],
        "departure": [f"2024-01-15T{hour}:00Z" for hour in (12, 18, 17)],
        "energy_kwh": [17.0, 13, 31],
        "max_kw": [11.0, 7.4, 11.0],
        "station": ["007"] * 3,
        "connector": [1, 1, 2],
        "phases": [3, 1, None],
    }
    flags = {"start": "2024-01-15T08:00Z", "hours": 10, "mix": "flexible=1", "processes": 1}
    valleyfill.run(fleet=pl.DataFrame(fleet), capacity=7, out=tmp_path / "a", report=False, **flags)
    site, _ = send(valleyfill.load(tmp_path / "a"), unit="A")
    one, two = (site.kw("007", flags["start"], 40, 15, connector) for connector in (1, 2))
    assert (one + two).max() <= 7
    kwh = np.array([one[:16].sum(), one[20:].sum(), two.sum()]) / 4
    assert kwh == pytest.approx([17, 13, 31], abs=0.05)
