import numpy as np
import pandas as pd
import pytest

from valleyfill.inputs import load_conditions
from valleyfill.protocol.errors import InputError
from valleyfill.settings import ConditionSettings

TREE = ("node,parent,limit_kw", "garage,south,22", "top,,250", "north,top,90", "south,top,")
PHASES = "limit,node,coefficient,phase_deg,limit_a,volts"
FLEET = "arrival,departure,energy_kwh,max_kw,node"
TWO_HOURS = {"start": "18:00", "hours": 2, "slot_minutes": 60}


def conditions(**flags):
    return load_conditions(ConditionSettings(**TWO_HOURS | flags), 10)


def dense(network):
    network = network.flattened()
    rows = np.zeros((len(network.limits), len(network.nodes)), complex)
    np.add.at(rows, (network.limit_of, network.node_of), network.coefficient)
    return rows


@pytest.mark.parametrize("given", [120, "120", "120 kW", np.float32(120), [120, 120]])
def test_a_capacity_is_one_row_over_one_node(given):
    network = conditions(capacity=given, base_load=[3, 4]).network
    assert (network.nodes, network.limits) == ([""], ["capacity"])
    assert dense(network).tolist() == [[1]]
    assert network.cap_kw.tolist() == [[120, 120]]
    assert network.base_kw.tolist() == [[3, 4]]


def test_a_slot_gets_the_lowest_capacity_within_it(file):
    given = file("time,limit", "06:00,50", "18:30,0", "19:00,80")
    assert conditions(capacity=given).network.cap_kw.tolist() == [[0, 80]]


@pytest.mark.parametrize("given", [-1, "nan", "inf", True, [5, -5]])
def test_a_capacity_that_is_no_limit_is_refused(given):
    with pytest.raises(InputError, match="capacity"):
        conditions(capacity=given)


def test_a_tree_sums_the_nodes_below_each_limit(file):
    loads = file("time,north (MW),garage", "18:00,0.04,3", "19:00,0.05,-1")
    got = conditions(network=file(*TREE), node_load=loads, capacity=70)
    assert got.network.limits == ["garage", "top", "north", "capacity"]
    assert dense(got.network).tolist() == [[1, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 0], [1, 1, 1, 1]]
    assert got.network.base_kw.tolist() == [[3, -1], [43, 49], [40, 50], [43, 49]]
    assert got.network.cap_kw[:, 1].tolist() == [22, 250, 90, 70]
    assert got.base_kw.tolist() == [43, 49]


def test_a_large_shuffled_tree_agrees_with_walking_up_from_each_node():
    rng = np.random.default_rng(1)
    parent = {n: int(rng.integers(n)) if n else None for n in rng.permutation(10_000).tolist()}
    limits = [None if n % 3 == 1 else 5.0 for n in parent]
    tree = pd.DataFrame({"node": list(parent), "parent": list(parent.values()), "limit_kw": limits})
    network = conditions(network=tree).network.flattened()
    expected = set()
    for node in parent:
        above = node
        while above is not None:
            expected |= {(str(above), str(node))} if above % 3 != 1 else set()
            above = parent[above]
    pairs = zip(network.limit_of, network.node_of, strict=True)
    assert sorted((network.limits[k], network.nodes[n]) for k, n in pairs) == sorted(expected)


def test_phase_rows_load_a_limit_as_the_current_does(file):
    rows = file(PHASES, "A,ab,0.25,30,100,208", "A,ca,-0.5,150,100,240", "B,ab,1,0,10,208")
    network = conditions(network=rows, node_load={"ab": [7, 0], "ca": [5, 0]}).network
    amperes = 250 * 7 / 208 * np.exp(1j * np.pi / 6) - 500 * 5 / 240 * np.exp(5j * np.pi / 6)
    assert network.base_kw[0, 0] / network.cap_kw[0, 0] == pytest.approx(amperes / 100)
    assert abs(dense(network)).max(axis=1) == pytest.approx([1, 1])


def test_nodes_may_be_numbers_and_a_gap_is_filled_in_its_own_column(file):
    tree = file("node;parent;limit_kw", "1;;9,5", "2;1;4")
    loads = file("time;1;2", "18:00;1,5;2", "19:00;7;", "20:00;1;4")
    network = conditions(network=tree, node_load=loads, fill="linear").network
    assert network.base_kw.tolist() == [[3.5, 10], [2, 3]]


@pytest.mark.parametrize("cell", ["n/a", "#N/A", "NULL"])
def test_a_limit_that_is_not_known_is_not_dropped_in_silence(file, refusal, cell):
    path = file(*TREE, f"shed,top,{cell}")
    assert conditions(network=path).network.limits == ["garage", "top", "north"]
    said = f"line 6: '{cell}' in column 'limit_kw' is taken as no limit"
    assert said in refusal(network=path, strict=True)


