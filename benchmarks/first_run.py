"""Small runs against earlier versions, with an empty kernel cache and a filled one.

python benchmarks/first_run.py [FIRST_RUNS]
"""

import os
import statistics
import sys
import tempfile

from measuring import LAUNCH, ROOT, judge, medians, released, timed

DEPOT = ("--fleet", ROOT / "examples/depot/fleet.csv", "--capacity", 100)
DEPOT += ("--price", ROOT / "examples/depot/tariff.csv")
# The flags, the version to compare with, and the targets for an empty cache and a filled one.
RUNS = {
    "--evs 2000": (("--evs", 2000), "1.0.0", 0.5, 1.0),
    "the depot": (DEPOT, "1.1.0", 0.7, None),
}


def compare(what, version, old, new, most):
    print(f"{what}: {new:.2f} s; version {version}: {old:.2f} s")
    judge(f"  time, over that of version {version}", new / old, most=most)


os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
for name, (flags, version, empty, filled) in RUNS.items():
    commands, turns = [(*launch, *flags) for launch in (released(version), LAUNCH)], []
    with tempfile.TemporaryDirectory() as caches:
        for turn in range(int(sys.argv[1]) if sys.argv[1:] else 3):
            os.environ["NUMBA_CACHE_DIR"] = os.path.join(caches, str(turn))
            turns.append([timed(*command)[0] for command in commands])
        firsts = map(statistics.median, zip(*turns, strict=True))
        compare(f"{name}, the kernel cache empty", version, *firsts, empty)
        if filled is not None:
            compare(f"{name}, the cache filled", version, *medians(*commands, repeats=15), filled)
