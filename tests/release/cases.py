"""What each release ran to fill the folder of its name. `store.py` runs it.

Paths are relative to a copy of that folder's `inputs`. Add no case that the release cannot run.
"""

import hashlib
import inspect
import json
import re
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path

import valleyfill

WIDE = {"COLUMNS": "250", "TERMINAL_WIDTH": "250", "PYTHONUTF8": "1"}
WIRE_AGENT = "wire_agent.py"


@dataclass
class Release:
    version: str
    members: dict  # by public name: those of its members that the manual names
    commands: str
    schedules: dict  # by name: flags
    checkpoints: dict  # by name: flags, and the number of rounds after which the run is interrupted
    results: dict  # by folder: flags
    exports: dict  # by folder: that of the result, and the options of each format
    served: dict  # by name: the coordinator's flags, and the agent's command without the address
    record: dict  # flags
    real_fleets: dict = field(default_factory=dict)  # as `schedules`, in ../shared/cases
    sweeps: dict = field(default_factory=dict)  # as `checkpoints`

    @property
    def folder(self):
        return Path(__file__).parent / self.version

    def stored(self, name):
        return json.loads((self.folder / f"{name}.json").read_text("utf-8"))

    def serve(self, name, launch):
        """Starts a coordinator that writes into `served`, and its agent."""
        flags, (program, *arguments) = self.served[name]
        words = [f"--{flag.replace('_', '-')}={value}" for flag, value in flags.items()]
        server = launch("serve", "--bind=tcp://127.0.0.1:0", "--no-report", "--out=served", *words)
        if program == WIRE_AGENT:
            return server, launch(server.address(), *arguments, script=self.folder / program)
        return server, launch(program, "--connect", server.address(), *arguments)


MODELS = ("block", "flexible", "onoff", "taper", "mincurrent", "v2g")
METHODS = ("paper", "fast")
BASELINES = ("uncontrolled", "price", "deterministic", "sequential", "steering", "steering-one")

GENERATED = {"fleet": "residential", "evs": 24, "seed": 3}
MIXED = {**GENERATED, "mix": "block=0.5,flexible=0.5"}
GRID = {"base_load": "base.csv", "slot_minutes": 60}
FILES = {**GRID, "fleet": "fleet.csv"}
OWN = {
    **GRID,
    "fleet": "appliances.csv",
    "agent": ["menu=own.py:Dryer", "convex=own.py:Tank", "rule=own.py:Pump"],
}
EVERYTHING = {**FILES, "price": "price.csv", "target": "target.csv", "limit": 32, "rounds": 6}
OCPP = {"unit": "A", "volts": 240, "phases": 1, "max_periods": 32, "connector": 2}
OCPP |= {"skip_refused": True, "tz": "Europe/Oslo", "date": "2027-01-15"}
SOFT_LIMIT = valleyfill.Cost(
    value=lambda kw: (kw - 25).clip(0) ** 2,
    derivative=lambda kw: 2 * (kw - 25).clip(0),
    curvature=2,
)


def under_both_methods(cases):
    return {
        f"{name}-{method}": {**flags, "method": method}
        for name, flags in cases.items()
        for method in METHODS
    }


V1_0_0 = Release(
    "1.0.0",
    members={
        "Agent": "respond rng weight_kwh",
        "Ask": "",
        "ConvexAgent": "project cheapest rng weight_kwh",
        "Cost": "",
        "InputError": "",
        "MenuAgent": "profiles rng weight_kwh",
        "Method": "ask choose stop rounds rules",
        "Result": "open summary schedule load rounds vehicles traffic profiles plot save export",
        "RunError": "",
        "load": "",
        "run": "",
    },
    commands="run compare reproduce overhead report export serve agent keys check-agent messages",
    schedules={
        **under_both_methods(
            {
                **{model: {**GENERATED, "mix": model} for model in MODELS},
                "evs-2000": {"evs": 2000},
                "file": FILES,
                "limit": {**FILES, "limit": 30},
                "price": {**FILES, "price": "price.csv"},
                "target": {**FILES, "target": "target.csv"},
                "cost": {**FILES, "cost": SOFT_LIMIT},
                "menu-agent": {**GENERATED, "agent": "own=own.py:Dryer", "mix": "own"},
                "convex-agent": {**GENERATED, "evs": 6, "agent": "own=own.py:Tank", "mix": "own"},
                "three-kinds-of-agent": OWN,
            }
        ),
        **{f"baseline-{method}": {**MIXED, "method": method} for method in BASELINES},
        "own-method": {**FILES, "method": "own.py:BestTwo"},
        "five-minutes": {**GENERATED, "slot_minutes": 5},
        "defaults": {},
    },
    real_fleets=under_both_methods(
        {
            f"{fleet}-{model}": {"fleet": f"{fleet}.csv", "base_load": "base.csv", "mix": model}
            for fleet in ("public-2000", "apartments-2000")
            for model in ("block", "flexible")
        }
    ),
    checkpoints={
        "generated": ({**MIXED, "hours": 16, "slot_minutes": 60, "method": "paper"}, 2),
        "long-windows": ({**GENERATED, "hours": 16, "slot_minutes": 1, "method": "paper"}, 2),
        "files": ({**FILES, "price": "price.csv", "method": "fast"}, 2),
        "own-agents-paper": ({**OWN, "method": "paper"}, 2),
        "own-agents-fast": ({**OWN, "method": "fast"}, 2),
        "own-method": ({**FILES, "method": "own.py:BestTwo"}, 2),
    },
    results={"result": EVERYTHING},
    exports={"exports": ("result", {"ocpp1.6": OCPP, "ocpp2.0.1": OCPP})},
    served={
        "keys": (
            {**GRID, "evs": 7, "method": "fast", "keys": "keys"},
            ("agent", "--fleet", "fleet.csv", "--key", "keys/north.key_secret"),
        ),
        **{f"wire-{m}": ({**GRID, "evs": 1, "method": m}, (WIRE_AGENT,)) for m in METHODS},
    },
    record={"evs": 4, "hours": 8, "slot_minutes": 60, "mix": MIXED["mix"], "method": "fast"},
)

