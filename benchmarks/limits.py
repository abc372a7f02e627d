"""The time and memory of the whole command under a tree of limits, and its result beside HiGHS's.

    python benchmarks/limits.py FOLDER

FOLDER holds fleet.csv, network.csv, node-load.csv and price.csv. The vehicles are `flexible` and
the goal is `cost`. The command has its default settings, and is timed from the start of its
interpreter to its exit, as the best of --repeats. The solver finds the most energy, and then its
least cost. It is not timed: through cvxpy and in its default setting it is far from its fastest.
"""

import argparse
from pathlib import Path

import cvxpy as cp
import numpy as np
from measuring import LAUNCH, judge, launched, peak_bytes
from scipy import sparse

from valleyfill.running.case import local_case
from valleyfill.running.logger import Logger
from valleyfill.settings import RunSettings

MOST_MB, MOST_EXCESS = 500, 1e-4


def by_solver(case):
    """The most kWh and their least cost, with a variable for each slot of each stay."""
    fleet, network, horizon = case.fleet, case.plan.network.flattened(), case.plan.horizon
    stays = fleet.stop - fleet.first
    vehicle = np.repeat(np.arange(len(fleet)), stays)
    column = np.arange(len(vehicle))
    slot = column - (stays.cumsum() - stays - fleet.first)[vehicle]
    node = np.array([case.plan.node_numbers[name] for name in fleet.labels["node"]])[vehicle]

    def sums(row, count):
        return sparse.csr_array((np.ones(len(row)), (row, column)), (count, len(row)))

    entries = (network.coefficient.real, (network.limit_of, network.node_of))
    below = sparse.csr_array(entries, (len(network.limits), len(network.nodes)))
    at_nodes = sums(node * horizon.slots + slot, len(network.nodes) * horizon.slots)
    through = sparse.kron(below, sparse.eye_array(horizon.slots), "csr") @ at_nodes
    kw = cp.Variable(len(vehicle), bounds=[0, fleet.max_kw[vehicle]])
    kwh = horizon.slot_hours * kw
    constraints = [
        sums(vehicle, len(fleet)) @ kwh <= fleet.energy_kwh,
        through @ kw <= (network.cap_kw - network.base_kw.real).clip(0).ravel(),
    ]
    most = cp.Problem(cp.Maximize(cp.sum(kwh)), constraints).solve(cp.HIGHS)
    constraints.append(cp.sum(kwh) >= most * (1 - 1e-9))
    return most, cp.Problem(cp.Minimize(case.plan.price[slot] @ kwh), constraints).solve(cp.HIGHS)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3, metavar="N")
    arguments = parser.parse_args()
    names = ("fleet", "network", "node-load", "price")
    given = {name: arguments.folder / f"{name}.csv" for name in names}
    given |= {"mix": "flexible=1", "goal": "cost"}
    flags = [word for name, value in given.items() for word in (f"--{name}", value)]

    launched(*flags)  # compiles the kernels if they are not cached
    runs = [launched(*flags) for _ in range(arguments.repeats)]
    seconds, summary = min(runs, key=lambda run: run[0])
    megabytes = peak_bytes(*LAUNCH, *flags) / 1e6
    print(f"{summary['evs']:,} vehicles: {seconds:.2f} s, {summary['rounds']} rounds", flush=True)

    settings = RunSettings(quiet=True, **{k.replace("-", "_"): v for k, v in given.items()})
    case = local_case(settings, Logger(settings))
    most_kwh, cost = by_solver(case)
    print(f"cvxpy with HiGHS: {most_kwh:,.3f} kWh for {cost:,.4f}")
    judge("Peak memory of all the command's processes, MB", megabytes, most=MOST_MB)
    judge("Cost over the solver's", summary["objective"] / cost - 1, most=MOST_EXCESS)
    judge("Energy under the solver's", 1 - summary["delivered_kwh"] / most_kwh, most=1e-5)


if __name__ == "__main__":
    main()
