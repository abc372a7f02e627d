"""Whole runs over simulated links."""

import math
from dataclasses import replace

import polars as pl
import pytest

import valleyfill
from tests.runs.commands import words
from valleyfill.broker.plan import Plan

FLEET = {"fleet": "residential", "evs": 40, "mix": "block=0.5,flexible=0.5", "quiet": True}
# One medium that carries one byte a second, so that a round's time is its bytes.
COUNTING = {"down_kbps": 0.008, "up_kbps": 0.008, "cell": 100, "half_duplex": True}


@pytest.fixture
def feeder(tmp_path):
    """Five vehicles at three nodes, under limits that bind."""
    (tmp_path / "tree.csv").write_text("node,parent,limit_kw\ntop,,9\nleft,top,4\nright,top,6\n")
    (tmp_path / "fleet.csv").write_text(
        "id,arrival,departure,energy_kwh,max_kw,model,node\n"
        "a,20:00,06:00,30,7,flexible,left\n"
        "b,21:00,05:00,12,3,onoff,left\n"
        "c,20:00,02:00,25,7,flexible,right\n"
        "d,22:00,07:00,20,4,block,right\n"
        "e,23:00,03:00,15,11,flexible,top\n"
    )
    return {"fleet": tmp_path / "fleet.csv", "network": tmp_path / "tree.csv", "quiet": True}


def sent(result, phase, *kinds):
    lines = result.traffic.filter(~pl.col("repeat"), pl.col("kind").is_in(kinds), phase=phase)
    size = pl.col("payload_bytes") + pl.col("framing_bytes")
    return lines.group_by("round").agg(size.sum()).sort("round")["payload_bytes"].to_list()


def assert_sizes_are_real(flags):
    real = valleyfill.run(**flags, processes=5)
    simulated = valleyfill.run(**flags, processes=2, link=COUNTING)
    link = simulated.summary["link"]
    assert simulated.schedule.equals(real.schedule)
    assert simulated.rounds["network_seconds"].to_list() == pytest.approx(
        sent(real, "round", "signal", "verdict", "reply"), abs=1e-6
    )
    closing = sent(real, "closing", "signal", "verdict", "final")
    # The real broadcast names all who are behind, and a vehicle is taken to get only its own name.
    others = 0.02 if flags.get("method") == "sequential" else 1e-9
    assert [link["closing_seconds"]] == pytest.approx(closing, others)
    assert [link["setup_seconds"]] == pytest.approx(sent(real, "setup", "welcome", "join"), 0.03)
    total = link["bytes_down"] + link["bytes_up"]
    assert simulated.summary["network_seconds"] == pytest.approx(total)
    for way in ("bytes_down", "bytes_up"):  # this medium has no headers, losses or broadcast
        assert simulated.summary[f"vehicle_{way}"] == link[way]


@pytest.mark.parametrize(
    "flags",
    [
        {"method": "paper"},
        {"method": "paper", "profiles": "dense", "update_share": 0.5, "precision": "8"},
        {"method": "fast"},
        {"method": "sequential"},
        {"method": "steering"},
        {"method": "price"},
        {"capacity": 9, "rounds": 20},
    ],
    ids=str,
)
def test_the_sizes_are_those_of_a_run_with_a_process_for_each_vehicle(flags):
    assert_sizes_are_real(FLEET | {"evs": 5, "rounds": 12} | flags)


def test_with_a_network_each_vehicle_hears_its_own_nodes_signal(feeder):
    assert_sizes_are_real(feeder | {"rounds": 30})


def test_a_small_case_agrees_with_a_hand_calculation():
    link = {"down_kbps": 8, "up_kbps": 4, "latency_ms": 100, "cell": 3, "half_duplex": True}
    link |= {"packet_bytes": 220, "header_bytes": 20}
    flags = {"evs": 3, "method": "deterministic", "rounds": 1, "profiles": "dense", "quiet": True}
    # Down: topic 1, envelope 16, rule 10, g 2 + 3 + 768, total_weight 22, ZeroMQ 9: 831 bytes.
    # Up: envelope 15, dense 6 + 3 + 768, moved 7, ZeroMQ 9: 808 bytes. Each is five packets.
    down, up = (831 + 5 * 20) / 1000, (808 + 5 * 20) / 500

    def seconds(**changes):
        return valleyfill.run(**flags, link=link | changes).rounds["network_seconds"].item()

    assert seconds(cell=1) == pytest.approx(down + 0.1 + up + 0.1)
    assert seconds(broadcast=True) == pytest.approx(down + 0.1 + 3 * up + 0.1)
    assert seconds() == pytest.approx(3 * down + 3 * up + 0.1)

    def carried(**changes):
        rounds = valleyfill.run(**flags, link=link | changes).rounds
        return rounds["vehicle_bytes_down", "vehicle_bytes_up"].row(0)

    assert carried() == (3 * 931, 3 * 908)
    assert carried(broadcast=True, cell=2) == (2 * 931, 3 * 908)


