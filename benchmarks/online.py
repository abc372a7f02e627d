"""`--online` against ACN-Sim, a month against a week, `--expect recent`, and a Controller's year.

    python benchmarks/online.py FOLDER [--only acnsim|month|recent|year]

FOLDER holds cases/caltech/, with fleet.csv, limits.csv and reference.json, and data/charging/,
with the Norwegian apartments' log and ElaadNL's. The vehicles are `flexible`. A command is timed by
the clock, from the start of its interpreter to its exit, as the best of --repeats, so use an
idle machine. Of ACN-Sim only `Simulator.run` is timed, without imports or reading, and
likewise as the best.
"""

import argparse
import json
import math
import statistics
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import psutil
from measuring import LAUNCH, judge, launched, peak_bytes

import valleyfill

TRANSFORMER_KW = 40  # as in limits.csv
LOG, START = "norway_apartments_ev_charging_reports.csv", "2019-11-04T00:00"
WEEK_HOURS, MONTH_HOURS = 7 * 24, 30 * 24
PUBLIC_LOG = "elaadnl_open_transactions_2019.csv"
DEPOT = Path(__file__).parents[1] / "examples" / "depot"


def best(flags, repeats):
    launched(*flags, "--hours", 24)  # compiles the kernels if they are not cached
    return min((launched(*flags) for _ in range(repeats)), key=lambda run: run[0])


def least_laxity(fleet, start, minutes):
    """ACN-Sim's seconds and kWh, with ideal batteries and continuous power."""
    from acnportal import acnsim, algorithms

    events = acnsim.EventQueue()
    for row in pl.read_csv(fleet, try_parse_dates=True).iter_rows(named=True):
        first, stop = (
            (row[end] - start) // timedelta(minutes=minutes) for end in ("arrival", "departure")
        )
        battery = acnsim.Battery(row["energy_kwh"], 0, row["max_kw"])
        ev = acnsim.EV(first, stop, row["energy_kwh"], row["node"], row["id"], battery)
        events.add_event(acnsim.PluginEvent(first, ev))
    network = acnsim.sites.caltech_acn(basic_evse=True, transformer_cap=TRANSFORMER_KW)
    algorithm = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
    simulator = acnsim.Simulator(network, algorithm, events, start, minutes, verbose=False)
    began = time.perf_counter()
    simulator.run()
    return time.perf_counter() - began, acnsim.total_energy_delivered(simulator)


def against_acnsim(folder, repeats):
    case = folder / "cases" / "caltech"
    given = json.loads((case / "reference.json").read_text())
    start, minutes = datetime.fromisoformat(given["start"]), given["slot_minutes"]
    flags = ["--online", "--goal", "energy", "--mix", "flexible", "--start", given["start"]]
    flags += ["--fleet", case / "fleet.csv", "--network", case / "limits.csv"]
    flags += ["--slot-minutes", minutes, "--hours", given["slots"] * minutes / 60]
    seconds, summary = best(flags, repeats)
    print(f"Caltech: {seconds:.2f} s, {described(summary)}", flush=True)
    theirs, kwh = min(least_laxity(case / "fleet.csv", start, minutes) for _ in range(repeats))
    print(f"ACN-Sim, least laxity first: {theirs:.2f} s, {kwh:,.1f} kWh")
    judge("The command's time over ACN-Sim's", seconds / theirs, most=0.5)


def month_against_week(folder, repeats):
    usual = ["--online", "--fleet", folder / "data" / "charging" / LOG, "--max-kw", 7.2]
    usual += ["--mix", "flexible", "--start", START, "--households", 100]
    seconds, megabytes = [], []
    for hours in (WEEK_HOURS, MONTH_HOURS):
        flags = [*usual, "--hours", hours]
        took, summary = best(flags, repeats)
        seconds.append(took)
        megabytes.append(peak_bytes(*LAUNCH, *flags) / 1e6)
        figures = f"{took:.2f} s, {megabytes[-1]:.0f} MB, {described(summary)}"
        print(f"{hours // 24} days: {figures}", flush=True)
    judge("The month's time over the week's", seconds[1] / seconds[0], most=5)
    judge("The month's peak memory over the week's", megabytes[1] / megabytes[0], most=1.5)


