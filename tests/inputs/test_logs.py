"""Fleets from files."""

import contextlib
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from valleyfill.inputs import load_conditions, load_fleet
from valleyfill.protocol.errors import InputError
from valleyfill.settings import ConditionSettings, FleetSettings

HEADER = "id,arrival,departure,energy_kwh,max_kw"
NIGHT = "2024-01-14T22:00,2024-01-15T06:00"


def windows(scenario):
    return list(zip(scenario.fleet.first, scenario.fleet.stop, strict=True))


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("Plug in time,Plug out time,Energy (Wh),Power (W)", f"{NIGHT},10000,7000", {}),
        ("Ankunft,Abfahrt,Lademenge (kWh),Leistung (kW)", f"{NIGHT},10,7", {}),
        ("Start,End,Energy,Power", f"{NIGHT},10000,7", {"fleet_units": "energy=Wh"}),
        (
            "Charge start,Charge end,Connection start,Connection end,kWhRequested,kWhDelivered,kW",
            f"2024-01-14T23:00,2024-01-15T01:00,{NIGHT},40,10,7",
            {},
        ),
        (
            "StartDate,StartTime,EndDate,EndTime,Connected time,Energy,Battery kWh,Avg kW",
            "14/01/2024,22:00,15/01/2024,06:00,08:00,10,60,1",
            {"max_kw": 7},
        ),
        ("Date,Start,End,kWh,kW", "2024-01-14,22:00,06:00,10,7", {}),
        ("Start,Charging time,Total duration,kWh,kW", "2024-01-14 22:00,1:30:00,8:00:00,10,7", {}),
        ("Start,Duration (min),kWh,kW", "2024-01-14 22:00,480,10,7", {}),
        ("arrival_hour,departure_hour,kWh,kW", "22,6,10,7", {}),
        (
            "Start Date,Start Time Zone,End Date,End Time Zone,Energy (kWh),Ended By,kW",
            "1/14/2024 14:00,PST,1/14/2024 22:00,PST,10,Customer,7",
            {"tz": "UTC"},
        ),
        (
            "a,b,c,d,e",
            "2024-01-14,22:00,2024-01-15 06:00,10,7",
            {"fleet_columns": "arrival=a+b,departure=c,energy=d,max_kw=e"},
        ),
    ],
)
def test_columns_are_found_by_their_usual_names(load, file, header, row, flags):
    scenario = load(fleet=file(header, row), start="2024-01-14T20:00", strict=True, **flags)
    assert windows(scenario) == [(8, 40)]
    assert (scenario.fleet.energy_kwh[0], scenario.fleet.max_kw[0]) == (10, 7)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 1439), st.integers(1, 1439)), max_size=8),
    st.integers(0, 23),
    st.sampled_from([6, 24, 36]),
)
def test_a_clock_stay_takes_the_whole_slots_of_its_best_day(load, file, stays, hour, hours):
    stays = [(60 * hour, 60), *stays]
    clock = "{:%H:%M}".format
    lines = [
        f"{n},{clock(datetime.min + timedelta(minutes=arrival))},"
        f"{clock(datetime.min + timedelta(minutes=arrival + length))},1,1"
        for n, (arrival, length) in enumerate(stays)
    ]
    scenario = load(fleet=file(HEADER, *lines), start=f"{hour}:00", hours=hours)
    for (arrival, length), window in zip(stays, windows(scenario), strict=True):
        starts = [arrival - 60 * hour + 1440 * day for day in range(-2, 4)]
        days = [set(range(s, s + length)) & set(range(60 * hours)) for s in starts]
        minutes = max(days, key=len)
        slots = [s for s in range(4 * hours) if minutes >= set(range(15 * s, 15 * s + 15))]
        assert list(range(*window)) == slots


