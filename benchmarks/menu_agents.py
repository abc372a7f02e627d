"""The paper's vehicle as a custom MenuAgent, against the built-in `block`.

    python benchmarks/menu_agents.py [EVS]

Times the whole command, start-up included.
"""

import sys

import numpy as np

import valleyfill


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


def main(evs):
    # Here, because the agent processes load this file too, from another folder.
    from measuring import LAUNCH, judge, medians

    for method in ("paper", "fast"):
        command = (*LAUNCH, "--evs", evs, "--method", method)
        menus = [
            (*command, "--mix", "menu", "--agent", f"menu={__file__}:{name}")
            for name in ("PaperVehicle", "UnlikeVehicle")
        ]
        block, equal, unlike = medians(command, *menus, repeats=5)
        print(f"{method}, {evs} block vehicles: {block:.2f} s")
        judge("  equal menus, over that", equal / block, most=3)
        judge("  unlike menus, over that", unlike / block, most=3)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "2000")
