"""Large `residential` fleets: time, memory, growth, cores, a network, and Ray's driver.

python benchmarks/scale.py [release] [methods] [slots] [minutes] [cores] [ten] [network]
    [private] [ray] [parts]

`ten`, `private`, `ray` and `parts` need 15 GB of memory and 15 GB in the temporary folder.
Linux only.
"""

import json
import math
import statistics
import sys
import tempfile
import time
import tracemalloc
from itertools import pairwise
from pathlib import Path
from unittest import mock

from measuring import (
    LAUNCH,
    judge,
    launched,
    medians,
    peak_bytes,
    released,
    sampled,
    timed,
)

import valleyfill
from valleyfill.broker.rounds.ledger import Ledger
from valleyfill.inputs.scenario import generated_fleet
from valleyfill.protocol.horizon import Horizon
from valleyfill.settings import FleetSettings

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


def release():
    for name, method in METHODS.items():
        flags = (*MIXED, *method, "--evs", MILLION)
        old, new = medians((*released(), *flags), (*LAUNCH, *flags), repeats=3)
        print(f"{name}, 1,000,000 vehicles: {old:.1f} s in version 1.0.0, and {new:.1f} s now")
        judge("  speed-up", old / new, least=1.5 if name == "fast" else 0.953)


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


def minutes():
    flags = (*MIXED, "--evs", 20_000, "--hours", 16, "--slot-minutes", 1)
    old, new = medians((*released(), *flags), (*LAUNCH, *flags), repeats=1)
    print(f"paper, 20,000 vehicles, 16 h at 1 min: {new:.1f} s; version 1.0.0: {old:.1f} s")
    judge("  speed-up", old / new, least=4)


def cores():
    commands = [(*LAUNCH, *MIXED, "--evs", MILLION, "--processes", count) for count in (1, 2)]
    one, two = medians(*commands, repeats=3)
    print(f"paper, 1,000,000 vehicles: {one:.1f} s in one process, {two:.1f} s in two")
    judge("  speed-up", one / two, least=1.75)


def written(evs, method):
    with tempfile.TemporaryDirectory() as folder:
        flags = (*MIXED, *method, "--evs", evs, "--out", folder, "--json")
        seconds, peak, out = sampled(*LAUNCH, *flags, pause=0.25)
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
    summary = json.loads(out)
    print(
        f"{summary['method']}, {evs:,} vehicles: {seconds:.1f} s, of which the run is "
        f"{summary['seconds']:.1f}; {peak / 1e9:.2f} GB, {summary['rounds']} rounds, "
        f"gap {summary['gap']:.1e}, {size / 1e9:.1f} GB written"
    )
    return seconds, peak / 1e9, summary["seconds"]


def ten():
    """The report is written too. The million is run before and after, as the machine may drift."""
    for method in METHODS.values():
        launched(*MIXED, *method, "--evs", 2000)
        before, large, after = (written(n * MILLION, method) for n in (1, 10, 1))
        judge("  a million: writing, over running", after[0] / after[2] - 1, most=1)
        judge(
            "  ten million: time, over a million's", 2 * large[0] / (before[0] + after[0]), most=11
        )
        judge("  ten million: memory of all processes, GB", large[1], most=12)


