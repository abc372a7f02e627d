"""What the benchmarks share: timing a command, its memory, and printing a ratio with its target."""

import contextlib
import functools
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]
LAUNCH = [sys.executable, ROOT / "launch.py"]
RELEASES = {"1.0.0": "505ac1f", "1.1.0": "a490640"}


@functools.cache
def released(version: str = "1.0.0") -> list:
    """Like `LAUNCH`, for an earlier version, taken from git's history once and kept in `dist/`.

    The two versions never read each other's kernels, so the first run of each compiles.
    """
    tree = ROOT / "dist" / RELEASES[version]
    if not tree.is_dir():
        tree.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=tree.parent) as draft:
            timed("git", "-C", ROOT, "archive", "--prefix=tree/", f"-o{draft}/tar", tree.name)
            timed("tar", "-xf", f"{draft}/tar", "-C", draft)
            Path(draft, "tree").rename(tree)
    return [sys.executable, tree / "launch.py"]


def timed(*command) -> tuple[float, str]:
    """Wall seconds and standard output."""
    began = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began, done.stdout


def launched(*flags, launch=LAUNCH) -> tuple[float, dict]:
    """Wall seconds of the whole command, and its summary."""
    seconds, out = timed(*launch, *flags, "--json")
    return seconds, json.loads(out)


def medians(*commands, repeats: int = 7) -> list[float]:
    """Of each command's wall seconds. They take turns, after one run that fills the caches."""
    turns = [[timed(*command)[0] for command in commands] for _ in range(repeats + 1)]
    return [statistics.median(seconds) for seconds in zip(*turns[1:], strict=True)]


def pss_bytes(processes) -> int:
    """Linux only."""
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total


def sampled(*command, pause: float) -> tuple[float, int, str]:
    """Wall seconds, the largest PSS over all processes, and standard output."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
        began, peak = time.perf_counter(), 0
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=log)
        root = psutil.Process(process.pid)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, pss_bytes([root, *root.children(recursive=True)]))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(pause)
        seconds = time.perf_counter() - began
        out.seek(0), log.seek(0)
        if process.returncode:
            sys.exit(log.read())
        return seconds, peak, out.read()


def peak_bytes(*command) -> int:
    """Sampling so often slows a run, so it is not timed."""
    return sampled(*command, pause=0.01)[1]


def judge(what: str, value: float, *, most: float | None = None, least: float | None = None):
    """Print a figure beside its target."""
    target, met = f"at least {least}", least is None or value >= least
    if most is not None:
        target, met = f"at most {most}", value <= most
    print(f"{what:<66} {value:9.3g}  ({target}: {'met' if met else 'MISSED'})", flush=True)
