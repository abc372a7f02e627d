"""A rule of your own: now and then, move to the slots in which the others draw least.

valleyfill --agent hesitant=examples/own_rule.py:Hesitant --mix hesitant=0.5,block=0.5
"""

import numpy as np

import valleyfill


class Hesitant(valleyfill.Agent):
    def respond(self, signal):
        # If all moved in every round, they would chase each other from valley to valley.
        if signal.profile.any() and self.rng.random() > 1 / signal.round:
            return signal.profile
        vehicle = self.vehicle
        others = signal.g
        if signal.total_weight is not None:
            others = signal.g * signal.total_weight - signal.profile
        rank = others[vehicle.window].argsort(kind="stable").argsort()
        needed = vehicle.energy_kwh / self.horizon.slot_hours
        kw = np.zeros(self.horizon.slots)
        kw[vehicle.window] = np.clip(needed - rank * vehicle.max_kw, 0, vehicle.max_kw)
        return kw
