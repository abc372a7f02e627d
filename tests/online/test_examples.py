"""The two programs that drive a Controller, each judged by the other side."""

import asyncio
import json
import runpy
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import valleyfill

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def example():
    pytest.importorskip("acnportal")
    return runpy.run_path(str(EXAMPLES / "acnsim_algorithm.py"))


@pytest.mark.filterwarnings("error:Invalid schedule")
def test_acnsim_finds_the_limits_held_and_more_energy_than_its_own(example, capsys):
    example["main"]()
    ours, theirs = capsys.readouterr().out.splitlines()
    assert ours.endswith("limits held")
    percent = [float(line.split(": ")[1].split("%")[0]) for line in (ours, theirs)]
    assert 100 > percent[0] > percent[1]


@pytest.mark.filterwarnings("error:Invalid schedule")
@pytest.mark.parametrize(
    ("method", "order"), [("edf", "earliest_deadline_first"), ("llf", "least_laxity_first")]
)
def test_each_vehicle_gets_what_acnsims_own_queue_gives_it(example, method, order, monkeypatch):
    monkeypatch.setitem(example["simulate"].__globals__, "DAYS", 1)
    algorithms = example["algorithms"]
    queue = algorithms.SortedSchedulingAlgo(getattr(algorithms, order))
    # ACN-Sim finds a current only to 0.01 A, which is enough to swap two that are nearly tied.
    search = queue.max_feasible_rate
    queue.max_feasible_rate = lambda *given, eps, lb: search(*given, eps=1e-5, lb=lb)
    theirs = example["simulate"](queue)
    ours = example["steered"](method=method)
    kwh = [[ev.energy_delivered for ev in run.ev_history.values()] for run in (ours, theirs)]
    assert kwh[0] == pytest.approx(kwh[1], abs=0.01)


@pytest.fixture
def central():
    """The OCPP example's own globals, so that a test can change its site."""
    pytest.importorskip("ocpp")
    return runpy.run_path(str(EXAMPLES / "ocpp_central_system.py"))["operate"].__globals__


def watched_night(central, capacity, answer=None, lag=None, **chargers):
    """The kW by hour and charger, and the most that the site drew at any message, by hour.

    `answer` may stand in for a charger's reply to a profile. `lag` has the clocks that are slow.
    """
    site, peaks, hour = [], np.zeros(12), central["HOUR"]
    base, lag = central["Charger"], lag or {}

    def look():
        times = [each.now for each in site]
        for each in site:
            each.now -= lag.get(each.id, timedelta())
        slot = (max(times) - central["START"]) // hour
        peaks[slot] = max(peaks[slot], sum(each.watts() for each in site) / 1000)
        for each, time in zip(site, times, strict=True):
            each.now = time

    class Watched(base):
        def __init__(self, name, socket):
            super().__init__(name, socket)
            vars(self).update(chargers.get(name, {}))
            site.append(self)

        async def route_message(self, text):
            look()
            asked = answer and "SetChargingProfile" in text
            if not (asked and await answer(self, json.loads(text))):
                await super().route_message(text)
            look()

    central["Charger"] = Watched
    flags = {"start": central["START"], "hours": 12, "slot_minutes": 60, "processes": 1}
    with valleyfill.Controller(**flags, capacity=capacity, goal="energy", quiet=True) as controller:
        cars = [Watched(name, None) for name in central["CARS"]]
        drawn = asyncio.run(central["operate"](controller, cars, range(12)))
    return np.array([list(kw.values()) for kw in drawn]), peaks


def test_ocpp_chargers_keep_a_limit_that_falls_and_a_slow_car_is_filled(central, capsys):
    kw, _ = watched_night(central, 14)
    assert kw[:3].sum(axis=1).max() == pytest.approx(14, abs=0.02)
    assert kw[3:].sum(axis=1).max() <= 8.02
    assert kw.sum(axis=0) == pytest.approx([30, 18, 20], abs=0.05)
    assert not kw[:1, 1].any() and not kw[6:, 1].any() and not kw[:3, 2].any()
    assert kw[:, 2].max() == 3.7 and not capsys.readouterr().err


def test_the_central_system_takes_each_days_prices_and_survives_a_restart(central, capsys):
    central["main"]()
    out, err = capsys.readouterr()
    kw = np.array([row.split()[1:] for row in out.splitlines()[1:-1]], float)
    assert kw.sum(axis=1).max() <= 14.02 and kw[3:12].sum(axis=1).max() <= 8.02
    assert kw[central["DOWN"]].sum() > 3  # by the fallback profiles alone
    for night in (kw[:24], kw[24:]):
        assert night.sum(axis=0)[:2] == pytest.approx([30, 18], abs=0.05)
        assert 20 - 1.38 < night[:, 2].sum() <= 20.05  # less than an hour at 6 A cannot be given
    assert not kw[24:26].any()  # the dearest hours
    assert "warning" not in err and "confirmed" not in err


