"""The whole command under limits, against the solve alone of the fastest central solver.

    pip install ortools highspy
    python benchmarks/peers.py tree FOLDER
    python benchmarks/peers.py week FOLDER

For `tree`, FOLDER holds fleet.csv, network.csv, node-load.csv and price.csv. The vehicles are
`flexible` and the goal is `cost`. The peer is OR-Tools' min-cost flow, with a node for each limit
and slot. All the energy must fit.

For `week`, FOLDER holds a fleet.csv with trips, load.csv, solar.csv and price.csv. All of it
is taken ten times, each copy with trips that are 2% shorter than the last. The peer is HiGHS on a
sparse linear program, by dual simplex, its interior-point method and PDLP.

Our time is from the start of the interpreter to its exit. Each side counts with the best of its
repeats and settings. The two libraries cannot share a process.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from measuring import judge, launched

from valleyfill.running.case import local_case
from valleyfill.running.logger import Logger
from valleyfill.settings import RunSettings

REPEATS, TOLERANCE, COPIES = 5, 1e-4, 10
PEER_SECONDS = 30.0


def ours(given):
    """Seconds, the summary, and the inputs as they were read."""
    flags = [word for key, value in given.items() for word in (f"--{key.replace('_', '-')}", value)]
    best = []
    for setting in ((), ("--tolerance", TOLERANCE)):
        runs = [launched(*flags, *setting) for _ in range(REPEATS + 1)]
        best.append(min(runs[1:], key=lambda run: run[0]))
        seconds, summary = best[-1]
        print(f"{summary['evs']:,} stays: {seconds:.2f} s, {summary['rounds']} rounds", *setting)
    seconds, summary = min(best, key=lambda run: run[0])
    judge("  breaches", summary["breaches"], most=0)
    judge("  unmet kWh", summary["unmet_kwh"], most=0)
    settings = RunSettings(**given, quiet=True)
    return seconds, summary, local_case(settings, Logger(settings))


def windows(fleet):
    """For each slot of each stay: the stay, and the slot."""
    lengths = fleet.stop - fleet.first
    stay = np.repeat(np.arange(len(fleet)), lengths)
    return stay, np.arange(len(stay)) - (lengths.cumsum() - lengths - fleet.first)[stay]


def tree(folder):
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    names = ("fleet", "network", "node_load", "price")
    given = {name: folder / f"{name.replace('_', '-')}.csv" for name in names}
    seconds, summary, case = ours(given | {"mix": "flexible", "goal": "cost"})
    fleet, network, horizon = case.fleet, case.plan.network, case.plan.horizon
    parents = dict(pl.read_csv(given["network"], infer_schema=False)["node", "parent"].iter_rows())
    limits = {name: place for place, name in enumerate(network.limits)}

    def limit_over(node):
        while node is not None and node not in limits:
            node = parents[node]
        return limits.get(node, -1)

    def arcs_up(limit, slot):
        """Where a kW goes next, and what it costs there, in 10⁻⁵ for each kWh."""
        head = np.where(limit < 0, sink, len(fleet) + limit * horizon.slots + slot)
        return head, np.rint(case.plan.price[slot] * 1e5) * (limit < 0)

    sink, (stay, slot) = len(fleet) + len(limits) * horizon.slots, windows(fleet)
    own = np.array([limit_over(node) for node in fleet.labels["node"]])
    above = np.array([limit_over(parents[name]) for name in limits]).repeat(horizon.slots)
    inner = np.arange(len(above))
    ends = zip(arcs_up(own[stay], slot), arcs_up(above, inner % horizon.slots), strict=True)
    heads, costs = (np.concatenate(pair).astype(np.int64) for pair in ends)
    room_kw = (network.cap_kw - network.base_kw.real).clip(0).ravel()
    watts = np.floor(np.concatenate([fleet.max_kw[stay], room_kw]) * 1e3 + 1e-6).astype(np.int64)
    needs = np.rint(fleet.energy_kwh * 1e3 / horizon.slot_hours).astype(np.int64)

    times = []
    for solve in (SimpleMinCostFlow.solve, SimpleMinCostFlow.solve_max_flow_with_min_cost) * 2:
        flow = SimpleMinCostFlow()
        tails = np.concatenate([stay, len(fleet) + inner])
        flow.add_arcs_with_capacity_and_unit_cost(tails, heads, watts, costs)
        flow.set_nodes_supplies([*range(len(fleet)), sink], [*needs, -needs.sum()])
        began = time.perf_counter()
        assert solve(flow) == flow.OPTIMAL
        times.append(time.perf_counter() - began)
        print(f"min-cost flow, {solve.__name__}: {times[-1]:.2f} s")
    cost = flow.optimal_cost() * horizon.slot_hours / 1e8
    judge("  cost, over the flow's", summary["objective"] / cost - 1, most=TOLERANCE)
    judge("  time, over the flow's", seconds / min(times), most=0.4)


def ten_depots(folder, scratch):
    stays = pl.read_csv(folder / "fleet.csv", infer_schema_length=None)
    copies = (
        stays.with_columns(pl.col("id", "vehicle") + f"/{n}", pl.col("trip_kwh") * (1 - n / 50))
        for n in range(COPIES)
    )
    pl.concat(copies).write_csv(scratch / "fleet.csv")
    for name in ("load.csv", "solar.csv"):
        pl.read_csv(folder / name).with_columns(pl.col("kw") * COPIES).write_csv(scratch / name)
    given = {"fleet": scratch / "fleet.csv", "price": folder / "price.csv", "export_price": 0.05}
    given |= {"base_load": scratch / "load.csv", "generation": scratch / "solar.csv"}
    given |= {"capacity": 90 * COPIES, "export_limit": 40 * COPIES, "demand_charge": 4}
    return given | {"demand_hours": "16-21", "start": "2025-06-02T00:00", "hours": 168}


def linear_program(given, case):
    """The least bill plus wear. A van's charge is bounded only at the end of each stay."""
    import highspy

    stays = pl.read_csv(given["fleet"], infer_schema_length=None)
    plan, model = case.plan, highspy.Highs()
    hours, slots = plan.horizon.slot_hours, plan.horizon.slots
    model.silent()

    def variables(count, low, high, cost=0.0):
        first = model.getNumCol()
        low, high, cost = (np.broadcast_to(each, count).astype(float) for each in (low, high, cost))
        model.addCols(count, cost, low, high, 0, [], [], [])
        return np.arange(first, first + count)

    def row(low, high, terms):
        model.addRow(low, high, len(terms), [*terms], [*terms.values()])

    bought = variables(slots, 0, given["capacity"], plan.price * hours)
    sold = variables(slots, 0, given["export_limit"], -given["export_price"] * hours)
    curtailed = variables(slots, 0, (-plan.base_kw - given["export_limit"]).clip(0))
    (peak,) = variables(1, 0, np.inf, given["demand_charge"])
    balance = [{bought[t]: -1.0, sold[t]: 1.0, curtailed[t]: 1.0} for t in range(slots)]
    places = {name: place for place, name in enumerate(case.fleet.ids)}
    for stay in stays.iter_rows(named=True):
        place, share = places[stay["id"]], stay["efficiency"]
        window = range(case.fleet.first[place], case.fleet.stop[place])
        if stay["initial_kwh"] is not None:
            (charge,) = variables(1, stay["initial_kwh"], stay["initial_kwh"])
            trip = 0.0
        drawn = variables(len(window), 0, stay["max_kw"])
        for t, power in zip(window, drawn, strict=True):
            balance[t][power] = 1.0
        if stay["model"] == "v2g":
            fed = variables(len(window), 0, stay["max_kw"], stay["wear_per_kwh"] * hours)
            least = [stay["reserve_kwh"]] * (len(window) - 1) + [stay["initial_kwh"]]
            charges = [charge, *variables(len(window), least, stay["capacity_kwh"])]
            for k, t in enumerate(window):
                balance[t][fed[k]] = -1.0
                flows = {drawn[k]: hours * share, fed[k]: -hours / share}
                row(0, 0, flows | {charges[k]: 1.0, charges[k + 1]: -1.0})
            continue
        (after,) = variables(1, stay["reserve_kwh"] + stay["trip_kwh"], stay["capacity_kwh"])
        row(trip, trip, dict.fromkeys(drawn, hours * share) | {charge: 1.0, after: -1.0})
        charge, trip = after, stay["trip_kwh"]
    for t in range(slots):
        row(-plan.base_kw[t], -plan.base_kw[t], balance[t])
        if 16 <= plan.horizon.time(t).hour < 21:
            row(-np.inf, 0, {bought[t]: 1.0, peak: -1.0})
    return model