def feeders(folder, evs, nodes=10_000):
    """The flags of a `flexible` fleet on a tree, with a price that is lowest at night.

    A home's own peak is 1.2 kW. Limits grow with the homes, and bind on all three levels.
    """
    count = max(1, nodes // 100 - 1)
    rows = ["node,parent,limit_kw", f"grid,,{2.1 * evs:.0f}"]
    rows += [f"feeder{n},grid,{(2 + n % 5 / 10) * evs / count:.0f}" for n in range(count)]
    for n in range(nodes - 1 - count):
        kw = (2, 2.5, 3.15, 4)[n // count % 4] * evs / nodes
        rows.append(f"street{n},feeder{n % count},{kw:g}")
    prices = [f"{h:02}:00,{0.2 - 0.1 * math.cos((h - 3.3) * math.pi / 12):.4f}" for h in range(24)]
    (network := Path(folder, "network.csv")).write_text("\n".join(rows))
    (price := Path(folder, "price.csv")).write_text("\n".join(["time,price", *prices]))
    flags = ("--fleet", "residential", "--mix", "flexible", "--evs", evs, "--network", network)
    return *flags, "--price", price, "--goal", "cost", "--tolerance", 1e-3


def on_tree(what, evs, *flags, launch=LAUNCH):
    """Seconds and gigabytes."""
    with tempfile.TemporaryDirectory() as folder:
        launched(*feeders(folder, 300, 3), *flags, launch=launch)  # fills the cache of kernels
        # Seldom, since each sample takes tens of milliseconds from a core that the run needs.
        seconds, peak, out = sampled(*launch, *feeders(folder, evs), *flags, "--json", pause=2)
    summary = json.loads(out)
    print(
        f"{what}, {evs:,} vehicles on {summary['network']['nodes']:,} nodes: {seconds:.1f} s, "
        f"{peak / 1e9:.2f} GB, {summary['rounds']} rounds, {summary['unmet_kwh']:.1f} kWh unmet"
    )
    judge("  breaches", summary["breaches"], most=0)
    judge("  certified gap", summary["gap"], most=1e-3)
    return seconds, peak / 1e9


def network():
    old, _ = on_tree("version 1.1.0", MILLION, launch=released("1.1.0"))
    seconds, gigabytes = on_tree("now", MILLION)
    judge("  time, over that of version 1.1.0", seconds / old, most=0.5)
    judge("  memory of all processes, GB", gigabytes, most=3)
    small, large = (coordinators_seconds_on_tree(evs) for evs in (MILLION // 10, MILLION))
    print(f"the coordinator's CPU time a round: {large * 1e3:.0f} ms")
    judge("  over that with a tenth of the vehicles", large / small, most=1.5)


def coordinators_seconds_on_tree(evs):
    """The median CPU time of all its threads from one round's end to the next."""
    times, apply = [], Ledger.apply

    def timing(*arguments):
        times.append(time.process_time())
        apply(*arguments)

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Ledger, "apply", timing):
        flags = feeders(folder, evs)
        given = {name[2:]: value for name, value in zip(flags[::2], flags[1::2], strict=True)}
        valleyfill.run(**given, rounds=40, quiet=True)
    return statistics.median(after - before for before, after in pairwise(times))


def private():
    million, _ = on_tree("without masks", MILLION)
    seconds, gigabytes = on_tree("--private", 5 * MILLION, "--private")
    judge("  time, over that of the million", seconds / million, most=6)
    judge("  memory of all processes, GB", gigabytes, most=15)


# At its exit the driver tells the most memory that it ever had, its part of Ray's store included.
DRIVER = """
import atexit, runpy, sys
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
sys.argv.pop(0), sys.path.insert(0, sys.argv[0].removesuffix("launch.py"))
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def on_ray(evs, *flags):
    """The driver's peak memory in bytes."""
    with tempfile.TemporaryDirectory() as folder:
        flags += (*MIXED, "--evs", evs, "--engine", "ray", "--out", folder)
        seconds, out = timed(sys.executable, "-c", DRIVER, LAUNCH[1], *flags)
        written = sum(path.stat().st_size for path in Path(folder).iterdir())
        summary = json.loads(Path(folder, "summary.json").read_text())
    peak = 1024 * int(out.split()[-1])
    print(
        f"{evs:,} vehicles, {summary['rounds']} rounds: {seconds:.1f} s, driver "
        f"{peak / 1e6:.1f} MB, {written / 1e6:.0f} MB written"
    )
    return peak


def drivers_growth(small, large, *flags):
    on_ray(2000, *flags)  # fills the cache of kernels
    before, after = on_ray(small, *flags), on_ray(large, *flags)
    return (after - before) / (large - small)


def ray():
    print("paper on Ray")
    growth = drivers_growth(2 * MILLION, 8 * MILLION, "--processes", 8)
    judge("  the driver's bytes for each further vehicle", growth, most=100)


def parts():
    """Also what it costs one of 64 processes to make its share of a hundred million."""
    print("paper on Ray, with --private")
    # Drawing the report takes more memory than the run, and would hide any growth.
    flags = ("--processes", 2, "--private", "--rounds", 3, "--no-report")
    growth = drivers_growth(MILLION, 8 * MILLION, *flags)
    judge("  the driver's bytes for each further vehicle", growth, most=10)
    settings = FleetSettings(fleet="residential", mix=MIXED[-1], evs=100 * MILLION)
    whole = generated_fleet(settings, Horizon(12 * 3600, 96, 15), ["block", "flexible"])
    tracemalloc.start()
    began = time.process_time()
    whole.share(32, 64).make()
    seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"making a 64th of 100,000,000 vehicles: {seconds:.1f} s of CPU, {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    every = (release, methods, slots, minutes, cores, ten, network, private, ray, parts)
    for name in sys.argv[1:] or [each.__name__ for each in every]:
        {each.__name__: each for each in every}[name]()
