"""What a bad network costs: time and traffic if rounds wait, and convergence if they do not."""

import statistics

from measuring import judge

import valleyfill

SEEDS = range(5)
FLEET = {"fleet": "residential", "evs": 2000, "mix": "block=0.5,flexible=0.5", "quiet": True}
BAD = {"loss": 0.2, "duplicate": 0.2, "reorder": 0.2}
IMPATIENT = {
    "waits for all": {},
    "--quorum 0.8": {"quorum": 0.8},
    "--quorum 0.5": {"quorum": 0.5},
    "--deadline-ms 30": {"deadline_ms": 30},
    "--deadline-ms 20": {"deadline_ms": 20},
}


def total_bytes(result):
    return result.summary["traffic"]["bytes_up"] + result.summary["traffic"]["bytes_down"]


def waiting(method, processes):
    flags = {**FLEET, "method": method, "processes": processes}
    pairs = [[valleyfill.run(**flags, seed=s, **net) for net in ({}, BAD)] for s in SEEDS]

    def ratio(measure):
        return statistics.median(measure(bad) / measure(clean) for clean, bad in pairs)

    same = all(bad.schedule.equals(clean.schedule) for clean, bad in pairs)
    print(
        f"{method}, {processes} processes: same schedule {same}, {ratio(total_bytes):.2f} x bytes"
    )
    judge("  time of the run, over the clean one's", ratio(lambda r: r.summary["seconds"]), most=10)
    judge("  time of its rounds alone", ratio(lambda r: r.rounds["seconds"].sum()), most=10)


def not_waiting(method, goal, optima):
    print(f"{method}, 20 processes, --jitter-ms 20: median rounds and seconds to a gap of {goal:g}")
    for name, impatience in IMPATIENT.items():
        rows = []
        for seed, optimum in zip(SEEDS, optima, strict=True):
            flags = {**FLEET, "method": method, "processes": 20, "jitter_ms": 20, "rounds": 80}
            rounds = valleyfill.run(**flags, seed=seed, **impatience).rounds
            count = (rounds["objective"] / optimum - 1 <= goal).arg_true().min()
            assert count is not None, f"{name} never got there"
            used = rounds[: count + 1]
            rows.append((len(used), used["seconds"].sum(), used["late"][1:].mean() / FLEET["evs"]))
        count, seconds, late = map(statistics.median, zip(*rows, strict=True))
        print(f"  {name:18} {late:4.0%} late {count:4} rounds {seconds:6.2f} s", flush=True)


if __name__ == "__main__":
    bounds = [valleyfill.run(**FLEET, method="fast", seed=s).summary["lower_bound"] for s in SEEDS]
    for method, goal in (("paper", 4e-3), ("fast", 1e-5)):
        for processes in (2, 20):
            waiting(method, processes)
        not_waiting(method, goal, bounds)