def test_unusable_rows_are_kept_and_counted_in_one_warning(load, refusal, file):
    rows = {
        "": f"{NIGHT},0,",
        "no_arrival": ",2024-01-15T06:00,5,3",
        "no_departure": "2024-01-14T22:00,NA,5,3",
        "ends_before_start": "2024-01-14T22:00,2024-01-14T21:00,5,3",
        "no_energy": f"{NIGHT},,3",
        "negative_energy": f"{NIGHT},-5,3",
        "no_power": f"{NIGHT},5,0",
        "outside_horizon": "2024-01-16T22:00,2024-01-17T06:00,5,3",
    }
    path = file(HEADER, *(f"{n},{row}" for n, row in enumerate(rows.values())))
    scenario = load(fleet=path, start="2024-01-14T20:00")
    assert scenario.fleet.notes.tolist() == list(rows)
    assert set(windows(scenario)) == {(0, 0)}
    (warning,) = scenario.warnings
    assert "6 of 8 rows" in warning
    assert f"{path}: 1 row outside the horizon, left out" in scenario.notices
    assert "1 with negative energy (first in line 7)" in warning
    assert "--strict" in refusal(fleet=path, start="2024-01-14T20:00", strict=True)
    assert load(fleet=path, max_kw=11).fleet.max_kw.tolist() == [11, 3, 3, 3, 3, 3, 11, 3]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([HEADER, f"a,{NIGHT},5,-3"], "line 2: '-3' in column 'max_kw' is a negative power"),
        ([HEADER, f"a,{NIGHT},NaN,3"], "line 2: 'NaN'"),
        ([HEADER, f"a,{NIGHT},5,inf"], "line 2: 'inf'"),
        ([HEADER, f"a,{NIGHT},1e30,3"], "past the limit"),
        ([HEADER, "a,2024-01-14T22:00,2024-01-15T22:00,5,1e6"], "96 slots is past the limit"),
        ([HEADER, f"a,{NIGHT},5,3", f"a,{NIGHT},5,3"], "line 3: 'a' in column 'id' is a duplicate"),
        ([HEADER, f",{NIGHT},5,3"], "is not an id"),
        ([HEADER, f"{'é' * 129},{NIGHT},5,3"], "256 bytes"),
        ([HEADER, f"a,{NIGHT},-5,3"], "no row that can be scheduled"),
        ([HEADER, f"a,{NIGHT},5,3", "b,22:00,06:00,5,3"], "mixes clock times with dates"),
        ([HEADER, f"a,{NIGHT},5,3", "b,2024-01-14T22:00Z,,5,3"], "has no offset"),
        ([HEADER, f"a,{NIGHT},5,3", "b,2024-03-01T22:00,2024-03-02T06:00,5,3"], "--fold"),
        ([f"{HEADER},model", f"a,{NIGHT},5,3,os:system"], "'os:system' in column 'model' is not a"),
        (["id,arrival,energy_kwh,max_kw", "a,22:00,5,3"], "no column departure"),
        (["id,arrival,departure,max_kw", f"a,{NIGHT},3"], "no column energy_kwh"),
        (["id,arrival,departure,energy_kwh", f"a,{NIGHT},5"], "--max-kw"),
        (["arrival,departure,energy,kw", f"{NIGHT},12000,3"], "--fleet-units energy="),
        (["arrival,departure,AC kWh,DC kWh,kw", f"{NIGHT},5,4,3"], "--fleet-columns energy="),
        ([f"{HEADER},max_kw", f"a,{NIGHT},5,3,4"], "several columns"),
    ],
)
def test_a_bad_fleet_is_refused_with_its_cause(refusal, file, lines, cause):
    assert cause in refusal(fleet=file(*lines))


@settings(max_examples=60)
@given(
    st.integers(0, 14),
    st.sampled_from(["", "*", "^a$", "{0}", "%Y", '"', "24:00", "9999-12-31T23:59", "1e308"])
    | st.text(max_size=6),
)
def test_no_cell_causes_a_crash(load, file, place, text):
    cells = f"{HEADER},a,{NIGHT},5,3,b,{NIGHT},6,4".split(",")
    cells[place] = text
    with contextlib.suppress(InputError):
        load(fleet=file(*(",".join(cells[n : n + 5]) for n in (0, 5, 10))), tz="CET", fold=True)


