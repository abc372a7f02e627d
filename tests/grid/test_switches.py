import numpy as np
import pandapower as pp
import pytest

import valleyfill
from valleyfill.inputs import load_scenario
from valleyfill.settings import RunSettings


def second_transformer(net):
    """It feeds the bar, so the coupler carries power either way. The source has a coupler too."""
    pp.create_switch(net, pp.create_bus(net, 20, index=9), 10, "b", in_ka=0.002)
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, ["name", "hv_bus", "lv_bus", "sn_mva"]] = "U", 9, 12, 0.05


@pytest.mark.parametrize("parallel", [False, True])
def test_every_kind_of_switch_has_pandapowers_loading_and_a_row_that_predicts_it(
    street, flags, runpp, parallel
):
    street.switch["in_ka"] = 0.05
    pp.create_switch(street, 13, 1, "l", in_ka=0.04, name="first")
    pp.create_switch(street, 15, 3, "l", in_ka=0.03, name="fuse")
    pp.create_switch(street, 10, 0, "t", in_ka=0.003)
    pp.create_switch(street, 11, 0, "t", in_ka=0.1, name="main")
    pp.create_switch(street, 13, 5, "l", in_ka=0.01)  # its line is out of service
    pp.create_shunt(street, 12, 0.002, 0.001)
    pp.create_load(street, 12, 0.003, 0.001)
    if parallel:
        second_transformer(street)
    read = load_scenario(RunSettings(**flags([14])), ["flexible"])
    network, rated = read.conditions.network, [0, 1, 3, 4, 5, 6, *[8] * parallel]
    names = ["switch 0", "switch 1", "switch first", "fuse", "switch 5", "main"]
    rows = [network.limits.index(name) for name in names + ["switch 8"] * parallel]
    assert len(network.limits) == 6 + parallel + len(rows) + 5 and not read.warnings

    node_kw = np.zeros((len(network.nodes), 2))
    places = [network.aliases[bus] for bus in ("12", "14", "16")]
    node_kw[places, 1] = 9.0, 7.0, 5.0
    true = [
        net.res_switch.loading_percent[rated] / 100 for net in runpp([12, 14, 16], node_kw[places])
    ]
    found = network.review.examine(node_kw)
    assert found.loading[rows] == pytest.approx(np.transpose(true), rel=1e-3)
    taken_kw = -np.diff(found.room_kw[0, rows])[:, 0]
    assert taken_kw == pytest.approx((network.review.model.matrix @ node_kw)[rows, 1], rel=0.15)


@pytest.mark.parametrize(
    ("switch", "bus", "more"),
    [
        ((12, 0, "l"), 13, {}),
        ((11, 0, "t"), 12, {"method": "central"}),
        (0, 12, {"online": True}),
        (1, 16, {"method": "central"}),
    ],
)
def test_a_switch_is_filled_and_not_overloaded(street, flags, runpp, switch, bus, more):
    index = switch if isinstance(switch, int) else pp.create_switch(street, *switch)
    street.switch.loc[index, ["name", "in_ka"]] = "fuse", 0.035
    result = valleyfill.run(**flags([bus] * 4, 11.0, hours=1, **more))
    solved = runpp([bus] * 4, result.profiles())
    true = np.array([net.res_switch.loading_percent[index] / 100 for net in solved])
    assert 0.97 < true.min() <= true.max() <= 1
    assert result.summary["network"]["worst"]["limit"] == "fuse"
    found = result.summary["power_flow"]["scheduled"]["switch"]
    assert (found["element"], found["loading"]) == ("fuse", pytest.approx(true.max(), abs=1e-4))
    assert "switch 9" in result._repr_html_()
