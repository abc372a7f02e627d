"""No command harms a file that it did not write."""

import json
import shutil
from pathlib import Path

import pytest

import valleyfill
from tests.release.cases import STORED
from valleyfill import InputError
from valleyfill.cli import _dispatch
from valleyfill.remote.ends import serve
from valleyfill.remote.keys import make_keys
from valleyfill.results.files.folder import RUN, staged
from valleyfill.results.files.manifest import MANIFEST

QUICK = {"evs": 3, "rounds": 2, "processes": 1, "report": False, "quiet": True}
FLEET = "id,arrival,departure,energy_kwh,max_kw\n" + "".join(
    f"{n},22:00,06:00,9,3\n" for n in "abc"
)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tree():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def write(name, text="mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def command(line):
    _dispatch(line.split())


class Unreached(valleyfill.Method):
    def ask(self, state):
        pytest.fail("the run started")


def refused(cause, **flags):
    before = tree()
    with pytest.raises(InputError, match=cause):
        valleyfill.run(**QUICK | {"method": Unreached, "overwrite": True} | flags)
    assert tree() == before


def test_files_under_other_names_outlive_runs_and_their_replacement():
    for name in (
        ".lock",
        ".staging/new/a",
        "checkpoint/agents-notes",
        "report.html",
        "load.parquet",
    ):
        write(name)
    before = tree()
    valleyfill.run(**QUICK, out=".")
    valleyfill.run(**QUICK, out=".", overwrite=True)
    make_keys(Path(), ["north"])
    assert tree().items() >= before.items()


def test_an_empty_folder_named_checkpoint_stays():
    Path("checkpoint").mkdir()
    valleyfill.run(**QUICK, out=".")
    assert Path("checkpoint").is_dir()


@pytest.mark.parametrize(
    "name",
    [
        *("load.csv", "summary.json", "run.toml", "report.html", "load.png", "checkpoint"),
        *("checkpoint/rounds.journal", "checkpoint/agents-0.npz", MANIFEST, ".valleyfill-lock"),
    ],
)
def test_a_namesake_is_refused_before_the_run(name):
    write(name)
    refused(Path(name).name, out=".", report=True)
    refused(Path(name).name, out=".", report=True, overwrite=False, resume=True)


def test_a_result_that_the_user_edited_is_theirs():
    valleyfill.run(**QUICK, out="run")
    write("run/load.csv", Path("run/load.csv").read_text().replace("0", "1"))
    refused(r"load\.csv is in the way", out="run")


@pytest.mark.parametrize("spelling", ["run/load.csv", "run/../run/load.csv", "soft", "hard"])
def test_an_earlier_result_that_is_now_an_input_is_not_replaced(spelling):
    valleyfill.run(**QUICK, out="run")
    Path("soft").symlink_to("run/load.csv")
    Path("hard").hardlink_to("run/load.csv")
    flags = {"base_load": spelling, "base_column": "base_kw"}
    refused("is an input", out="run", **flags)
    with pytest.raises(InputError, match="is an input"):
        valleyfill.run(**QUICK, **flags).save("run", overwrite=True, report=False)
    with pytest.raises(InputError, match="is an input"):
        serve(evs=1, bind="tcp://127.0.0.1:0", out="run", overwrite=True, timeout=1, **flags)


def test_an_export_that_would_go_with_its_run_is_an_input_too():
    valleyfill.run(**QUICK, out="run").export("run", "parquet")
    refused("is an input", out="run", base_load="run/load.parquet", base_column="base_kw")
    refused("is an input", out="run", config="run/run.toml")


def test_a_record_replaces_only_a_record():
    write("fleet.csv", FLEET)
    write("notes")
    refused("is an input", fleet="fleet.csv", record="./fleet.csv")
    refused("notes is in the way", record="notes")
    refused("needed for --out", record="run/load.csv", out="run")
    valleyfill.run(**QUICK, record="record")
    refused("--overwrite", record="record", overwrite=False)
    first = Path("record").stat().st_size
    valleyfill.run(**QUICK | {"rounds": 1}, record="record", overwrite=True)
    assert Path("record").stat().st_size < first


def test_a_file_in_no_list_goes_with_the_run_that_wrote_it():
    with staged("run", names=["a"], replaces=RUN) as stage:
        write(stage / "unforeseen.csv")
    with staged("run", names=["b"], replaces="study") as stage:
        write(stage / "b")
    valleyfill.run(**QUICK, out="run", overwrite=True)
    assert not Path("run/unforeseen.csv").exists() and Path("run/b").exists()


def test_a_list_cannot_reach_outside_its_folder():
    valleyfill.run(**QUICK, out="run")
    shutil.copy("run/load.csv", "kept.csv")
    stored = json.loads(Path("run", MANIFEST).read_text())
    stored["files"]["../kept.csv"] = stored["files"]["load.csv"]
    write(f"run/{MANIFEST}", json.dumps(stored))
    valleyfill.run(**QUICK, out="run", overwrite=True)
    assert Path("kept.csv").exists()


def test_a_run_that_cannot_be_saved_can_be_resumed():
    class Meddling(valleyfill.Method):
        def ask(self, state):
            if state.round == 1:
                write("run/load.csv")
            return valleyfill.Ask("project")

    with pytest.raises(InputError, match="in the way"):
        valleyfill.run(**QUICK, method=Meddling, out="run")
    Path("run/load.csv").rename("mine.csv")
    assert valleyfill.run(method=Meddling, out="run", resume=True, report=False).summary["evs"] == 3


def test_the_files_of_a_folder_without_a_list_are_known_by_their_content():
    shutil.copytree(STORED / "result", "run")
    shutil.copytree(STORED / "exports", "run", dirs_exist_ok=True)
    command("report run")
    command("export run --format parquet")
    Path("run", MANIFEST).unlink()
    valleyfill.load("run").plot().savefig("run/load.png")
    valleyfill.load("run").plot().savefig("run/load.svg")
    write("run/ocpp1.6.json", "[1]")
    valleyfill.run(**QUICK, out="run", overwrite=True)
    valleyfill.run(**QUICK, out="new")
    extra = {path.name for path in Path("run").iterdir() if not Path("new", path.name).exists()}
    assert extra == {"load.png", "load.svg", "ocpp1.6.json"}


def test_a_users_table_in_a_folder_without_a_list_is_not_taken_for_the_runs():
    shutil.copytree(STORED / "result", "run")
    write("run/vehicles.csv", FLEET)
    refused(r"vehicles\.csv is in the way", out="run")


def test_an_export_and_a_study_keep_a_namesake():
    result = valleyfill.run(**QUICK, out="run")
    write("run/load.parquet")
    write("run/comparison.csv", FLEET)
    before = tree()
    with pytest.raises(InputError, match="in the way"):
        result.export("run", "parquet", overwrite=True)
    with pytest.raises(InputError, match="in the way"):
        command("compare --out run --overwrite")
    with pytest.raises(InputError, match="is an input"):
        command("compare --fleet run/comparison.csv --out run --overwrite")
    assert tree() == before


def test_a_study_replaces_its_own_files_with_or_without_a_list():
    line = "compare --evs 2 --seeds 1 --methods uncontrolled --out study"
    command(line)
    Path("study", MANIFEST).unlink()
    with pytest.raises(InputError, match="already holds"):
        command(line)
    command(f"{line} --overwrite --seed 7")
    assert "seed 7" in Path("study/comparison.txt").read_text("utf-8")