def profile(purpose, watts, level=0, **more):
    periods = [{"start_period": 0, "limit": watts}]
    schedule = {"charging_schedule_period": periods, **more.pop("schedule", {})}
    named = {"charging_profile_purpose": purpose, "stack_level": level}
    return {"charging_profile_id": (purpose, level), "charging_schedule": schedule} | named | more


def test_the_mock_charger_behaves_as_a_real_one(central):
    charger, start = central["Charger"]("ada", None), central["START"]

    def after(*given, **more):
        return charger.set_profile(profile(*given, **more)).status, charger.watts()

    assert after("TxProfile", 5000) == ("Rejected", 0)
    charger.since, charger.transaction = start.isoformat(), 4
    assert after("TxProfile", 5000, transaction_id=3) == ("Rejected", 11_000)
    assert after("TxDefaultProfile", 4139) == ("Accepted", 0)
    assert after("TxDefaultProfile", 4140) == ("Accepted", 4140)
    assert after("TxDefaultProfile", 6000, 5, schedule={"duration": 120})[1] == 6000
    assert after("TxDefaultProfile", 7000, 2)[1] == 6000
    end = (start + timedelta(seconds=60)).isoformat()
    assert after("TxProfile", 9000, transaction_id=4, valid_to=end)[1] == 9000
    for seconds, watts in ((60, 6000), (120, 7000)):
        charger.now = start + timedelta(seconds=seconds)
        assert charger.watts() == watts


def test_a_car_waits_for_its_first_share_also_if_that_is_0(central):
    central["CUT_KW"] = 7
    central["CARS"].update(bo=(0, 7400), cy=(0, 3700))
    old = {"profiles": [profile("TxDefaultProfile", 22_000, 3)]}  # from an earlier owner
    kw, peaks = watched_night(central, 7, ada=old)
    assert peaks.max() <= 7 and kw[0].min() == 0
    assert kw.sum() > 60  # of 68, so no share is wasted under 6 A


@pytest.mark.parametrize("reply", ["Rejected", "error", "none", "taken in silence"])
@pytest.mark.parametrize(("purpose", "first_hour"), [("TxDefaultProfile", 0), ("TxProfile", 1)])
def test_a_charger_that_fails_keeps_only_the_room_that_is_left_for_it(
    central, capsys, reply, purpose, first_hour
):
    failing_from = central["START"] + first_hour * central["HOUR"]

    async def answer(charger, message):
        kind = message[3]["csChargingProfiles"]["chargingProfilePurpose"]
        if charger.id != "ada" or kind != purpose or charger.now < failing_from:
            return False
        if reply == "Rejected":
            await charger._send(json.dumps([3, message[1], {"status": reply}]))
        elif reply == "error":
            await charger._send(json.dumps([4, message[1], "InternalError", "", {}]))
        elif reply == "taken in silence":
            charger.set_profile(**camel_to_snake_case(message[3]))
        return True

    class Impatient(central["Connection"]):
        async def _get_specific_response(self, unique_id, timeout):
            silent = reply in ("none", "taken in silence") and self.id == "ada"
            silent &= self.controller.time >= failing_from and self.last.count(purpose) > 0
            return await super()._get_specific_response(unique_id, 0.02 if silent else timeout)

        async def _send(self, message):
            self.last = message if "SetChargingProfile" in message else ""
            await super()._send(message)

    camel_to_snake_case = pytest.importorskip("ocpp.charge_point").camel_to_snake_case
    central["Connection"] = Impatient
    kw, peaks = watched_night(central, 14, answer)
    assert peaks[:3].max() <= 14 and peaks[3:].max() <= 8
    assert kw[0, 0] == 11 * first_hour and kw[:, 1].sum() > 12
    assert kw[1:, 0].any() == (purpose == "TxProfile")  # by its fallback profile
    assert "ada has not" in capsys.readouterr().err


def test_a_limit_is_lowered_before_another_is_raised(central):
    central["CUT_KW"] = 11
    central["BOOKINGS"]["bo"]["departure"] = central["START"] + 4 * central["HOUR"]
    kw, peaks = watched_night(central, 11, lag={"ada": timedelta(seconds=1)})
    assert kw[0, 0] == 11 and kw[1, 1] > 0 and peaks.max() <= 11
