"""A Controller without an end: new series, announced limits, and the days going by."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import valleyfill

HOUR, BERLIN = timedelta(hours=1), ZoneInfo("Europe/Berlin")
START = datetime(2026, 6, 1, 18)  # a Monday


def rolling(**flags):
    usual = {"start": START, "slot_minutes": 60, "capacity": 11, "expect": "none", "processes": 1}
    return valleyfill.Controller(rolling=True, quiet=True, **(usual | flags))


def hourly(first, values, name="price_per_kwh"):
    return {"time": [first + n * HOUR for n in range(len(values))], name: list(values)}


def cheap_at(*hours):
    return [0.1 if hour in hours else 0.3 for hour in range(24)]


def charged(site, hours, kwh=11, **more):
    """The kW of a vehicle that comes now, by the hour of the clock."""
    site.arrive("a", departure=hours * HOUR, energy_kwh=kwh, max_kw=11, **more)
    slots = [(site.time.hour, site.step()["a"]) for _ in range(hours)]
    site.depart("a")
    return {hour: round(kw, 2) for hour, kw in slots if kw > 0.005}


@pytest.mark.parametrize("day", [datetime(2026, 3, 27), datetime(2026, 10, 23)], ids=str)
def test_a_tariff_by_weekday_follows_the_clock_through_its_change(day):
    tariff = {
        "days": ["Mon-Sun", "Mon-Sat", "Sun"],
        "start": ["00:00", "01:00", "05:00"],
        "end": ["24:00", "02:00", "06:00"],
        "price_per_kwh": [0.3, 0.1, 0.1],
    }
    with rolling(start=day, tz="Europe/Berlin", price=tariff) as site:
        nights = []
        for later in range(3):
            site.catch_up(evening := (day + timedelta(days=later, hours=20)).replace(tzinfo=BERLIN))
            assert site.time == evening
            nights.append(charged(site, 12))
    assert nights == [{1: 11}, {5: 11}, {1: 11}]


def test_a_season_begins_by_itself_and_a_long_pause_is_caught_up():
    tariff = {
        "months": ["Jan-Dec", "Apr-Sep", "Oct-Mar"],
        "start": ["00:00", "22:00", "03:00"],
        "end": ["24:00", "23:00", "04:00"],
        "price_per_kwh": [0.3, 0.1, 0.1],
    }
    with rolling(price=tariff) as site:
        assert charged(site, 12) == {22: 11}
        site.catch_up(datetime(2026, 11, 2, 18, 59))
        site.catch_up(START)
        assert site.time == datetime(2026, 11, 2, 18) and charged(site, 12) == {3: 11}


def test_prices_replace_what_was_known_and_the_latest_day_fills_in(capsys):
    midnight = START + 6 * HOUR
    with rolling(goal="cost") as site:
        assert charged(site, 2) == {18: 11}
        site.set_price(hourly(midnight - 24 * HOUR, cheap_at(4)))
        assert charged(site, 12) == {4: 11}
        assert "no price is known for 2026-06-02T00:00:00" in capsys.readouterr().err
        site.set_price(hourly(midnight + 24 * HOUR, cheap_at(2, 5)))
        site.set_price(hourly(midnight + 25 * HOUR, [0.4, 0.4]))
        for days in (1, 2, 40):
            site.catch_up(START + timedelta(days=days))
            assert charged(site, 12) == {5: 11}
        site.set_price({"time": ["00:00", "23:00"], "price_per_kwh": [0.3, 0.1]})
        site.set_price([0.2, 0.2, 0.2])
        assert charged(site, 24) == {23: 11}


def test_a_new_price_changes_a_plan_that_is_under_way():
    with rolling(price=hourly(START, [0.3, 0.3, 0.3, 0.1])) as site:
        site.arrive("a", departure=4 * HOUR, energy_kwh=11, max_kw=11)
        assert site.step() == {"a": 0}
        site.set_price(hourly(START + HOUR, [0.05, 0.3]))
        assert site.step() == pytest.approx({"a": 11})


def test_a_price_below_the_export_price_does_not_stop_it(capsys):
    with rolling(price=hourly(START, [0.3] * 4), export_price=0.08) as site:
        site.set_price(hourly(START, [0.3, -0.02, 0.3]))
        assert charged(site, 3) == {19: 11}
    assert "export price is above the price" in capsys.readouterr().err


@pytest.mark.parametrize(
    "given", [{}, {"forecast": [1.0] * 30}, {"base_load": [1.0] * 30}], ids=str
)
def test_a_forecast_holds_for_its_times_only(given):
    with rolling(goal="energy", **given) as site:
        site.set_forecast(hourly(START + HOUR, [8, 9], "load_kw"))
        usual = 11 - bool(given)
        assert charged(site, 4, 100) == {18: usual, 19: 3, 20: 2, 21: usual}


def test_a_limit_is_announced_and_the_vehicle_charges_ahead_of_it():
    with rolling(price=hourly(START, [0.3, 0.2, 0.1, 0.1, 0.1, 0.4])) as site:
        site.limit(kw=2, start=START + 2.5 * HOUR, end=4.25 * HOUR)
        site.limit(kw=10)  # which does not lift the window
        assert charged(site, 6, 20) == {18: 4, 19: 10, 20: 2, 21: 2, 22: 2}
        site.limit(kw=0, start=30 * HOUR, end=31 * HOUR)
        site.limit(share=1, start=30 * HOUR, end=31 * HOUR)
        site.limit(share=0.5, start=31.5 * HOUR)
        site.catch_up(30 * HOUR)
        assert charged(site, 3, 100) == {6: 10, 7: 5.5, 8: 5.5}


def test_the_peak_that_is_paid_for_lasts_until_the_month_ends():
    price = {"time": ["00:00", "20:00", "21:00"], "price_per_kwh": [0.3, 0.1, 0.3]}
    with rolling(start=datetime(2026, 6, 28, 18), price=price, demand_charge=10) as site:
        assert charged(site, 1, 8) == {18: 8}
        site.catch_up(datetime(2026, 6, 30, 18))
        assert charged(site, 4, 8) == pytest.approx({20: 8}, abs=0.05)
        site.catch_up(datetime(2026, 7, 1, 18))
        assert list(charged(site, 4, 8).values()) == pytest.approx([2] * 4, abs=0.05)


def test_a_log_is_expected_on_every_day():
    log = {"arrival": ["20:00"], "departure": ["22:00"], "energy_kwh": [22], "max_kw": [11]}
    with rolling(price=hourly(START, [0.3, 0.2] + [0.1] * 22), expect=log, mix="flexible") as site:
        site.catch_up(timedelta(days=9))
        assert charged(site, 4) == {19: 11}  # which leaves the cheap hours to the stand-in


def test_wrong_series_and_times_change_nothing():
    with rolling(price=hourly(START, [0.3, 0.1])) as site:
        for call, message in [
            (lambda: site.set_price(hourly(START - 9 * HOUR, [1, 2])), "none for a whole slot"),
            (lambda: site.set_price(hourly(START.replace(tzinfo=UTC), [0, 1])), "give it tz"),
            (lambda: site.set_price([0.0] * 99 + [1e30]), "check its unit"),
            (lambda: site.set_forecast("missing.csv"), "cannot read"),
            (lambda: site.limit(kw=0, start=2 * HOUR, end=HOUR), "after its start"),
            (lambda: site.catch_up("noon"), "datetime or a timedelta"),
            (lambda: site.step(base_kw={"shed": 1}), "one number"),
            (lambda: rolling(base_peak=5), "base_peak needs a horizon"),
        ]:
            with pytest.raises(valleyfill.InputError, match=message):
                call()
        assert charged(site, 2) == {19: 11}


def test_without_vehicles_six_weeks_leave_no_more_behind_than_two(tmp_path):
    sizes, rng = [], np.random.default_rng(0)
    with rolling(start=START, tz="Europe/Berlin", state=tmp_path) as site:
        for _ in range(6):
            site.set_price(rng.uniform(0.1, 0.4, 36).tolist())
            site.set_forecast({"time": ["00:00", "12:00"], "load_kw": rng.uniform(1, 2, 2)})
            site.limit(kw=5, start=HOUR, end=2 * HOUR)
            site.limit(kw=rng.uniform(8, 9))
            site.catch_up(timedelta(days=7))
            sizes.append(sum(path.stat().st_size for path in tmp_path.iterdir()))
    assert max(sizes) < 1.05 * sizes[1]