def test_the_vehicles_bytes_are_what_keeps_a_lossy_medium_busy():
    link = COUNTING | {"packet_bytes": 100, "header_bytes": 10, "broadcast": True}
    flags = FLEET | {"method": "fast", "rounds": 4}
    clean = valleyfill.run(**flags, link=link).summary
    one, other = (valleyfill.run(**flags, link=link, loss=0.2, processes=n) for n in (1, 3))
    summary, both = one.summary, ["vehicle_bytes_down", "vehicle_bytes_up"]
    assert one.rounds[both].equals(other.rounds[both])
    by_round = one.rounds[both].sum_horizontal()
    assert by_round.to_list() == pytest.approx(one.rounds["network_seconds"].to_list(), abs=1)
    ends = summary["vehicle_setup_bytes"] + summary["vehicle_closing_bytes"]
    assert by_round.sum() + ends == sum(summary[key] for key in both)
    assert summary["vehicle_bytes_up"] == pytest.approx(clean["vehicle_bytes_up"] / 0.8, 0.1)
    assert summary["vehicle_bytes_down"] > 2 * clean["vehicle_bytes_down"]


@pytest.mark.parametrize("method", ["paper", "fast"])
@pytest.mark.parametrize("impatience", [{"quorum": 0.7}, {"deadline_ms": 9000}], ids=str)
def test_stragglers_are_the_same_however_the_vehicles_are_packed(method, impatience):
    flags = FLEET | impatience | {"method": method, "link": "nbiot", "rounds": 8}
    one = valleyfill.run(**flags, processes=1)
    other = valleyfill.run(**flags, processes=3, messages="agent", reorder=0.3)
    columns = ["objective", "moved", "late", "escape_probability", "network_seconds"]
    assert one.rounds[columns].equals(other.rounds[columns])
    assert one.schedule.equals(other.schedule)
    assert one.summary["network_seconds"] == other.summary["network_seconds"]
    assert not one.summary["unconfirmed"]
    assert one.summary["unmet_kwh"] == 0

    first, later = one.rounds[0], one.rounds[1:]
    assert first["late"].item() == 0
    assert (later["moved"] + later["late"] <= 40).all()
    if "quorum" in impatience:
        assert later["late"].max() == 12
    else:
        assert later["late"].min() > 0
        assert later["network_seconds"].to_list() == [9.0] * 7


@pytest.mark.parametrize(
    "flags",
    [{"method": "paper"}, {"method": "fast"}, {"method": "fast", "profiles": "dense"}, None],
    ids=str,
)
def test_the_backhaul_carries_what_real_aggregators_send(flags, feeder):
    flags = (FLEET | flags if flags else feeder) | {"processes": 2, "rounds": 10}
    real = valleyfill.run(**flags, aggregators=1)
    direct, tiered = (
        valleyfill.run(**flags, aggregators=count, link={"backhaul_kbps": 0.008}).rounds
        for count in (0, 1)
    )
    added = tiered["network_seconds"] - direct["network_seconds"]
    above = real.traffic.filter(~pl.col("repeat"), phase="round", tier=1).group_by("round")
    sizes = above.agg((pl.col("payload_bytes") + pl.col("framing_bytes")).sum()).sort("round")
    assert added.to_list() == pytest.approx(sizes[:, 1].to_list(), abs=5)


def test_each_aggregator_has_cells_of_its_own_and_adds_a_hop():
    flags = FLEET | {"rounds": 2, "profiles": "dense", "method": "deterministic", "processes": 4}
    alone = valleyfill.run(**flags, link=COUNTING).rounds["network_seconds"]
    four = valleyfill.run(**flags, link=COUNTING | {"backhaul_ms": 500}, aggregators=4)
    assert four.rounds["network_seconds"].to_list() == pytest.approx(alone / 4 + 1)


@pytest.mark.parametrize("method", ["paper", "fast", "sequential"])
def test_with_aggregators_too_the_processes_change_nothing(method):
    flags = FLEET | {"method": method, "link": "plc", "aggregators": 2, "quorum": 0.75, "rounds": 6}
    one, other = (valleyfill.run(**flags, processes=count) for count in (2, 3))
    assert one.schedule.equals(other.schedule)
    assert one.summary["network_seconds"] == other.summary["network_seconds"]
    assert one.rounds["late"].max() == (0 if method == "sequential" else 10)