VANS = {"fleet": "vans.csv"}  # all `flexible`
ALL_MODELS = {"fleet": "mixed.csv"}
PRICED = {"price": "price.csv", "slot_minutes": 60}
SITE = {**PRICED, "base_load": "base.csv", "capacity": 28}
TREE = {**PRICED, "node_load": "node-load.csv", "network": "tree.csv"}
PHASES = {**TREE, "network": "phases.csv"}
ONLINE = {**VANS, **SITE, "capacity": 34, "online": True}
LINKED = {**ALL_MODELS, **GRID, "method": "fast", "link": "link.toml", "aggregators": 2}
OSLO = {"tz": "Europe/Oslo"}

V1_1_0 = Release(
    "1.1.0",
    members={
        **V1_0_0.members,
        "Controller": "time arrive depart meter limit step close __enter__ __exit__",
        "Result": V1_0_0.members["Result"] + " limits decisions",
        "compare": "",
        "sweep": "",
    },
    commands=V1_0_0.commands + " aggregate",
    schedules={
        **under_both_methods(
            {
                "losses": {**ALL_MODELS, **GRID, "efficiency": 0.9},
                "generation": {**ALL_MODELS, **GRID, "generation": "sun.csv"},
                "goal-flat": {**ALL_MODELS, **GRID, "goal": "flat"},
                "long-windows": {**GENERATED, "hours": 16, "slot_minutes": 1},
            }
        ),
        "limits-paper": {**VANS, **TREE, "goal": "flat", "method": "paper"},
        **{f"online-{method}": {**ONLINE, "method": method} for method in ("paper", "edf", "llf")},
        "demand-charge": {**VANS, **SITE, "demand_charge": 0.5},
    },
    checkpoints={
        "site": ({**VANS, **SITE}, 20),
        "tree": ({**VANS, **TREE, "goal": "flat"}, 6),
        "phases": ({**VANS, **PHASES}, 10),
        "all-models": ({**ALL_MODELS, **SITE}, 10),
        "online": ({**VANS, **TREE, "goal": "flat", "online": True}, 30),
        "online-expecting": ({**ONLINE, "expect": "vans.csv"}, 30),
        "link": (LINKED, 2),
    },
    results={
        # Not all fits, and the price is an array, which is stored beside run.toml.
        "result-site": {**VANS, **SITE, "capacity": 22, "price": [0.3] * 4 + [0.2, 0.2, 0.1, 0.1]},
        "result-tree": {**VANS, **TREE, "goal": "flat"},
        "result-phases": {**VANS, **PHASES},
        "result-online": ONLINE,
        "result-link": {**LINKED, "rounds": 4},
    },
    exports={
        "exports-site": ("result-site", {"ocpp1.6": OSLO}),
        "exports-tree": ("result-tree", {"ocpp2.0.1": OSLO}),
        "exports-phases": ("result-phases", {"ocpp1.6": {**OSLO, "unit": "A", "phases": 1}}),
        "exports-online": ("result-online", {"ocpp2.1": OSLO}),
        "exports-link": ("result-link", {"ocpp2.1": OSLO}),  # a battery discharges
    },
    served={
        "wire-tree": ({**TREE, "evs": 5}, (WIRE_AGENT, "vans.csv")),
        "wire-cut-short": ({**SITE, "evs": 5, "rounds": 4}, (WIRE_AGENT, "vans.csv")),
    },
    record={**VANS, **TREE},
    sweeps={
        "sweep": (
            {**ALL_MODELS, **GRID, "vary": {"method": list(METHODS)}, "seeds": 2, "rounds": 3},
            8,
        )
    },
)

RELEASES = (V1_0_0, V1_1_0)
STORED = V1_0_0.folder  # for other tests that need an old file


def is_searched(flags):
    """Whether `fast` seeks a goal under limits. Only then may a later version find other bytes."""
    limited = {"capacity", "network", "online"} & set(flags)
    return bool(limited) and flags.get("method", "fast") == "fast"


def outcome_of(folder, flags):
    """What is stored of a run: the digest of its schedule, or else its figures."""
    if not is_searched(flags):
        return schedule_digest(folder)
    summary = json.loads((Path(folder) / "summary.json").read_text("utf-8"))
    return {name: summary[name] for name in ("delivered_kwh", "objective", "lower_bound")}


def schedule_digest(folder):
    return hashlib.sha256((Path(folder) / "schedule.csv").read_bytes()).hexdigest()


def flags_in(help):
    """The flags that start a line of help, and so not those that its prose mentions."""
    plain = re.sub(r"\x1b\[[\d;]*m", "", help)
    starts = re.findall(r"^[│| *]*((?:--?[a-z][\w-]*[ ,/]*)+)", plain, re.MULTILINE)
    return sorted({flag for start in starts for flag in re.findall(r"--[\w-]+", start)})


def signatures_of(members):
    """Of each public function, class and method: a line for each parameter."""
    names = [f"{name}.{member}" for name, some in members.items() for member in some.split()]
    found = {}
    for name in (*members, *names):
        thing = attrgetter(name)(valleyfill)
        if callable(thing) and not name.endswith("Error"):
            found[name] = {
                each.name: each.kind.name
                + ("" if each.default is each.empty else f"={each.default!r}")
                for each in inspect.signature(thing).parameters.values()
            }
    return found
