import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import valleyfill
from valleyfill import InputError
from valleyfill.inputs import load_scenario
from valleyfill.settings import RunSettings


def scenario(given):
    return load_scenario(RunSettings(**given), ["flexible"])


def edited(given, change):
    document = json.loads(given["network"].read_text())
    change(document["_object"])
    given["network"].write_text(json.dumps(document))
    return given


def test_a_node_is_the_name_or_the_index_of_a_bus(flags):
    read = scenario(flags(["far", 14, 16], node_load={"14": [1.0] * 6, "mid": [2.0] * 6}))
    network = read.conditions.network
    assert network.nodes == ["mv", "lv", "bar", "mid", "far", "near", "16"]
    assert network.limits[:6] == ["first", "second", "line 2", "line 3", "tie", "T"]
    assert network.aliases["14"] == 4 and (read.conditions.base_kw == 3).all()
    assert any("takes the place of its own loads" in notice for notice in read.notices)
    with pytest.raises(InputError, match="'far' names a node for the second time"):
        scenario(flags([14], node_load={"14": [1.0] * 6, "far": [2.0] * 6}))
    with pytest.raises(InputError, match="node '4' is unknown"):
        scenario(flags([4]))


def test_the_grids_own_load_is_the_base_load_and_places_what_names_no_node(flags):
    read = scenario(flags([14]) | {"fleet": "paper", "evs": 4})
    assert read.conditions.base_kw == pytest.approx([4 + 12 - 2] * 6)
    assert read.fleet.labels["node"].tolist() == ["mid", "16"] * 2
    shared = scenario(flags([14], base_load=np.full(6, 8.0))).conditions.network
    placed = scenario(flags([14], node_load={"mid": [2.0] * 6, "16": [6.0] * 6})).conditions.network
    assert shared.base_kw == pytest.approx(placed.base_kw)


def test_simbench_profiles_are_taken_for_the_same_day_or_else_for_the_peak(street, flags):
    times = pd.date_range("2016-01-13", "2016-01-16", freq="30min")
    rising = np.arange(len(times)) / 100
    stamps = {"time": times.strftime("%d.%m.%Y %H:%M")}
    peaked = np.minimum(rising, 2.04 - rising)  # at 03:00 on the 15th
    street.profiles = {
        "load": pd.DataFrame(stamps | {"H_pload": peaked, "H_qload": 0.0}),
        "renewables": pd.DataFrame(stamps | {"PV": 0.5}),
    }
    street.load["profile"], street.sgen["profile"] = "H", "PV"
    hourly = peaked[:-1].reshape(-1, 2).mean(axis=1)
    assert scenario(flags([14])).conditions.base_kw == pytest.approx(16 * hourly[24:30] - 1)
    undated = scenario(flags([14]) | {"fleet": "paper", "start": "00:00"})
    assert undated.conditions.base_kw == pytest.approx(16 * hourly[48:54] - 1)
    with pytest.raises(InputError, match="do not cover the horizon"):
        scenario(flags([14]) | {"fleet": "paper", "start": "2030-06-01T00:00"})


def year_of_profiles(street):
    """The days around both changes of the clock, with a load that tells the hour in UTC."""
    starts = ("2016-03-25", "2016-10-25")
    times = [pd.date_range(start, periods=16 * 24, freq="30min", tz="UTC") for start in starts]
    times = times[0].append(times[1])
    stamps = times.tz_convert("Europe/Berlin").strftime("%d.%m.%Y %H:%M")
    hours = np.array(times.hour) + (times == "2016-03-29T17:00Z") * 10.0
    street.profiles = {"load": pd.DataFrame({"time": stamps, "H_pload": hours / 16, "H_qload": 0})}
    street.load["profile"], street.sgen["in_service"] = "H", False


