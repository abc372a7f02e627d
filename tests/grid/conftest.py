import copy
import json

import numpy as np
import pandapower as pp
import pytest

SLOTS = 6
PRICE = [0.4, 0.3, 0.1, 0.12, 0.2, 0.5]
HOURS = {"start": "2030-01-14T00:00", "hours": SLOTS, "slot_minutes": 60}


def cable(net, one, other, km, ka, **more):
    return pp.create_line_from_parameters(net, one, other, km, 0.3, 0.08, 260, ka, **more)


@pytest.fixture(scope="session")
def _empty():
    return pp.create_empty_network(add_stdtypes=False)


@pytest.fixture(scope="session")
def _street(_empty):
    """A transformer off its middle tap feeds a long feeder, and a short one of twin cables.

    A tie between their ends is open, and another is out of service.
    """
    net = copy.deepcopy(_empty)
    pp.create_bus(net, 20, name="mv", index=10)
    for index, name in enumerate(["lv", "bar", "mid", "far", "near", None], 11):
        pp.create_bus(net, 0.4, name=name, index=index)
    pp.create_ext_grid(net, 10, vm_pu=1.01)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_step_percent": 2.5}
    taps |= {"tap_changer_type": "Ratio", "shift_degree": 150}
    pp.create_transformer_from_parameters(
        net, 10, 11, 0.1, 20, 0.4, 1.4, 4, 0.3, 0.4, name="T", **taps
    )
    pp.create_switch(net, 11, 12, "b")
    cable(net, 12, 13, 0.4, 0.2, name="first")
    cable(net, 14, 13, 0.6, 0.2, name="second")
    cable(net, 11, 15, 0.05, 0.03, name="twin")
    cable(net, 15, 11, 0.08, 0.03, name="twin", parallel=2, df=0.9)
    pp.create_switch(net, 15, 16, "b", z_ohm=0.01)
    pp.create_switch(net, 14, cable(net, 14, 15, 0.3, 0.1, name="tie"), "l", closed=False)
    cable(net, 13, 15, 0.3, 0.1, in_service=False)
    pp.create_load(net, 13, 0.008, 0.003, scaling=0.5)
    pp.create_load(net, 16, 0.012, 0.004)
    pp.create_load(net, 14, 1.0, in_service=False)
    pp.create_sgen(net, 14, 0.002)
    pp.create_shunt(net, 13, -0.001)
    return net


@pytest.fixture
def street(_street):
    return copy.deepcopy(_street)


@pytest.fixture
def runpp(_empty, tmp_path):
    """pandapower's results on the saved file, for each slot of the vehicles' profiles.

    It gives no current for a switch without impedance, so a rated one gets a negligible one.
    """

    def solve(buses, profiles):
        saved = json.loads((tmp_path / "grid.json").read_text())
        entries = saved["_object"].items()  # the many empty tables are slow to read
        saved["_object"] = {name: each for name, each in entries if '"data":[]' not in str(each)}
        net = pp.from_json_string(json.dumps(saved), empty_dict_like_object=copy.deepcopy(_empty))
        fused = (net.switch.et == "b") & (net.switch.z_ohm == 0) & net.switch.in_ka.notna()
        net.switch.loc[fused, "z_ohm"] = 1e-6 * net.bus.vn_kv[net.switch.bus[fused]].to_numpy() ** 2
        loads = pp.create_loads(net, buses, 0.0)
        for kw in np.transpose(profiles):
            net.load.loc[loads, "p_mw"] = kw / 1e3
            pp.runpp(net, numba=False)
            yield net

    return solve


@pytest.fixture
def flags(street, tmp_path):
    """Of a run on `street` as it is by then, with vehicles of 11 kW at the given nodes."""

    def make(nodes, kwh=20.0, hours=SLOTS, **more):
        pp.to_json(street, tmp_path / "grid.json")
        fleet = {"id": list(range(len(nodes))), "node": list(map(str, nodes))}
        same = {
            "arrival": HOURS["start"],
            "departure": f"2030-01-14T0{hours}:00",
            "energy_kwh": kwh,
        }
        fleet |= {name: [value] * len(nodes) for name, value in (same | {"max_kw": 11}).items()}
        given = {
            "fleet": fleet,
            "network": tmp_path / "grid.json",
            "price": np.array(PRICE[:hours]),
        }
        return given | HOURS | {"hours": hours} | {"mix": "flexible", "quiet": True} | more

    return make
