import json
import shutil
import tomllib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import valleyfill
from tests.release.cases import OWN, SOFT_LIMIT, STORED
from valleyfill import InputError
from valleyfill.cli import _dispatch
from valleyfill.settings import AgentSettings, RunSettings, ServeSettings
from valleyfill.settings.config import with_config
from valleyfill.settings.flags import flag
from valleyfill.settings.paths import input_files

QUICK = {"rounds": 3, "report": False, "quiet": True}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    shutil.copytree(STORED / "inputs", tmp_path / "case")
    monkeypatch.chdir(tmp_path)


def config(text):
    Path("case/my.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return "case/my.toml"


def command(line):
    _dispatch(line.split())


def assert_repeats(folder, monkeypatch):
    folder = Path(folder).absolute()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    command(f"--config {folder}/run.toml --out again --no-report")
    for name in ("schedule.csv", "load.csv", "vehicles.csv", "run.toml"):
        assert Path("again", name).read_bytes() == (folder / name).read_bytes()


def test_paths_start_at_the_file_and_flags_win(capsys):
    config('fleet = "fleet.csv"\nseed = 4\nrounds = 2\nwithout-c = true\njson = true\nout = "run"')
    command("--config case/my.toml --seed 0 --no-without-c --no-report")
    settings = json.loads(capsys.readouterr().out)["settings"]
    assert [settings[name] for name in ("seed", "rounds", "without_c")] == [0, 2, False]
    assert valleyfill.load("case/run").summary["evs"] == 7


@dataclass(frozen=True, kw_only=True)
class Later(RunSettings):
    wire: object = flag(None, "A flag that is added later.", "Later", metavar="NAME|FILE")


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ('wire = "lte"', "lte"),
        ('wire = "base.csv"', "case/base.csv"),
        ("capacity = 40", 40),
        ('capacity = "4e1"', "4e1"),
        ('capacity = "base.csv"', "case/base.csv"),
        ('fleet = "residential"', "residential"),
        ('method = "fast"', "fast"),
        ('method = "own.py:BestTwo"', "case/own.py:BestTwo"),
        ('agent = ["a=own:Dryer", "b=installed:X"]', ["a=case/own.py:Dryer", "b=installed:X"]),
        ('agent = { a = "own.py:Dryer" }', {"a": "case/own.py:Dryer"}),
        ("start = 2024-01-14T20:00:00", "2024-01-14T20:00:00"),
        ("mix = { block = 0.5, v2g = 0.5 }", {"block": 0.5, "v2g": 0.5}),
    ],
)
def test_a_declaration_tells_what_is_a_path(line, value):
    settings = Later(**with_config(Later, {"config": config(line)}))
    assert getattr(settings, line.split()[0]) == value
    assert len(input_files(settings)) == 1 + ("case/" in str(value))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fleet = fleet.csv", "not valid TOML"),
        ('fleet = "open', "not valid TOML"),
        ("seed = 2", "not valid TOML"),
        ("round = 3", "did you mean 'rounds'"),
        ("evs = 0", "evs must be at least 1"),
        ('evs = "many"', "must be a number"),
        ("fold = 1", "true or false"),
        ("price = 0.3", "price takes FILE"),
        ('out = ["a"]', "out takes DIR"),
        ('price = "absent.csv"', "absent.csv, which does not exist"),
        ('price = { frame = "base.csv" }', "not a whole Parquet"),
        ("[run]\nevs = 3", "top of the file"),
        ('bind = "tcp://127.0.0.1:0"', "valleyfill serve"),
        ('config = "my.toml"', "cannot name another"),
        ('tz = "Łódź"'.encode("cp1250"), "UTF-8"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(line, cause):
    path = config(b"# mine\nseed = 1\n" + (line if isinstance(line, bytes) else line.encode()))
    with pytest.raises(InputError, match=rf"my\.toml, line 3: .*{cause}"):
        valleyfill.run(config=path)


def test_a_newer_format_and_a_missing_file_are_refused():
    with pytest.raises(InputError, match="has format 2"):
        valleyfill.run(config=config("# valleyfill settings, format 2\n"))
    with pytest.raises(InputError, match="cannot read absent"):
        valleyfill.run(config="absent")


def test_serve_and_agent_take_their_own_settings():
    assert with_config(ServeSettings, {"config": config('keys = "."')})["keys"] == "case/."
    assert with_config(AgentSettings, {"config": config("wait = 5")})["wait"] == 5


def test_a_study_takes_its_own_options_and_says_what_it_leaves(capsys):
    config('evs = 2\nmethod = "fast"\nmethods = ["uncontrolled", "price"]\nseeds = 5')
    command("compare --config case/my.toml --seeds 1")
    out, err = capsys.readouterr()
    assert "2 vehicles" in out and "seed 0" in out and "price" in out and "fast" not in out
    assert "line 2: this command does not use method" in err


def test_a_run_of_files_and_own_code_is_repeated_from_any_folder(monkeypatch):
    monkeypatch.chdir("case")
    valleyfill.run(**OWN, **QUICK, price=Path("price.csv"), seed=5, method="fast", out="run")
    assert_repeats("run", monkeypatch)


def test_arrays_and_frames_are_saved_as_they_were_when_the_run_began(monkeypatch):
    base_kw = 30 + 10 * np.cos(np.arange(96) / 9)
    fleet = pd.read_csv("case/fleet.csv")
    start = datetime(2024, 3, 4, 18, tzinfo=ZoneInfo("Europe/Oslo"))
    flags = {"mix": {"block": 0.5, "flexible": 0.5}, "seed": np.int64(3), "start": start}
    result = valleyfill.run(**QUICK, **flags, fleet=fleet, base_load=base_kw, price=[90, 30] * 48)
    base_kw[:] = 0
    result.save("first", report=False)
    valleyfill.load("first").save("second", report=False)
    shutil.rmtree("first")
    assert_repeats("second", monkeypatch)


def test_what_cannot_be_saved_is_said_and_asked_for():
    first = valleyfill.run(**QUICK, evs=4, cost=SOFT_LIMIT, out="run")
    assert "NOT SAVED: cost" in Path("run/run.toml").read_text()
    with pytest.raises(InputError, match="cost was given in Python"):
        valleyfill.run(config="run/run.toml")
    assert valleyfill.run(config="run/run.toml", cost=SOFT_LIMIT).schedule.equals(first.schedule)


def test_a_result_of_the_release_gets_its_settings_when_saved():
    valleyfill.load(STORED / "result").save("case", report=False)
    assert tomllib.loads(Path("case/run.toml").read_text())["limit"] == 32
    valleyfill.run(config="case/run.toml", out="again", report=False)
    assert Path("again/schedule.csv").read_bytes() == Path("case/schedule.csv").read_bytes()