@pytest.mark.parametrize(
    ("start", "tz", "utc_hours"),
    [
        ("2016-03-26T23:00", "UTC", [23, 0, 1, 2, 3, 4]),
        ("2016-03-27T00:00", "Europe/Berlin", [23, 0, 1, 2, 3, 4]),
        ("2016-10-30T01:00", "Europe/Berlin", [23, 0, 1, 2, 3, 4]),
        ("2016-10-29T19:00-04:00", None, [23, 0, 1, 2, 3, 4]),
        # In 2030 the clocks change on 31 March and 27 October. The German clock time is kept.
        ("2030-03-31T00:00", "Europe/Berlin", [22, 23, 1, 2, 3, 4]),
        ("2030-10-27T01:00", "Europe/Berlin", [23, 0, 0, 1, 2, 3]),
        ("2016-10-30T01:00", None, [23, 0, 2, 3, 4, 5]),
        ("15:00", "Europe/London", [14, 15, 16, 22, 18, 19]),
        ("15:00", None, [13, 14, 15, 16, 22, 18]),
    ],
)
def test_simbench_profiles_are_in_german_local_time(street, flags, start, tz, utc_hours):
    year_of_profiles(street)
    read = scenario(flags([14]) | {"fleet": "paper", "evs": 2, "start": start, "tz": tz})
    assert read.conditions.base_kw == pytest.approx(utc_hours)
    said = "converted to" if tz or start.endswith("-04:00") else "taken as the run's"
    assert any(f"German local time, {said}" in notice for notice in read.notices)


def test_nothing_that_the_file_names_is_imported(flags, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "planted", "_class": "Thing", "_object": "{}"}

    def plant(entries):
        entries["extra"] = entries["f_hz"] = thing
        entries["bus"] |= {"_module": "planted", "_class": "Thing"}

    assert len(scenario(edited(flags([14]), plant)).conditions.network.nodes) == 7
    assert "planted" not in sys.modules


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("switch", 2, "closed", True, r"meshed.*line 4 \('tie'\)"),
        ("line", 1, "length_km", np.nan, r"line 1 \('second'\) has no length_km"),
        ("line", 0, "max_i_ka", -1.0, "line 0 .* needs a max_i_ka above 0"),
        ("line", 0, "to_bus", 99, "has a to_bus that is not in the table bus"),
        ("trafo", 0, "vkr_percent", 5.0, "from 0 to its vk_percent"),
        ("switch", 0, "in_ka", -1.0, "switch 0 needs an in_ka above 0"),
        ("shunt", 0, "step_dependency_table", True, "shunt 0 has no row for its step"),
        ("ext_grid", 0, "in_service", False, "no ext_grid in service"),
        ("load", 2, "in_service", True, "does not converge under the base load alone"),
        ("line", 1, "in_service", False, "node '14' is unknown"),
    ],
)
def test_a_faulty_grid_is_refused_with_the_element(
    street, flags, table, row, column, value, message
):
    street[table].loc[row, column] = value
    with pytest.raises(InputError, match=message):
        scenario(flags([14]))


def test_two_sources_and_other_elements_are_refused(street, flags):
    pp.create_ext_grid(street, 14)
    with pytest.raises(InputError, match=r"meshed.*trafo 0"):
        scenario(flags([14]))
    pp.create_gen(street, 14, 0.0, 1.02)
    with pytest.raises(InputError, match=r"ext_grid 1 has the vm_pu 1 at a bus held at 1\.02"):
        scenario(flags([14]))
    pp.create_ward(street, 14, 0, 0, 0, 0)
    with pytest.raises(InputError, match="ward 0 is in service"):
        scenario(flags([14]))


def test_a_damaged_file_is_named(flags):
    with pytest.raises(InputError, match=r"grid\.json: the table line is damaged"):
        scenario(edited(flags([14]), lambda entries: entries["line"].update(_object="[")))
    given = flags([14])
    given["network"].write_text(given["network"].read_text()[:5000])
    with pytest.raises(InputError, match=r"grid.json, line \d+: not valid JSON"):
        scenario(given)


def test_a_grid_may_be_given_from_python_and_its_own_bands_count(street, flags, tmp_path):
    street.bus["min_vm_pu"], street.bus["max_vm_pu"] = 0.95, 1.05
    given = flags([14] * 2, method="central", network=street, out=tmp_path / "out", report=False)
    found = valleyfill.run(**given).summary["power_flow"]["scheduled"]
    assert 0.95 <= found["lowest_voltage"]["vm_pu"] < 0.9515


def test_without_the_extra_the_message_says_how_to_install_it(flags, monkeypatch):
    given = flags([14])
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r'pip install "\.\[grid\]"'):
        scenario(given)
