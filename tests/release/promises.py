"""What every later version owes to a run of a release."""

import csv

import numpy as np
import pytest

import valleyfill
from tests.release.cases import RELEASES, is_searched, schedule_digest

every_release = pytest.mark.parametrize(
    "release", RELEASES, ids=lambda release: release.version, indirect=True
)


def every(kind, where=lambda case: True):
    """Runs a test with each `release`, and the `name` of each of its cases of this kind."""
    cases = [
        pytest.param(release, name, id=f"{release.version}-{name}")
        for release in RELEASES
        for name, case in getattr(release, kind).items()
        if where(case)
    ]
    return pytest.mark.parametrize(("release", "name"), cases, indirect=["release"])


def assert_as_released(folder, flags, released):
    """The same bytes or, from a search under limits, a schedule that is as good."""
    if not is_searched(flags):
        assert schedule_digest(folder) == released
        return
    result = valleyfill.load(folder)
    summary, objective = result.summary, assert_allowed(result, flags)
    assert result.profiles().sum() == pytest.approx(released["delivered_kwh"], rel=5e-4)
    # Only a convex fleet with foresight has one optimum, which every method must come near.
    convex = {row["model"] for row in _rows(flags["fleet"])} == {"flexible"}
    leeway = 0.05 if not convex else 0.02 if flags.get("online") else 1e-3
    assert objective <= released["objective"] * (1 + leeway)
    assert summary["objective"] == pytest.approx(objective, rel=1e-6)
    assert summary["lower_bound"] <= released["objective"] * (1 + 1e-6)
    assert summary["gap"] == pytest.approx(objective / summary["lower_bound"] - 1, abs=1e-6)


def assert_allowed(result, flags):
    """Checks stays and limits against the input files, and returns the objective.

    It takes nothing from the result but its profiles. Slots are hours.
    """
    fleet, kw = _rows(flags["fleet"]), result.profiles()
    other = _rows(flags.get("node_load") or flags["base_load"])
    times = np.array([row["time"] for row in other])
    load = {name: _column(other, name) for name in list(other[0])[1:]}
    for vehicle, own in zip(fleet, kw, strict=True):
        plugged_in = (vehicle["arrival"] <= times) & (times < vehicle["departure"])
        least = -float(vehicle["max_kw"]) * (vehicle["model"] == "v2g")
        assert ((least * plugged_in <= own) & (own <= float(vehicle["max_kw"]) * plugged_in)).all()
        assert own.sum() <= float(vehicle["energy_kwh"]) + 1e-6
        load[vehicle["node"]] = load.get(vehicle["node"], 0) + own
    total = sum(load.values())
    assert abs(total).max() <= flags.get("capacity", np.inf) + 1e-6
    for name, flow, limit in _flows(_rows(flags["network"]), load) if "network" in flags else ():
        assert abs(flow).max() <= limit + 1e-6, name
    if flags.get("goal") == "flat":
        return total @ total
    price = flags["price"]
    price = _column(_rows(price), "price_per_kwh") if isinstance(price, str) else price
    return kw.sum(axis=0) @ price + flags.get("demand_charge", 0) * total.max()


def _flows(network, load):
    """Each limit's name, what flows through it, and its rating."""

    def below(node):
        children = (row["node"] for row in network if row["parent"] == node)
        return load.get(node, 0) + sum(map(below, children))

    def amperes(row):
        phasor = float(row["coefficient"]) * np.exp(1j * np.radians(float(row["phase_deg"])))
        return phasor * 1000 * load[row["node"]] / float(row["volts"])

    for row in network:
        if "limit_a" in row:
            terms = (amperes(each) for each in network if each["limit"] == row["limit"])
            yield row["limit"], sum(terms), float(row["limit_a"])
        elif row["limit_kw"]:
            yield row["node"], below(row["node"]), float(row["limit_kw"])


def _rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _column(rows, name):
    return np.array([row[name] for row in rows], float)
