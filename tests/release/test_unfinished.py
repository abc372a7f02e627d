"""Runs and sweeps that were interrupted under the releases."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import valleyfill
from tests.release.cases import V1_0_0, V1_1_0
from tests.release.promises import assert_as_released, every, every_release

OF_THE_MACHINE = ("seconds", "messages_", "bytes_", "setup_bytes", "closing_bytes", "repeat_bytes")


def unfinished(release, name):
    shutil.copytree(release.folder / "unfinished" / name, "run")


@every("checkpoints")
def test_an_old_checkpoint_ends_as_the_unbroken_run_did(release, name, capfd):
    unfinished(release, name)
    result = valleyfill.run(resume=True, out="run", report=False)
    done = release.stored("work-done")[name]
    rounds = len(done["seconds"])
    assert f"after round {rounds}" in capfd.readouterr().err
    assert result.summary["rounds"] > rounds
    # A round that was made anew would have taken another time.
    assert result.rounds["seconds"][:rounds].to_list() == done["seconds"]
    if "committed_kw" in done:
        committed = np.array(done["committed_kw"])
        assert result.profiles()[:, : committed.shape[1]].tolist() == committed.tolist()
    flags, _ = release.checkpoints[name]
    assert_as_released("run", flags, release.stored("outcomes")["checkpoints"][name])
    assert not Path("run/checkpoint").exists()


@pytest.mark.parametrize(
    ("release", "name", "file", "old", "new"),
    [
        (V1_0_0, "files", "fleet.csv", b"13.2", b"13.3"),
        (V1_0_0, "files", "price.csv", b"0.38", b"0.39"),
        (V1_0_0, "own-agents-paper", "appliances.csv", b"0.25", b"0.35"),
        (V1_0_0, "own-agents-paper", "own.py", b"low=0.0", b"low=0.1"),
        (V1_0_0, "own-method", "own.py", b"[:2]", b"[:3]"),
        (V1_1_0, "tree", "tree.csv", b"22", b"21"),
        (V1_1_0, "phases", "phases.csv", b"150", b"140"),
        (V1_1_0, "online", "node-load.csv", b"6,5,6", b"5,6,6"),
        (V1_1_0, "link", "link.toml", b"5.6", b"5.7"),
    ],
    indirect=["release"],
)
def test_an_old_checkpoint_still_notices_a_changed_input(release, name, file, old, new):
    unfinished(release, name)
    Path(file).write_bytes(Path(file).read_bytes().replace(old, new))
    with pytest.raises(valleyfill.InputError, match="cannot resume"):
        valleyfill.run(resume=True, out="run", report=False)


@every_release
def test_an_old_checkpoint_is_replaced_only_with_overwrite(release):
    unfinished(release, next(iter(release.checkpoints)))
    with pytest.raises(valleyfill.InputError, match="--resume"):
        valleyfill.run(evs=3, out="run", report=False)
    valleyfill.run(evs=3, out="run", report=False, overwrite=True)
    assert valleyfill.load("run").summary["evs"] == 3
    assert not Path("run/checkpoint").exists()


@every("sweeps")
def test_an_old_sweep_goes_on_and_ends_with_the_same_table(release, name):
    unfinished(release, name)
    flags, _ = release.sweeps[name]
    rows, released = valleyfill.sweep(**flags, processes=2, out="run"), release.stored(name)
    assert {old["kept"] for old in released} == {True, False}
    for new, old in zip(rows.to_dicts(), released, strict=True):
        kept = old.pop("kept")
        assert (new["seconds"] == old["seconds"]) == kept
        same = [key for key in old if kept or not key.startswith(OF_THE_MACHINE)]
        assert {key: new[key] for key in same} == pytest.approx({key: old[key] for key in same})