def expecting_recent(folder, _):
    """Energy and cost beside `llf`'s and those with foresight."""
    depot = {"fleet": DEPOT / "fleet.csv", "price": DEPOT / "tariff.csv"}
    daily = pl.read_csv(depot["price"]).with_columns(pl.col("time").str.slice(11)).sort("time")
    night = {"hours": ["0-6", "6-24"], "price": [0.1, 0.3]}
    weeks = {"start": START, "hours": 2 * WEEK_HOURS, "slot_minutes": 60, "mix": "flexible"}
    homes = weeks | {"fleet": folder / "data" / "charging" / LOG, "max_kw": 7.2}
    public = weeks | {"fleet": folder / "data" / "charging" / PUBLIC_LOG, "tz": "Europe/Amsterdam"}
    cases = {f"Depot, {kw} kW": depot | {"capacity": kw} for kw in (60, 80, 100)}
    cases |= {f"Apartments, {kw} kW": homes | {"capacity": kw, "price": daily} for kw in (25, 35)}
    cases["Apartments, 35 kW, night rate"] = homes | {"capacity": 35, "price": night}
    cases |= {f"Public, {kw} kW": public | {"capacity": kw, "price": daily} for kw in (30, 45)}
    for name, flags in cases.items():
        ways = {"llf": {"method": "llf"}, "none": {}, "recent": {"expect": "recent"}}
        runs = {
            k: valleyfill.run(**flags, **v, online=True, quiet=True).summary
            for k, v in ways.items()
        }
        runs["foresight"] = runs["llf"]["online"]["foresight"]
        figures = (
            f"{k} {v['delivered_kwh']:,.0f} kWh for {v['cost']:,.0f}" for k, v in runs.items()
        )
        print(f"{name}: {'; '.join(figures)}", flush=True)
        llf, recent, known = (runs[way] for way in ("llf", "recent", "foresight"))
        if name.startswith("Depot"):
            judge(
                "Its energy over llf's", recent["delivered_kwh"] / llf["delivered_kwh"], least=0.99
            )
        else:
            kept = (llf["cost"] - recent["cost"]) / (llf["cost"] - known["cost"])
            judge("The share of foresight's saving that it keeps", kept, least=0.75)


def a_year(*_):
    """Four metered cars a night, new prices every day, and a folder of state, in hourly slots."""
    rng, hour, weeks = np.random.default_rng(0), timedelta(hours=1), []
    flags = {"start": "2026-01-01T00:00", "tz": "Europe/Berlin", "slot_minutes": 60, "quiet": True}
    with (
        tempfile.TemporaryDirectory() as state,
        valleyfill.Controller(rolling=True, state=state, capacity=22, **flags) as site,
    ):
        drawn, own = {}, psutil.Process()
        for _week in range(53):
            began = time.process_time()
            for _slot in range(WEEK_HOURS):
                if (clock := site.time.hour) == 13:
                    daily = 0.25 - 0.1 * np.cos((np.arange(13, 48) - 3) * math.pi / 12)
                    site.set_price(daily + rng.uniform(0, 0.03, 35))
                if 17 <= clock < 21:
                    stay = {"departure": (31 - clock) * hour, "energy_kwh": rng.uniform(5, 35)}
                    site.arrive(id := site.time.isoformat(), **stay, max_kw=11)
                    drawn[id] = 0.0
                while clock == 7 and drawn:
                    site.depart(drawn.popitem()[0])
                for id, kw in site.step(base_kw=rng.uniform(2, 4)).items():
                    drawn[id] += min(kw, 7.4)
                    site.meter(id, drawn[id])
            memory = sum(each.memory_info().rss for each in (own, *own.children()))
            stored = sum(path.stat().st_size for path in Path(state).iterdir())
            weeks.append(
                ((time.process_time() - began) / WEEK_HOURS * 1e3, memory / 1e6, stored / 1e3)
            )
    early, late = (
        list(map(statistics.median, zip(*each, strict=True))) for each in (weeks[2:10], weeks[-8:])
    )
    for name, first, last in zip(
        ("CPU ms a step", "MB of memory", "kB stored"), early, late, strict=True
    ):
        judge(
            f"{name}, {last:.1f} in the last weeks over {first:.1f} in the first",
            last / first,
            most=1.2,
        )


def described(summary):
    return (
        f"{summary['delivered_kwh']:,.1f} kWh, {summary['online']['decisions']:,} decisions, "
        f"{summary['rounds']:,} rounds"
    )


def main():
    parts = {"acnsim": against_acnsim, "month": month_against_week}
    parts |= {"recent": expecting_recent, "year": a_year}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--repeats", type=int, default=3, metavar="N")
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        parts[name](arguments.folder, arguments.repeats)


if __name__ == "__main__":
    main()
