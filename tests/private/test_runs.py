"""Private runs give what open ones give, or say why they cannot."""

import json
import os

import numpy as np
import polars as pl
import pytest

import valleyfill
from tests.limits.rig import run
from tests.private.eavesdrop import sent_up
from tests.private.test_messages import SITE, TREE, fleet
from tests.runs.commands import ROOT, SMALL, Command, words
from valleyfill import InputError, RunError

WEEK = ROOT / "examples/week/week.toml"
STREET = {
    name: ROOT / f"examples/street/{name.replace('_', '-')}.csv"
    for name in ("fleet", "network", "node_load")
}
CASES = ROOT.parent / "shared/cases"
QUIET = {"quiet": True}


@pytest.fixture
def launch(tmp_path):
    started = []
    yield lambda *arguments: started.append(Command(arguments, tmp_path)) or started[-1]
    for command in started:
        command.end()


def test_the_papers_method_gives_the_same_result_folder():
    plain, private = (valleyfill.run(**SMALL, **QUIET, private=each) for each in (False, True))
    for table in ("schedule", "vehicles", "load"):
        assert getattr(private, table).equals(getattr(plain, table))
    for key in ("objective", "lower_bound", "requested_kwh", "uncontrolled_objective"):
        assert private.summary[key] == plain.summary[key]
    assert (plain.summary["smallest_group"], private.summary["smallest_group"]) == (None, 30)


@pytest.mark.parametrize(
    "flags",
    [
        {"config": WEEK},
        {"fleet": fleet(), **SITE, "demand_charge": 2.0},
        {"fleet": fleet(), **SITE, "goal": "peak"},
        {"fleet": "residential", "evs": 20, "mix": "flexible=1,v2g=1", "method": "fast"},
    ],
    ids=["week", "demand", "peak", "no-limits"],
)
def test_a_convex_fleet_reaches_the_central_optimum_with_any_processes(flags):
    best = valleyfill.run(**flags | QUIET | {"method": "central"}).summary["objective"]
    one, five = (valleyfill.run(**flags | QUIET, private=True, processes=n) for n in (1, 5))
    assert one.schedule.equals(five.schedule)
    assert one.summary["lower_bound"] <= best + 1e-6 * abs(best)
    assert one.summary["objective"] == pytest.approx(best, rel=1e-4)


def test_a_higher_priority_is_served_first_though_nobody_tells_theirs():
    tight = SITE | {"network": TREE.with_columns(pl.col("limit_kw") * 0.4), "fleet": fleet()}
    plain, private = (run(**tight, private=each).vehicles for each in (False, True))
    assert plain["unmet_kwh"].sum() > 10
    assert np.allclose(private["delivered_kwh"], plain["delivered_kwh"], atol=0.05)


@pytest.mark.parametrize("mix", ["block", "onoff=1,flexible=1", "mincurrent=1,taper=1"])
def test_loads_that_move_whole_keep_the_limits_with_a_true_bound(mix):
    flags = STREET | {"fleet": pl.read_csv(STREET["fleet"]).drop("model", strict=False), "mix": mix}
    plain, private = (run(**flags, private=each).summary for each in (False, True))
    assert private["breaches"] == 0 and private["delivered_kwh"] > 0.99 * plain["delivered_kwh"]
    assert private["lower_bound"] <= plain["objective"]
    assert private["objective"] < 1.02 * plain["objective"]


@pytest.mark.skipif(not CASES.exists(), reason="needs the reference cases")
def test_the_village_as_blocks_is_within_two_percent_of_flexible():
    names = ("fleet", "network", "node_load", "price")
    flags = {name: CASES / f"village/{name.replace('_', '-')}.csv" for name in names}
    flexible, block = (run(**flags, mix=mix, private=True).summary for mix in ("flexible", "block"))
    assert block["delivered_kwh"] >= 0.99 * flexible["delivered_kwh"] and not block["breaches"]
    assert block["objective"] <= 1.02 * flexible["objective"]


