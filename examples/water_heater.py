"""A water heater, as a convex set: any power from keeping warm to full, for a fixed energy.

valleyfill --agent heater=examples/water_heater.py:WaterHeater --fleet examples/heaters.csv
"""

import numpy as np

import valleyfill


class WaterHeater(valleyfill.ConvexAgent):
    def __init__(self):
        vehicle = self.vehicle
        self.window = slice(vehicle.window.start, vehicle.window.stop)
        self.count = len(vehicle.window)
        self.high = vehicle.max_kw
        self.total = min(vehicle.energy_kwh / self.horizon.slot_hours, self.high * self.count)
        self.low = min(vehicle.get("keep_warm_kw", 0.05), self.total / self.count)

    def project(self, point):
        """Shift the point by the one constant that gives the right energy after clipping."""
        point = point[self.window]
        # The energy is linear in the shift between the shifts at which a slot meets a limit.
        shifts = np.sort(np.concatenate([self.low - point, self.high - point]))
        totals = np.clip(point + shifts[:, None], self.low, self.high).sum(axis=1)
        shift = np.interp(self.total, totals, shifts)
        kw = np.zeros(self.horizon.slots)
        kw[self.window] = np.clip(point + shift, self.low, self.high)
        return kw

    def cheapest(self, price):
        """Optional. Filling the cheapest slots first is exact, so runs get a lower bound."""
        rank = price[self.window].argsort(kind="stable").argsort()
        room, spare = self.high - self.low, self.total - self.low * self.count
        kw = np.zeros(self.horizon.slots)
        kw[self.window] = self.low + np.clip(spare - rank * room, 0, room)
        return kw
