"""Whatever changes the result of `runpp`, or states a limit, applies or is named in a warning."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import valleyfill
from valleyfill.inputs import load_scenario
from valleyfill.settings import RunSettings


def scenario(given):
    return load_scenario(RunSettings(**given), ["flexible"])


def options(**given):
    return lambda net: pp.set_user_pf_options(net, **given)


def cells(table, **given):
    def change(net):
        net[table] = net[table].assign(**given)

    return change


def gen(**more):
    return lambda net: pp.create_gen(net, 13, 0.001, 0.99, **more)


def shunt_table(net):
    pp.create_shunt(net, 14, -0.004, vn_kv=0.42, step=2, max_step=3)
    net.shunt.loc[1, ["step_dependency_table", "id_characteristic_table"]] = True, 7
    table = {"id_characteristic": [7, 7, 8], "step": [1, 2, 2], "q_mvar": [-0.001, -0.003, 0.01]}
    net["shunt_characteristic_table"] = pd.DataFrame(table | {"p_mw": 0.0005})


def slack_gen(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 10, 0.5, 1.02, slack=True)


def transformer_to_nowhere(net):
    ends = 13, pp.create_bus(net, 0.23, in_service=False)
    pp.create_transformer_from_parameters(net, *ends, 0.1, 0.4, 0.23, 1, 4, 1, 2)


HOT = options(consider_line_temperature=np.True_)
APPLIED = {
    "temperature": [HOT, cells("line", temperature_degree_celsius=70.0, alpha=0.0039)],
    "temperature alone": [HOT, cells("line", temperature_degree_celsius=70.0)],
    "transformer": [options(trafo_model="pi", trafo_loading="power", init="dc", tdpf=False)],
    "switches": [options(switch_rx_ratio=0.1, neglect_open_switch_branches=True)],
    "fixed loads": [
        options(voltage_depend_loads=False),
        cells("load", const_z_percent=50.0, const_z_p_percent=50.0),
    ],
    "q limits": [options(enforce_q_lims=True), gen(min_q_mvar=-0.001, max_q_mvar=0.001)],
    "leakage": [cells("trafo", leakage_resistance_ratio_hv=0.1, leakage_reactance_ratio_hv=0.9)],
    "shunt table": [shunt_table],
    "sources": [slack_gen, transformer_to_nowhere, lambda net: net.update(f_hz=np.int64(60))],
}


@pytest.mark.filterwarnings("ignore:'alpha' is assumed")
@pytest.mark.parametrize("case", APPLIED)
def test_the_power_flow_is_that_of_the_saved_file(street, flags, runpp, case):
    for change in APPLIED[case]:
        change(street)
    read, (net,) = scenario(flags([14])), runpp([14], [[15.0]])
    network = read.conditions.network
    found = network.review.examine(15.0 * (np.array(network.nodes) == "far")[:, None])
    true = [*net.res_line.loading_percent[:4], net.res_trafo.loading_percent[0]]
    rows = [0, 1, 2, 3, network.limits.index("T")]
    assert 100 * found.loading[rows, 0] == pytest.approx(true, abs=1e-4)
    vm_pu = found.flows.vm_pu[network.review.model.layout.point_of[:7], 0]
    assert vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy()[:7], abs=1e-7)
    assert read.conditions.base_kw[0] == pytest.approx(13 if case == "q limits" else 14)
    assert len(read.warnings) == (case == "q limits")


NAMED = {
    "options distributed_slack=True, new=1": [options(distributed_slack=True, new=1)],
    r"trafo 0 \('T'\): without a tap_changer_type": [cells("trafo", tap_changer_type=None)],
    "without a tap_side": [cells("trafo", tap_side=None)],
    "without a tap_neutral": [cells("trafo", tap_neutral=np.nan)],
    "without a tap_step_percent": [cells("trafo", tap_step_percent=np.nan)],
    "gen 0: a gen holds its voltage": [gen()],
    "sgen 0: enforce_q_lims": [options(enforce_q_lims=True), cells("sgen", max_q_mvar=-0.001)],
    "ext_grid 0: a source's max_p_mw": [cells("ext_grid", max_p_mw=0.05)],
    r"bus 10 \('mv'\): the source holds a voltage outside": [cells("bus", max_vm_pu=1.0)],
    "load 0, load 1: loads that depend": [cells("load", const_i_p_percent=30.0)],
    "heat_pump 0: .* not modelled": [
        lambda net: net.update(heat_pump=pd.DataFrame({"bus": [13], "in_service": [True]}))
    ],
    "switch 0, switch 1: an in_ka of 0": [cells("switch", in_ka=0.0)],
    "switch 3: in_ka is no limit .* ring": [
        lambda net: pp.create_switch(net, 12, 11, "b", in_ka=1)
    ],
}


@pytest.mark.parametrize("message", NAMED)
def test_what_does_not_apply_is_named_and_refused_under_strict(street, flags, message):
    for change in NAMED[message]:
        change(street)
    with pytest.raises(valleyfill.InputError, match=rf"grid\.json: .*{message}.*--strict"):
        scenario(flags([14], strict=True))


def test_a_gen_that_holds_its_voltage_leaves_the_vehicles_the_room_there_is(street, flags, runpp):
    street.line.loc[[0, 1], ["length_km", "x_ohm_per_km"]] = 0.2, 0.15
    pp.runpp(street, numba=False)
    pp.create_gen(street, 14, 0.0, street.res_bus.vm_pu[14])
    result = valleyfill.run(**flags([14] * 8, 11.0, hours=1))
    for net in runpp([14] * 8, result.profiles()):
        highest = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        assert 95 < highest <= 100