def test_online_every_decision_is_masked_and_the_first_arrival_is_alone(tmp_path):
    flags = {"fleet": fleet(), **SITE, "online": True, "processes": 2}
    plain = valleyfill.run(**flags).summary
    private = valleyfill.run(**flags, private=True, record=tmp_path / "record").summary
    assert private["delivered_kwh"] >= 0.999 * plain["delivered_kwh"]
    assert private["breaches"] == 0 and private["smallest_group"] == 1
    assert not any(told.get("ids") or "rows" in told for *_, told in sent_up(tmp_path / "record"))


def test_a_links_bytes_are_those_of_a_process_for_each_vehicle():
    flags = {"evs": 12, "rounds": 5, "private": True, **QUIET}
    real = valleyfill.run(**flags, processes=12).summary["traffic"]
    linked = valleyfill.run(**flags, link="lte").summary["link"]
    for way in ("bytes_down", "bytes_up"):
        assert linked[way] == pytest.approx(real[way], rel=0.1)  # less ZeroMQ's handshake


def test_aggregators_a_link_and_loss_change_no_schedule():
    flags = {"fleet": fleet().with_columns(model=pl.Series(["onoff", "flexible", "flexible"] * 3))}
    flags |= SITE | {"private": True, "rounds": 60}
    clean = valleyfill.run(**flags)
    tiered = valleyfill.run(**flags, processes=4, aggregators=2, loss=0.05)
    linked = valleyfill.run(**flags, processes=4, aggregators=2, link="plc")
    assert tiered.schedule.equals(clean.schedule) and linked.schedule.equals(clean.schedule)
    assert linked.summary["network_seconds"] > 0 and clean.summary["smallest_group"] == 1


def test_a_small_group_is_named_and_strict_refuses_it_before_any_sum(tmp_path):
    flags = {"fleet": fleet()[2:], **SITE, "private": True}
    summary = valleyfill.run(**flags).summary
    assert summary["smallest_group"] == 2 and "2 vehicles at node 'a'" in summary["warnings"][-1]
    with pytest.raises(InputError, match=r"2 vehicles at node 'a'.*--strict"):
        valleyfill.run(**flags, strict=True, record=tmp_path / "record")
    assert {kind for kind, *_ in sent_up(tmp_path / "record")} == {"join"}


def test_a_vehicle_with_many_stays_is_one_of_its_group():
    stays = pl.read_csv(WEEK.with_name("fleet.csv"))
    one = stays.filter(pl.col("vehicle") == stays["vehicle"][0])
    with pytest.raises(InputError, match="over 1 vehicle at the site"):
        valleyfill.run(config=WEEK, fleet=one, private=True, strict=True, **QUIET)
    assert len(one) > 3


def test_a_rule_of_ones_own_still_flattens_the_load():
    flags = {"agent": [f"hesitant={ROOT}/examples/own_rule.py:Hesitant"], "mix": "hesitant"}
    for extra in ({"private": True}, {"capacity": 500}):
        summary = run(**flags, evs=10, method="fast", **extra).summary
        assert summary["peak_kw"] < 0.75 * summary["uncontrolled_peak_kw"]


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ({"quorum": 0.9}, "--quorum: masks cancel only"),
        ({"deadline_ms": 50}, "--deadline-ms: masks cancel only"),
        ({"update_share": 0.5}, "only the few vehicles that were asked"),
        ({"messages": "agent"}, "one masked sum"),
        ({"method": "steering"}, "must see single vehicles"),
        ({"method": "central"}, "must see single vehicles"),
        ({"method": "llf", "online": True}, "must see single vehicles"),
    ],
)
def test_what_cannot_work_with_masks_is_refused(flags, reason):
    with pytest.raises(InputError, match=reason):
        valleyfill.run(**SMALL, **QUIET, **flags, private=True)


class Broken(valleyfill.Agent):
    def respond(self, *_):
        raise ValueError("my secret need")