def test_a_fleet_outside_the_horizon_names_both_spans(refusal, file):
    message = refusal(fleet=file(HEADER, f"a,{NIGHT},5,3"), start="2025-06-01")
    assert "2024-01-14T22:00 to 2024-01-15T06:00" in message
    assert "2025-06-01T00:00:00 to 2025-06-02T00:00:00" in message


def test_rows_name_their_models_and_bring_their_own_columns(load, file):
    path = file(
        f"{HEADER},model, Capacity_kWh ,Site",
        f"=1+1,{NIGHT},5,3,V2G,60,A",
        f"NA,{NIGHT},5,3,,,",
    )
    fleet = load(fleet=path, mix="flexible").fleet
    assert fleet.ids == ["=1+1", "NA"]
    assert [fleet.model_names[index] for index in fleet.model] == ["v2g", "flexible"]
    np.testing.assert_array_equal(fleet.columns["capacity_kwh"], [60, np.nan])
    assert fleet.columns["site"].tolist() == ["A", None]


def test_a_vehicle_that_comes_again_is_numbered_by_row(load, file):
    scenario = load(fleet=file("vehicle,start,end,kwh,kw", *[f"car,{NIGHT},5,3"] * 2))
    assert scenario.fleet.ids == ["ev1", "ev2"]
    assert "duplicate" in scenario.warnings[0]


@pytest.fixture(scope="module")
def month(file):
    """Ten stays from 17:00 to 05:00 UTC on each day of March 2024."""
    days = [datetime(2024, 3, day, 17) for day in range(1, 32) for _ in range(10)]
    lines = [f"{n},{t}Z,{t + timedelta(hours=12)}Z,5,3" for n, t in enumerate(days)]
    return file(HEADER, *lines)


def test_a_utc_log_meets_a_local_base_load(load, refusal, file, month):
    hours = [datetime(2024, 3, 30, 12) + timedelta(hours=n) for n in range(24) if n != 14]
    base = file("time,kw", *(f"{time},1" for time in hours))
    assert "--tz" in refusal(fleet=month, base_load=base)
    scenario = load(fleet=month, base_load=base, tz="Europe/Oslo", strict=True)
    assert scenario.conditions.horizon.slots == 92
    assert windows(scenario)[280:] == [(0, 0)] * 10 + [(24, 72)] * 10 + [(0, 0)] * 10


def test_folding_keeps_local_clock_times(load, month):
    scenario = load(fleet=month, fold=True, start="12:00", tz="Europe/Oslo")
    assert windows(scenario) == [(24, 72)] * 300 + [(28, 76)] * 10


