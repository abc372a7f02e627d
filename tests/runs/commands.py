"""The command line as real processes."""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
SMALL = {"fleet": "residential", "evs": 30, "mix": "block=0.5,flexible=0.5"}


def words(flags):
    """Keyword arguments as command-line arguments."""
    pairs = ((f"--{name.replace('_', '-')}", value) for name, value in flags.items())
    return [word for flag, value in pairs for word in ([flag] if value is True else [flag, value])]


def eventually(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.005)
    return value


def running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Command:
    def __init__(self, arguments, folder, script="launch.py", **options):
        self._logs = Path(tempfile.mkdtemp(dir=folder))
        with (self._logs / "out").open("w") as out, (self._logs / "err").open("w") as err:
            self.process = subprocess.Popen(
                [sys.executable, ROOT / script, *map(str, arguments)],
                cwd=folder,
                stdout=out,
                stderr=err,
                **options,
            )

    @property
    def out(self):
        return (self._logs / "out").read_text("utf-8")

    @property
    def err(self):
        return (self._logs / "err").read_text("utf-8")

    def status(self):
        return self.process.wait(200)

    def summary(self):
        assert self.status() == 0, self.err
        return json.loads(self.out)

    def says(self, pattern):
        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.err)
            assert match or not ended, self.err
            return match

        return eventually(found)

    def reaches(self, round):
        """Needs --verbose."""
        self.says(rf"round round={round} ")

    def address(self):
        return self.says(r"vehicles at (tcp://\S+)\n")[1]

    def children(self):
        return [child for child in psutil.Process(self.process.pid).children() if running(child)]

    def end(self):
        self.process.kill()
        self.process.wait()
