"""How the time for a network grows with its nodes: many columns of load, and a deep tree.

python benchmarks/networks.py [columns] [chain]

Times are CPU seconds. `chain` needs Linux.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from measuring import LAUNCH, judge, sampled

from valleyfill.inputs import load_scenario
from valleyfill.settings import InputSettings


def write_tree(path, parents, limits_kw):
    nodes = [f"n{node}" for node in range(len(parents))]
    above = [nodes[parent] if parent >= 0 else None for parent in parents]
    pl.DataFrame({"node": nodes, "parent": above, "limit_kw": limits_kw}).write_csv(path)
    return nodes


def reading_seconds(folder, count):
    network, loads = folder / "network.csv", folder / "loads.csv"
    nodes = write_tree(network, [-1] + [0] * (count - 1), [1e6] * count)
    kw = pl.DataFrame(np.random.default_rng(0).uniform(0, 9, (96, count)).round(3), nodes)
    times = pl.Series("time", [f"{slot // 4:02}:{slot % 4 * 15:02}" for slot in range(96)])
    kw.insert_column(0, times).write_csv(loads)
    began = time.process_time()
    load_scenario(InputSettings(evs=10, network=network, node_load=loads), ["block"])
    return time.process_time() - began


def columns(folder):
    """The best of three turns."""
    few, many = np.min([[reading_seconds(folder, n) for n in (4000, 16_000)] for _ in range(3)], 0)
    print(f"--node-load: {few:.2f} s for 4,000 columns, {many:.2f} s for 16,000")
    judge("  ratio", many / few, most=4.5)


def usage(*command):
    """CPU seconds and peak gigabytes of all its processes."""
    before = os.times()
    _, peak, _ = sampled(*command, pause=0.1)
    return sum(os.times()[2:4]) - sum(before[2:4]), peak / 1e9


def chain_usage(folder, count):
    """A vehicle at each node, and 2 kW of each limit for each node below it."""
    network, out = folder / "chain.csv", folder / f"chain-{count}"
    write_tree(network, range(-1, count - 1), 2.0 * np.arange(count, 0, -1) + 8)
    fleet = ("--fleet", "residential", "--mix", "flexible", "--evs", count)
    return usage(*LAUNCH, *fleet, "--network", network, "--rounds", 30, "--out", out, "--quiet")


def chain(folder):
    chain_usage(folder, 300)  # fills the cache of kernels
    short, long = (chain_usage(folder, count) for count in (3000, 6000))
    for count, (seconds, gigabytes) in ((3000, short), (6000, long)):
        print(f"a chain of {count:,} limits, 30 rounds: {seconds:.1f} s, {gigabytes:.2f} GB")
    judge("  time, over that of half the chain", long[0] / short[0], most=2.2)
    judge("  memory, over that of half the chain", long[1] / short[1], most=2.2)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (columns, chain)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
