"""A breach by the base load excuses only the side of the limit that it breaks."""

import numpy as np
import pytest

import valleyfill
from valleyfill.inputs import load_scenario
from valleyfill.settings import RunSettings


@pytest.fixture(params=["first", "voltage at far"])
def limit(request, street):
    """Generation breaks it by half, on the side that vehicles relieve."""
    if request.param == "first":
        street.line.loc[[0, 1], "length_km"] = 0.05
        street.line.loc[0, "max_i_ka"] = 0.05
        street.sgen["p_mw"] = 0.056
    else:
        street.bus["min_vm_pu"], street.bus["max_vm_pu"] = 0.93, 1.03
        street.sgen["p_mw"] = 0.05
    return request.param


def signed_loading(net, limit):
    """Above 0 on the side that load pushes towards."""
    if limit == "first":
        return np.sign(net.res_line.p_from_mw[0]) * net.res_line.loading_percent[0] / 100
    return (0.98 - net.res_bus.vm_pu[14]) / 0.05


def test_a_lesser_breach_of_the_other_side_is_the_vehicles(flags, runpp, limit):
    count, kw = (9, 10.4) if limit == "first" else (7, 10.8)
    given = flags([14] * count, kw, hours=2, method="uncontrolled")
    result = valleyfill.run(**given)
    loaded, base = (signed_loading(n, limit) for n in runpp([14] * count, result.profiles()))
    assert 1 < loaded < -base
    assert result.summary["power_flow"]["scheduled"]["new_breaches"] == 1
    assert result.summary["method_breaches"] == 1
    assert not any("not make that worse" in each for each in result.summary["warnings"])


@pytest.mark.parametrize(
    "more",
    [{}, {"method": "central"}, {"method": "edf", "online": True}, {"online": True}],
    ids=str,
)
def test_vehicles_fill_the_other_side_and_do_not_break_it(flags, runpp, limit, more):
    result = valleyfill.run(**flags([14] * 12, 11.0, hours=1, **more))
    true = [signed_loading(net, limit) for net in runpp([14] * 12, result.profiles())]
    assert 0.9 < min(true) <= max(true) <= 1
    assert result.summary["breaches"] == 0 < result.summary["network"]["base_breaches"]


def test_a_checkpoint_of_version_1_1_still_knows_the_grid(flags, limit):
    """Its digest is of these arrays. Their last bits depend on the machine, so none is stored."""
    given = RunSettings(**flags([14], hours=1))
    network = load_scenario(given, ["flexible"]).conditions.network
    digested, row = network.review.as_digested(network), network.limits.index(limit)
    released = {"first": (-42.8525, 25.6542), "voltage at far": (-35.1663, 13.4689)}[limit]
    assert (digested.base_kw[row, 0], digested.cap_kw[row, 0]) == pytest.approx(released, rel=1e-5)
