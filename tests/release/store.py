"""How a release's folder was made. Users hold such files: never make them anew.

To pin a release, describe it in `cases.py` and give its folder `inputs` and any `wire_agent.py`.
Then run this with a checkout of the release, and copy only what is new:

    PYTHONPATH=CHECKOUT python tests/release/store.py SHARED_CASES NEW_FOLDER

The keys are made for these tests, and protect nothing.
"""

import contextlib
import hashlib
import io
import json
import os
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import cases
import polars as pl

import valleyfill

(RELEASE,) = (each for each in cases.RELEASES if each.version == valleyfill.__version__)
# The release's own, which starts its launch.py.
Command = runpy.run_path(f"{valleyfill.__path__[0]}/../tests/runs/commands.py")["Command"]


class Interrupting(io.StringIO):
    """Standard error, with Ctrl-C once so many rounds are logged."""

    def __init__(self, rounds):
        super().__init__()
        self.left = rounds

    def write(self, text):
        if "round round=" in text:
            self.left -= 1
            if not self.left:
                raise KeyboardInterrupt
        return len(text)


def interrupt(call, flags, rounds, out):
    stream = Interrupting(rounds)
    with contextlib.redirect_stderr(stream), contextlib.suppress(KeyboardInterrupt):
        call(**flags, processes=2, verbose=True, out=out)
    assert not stream.left, f"{out} ended too soon"


def launch(*arguments, **options):
    return Command(arguments, Path.cwd(), **options)


def printed(*arguments, **options):
    command = launch(*arguments, **options)
    assert command.status() == 0, command.err
    return command.out


def outcomes_of(runs):
    outcomes = {}
    for name, flags in runs.items():
        with tempfile.TemporaryDirectory() as out:
            valleyfill.run(**flags, out=out, report=False, quiet=True)
            outcomes[name] = cases.outcome_of(out, flags)
    return outcomes


def served(name):
    commands = RELEASE.serve(name, launch)
    assert all(command.status() == 0 for command in commands), [c.err for c in commands]
    outcome = cases.outcome_of("served", RELEASE.served[name][0])
    shutil.rmtree("served")
    return outcome


def work_done(unfinished):
    """What a checkpoint holds, as the release shows it when it goes on.

    No second run takes the same seconds, so they tell a round that is kept from one made anew.
    """
    shutil.copytree(unfinished, "first")
    shutil.copytree(unfinished, "second")
    one, other = (valleyfill.run(resume=True, out=out, report=False) for out in ("first", "second"))
    same = (one.rounds["seconds"] == other.rounds["seconds"]).to_list()
    rounds = same.index(False)
    done = {"seconds": one.rounds["seconds"][:rounds].to_list()}
    if one.summary.get("online"):
        due = one.decisions.filter(decision=one.rounds["decision"][rounds])
        done["committed_kw"] = one.profiles()[:, : due["slot"].item()].tolist()
    shutil.rmtree("first")
    shutil.rmtree("second")
    return done


def make_portable(result):
    """The one edit: `run.toml` names inputs in the folder above it, and not on this machine."""
    recipe, manifest = result / "run.toml", result / ".valleyfill-files.json"
    if recipe.exists():
        old = recipe.read_bytes()
        new = old.replace(os.getcwd().encode(), b"..")
        recipe.write_bytes(new)
        digests = (hashlib.sha256(each).hexdigest().encode() for each in (old, new))
        manifest.write_bytes(manifest.read_bytes().replace(*digests))


def main(shared_cases, target):
    def store(name, value):
        (target / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n", "utf-8")

    outcomes = {"schedules": outcomes_of(RELEASE.schedules)}
    with contextlib.chdir(shared_cases):
        outcomes["real_fleets"] = outcomes_of(RELEASE.real_fleets)

    unbroken = {name: flags for name, (flags, _) in RELEASE.checkpoints.items()}
    outcomes["checkpoints"] = outcomes_of(unbroken)
    for name, (flags, rounds) in RELEASE.checkpoints.items():
        interrupt(valleyfill.run, flags, rounds, target / "unfinished" / name)

    for name, (flags, rounds) in RELEASE.sweeps.items():
        interrupt(valleyfill.sweep, flags, rounds, target / "unfinished" / name)
        copies = (shutil.copytree(target / "unfinished" / name, f"{name}{n}") for n in (1, 2))
        one, other = (valleyfill.sweep(**flags, processes=2, out=out) for out in copies)
        kept = pl.Series("kept", one["seconds"] == other["seconds"])
        store(name, one.with_columns(kept).to_dicts())

    for name, flags in RELEASE.results.items():
        valleyfill.run(**flags, processes=2, out=target / name, report=False)
        make_portable(target / name)
    for name, (result, formats) in RELEASE.exports.items():
        for format, options in formats.items():
            valleyfill.load(target / result).export(target / name, format, **options)

    valleyfill.run(**RELEASE.record, rounds=3, processes=2, record=target / "record")
    (target / "record.txt").write_text(printed("messages", target / "record", "--full"), "utf-8")

    if "keys" in RELEASE.served:
        printed("keys", "north")
        shutil.copytree("keys", target / "keys")
    outcomes["served"] = {name: served(name) for name in RELEASE.served}

    store("outcomes", outcomes)
    # Of the stored checkpoints, if there are any: those just made took other seconds.
    home = RELEASE.folder if (RELEASE.folder / "unfinished").exists() else target
    store("work-done", {name: work_done(home / "unfinished" / name) for name in unbroken})
    store("signatures", cases.signatures_of(RELEASE.members))
    settings = valleyfill.run().summary["settings"]
    del settings["processes"]  # depends on the machine
    store("defaults", settings)
    wide = os.environ | cases.WIDE
    helps = {name: printed(name, "--help", env=wide) for name in RELEASE.commands.split()}
    store("flags", {name: cases.flags_in(help) for name, help in helps.items()})


if __name__ == "__main__":
    assert set(valleyfill.__all__) == set(RELEASE.members)
    folders = [Path(argument).resolve() for argument in sys.argv[1:]]
    folders[1].mkdir()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(RELEASE.folder / "inputs", ".", dirs_exist_ok=True)
        main(*folders)
