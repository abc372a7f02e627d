"""A washing machine, as a menu: one fixed cycle that may start in any slot of its window.

valleyfill --agent washer=examples/washing_machine.py:WashingMachine --fleet examples/washers.csv
"""

import numpy as np

import valleyfill

# Minutes and kW: heat, wash, rinse, spin. That is 1.25 kWh in two hours.
CYCLE = [(30, 2.0), (45, 0.15), (30, 0.075), (15, 0.4)]


class WashingMachine(valleyfill.MenuAgent):
    def profiles(self):
        by_minute = np.concatenate([np.full(minutes, kw) for minutes, kw in CYCLE])
        minutes = self.horizon.slot_minutes
        cycle = np.add.reduceat(by_minute, range(0, len(by_minute), minutes)) / minutes
        window = self.vehicle.window
        starts = range(window.start, window.stop - len(cycle) + 1)
        # If the cycle does not fit, the one row of zeros leaves its energy unmet.
        menu = np.zeros((max(1, len(starts)), self.horizon.slots))
        for row, start in enumerate(starts):
            menu[row, start : start + len(cycle)] = cycle
        return menu
