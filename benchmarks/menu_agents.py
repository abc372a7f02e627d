"""The paper's vehicle as a custom MenuAgent, against the built-in `block`.

    python benchmarks/menu_agents.py [EVS]

Times the whole command, start-up included. Exits with 1 if the menu takes over 3 times as long.
"""

import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import valleyfill

LAUNCH = Path(__file__).resolve().parents[1] / "launch.py"
REPEATS = 5
MOST_RATIO = 3.0


class PaperVehicle(valleyfill.MenuAgent):
    def profiles(self):
        vehicle, horizon = self.vehicle, self.horizon
        length = round(vehicle.energy_kwh / vehicle.max_kw / horizon.slot_hours)
        starts = range(vehicle.window.start, vehicle.window.stop - length + 1)
        menu = np.zeros((len(starts), horizon.slots))
        for row, start in enumerate(starts):
            menu[row, start : start + length] = vehicle.max_kw
        return menu


class UnlikeVehicle(PaperVehicle):
    """Each draws up to 1% more power, so that hardly any menus can be shared."""

    def profiles(self):
        return super().profiles() * (1 + 1e-2 * self.rng.random())


def timed(*flags):
    began = time.perf_counter()
    command = [sys.executable, LAUNCH, "--json", *flags]
    done = subprocess.run(command, capture_output=True, check=True)
    return time.perf_counter() - began, json.loads(done.stdout)


def main(evs):
    models = {
        "block": [],
        "menu": ["--agent", f"menu={__file__}:PaperVehicle"],
        "unlike": ["--agent", f"unlike={__file__}:UnlikeVehicle"],
    }
    print(f"{evs} vehicles; median of {REPEATS} runs, taken in turn")
    print("method  model   rounds     objective  seconds  ratio")
    passed = True
    for method in ("paper", "fast"):
        runs = {name: [] for name in models}
        for _ in range(1 + REPEATS):  # the first run compiles, and is not counted
            for name, flags in models.items():
                runs[name].append(timed("--evs", evs, "--method", method, "--mix", name, *flags))
        seconds = {name: statistics.median(run[0] for run in runs[name][1:]) for name in models}
        for name in models:
            summary, ratio = runs[name][-1][1], seconds[name] / seconds["block"]
            print(
                f"{method:7} {name:7} {summary['rounds']:6} {summary['objective']:13.7g} "
                f"{seconds[name]:8.2f} {ratio:6.2f}"
            )
        passed &= seconds["menu"] <= MOST_RATIO * seconds["block"]
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else "2000"))
