"""A million `residential` vehicles: time, memory, growth, cores and writing.

python benchmarks/scale.py [methods] [slots] [cores] [writing]
"""

import statistics
import sys
import tempfile
import time
from itertools import pairwise

from measuring import LAUNCH, judge, launched, medians, peak_bytes

import valleyfill

MILLION = 1_000_000
MIXED = ("--fleet", "residential", "--mix", "block=0.5,flexible=0.5")
METHODS = {"fast": ("--method", "fast", "--tolerance", 1e-4), "paper": ("--method", "paper")}


def measured(*flags):
    seconds, summary = launched(*flags)
    gigabytes = peak_bytes(*LAUNCH, *flags) / 1e9
    print(
        f"{summary['method']}, {summary['evs']:,} vehicles, {summary['horizon']['slots']} slots: "
        f"{seconds:.1f} s, {gigabytes:.2f} GB, {summary['rounds']} rounds, gap {summary['gap']:.1e}"
    )
    return seconds, gigabytes, summary


def methods():
    (unit,) = medians((*LAUNCH, "--evs", 2000))
    print(f"--evs 2000: {unit:.2f} s")
    for name, method in METHODS.items():
        small = measured(*MIXED, *method, "--evs", MILLION // 10)
        seconds, gigabytes, summary = measured(*MIXED, *method, "--evs", MILLION)
        judge("  time, over that of --evs 2000", seconds / unit, most=30)
        judge("  memory of all processes, GB", gigabytes, most=4)
        judge("  time, over that of a tenth of the vehicles", seconds / small[0], most=12)
        judge("  memory, over that of a tenth of the vehicles", gigabytes / small[1], most=12)
        if name == "fast":
            judge("  certified gap", summary["gap"], most=1e-4)
    small, large = (coordinators_seconds(evs) for evs in (MILLION // 100, MILLION))
    print(f"paper, the coordinator's CPU time a round: {small * 1e3:.2f} ms for 10,000 vehicles,")
    print(f"  {large * 1e3:.2f} ms for 1,000,000 (with waking 20 times a second while it waits)")


def coordinators_seconds(evs):
    """Its own thread's CPU time from one round's question to the next."""
    times = []

    class Timed(valleyfill.Method):
        def ask(self, state):
            times.append(time.thread_time())
            return valleyfill.Ask("project")

    valleyfill.run(fleet="residential", mix=MIXED[-1], evs=evs, method=Timed, quiet=True)
    return statistics.median(after - before for before, after in pairwise(times))


def slots():
    """96 slots, then 960 with windows of the same length, 5 times as long, and 15 times."""
    for method in METHODS.values():
        for horizon in ((24, 15), (240, 15), (48, 3), (16, 1)):
            flags = ("--hours", horizon[0], "--slot-minutes", horizon[1])
            measured(*MIXED, *method, "--evs", 20_000, *flags)


def cores():
    commands = [(*LAUNCH, *MIXED, "--evs", MILLION, "--processes", count) for count in (1, 2)]
    one, two = medians(*commands, repeats=3)
    print(f"paper, 1,000,000 vehicles: {one:.1f} s in one process, {two:.1f} s in two")
    judge("  speed-up", one / two, least=1.7)


def writing():
    for method in METHODS:
        flags = {"fleet": "residential", "evs": MILLION, "method": method, "quiet": True}
        result = valleyfill.run(**flags, tolerance=1e-4 if method == "fast" else None)
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            result.save(folder)
            seconds = time.perf_counter() - began
        running = result.summary["seconds"]
        print(
            f"{method}, 1,000,000 block vehicles: {running:.1f} s to run, {seconds:.1f} s to write"
        )
        judge("  writing, over running", seconds / running, most=1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (methods, slots, cores, writing)}
    for name in sys.argv[1:] or parts:
        parts[name]()
