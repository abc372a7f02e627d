"""The whole of `python launch.py --evs 2000` against importing its libraries."""

import sys

from measuring import LAUNCH, judge, medians, peak_bytes

imports = (sys.executable, "-c", "import numpy, numba, zmq")
for fleet in ("paper", "residential"):
    command = (*LAUNCH, "--evs", 2000, "--fleet", fleet)
    floor, whole = medians(imports, command, repeats=15)
    print(f"--fleet {fleet}: {whole:.3f} s; the imports: {floor:.3f} s")
    judge("  time, over that of the imports", whole / floor, most=4)
    judge("  memory of all processes, MB", peak_bytes(*command) / 1e6, most=500)