def test_an_agents_error_reaches_the_user_and_not_the_sockets(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    flags = {"evs": 4, "agent": {"broken": Broken}, "mix": "broken", "record": tmp_path / "record"}
    with pytest.raises(RunError, match="my secret need"):
        valleyfill.run(**flags, **QUIET, private=True)
    assert b"secret" not in (tmp_path / "record").read_bytes()
    assert not [name for name in os.listdir(tmp_path) if name.startswith("valleyfill-")]


def test_serve_has_the_totals_and_each_agent_its_own_schedule(launch, tmp_path):
    vehicles = fleet().with_columns(station=pl.col("id"), energy_kwh=pl.col("energy_kwh") * 2)
    vehicles[:5].write_csv(tmp_path / "north-street.csv")
    vehicles[5:].write_csv(tmp_path / "south-street.csv")
    TREE.write_csv(tmp_path / "tree.csv")
    site = {"network": tmp_path / "tree.csv", "start": "2026-01-05T00:00Z", "hours": 12}
    serve = ("serve", "--bind", "tcp://127.0.0.1:0", "--json", "--out", "run", "--evs", 9)
    server = launch(
        *serve, *words(site), "--private", "--record", "record", "--delay-ms", 10, "--verbose"
    )
    agent = ("agent", "--connect", server.address(), "--private", "--fleet")
    north = launch(*agent, "north-street.csv", "--out", "north", "--processes", 2)
    killed = launch(*agent, "south-street.csv", "--out", "south")
    server.reaches(3)
    killed.end()
    south = launch(*agent, "south-street.csv", "--out", "south")
    summary, local = server.summary(), valleyfill.run(fleet=vehicles, **site, **QUIET, private=True)
    assert (north.status(), south.status()) == (0, 0) and "is back" in server.err

    assert local.summary["unmet_kwh"] > 1
    for key in ("evs", "objective", "lower_bound", "unmet_vehicles", "breaches"):
        assert summary[key] == local.summary[key]
    # Half a milliwatt-hour may round either way, summed by slot or by vehicle.
    assert summary["delivered_kwh"] == pytest.approx(local.summary["delivered_kwh"], abs=1.1e-6)
    served = valleyfill.load(tmp_path / "run")
    assert served.limits.equals(local.limits) and served.vehicles.is_empty()
    assert (
        b"secret-van" not in (data := (tmp_path / "record").read_bytes()) and b"street" not in data
    )
    own = [valleyfill.load(tmp_path / name) for name in ("north", "south")]
    assert pl.concat([each.schedule for each in own]).equals(local.schedule)
    with pytest.warns(UserWarning, match="under 6 A"):
        (profiles,) = own[1].export(tmp_path / "chargers", "ocpp1.6")
    assert "secret-van-8" in json.dumps(json.loads(profiles.read_text()))
    with pytest.raises(InputError, match="one agent's vehicles"):
        own[0].plot()


def test_no_folder_exports_a_schedule_that_breaks_a_limit_or_an_empty_one(launch, tmp_path):
    serve = ("serve", "--bind", "tcp://127.0.0.1:0", "--evs", 30, "--out", "run", "--no-report")
    server = launch(*serve, "--private", "--capacity", 20, "--method", "paper")
    agent = launch("agent", "--connect", server.address(), *words(SMALL), "--out", "own")
    assert (server.status(), agent.status()) == (0, 0)
    own, served = valleyfill.load(tmp_path / "own"), valleyfill.load(tmp_path / "run")
    assert "30 vehicles" in repr(own)
    with pytest.raises(InputError, match="breaks the hard limits"):
        own.export(tmp_path / "chargers", "ocpp1.6")
    served.summary["method_breaches"] = 0
    with pytest.raises(InputError, match="each agent writes"):
        served.export(tmp_path / "chargers", "ocpp1.6")


def test_an_agent_that_insists_tells_an_open_run_nothing(launch, tmp_path):
    server = launch("serve", "--bind", "tcp://127.0.0.1:0", "--evs", 30, "--record", "record")
    agent = launch("agent", "--connect", server.address(), *words(SMALL), "--private")
    assert agent.status() == 2 and "is not private" in agent.err
    server.says("could not join")
    assert "joined" not in server.err