@pytest.mark.parametrize("cell", ["", "None", "-"])
def test_a_node_may_say_that_it_has_no_limit(file, cell):
    network = conditions(network=file(*TREE, f"shed,top,{cell}"), strict=True).network
    assert network.limits == ["garage", "top", "north"]


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ((*TREE, "a,b,1", "b,a,1"), "line 6: 'b' in column 'parent' makes a loop of a, b"),
        ((*TREE, "a,a,1"), "line 6: 'a' in column 'parent' makes a loop"),
        ((*TREE, "a,b,1"), "line 6: 'b' in column 'parent' is not a node"),
        ((*TREE, "north,top,1"), "line 6: 'north' in column 'node' is already in line 4"),
        ((*TREE, "a,top,-1"), "line 6: '-1' in column 'limit_kw' is a negative limit"),
        ((*TREE, ",top,1"), "line 6: a blank in column 'node'"),
        ((PHASES, "A,a,1,0,80,208", "A,b,1,0,60,208"), "line 3: '60' in column 'limit_a' differs"),
        ((PHASES, "A,a,1,0,80,208", "A,a,1,0,80,208"), "line 3: 'a' in column 'node' is in this"),
        ((PHASES, "A,a,1,0,80,0"), "line 2: '0' in column 'volts'"),
        (("bus,kw", "a,1"), "a tree needs node,parent,limit_kw"),
    ],
)
def test_a_faulty_network_is_refused_with_its_line(file, refusal, lines, said):
    path = file(*lines)
    message = refusal(network=path)
    assert said in message
    assert str(path) in message


def test_loads_that_have_no_place_are_refused(file, refusal):
    loads = file("time,north,west", "18:00,1,1", "19:00,1,1")
    assert "'west' is no node" in refusal(network=file(*TREE), node_load=loads)
    assert "--base-load" in refusal(node_load=loads, base_load=loads)
    assert "no single root" in refusal(network=file(*TREE, "other,,5"), households=3)


def test_a_load_without_a_node_is_at_the_root(file):
    network = conditions(network=file(*TREE), base_load=[5, 6]).network
    assert network.base_kw.tolist() == [[0, 0], [5, 6], [0, 0]]


def test_under_a_goal_households_come_only_with_a_generated_fleet_or_when_asked(file, load):
    fleet = file(FLEET, "18:00,20:00,1,3,")
    assert not load(fleet=fleet, goal="flat").conditions.base_kw.any()
    assert not conditions(goal="flat").base_kw.any()
    assert load(fleet=fleet, goal="flat", households=2).conditions.base_kw[0] == 2 * 1.211
    assert load(evs=2, goal="flat").conditions.base_kw[0] == 2 * 1.211


def test_a_generated_fleet_is_dealt_to_the_nodes_with_its_households(file, load):
    scenario = load(network=file(*TREE), evs=5)
    network = scenario.conditions.network
    assert scenario.fleet.labels["node"].tolist() == ["garage", "top", "north", "south", "garage"]
    assert network.base_kw[:, 0] == pytest.approx(1.211 * np.array([2, 5, 1]))


@pytest.mark.parametrize(("node", "said"), [("", "is blank"), ("west", "'west' is unknown")])
def test_a_vehicle_that_can_be_scheduled_needs_a_known_node(file, refusal, node, said):
    fleet = file(FLEET, "18:00,,1,3,nowhere", "18:00,20:00,1,3,top", f"18:00,20:00,1,3,{node}")
    message = refusal(fleet=fleet, network=file(*TREE))
    assert "line 4" in message
    assert said in message


@pytest.mark.parametrize(("second", "kind"), [("a,y", "limit"), ("B,X.", "node"), ("B,x", None)])
def test_names_of_phase_rows_that_look_alike_are_warned_of(file, second, kind):
    given = file(PHASES, "A,x,1,0,10,230", f"{second},1,0,10,230")
    warnings = conditions(network=given).warnings
    assert [f"line 3: the {kind} " in each for each in warnings] == [True] * bool(kind)


def test_a_network_too_large_for_its_horizon_is_refused(refusal):
    names = [f"n{number}" for number in range(6000)]
    weeks = {"hours": 336, "slot_minutes": 1, "evs": 1}
    tree = {"node": names, "parent": [None] + ["n0"] * 5999, "limit_kw": [9] + [None] * 5999}
    said = "× 20,160 slots is past the limit of 100,000,000"
    assert f"6,000 nodes {said}" in refusal(network=tree, **weeks)
    rows = [dict(zip(PHASES.split(","), (name, "x", 1, 0, 9, 230), strict=True)) for name in names]
    assert f"6,000 limits {said}" in refusal(network=rows, **weeks)
