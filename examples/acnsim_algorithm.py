"""valleyfill as a scheduling algorithm of ACN-Sim, on its Caltech network, with invented sessions.

pip install acnportal "setuptools<82"
python examples/acnsim_algorithm.py
"""

from datetime import datetime, timedelta

import numpy as np
from acnportal import acnsim, algorithms

import valleyfill

START, MINUTES, DAYS = datetime(2025, 6, 2, 6), 15, 2


class Valleyfill(algorithms.BaseAlgorithm):
    """For chargers that take any current. The controller's slots are the simulator's periods."""

    def __init__(self, controller):
        super().__init__()
        self.max_recompute = 1  # be asked in every period
        self.controller, self.kw = controller, {}

    def schedule(self, active_sessions):
        face, controller = self.interface, self.controller
        sessions = {session.session_id: session for session in active_sessions}
        kw_per_amp = {k: face.evse_voltage(v.station_id) / 1000 for k, v in sessions.items()}
        for name in self.kw.keys() - sessions.keys():  # gone, or full
            controller.depart(name)
        for name, session in sessions.items():
            if name not in self.kw:
                periods = session.estimated_departure - face.current_time
                controller.arrive(
                    name,
                    departure=periods * timedelta(minutes=face.period),
                    energy_kwh=session.requested_energy,
                    max_kw=face.max_pilot_signal(session.station_id) * kw_per_amp[name],
                    node=session.station_id,
                )
            controller.meter(name, session.energy_delivered)
        self.kw = controller.step()
        return {sessions[name].station_id: [kw / kw_per_amp[name]] for name, kw in self.kw.items()}


def phase_rows(network):
    """ACN-Sim's constraints, as `network` takes them."""
    return [
        {
            "limit": limit,
            "node": station,
            "coefficient": coefficient,
            "phase_deg": network.phase_angles[station],
            "limit_a": amperes,
            "volts": network.voltages[station],
        }
        for station, column in network.constraints_as_df().items()
        for (limit, coefficient), amperes in zip(column.items(), network.magnitudes, strict=True)
        if coefficient
    ]


def caltech():
    """With a transformer that is too small for all."""
    return acnsim.sites.caltech_acn(basic_evse=True, transformer_cap=25)


def simulate(algorithm):
    """Working days of 20 vehicles each, which leave on the hour."""
    network, events, rng = caltech(), acnsim.EventQueue(), np.random.default_rng(0)
    for day in range(DAYS):
        for station in rng.choice(network.station_ids, 20, replace=False).tolist():
            arrival, departure = int(rng.integers(0, 16)), int(rng.integers(6, 12)) * 60 // MINUTES
            arrival, departure = (each + day * 1440 // MINUTES for each in (arrival, departure))
            kwh = round(rng.uniform(5, 18), 1)
            battery = acnsim.Battery(capacity=kwh, init_charge=0, max_power=7)
            ev = acnsim.EV(arrival, departure, kwh, station, f"ev{len(events)}", battery)
            events.add_event(acnsim.PluginEvent(arrival, ev))
    simulator = acnsim.Simulator(network, algorithm, events, START, MINUTES, verbose=False)
    simulator.run()
    return simulator


def steered(**settings):
    site = {"network": phase_rows(caltech()), "start": START, "slot_minutes": MINUTES}
    with valleyfill.Controller(rolling=True, quiet=True, **site, **settings) as controller:
        return simulate(Valleyfill(controller))


def main():
    runs = {
        "valleyfill": steered(goal="energy"),
        "least laxity": simulate(algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)),
    }
    for name, simulator in runs.items():
        share = acnsim.proportion_of_energy_delivered(simulator)
        held = simulator.network.is_feasible(simulator.pilot_signals)
        print(f"{name}: {share:.1%} of the energy, limits {'held' if held else 'BROKEN'}")


if __name__ == "__main__":
    main()
