"""The README's runs, and one for each of two extras, checked with nothing that only tests need.

python .ci/main_job.py NEW_FOLDER
"""

import hashlib
import json
import math
import subprocess
import sys
from pathlib import Path

import pandapower as pp

import valleyfill

ROOT, OUT = Path(__file__).parents[1], Path(sys.argv[1]).resolve()
DEPOT = ("--fleet", "examples/depot/fleet.csv", "--price", "examples/depot/tariff.csv")


def launch(*arguments: str) -> str:
    command = [sys.executable, "launch.py", *arguments]
    return subprocess.check_output(command, cwd=ROOT, encoding="utf-8")


def run(name: str, *flags: str) -> valleyfill.Result:
    launch(*flags, "--quiet", "--out", str(OUT / name))
    return valleyfill.load(OUT / name)


assert "--capacity" in launch("--help")

run("first", "--evs", "2000", "--no-report")
released = json.loads((ROOT / "tests/release/1.0.0/outcomes.json").read_bytes())["schedules"]
digest = hashlib.sha256((OUT / "first/schedule.csv").read_bytes()).hexdigest()
assert digest == released["evs-2000-paper"]

fast = run("depot", *DEPOT, "--capacity", "100")
central = run("central", *DEPOT, "--capacity", "100", "--method", "central", "--no-report")
for result in (fast, central):
    assert result.profiles().sum(axis=0).max() <= 100 + 1e-6
    assert result.summary["unmet_vehicles"] == 0
assert math.isclose(fast.summary["cost"], central.summary["cost"], rel_tol=1e-3)
assert (OUT / "depot/report.html").is_file() and (OUT / "depot/limits.png").is_file()

# The depot behind a cable of 0.15 kA, which carries some 100 kW.
grid = pp.create_empty_network()
source, depot = pp.create_buses(grid, 2, 0.4, name=["source", "depot"])
pp.create_ext_grid(grid, source)
pp.create_line_from_parameters(grid, source, depot, 0.1, 0.2, 0.08, 260, 0.15)
pp.create_load(grid, depot, 0.002)
pp.to_json(grid, str(OUT / "grid.json"))
header, *vans = (ROOT / DEPOT[1]).read_text("utf-8").splitlines()
(OUT / "vans.csv").write_text("\n".join([f"{header},node", *(f"{van},depot" for van in vans)]))
files = ("--fleet", str(OUT / "vans.csv"), "--network", str(OUT / "grid.json"))
on_grid = run("grid", *files, *DEPOT[2:], "--no-report")
assert on_grid.summary["unmet_vehicles"] == 0
grid.load["p_mw"] += on_grid.profiles().sum(axis=0).max() / 1000
pp.runpp(grid, numba=False)
assert 95 < grid.res_line["loading_percent"].item() <= 100

print("the main job works")