def test_vehicles_that_are_always_late_keep_their_first_profile():
    late = valleyfill.run(**FLEET, link="lte", deadline_ms=1, rounds=4)
    assert late.rounds["late"].to_list() == [0, 40, 40, 40]
    assert late.schedule.equals(valleyfill.run(**FLEET, rounds=1).schedule)


def test_a_quorum_does_not_shut_out_the_long_answers_for_ever():
    result = valleyfill.run(**FLEET, method="fast", bandwidth_kbps=10, quorum=0.3)
    assert result.rounds["late"].max() > 0
    assert result.summary["stop_reason"] in ("equilibrium", "gap")


def test_limits_are_kept_though_the_deadline_is_too_short_for_anyone(feeder):
    result = valleyfill.run(**feeder, link="lte", deadline_ms=1, rounds=10)
    assert result.summary["breaches"] == 0
    assert result.limits["loading"].max() <= 1
    waited = result.rounds.filter(late=0)
    assert 1 < len(waited) < len(result.rounds)
    assert waited["network_seconds"].min() > 0.05


def test_with_a_link_delay_takes_only_simulated_time():
    result = valleyfill.run(**FLEET, bandwidth_kbps=1e9, delay_ms=3_600_000, rounds=3)
    assert result.rounds["network_seconds"].to_list() == pytest.approx([7200] * 3)
    assert result.summary["network_seconds"] == pytest.approx(5 * 7200)


def test_without_a_link_there_is_no_network_time():
    result = valleyfill.run(**FLEET, rounds=2)
    assert result.summary["network_seconds"] is None
    assert result.rounds.columns.index("network_seconds") == 13
    for name in ("network_seconds", "vehicle_bytes_down", "vehicle_bytes_up"):
        assert result.rounds[name].null_count() == 2 and result.summary[name] is None


class Interrupted(valleyfill.Method):
    at = None

    def ask(self, state):
        if state.round == self.at:
            raise KeyboardInterrupt
        return (
            valleyfill.Ask("propose", arbitrate=True) if state.history else valleyfill.Ask("start")
        )


def test_a_resumed_run_has_the_times_of_an_unbroken_one(monkeypatch, tmp_path):
    file, out = tmp_path / "link.toml", tmp_path / "run"
    file.write_text('preset = "plc"\ncell = 15\n')
    flags = FLEET | {"method": Interrupted, "rounds": 7, "link": file, "quorum": 0.6}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Interrupted, "at", 4)
        valleyfill.run(**flags, out=out)
    file.write_text('preset = "plc"\ncell = 16\n')
    with pytest.raises(valleyfill.InputError, match="changed inputs"):
        valleyfill.run(**flags, out=out, resume=True)
    file.write_text('preset = "plc"\ncell = 15\n')
    valleyfill.run(**flags, out=out, resume=True, report=False)

    resumed, clean = valleyfill.load(out), valleyfill.run(**flags)
    assert resumed.schedule.equals(clean.schedule)
    figures = ["network_seconds", "vehicle_bytes_down", "vehicle_bytes_up", "delivered_kwh"]
    assert resumed.rounds[figures].equals(clean.rounds[figures])
    assert resumed.summary["link"] == clean.summary["link"]


def test_a_sweep_times_each_link_against_one_bound():
    runs = valleyfill.sweep({"link": ["lte", "plc", None]}, **FLEET, rounds=3)
    alone = valleyfill.run(**FLEET, rounds=3, link="plc").summary["network_seconds"]
    assert runs["network_seconds"][1:].to_list() == [alone, None]
    assert runs["gap"].n_unique() == 1


def test_a_process_that_only_sends_sums_is_named(monkeypatch):
    welcome = Plan.welcome
    monkeypatch.setattr(Plan, "welcome", lambda *a: replace(welcome(*a), itemised=False))
    with pytest.raises(valleyfill.RunError, match=r"agent process . .* for each vehicle apart"):
        valleyfill.run(**FLEET, link="lte")


def test_serve_gives_the_time_of_run(launch):
    flags = {"evs": 12, "method": "fast", "link": "plc", "quorum": 0.75, "rounds": 6}
    server = launch("serve", *words(flags), "--bind", "tcp://127.0.0.1:0", "--json")
    launch("agent", "--evs", 12, "--connect", server.address())
    served, local = server.summary(), valleyfill.run(**flags, quiet=True).summary
    assert math.isclose(served["objective"], local["objective"])
    assert served["network_seconds"] == local["network_seconds"]
