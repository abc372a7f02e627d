"""`state=FOLDER`: what has returned is kept, and a new Controller goes on from it."""

import os
import subprocess
import sys
from datetime import datetime, timedelta

import msgpack
import numpy as np
import pytest

import valleyfill
from tests.online.scenes import MODELS

HOUR, START = timedelta(hours=1), datetime(2026, 3, 28, 16)
TREE = {"node": ["site", "a", "b"], "parent": [None, "site", "site"], "limit_kw": [16, 11, 11]}
SITE = {"start": START, "tz": "Europe/Berlin", "slot_minutes": 120, "quiet": True, "processes": 1}
TARIFF = {
    "days": ["Mon-Sun", "Sun"],
    "start": ["00:00", "02:00"],
    "end": ["24:00", "08:00"],
    "price_per_kwh": [0.3, 0.1],
}


def calls():
    """Every kind of call, over a midnight and a change of the clocks."""
    rng = np.random.default_rng(0)
    prices = rng.uniform(0.1, 0.4, 8).round(2).tolist()
    stay = {"departure": 30 * HOUR, "max_kw": 7.0}
    for slot in range(14):
        if slot < len(MODELS):
            own = {"model": MODELS[slot], "node": "ab"[slot % 2], "energy_kwh": 20 if slot else 60}
            yield lambda site, _, own=own, id=f"v{slot}": site.arrive(id, **stay, **own)
        yield {
            0: lambda site, _: site.set_price(TARIFF),
            2: lambda site, _: site.limit("site", kw=9, start=6 * HOUR, end=12 * HOUR),
            3: lambda site, _: site.set_forecast([2, 3, 4, 2]),
            6: lambda site, _: site.update("v5", soc=0.4, target_soc=0.6, capacity_kwh=50),
            7: lambda site, _: site.set_price(prices),
            8: lambda site, _: site.depart("v1"),
            10: lambda site, _: site.catch_up(2 * HOUR),
            12: lambda site, _: site.update("v0", departure=20 * HOUR, energy_kwh=80),
        }.get(slot, lambda site, kwh: site.meter("v0", kwh))
        load = {"a": rng.uniform(0, 2)} if slot % 3 else None
        yield lambda site, _, load=load: site.step(load)


def driven(folder, restart_at):
    flags = SITE | {"rolling": True, "network": TREE, "state": folder, "demand_charge": 0.1}
    flags["rounds"] = 6
    site, answers, kwh = valleyfill.Controller(**flags), [], 0.0
    for number, call in enumerate(calls()):
        if restart_at(number):
            site.shortfall()
            site.close()
            site = valleyfill.Controller(**flags)
        if (power := call(site, kwh)) is not None:
            answers.append((site.time, power))
            kwh += 2 * min(power["v0"], 2.5)
    assert site.failure is None
    site.close()
    return answers, (folder / "controller.state").read_bytes()


def test_restarts_and_looks_at_the_plan_change_no_byte(tmp_path):
    straight = driven(tmp_path / "one", lambda _: False)
    assert driven(tmp_path / "other", lambda number: number % 4 == 1) == straight
    assert any(power["v0"] == pytest.approx(2.5) for _, power in straight[0])
    assert os.listdir(tmp_path / "one") == ["controller.state"]


def test_what_has_returned_survives_a_kill(tmp_path):
    flags = {"capacity": 8, "goal": "energy", "quiet": True, "processes": 1, "state": str(tmp_path)}
    script = (
        f"import datetime, sys, valleyfill; site = valleyfill.Controller(**{flags})\n"
        "site.arrive('a', departure=datetime.timedelta(hours=4), energy_kwh=5, max_kw=11)\n"
        "site.step(); site.limit(kw=7); print(flush=True)\n"
        "while True: site.meter('a', 3)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    with valleyfill.Controller(**flags) as site:
        assert site.vehicles == ["a"] and site.time.minute == 15
        assert site.step() == pytest.approx({"a": 7}, abs=1e-3)


def test_it_refuses_a_folder_that_is_not_its_own(tmp_path):
    flags, path = SITE | {"capacity": 11, "state": tmp_path}, tmp_path / "controller.state"

    def refused(message, **other):
        before = path.read_bytes()
        with pytest.raises(valleyfill.InputError, match=message):
            valleyfill.Controller(**flags | other)
        assert path.read_bytes() == before

    with valleyfill.Controller(**flags):
        refused("in use")
    refused("capacity was 11.0 and is 22.0", capacity=22)
    refused("start was 2026-03-28T16:00", start=START + HOUR)
    magic, whole = path.read_bytes().split(b"\n", 1)
    for content, message in [
        (magic + b"\n" + whole[:-9], "damaged"),
        (magic + b"\n" + whole[:-9] + bytes(9), "damaged"),
        (magic + b"\n" + msgpack.packb({"format": 2}), "has format 2"),
        (b"my notes", "did not write it"),
    ]:
        path.write_bytes(content)
        refused(message)


def test_a_series_that_has_changed_meanwhile_is_planned_with(tmp_path, capsys):
    flags = SITE | {"hours": 6, "state": tmp_path}
    with valleyfill.Controller(**flags, price=[3, 2, 1]) as site:
        site.arrive("a", departure=6 * HOUR, energy_kwh=4, max_kw=2)
        assert site.step() == {"a": 0}
    with valleyfill.Controller(**flags, price=[3, 1, 2]) as site:
        assert site.step() == {"a": 2}
    assert "not what it was" in capsys.readouterr().err


def test_a_call_that_cannot_be_stored_changes_nothing(tmp_path):
    with valleyfill.Controller(**SITE, state=tmp_path) as site:
        (tmp_path / "controller.state.new").mkdir()
        with pytest.raises(valleyfill.RunError, match="cannot write"):
            site.arrive("a", departure=6 * HOUR, energy_kwh=4, max_kw=2)
        assert site.vehicles == []


def test_the_file_of_prices_may_have_moved_on_since_the_start(tmp_path):
    def prices(day):
        return {"time": [START + (24 * day + h) * HOUR for h in (0, 2, 4)], "price": [3, 1, 2]}

    flags = SITE | {"rolling": True, "state": tmp_path, "tz": None}
    with valleyfill.Controller(**flags, price=prices(0)) as site:
        site.catch_up(timedelta(days=30))
        site.arrive("a", departure=6 * HOUR, energy_kwh=4, max_kw=2)
    with valleyfill.Controller(**flags, price=prices(30)) as site:
        assert [site.step()["a"] for _ in range(3)] == [0, 2, 0]
