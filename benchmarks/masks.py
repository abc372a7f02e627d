"""What --private costs: the time of a round with a process for each vehicle, bytes and link time.

    python benchmarks/masks.py [PROCESSES]

Runs with and without masks take turns. A run's figure is the median of its rounds.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import polars as pl
from measuring import judge, launched

REPEATS = 2
SIDES = {"open": (), "private": ("--private",)}


def round_seconds(*flags) -> float:
    with tempfile.TemporaryDirectory() as folder:
        launched(*flags, "--out", folder, "--no-report")
        return pl.read_csv(Path(folder) / "rounds.csv")["seconds"].median()


def main(count):
    fleet = ("--fleet", "residential", "--evs", count)
    limited = ("--mix", "flexible", "--capacity", 1.5 * count)
    for name, flags in {"paper": fleet, "fast under a limit": (*fleet, *limited)}.items():
        many = (*flags, "--processes", count, "--rounds", 20)
        turns = [[round_seconds(*many, *own) for own in SIDES.values()] for _ in range(REPEATS)]
        plain, private = (statistics.median(each) for each in zip(*turns, strict=True))
        print(f"{name}: {plain:.3f} s a round, and {private:.3f} s with masks")
        judge("  a round with masks, over one without", private / plain, most=1.5)
        for side, own in SIDES.items():
            for link in ("lte", "nbiot"):
                summary = launched(*flags, *own, "--link", link)[1]
                keys = ("rounds", "vehicle_bytes_down", "vehicle_bytes_up", "network_seconds")
                print(
                    f"  {side} on {link}:",
                    json.dumps({key: round(summary[key], 1) for key in keys}),
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