def week(folder):
    settings = {
        "dual simplex": {"solver": "simplex"},
        "interior point": {"solver": "ipm", "run_crossover": "off"},
        "PDLP": {"solver": "pdlp", "kkt_tolerance": TOLERANCE},
    }
    with tempfile.TemporaryDirectory() as scratch:
        given = ten_depots(folder, Path(scratch))
        seconds, summary, case = ours(given)
        model, times, costs = linear_program(given, case), [], []
    for name, options in settings.items():
        model.clearSolver()
        model.resetOptions()
        model.silent()
        for key, value in (options | {"time_limit": model.getRunTime() + PEER_SECONDS}).items():
            model.setOptionValue(key, value)
        began = time.perf_counter()
        model.run()
        took, costs = time.perf_counter() - began, [*costs, model.getObjectiveValue()]
        print(f"HiGHS, {name}: {took:.2f} s, {costs[-1]:,.3f}, {model.getModelStatus().name}")
        times += [took] * bool(abs(costs[-1] / costs[0] - 1) <= TOLERANCE)
    found = summary["bill"] + summary["private_cost"]
    judge("  bill and wear, over the simplex's", found / costs[0] - 1, most=TOLERANCE)
    judge("  time, over that of HiGHS's best", seconds / min(times), most=0.5)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("tree", "week"):
        sys.exit(__doc__)
    {"tree": tree, "week": week}[sys.argv[1]](Path(sys.argv[2]))