def test_folding_over_a_week_keeps_weekdays(load, month):
    fleet = load(fleet=month, fold=True, start="2025-06-06T12:00", hours=168, tz="UTC").fleet
    assert (fleet.first[::10] // 96).tolist() == [day % 7 for day in range(31)]  # from a Friday


def test_a_sample_is_seeded_and_comes_from_the_horizon(load, refusal, month):
    flags = {"fleet": month, "start": "2024-03-02T12:00", "tz": "UTC", "evs": 4}
    ids = [load(seed=seed, **flags).fleet.ids for seed in (0, 0, 1)]
    assert ids[0] == ids[1] != ids[2]
    assert ids[0] == sorted(ids[0])
    assert set(ids[0]) < {str(n) for n in range(10, 20)}
    assert load(**flags).conditions.households == 4
    assert "more than the 310 rows" in refusal(**flags | {"evs": 311})


def test_a_time_that_comes_twice_gives_the_shorter_stay(load, file):
    path = file(
        HEADER, "a,2024-10-27 02:30,2024-10-27 05:00,1,1", "b,2024-10-27 00:00,2024-10-27 02:30,1,1"
    )
    scenario = load(fleet=path, start="2024-10-27", tz="Europe/Oslo")
    assert windows(scenario) == [(14, 24), (0, 10)]
    assert "2 rows with a time that a clock change blurs" in scenario.warnings[0]


def test_an_agent_places_a_log_as_a_whole_run_does(load, month):
    horizon = {"start": "2024-03-30T12:00", "tz": "Europe/Oslo"}
    vehicles = {"fleet": month, "evs": 20, "mix": "block,flexible"}
    whole = load(**horizon, **vehicles).fleet
    apart = load_fleet(
        FleetSettings(**vehicles),
        load_conditions(ConditionSettings(**horizon), 20).horizon,
        whole.model_names,
    ).fleet
    for name in ("ids", "first", "stop", "model", "notes"):
        assert np.array_equal(getattr(apart, name), getattr(whole, name))
    with pytest.raises(InputError, match="--fold"):
        load_fleet(
            FleetSettings(fleet=month), load_conditions(ConditionSettings(), 1).horizon, ["block"]
        )


@pytest.mark.parametrize(
    "ends",
    [
        "Heure de démarrage;Heure d'arrêt",
        "Entrée;Sortie",
        "Gestartet;Beendet",
        "Comienzo;Finalización",
        "Avvio;Arresto",
        "Gestart;Gestopt",
    ],
)
def test_the_ends_of_a_stay_in_other_languages(load, file, ends):
    fleet = load(fleet=file(f"{ends};kWh", "21:00;05:00;7,5"), max_kw=3, strict=True).fleet
    assert (fleet.first[0], fleet.stop[0], fleet.energy_kwh[0]) == (4, 36, 7.5)


def test_the_length_of_a_stop_is_not_its_end(load, file):
    fleet = load(fleet=file("Démarrage;Durée d'arrêt;kWh", "21:00;05:00;7,5"), max_kw=3).fleet
    assert (fleet.first[0], fleet.stop[0]) == (4, 24)


@pytest.fixture(scope="module")
def garages(file):
    rows = ["1,North,7,anna", "2,South,8,bo", "3,North,7,bo", "4,East,9,"]
    return file(
        "session,garage,site_no,User_ID,start,end,kwh,kw", *(f"{r},{NIGHT},5,3" for r in rows)
    )


@pytest.mark.parametrize(
    ("select", "ids"),
    [("north", "13"), ("fleet=North+East", "134"), ("site_no:8", "2"), ("North+bo", "3")],
)
def test_select_picks_a_site_from_a_log(load, garages, select, ids):
    fleet = load(fleet=garages, select=select, strict=True).fleet
    assert list(fleet.ids) == list(ids)
    assert fleet.lines.tolist() == [int(each) + 1 for each in ids]
    assert len(fleet.labels["user"]) == len(ids)


def test_select_never_picks_from_a_log_by_accident(load, refusal, file, garages):
    mixed = file(f"{HEADER},site", f"a,{NIGHT},5,3,North", f"b,{NIGHT},5,3,NORTH")
    assert "line 3: 'NORTH'" in refusal(fleet=mixed, select="North", strict=True)
    assert "no row has that name" in refusal(fleet=garages, select="West")
    rows = [f"{hour}:00,{zone},0.{hour}1" for zone in ("North", "West") for hour in range(24)]
    price = file("time,zone,price_per_kwh", *rows)
    scenario = load(fleet=garages, price=price, select="North")
    assert len(scenario.fleet) == 4 and "all rows are used" in str(scenario.warnings)
    assert len(load(fleet=garages, price=price, select="price=West,fleet=North").fleet) == 2
    horizon = scenario.conditions.horizon
    apart = load_fleet(FleetSettings(fleet=garages, select="West"), horizon, ["block"])
    assert "picks none of its rows" in str(apart.warnings)


@pytest.mark.parametrize(
    ("header", "label"),
    [
        *((header, "user") for header in ("userId", "Driver name", "idTag", "StartCard")),
        *((header, "named vehicle") for header in ("vehicle", "License plate", "Car ID")),
        *((header, None) for header in ("User_type", "Vehicle model", "number of cars")),
    ],
)
def test_a_column_that_names_a_user_or_a_vehicle_is_kept(load, file, header, label):
    labels = load(fleet=file(f"{HEADER},{header}", f"a,{NIGHT},5,3,007")).fleet.labels
    assert {name: each.tolist() for name, each in labels.items()} == (
        {label: ["007"]} if label else {}
    )
