"""A private run whose processes make their own shares and write their own parts."""

import json
import os
import shutil
import tracemalloc
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import valleyfill
from tests.private.test_messages import TREE, fleet
from tests.runs.commands import SMALL, Command, words
from valleyfill import InputError, RunError
from valleyfill.engines.local import local_engine
from valleyfill.inputs.fleets.mix import assign_models
from valleyfill.inputs.fleets.random_streams import generator
from valleyfill.inputs.scenario import generated_fleet
from valleyfill.protocol.horizon import Horizon
from valleyfill.results.files.parts import INBOX, collect, hand_in
from valleyfill.results.files.reading import check_parts
from valleyfill.running.logger import Logger
from valleyfill.running.parted import run_case
from valleyfill.settings import FleetSettings, RunSettings

PRIVATE = {"private": True, "quiet": True, "report": False}
LIMITED = {
    "fleet": "residential",
    "evs": 20,
    "mix": "flexible=3,v2g=1",
    "efficiency": 0.9,
    "network": TREE,
    "households": 0,
    "rounds": 40,
}
WINDOWS = ("first_slot", "stop_slot")


def as_on_ray(**flags):
    """With local processes in the place of Ray's, which `test_ray.py` has."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "valleyfill.running.workers._engine",
            lambda cases: local_engine("spawn", cases[0].processes, []),
        )
        return valleyfill.run(**PRIVATE | flags, engine="ray")


def whole_fleet(evs, mix, slots=96, **flags):
    settings = FleetSettings(fleet="residential", evs=evs, mix=mix, seed=5, **flags)
    return generated_fleet(settings, Horizon(0, slots, 15), ["block", "flexible", "v2g"])


@pytest.mark.parametrize(("evs", "parts"), [(7, 7), (70_001, 3)])
def test_shares_are_the_rows_of_the_whole_fleet(evs, parts):
    whole = whole_fleet(evs, "block=4,flexible=2,v2g=1", 3 * 96, efficiency=0.9)
    whole = replace(whole, nodes=["a", "b", "b", "c", "d"])
    one, shares = whole.make(), [whole.share(n, parts).make() for n in range(parts)]
    for name in ("ids", "model", "first", "stop", "energy_kwh", "max_kw"):
        assert [v for each in shares for v in getattr(each, name)] == list(getattr(one, name))
    assert [n for each in shares for n in each.labels["node"]] == list(one.labels["node"])
    assert all(each.lossy_battery and each.model_names == one.model_names for each in shares)

    rng = generator(5, "fleet")  # drawn at once, as stored runs were
    rng.normal(size=3 * evs)
    assert (one.max_kw == rng.choice([2.3, 3.7, 7.4, 11.0], evs, p=[0.1, 0.3, 0.4, 0.2])).all()
    assert (one.model == assign_models((), np.full(evs, -1), whole.shares, 5)[1]).all()


@pytest.mark.parametrize(("mix", "most"), [("flexible", 0.1), ("block,flexible", 1.1)])
def test_a_share_takes_at_most_a_byte_for_each_other_vehicle(mix, most):
    peaks = []
    for evs in (3_000_000, 4_000_000):
        tracemalloc.start()
        whole_fleet(evs, mix).share(3, evs // 1000).make()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < most * 1_000_000


def test_only_a_run_in_parts_may_have_a_hundred_million(tmp_path):
    flags = {
        "fleet": "residential",
        "evs": 100_000_000,
        "engine": "ray",
        "out": tmp_path,
        **PRIVATE,
    }
    settings = RunSettings(**flags, processes=64)
    tracemalloc.start()
    case = run_case(settings, Logger(settings))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert case.plan.evs == case.conditions.households == 100_000_000 and peak < 20e6
    with pytest.raises(InputError, match="need --processes 5 or more"):
        valleyfill.run(**flags, processes=4)
    for change in ({"private": False}, {"engine": "local"}, {"out": None}, {"link": "lte"}):
        with pytest.raises(InputError, match="at most 20,000,000"):
            valleyfill.run(**flags | change)


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts") / "run"
    return as_on_ray(**LIMITED, processes=2, aggregators=1, out=folder), folder


@pytest.fixture
def folder(limited, tmp_path):
    return shutil.copytree(limited[1], tmp_path / "run")


@pytest.mark.xdist_group("parts")
class TestFolder:
    def test_it_opens_as_the_local_runs(self, limited, tmp_path):
        local, (returned, folder) = valleyfill.run(**LIMITED, **PRIVATE), limited
        assert not {"schedule.csv", "vehicles.csv", INBOX} & set(os.listdir(folder))
        assert returned.summary["command"].startswith("valleyfill run")
        valleyfill.load(folder).save(tmp_path / "one", report=False)
        assert (tmp_path / "one/schedule.csv").exists() and not (
            tmp_path / "one/parts.json"
        ).exists()
        for result in (returned, valleyfill.load(folder), valleyfill.load(tmp_path / "one")):
            assert result.schedule.equals(local.schedule) and result.limits.equals(local.limits)
            assert result.vehicles.drop("cause", *WINDOWS).equals(local.vehicles.drop("cause"))
            assert result.vehicles["cause"].is_null().equals(local.vehicles["cause"].is_null())
            assert (result._whole.limits.node == local._data.limits.node).all()
            for key in ("evs", "objective", "lower_bound", "unmet_vehicles"):
                assert result.summary[key] == local.summary[key]
        assert local.summary["unmet_vehicles"]

    def test_its_export_has_every_vehicle(self, limited, tmp_path):
        limited[0].export(tmp_path, "parquet")
        assert pl.read_parquet(tmp_path / "vehicles.parquet")["id"].n_unique() == 20

    def test_the_coordinator_takes_only_parts_that_add_up(self, limited, tmp_path):
        data = limited[0]._whole
        with pytest.raises(RunError, match="have 0 vehicles, and the run has 20"):
            collect(tmp_path, data, required=True)
        hand_in(replace(data, ev_kw=data.ev_kw + 1e-6), "0", tmp_path)
        with pytest.raises(RunError, match="do not add up"):
            collect(tmp_path, data, required=False)
        hand_in(data, "0", tmp_path)  # as after a restart
        assert len(collect(tmp_path, data, required=False)) == 1
        hand_in(data, "1", tmp_path)
        with pytest.raises(RunError, match="have 40 vehicles"):
            collect(tmp_path, data, required=False)

    def test_two_vehicles_with_one_id_are_refused(self, limited):
        data = limited[0]._whole
        twins = replace(data.vehicles, ids=[*data.vehicles.ids[:-1], "ev3"])
        with pytest.raises(InputError, match="have a vehicle 'ev3'"):
            check_parts(twins, data.schedule, 20, data.ev_kw)

    def test_a_part_that_is_missing_or_changed_is_refused(self, folder):
        shutil.copy(folder / "schedule.part-0.csv", folder / "schedule.part-1.csv")
        with pytest.raises(InputError, match=r"schedule.part-1.csv is from another run"):
            valleyfill.load(folder)
        (folder / "vehicles.part-0.csv").unlink()
        with pytest.raises(InputError, match=r"vehicles.part-0.csv is missing"):
            valleyfill.load(folder)
        (folder / "parts.json").write_text('{"format": 2}')
        with pytest.raises(InputError, match="newer valleyfill"):
            valleyfill.load(folder)
        (folder / "parts.json").unlink()
        with pytest.raises(InputError, match=r"neither vehicles.csv nor parts.json"):
            valleyfill.load(folder)

    def test_overwriting_leaves_no_old_part_and_two_runs_do_not_mix(self, folder, limited):
        finished = valleyfill.run(**LIMITED, out=folder, resume=True, quiet=True)
        with pytest.raises(InputError, match="changed inputs"):
            valleyfill.run(**LIMITED | {"evs": 21}, out=folder, resume=True, quiet=True)
        as_on_ray(**LIMITED, seed=1, processes=1, out=folder, overwrite=True)
        assert len(list(folder.glob("*.part-*"))) == 2
        with pytest.raises(InputError, match="another run has replaced"):
            finished.profiles()
        for path in limited[1].glob("*part*"):
            shutil.copy(path, folder)
        with pytest.raises(InputError, match="its parts are from another run"):
            valleyfill.load(folder)


@pytest.mark.parametrize("name", ["schedule.part-1.csv", f"{INBOX}/notes.txt"])
def test_a_users_file_in_the_way_stays(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="is in the way"):
        as_on_ray(**SMALL, processes=2, out=tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_agents_write_their_parts_into_the_folder_of_serve(tmp_path):
    vehicles = fleet().with_columns(energy_kwh=pl.col("energy_kwh") * 2)
    vehicles[:5].with_columns(station=pl.col("id")).write_csv(tmp_path / "north.csv")
    vehicles[5:].write_csv(tmp_path / "south.csv")
    TREE.write_csv(tmp_path / "tree.csv")
    site = {"network": tmp_path / "tree.csv", "start": "2026-01-05T00:00Z", "hours": 12}
    serve = ("serve", "--bind", "tcp://127.0.0.1:0", "--out", "run", "--evs", 9, "--private")
    started = [Command((*serve, *words(site), "--no-report"), tmp_path)]
    try:
        agent = ("agent", "--connect", started[0].address(), "--out", "run", "--fleet")
        started.append(Command((*agent, "north.csv", "--processes", 2), tmp_path))
        started.append(Command((*agent, "south.csv"), tmp_path))
        assert [each.status() for each in started] == [0, 0, 0]
        assert "wrote its part" in started[-1].err
    finally:
        for command in started:
            command.end()
    served = valleyfill.load(tmp_path / "run")
    assert served.schedule.equals(valleyfill.run(fleet=vehicles, **site, **PRIVATE).schedule)
    assert served.vehicles["station"].null_count() == 4
    assert json.loads((tmp_path / "run/parts.json").read_text())["parts"] == 3
