"""What the AC power flow found on a pandapower grid."""

from collections.abc import Iterator
from typing import Any

from valleyfill.results.data import RunData
from valleyfill.results.views.charts import Section
from valleyfill.results.views.limits import figures
from valleyfill.results.views.markup import element, table
from valleyfill.results.views.times import clock
from valleyfill.results.views.wording import Headline
from valleyfill.support.wording import counted, listed, shortened

_LOADS = {"scheduled": "Scheduled", "uncontrolled": "Uncontrolled", "base": "Base load alone"}
_EXTREMES = {
    "line": "Highest line loading",
    "transformer": "Highest transformer loading",
    "switch": "Highest switch loading",
    "lowest_voltage": "Lowest voltage",
    "highest_voltage": "Highest voltage",
}
_COUNTS = {
    "breaches": "Breaches",
    "new_breaches": "Of those, caused or made worse by vehicles",
    "unsolved_slots": "Slots without a solution",
}


def power_flow_headlines(data: RunData) -> Iterator[Headline]:
    if (found := data.summary.get("power_flow")) is None:
        return
    own = found["scheduled"]
    value = counted(own["new_breaches"], "new breach", "new breaches")
    if own["unsolved_slots"]:
        value = f"fails in {counted(own['unsolved_slots'], 'slot')}"
    alarming = bool(own["new_breaches"] or own["unsolved_slots"])
    yield Headline(
        "AC power flow",
        value if alarming else "passed",
        f"{_brief(own)}; uncontrolled {_brief(found['uncontrolled'])}"
        + (f"; allowed {bands}" if (bands := _bands(found)) else ""),
        "The highest loadings and the range of the voltage, by pandapower in every slot. It "
        "passes if the vehicles cause no breach and make none worse.",
        alarming=alarming,
    )


def _brief(found: dict[str, Any]) -> str:
    kinds = ("line", "transformer", "switch")  # a result of version 1.1 has no `switch`
    parts = [f"{kind} {_value(found[kind])}" for kind in kinds if found.get(kind)]
    if low := found["lowest_voltage"]:
        parts.append(f"{low['vm_pu']:.3f} to {found['highest_voltage']['vm_pu']:.3f} pu")
    if found["unsolved_slots"]:
        unsolved = f"no solution in {counted(found['unsolved_slots'], 'slot')}"
        return f"{unsolved}, and in the others {', '.join(parts)}" if parts else unsolved
    return ", ".join(parts)


def _bands(found: dict[str, Any]) -> str:
    bands = found["base"].get("bands_pu", [])  # version 1.1 stored none
    text = listed(bands, 3, lambda band: f"{band[0]:g} to {band[1]:g} pu")
    return text + ", by bus" * (len(bands) > 1)


def _value(extreme: dict[str, Any]) -> str:
    if "vm_pu" in extreme:
        return f"{extreme['vm_pu']:.4f} pu"
    return figures.percent(extreme["loading"])


def _table(data: RunData) -> str:
    if (found := data.summary.get("power_flow")) is None:
        return ""

    def cell(extreme: dict[str, Any] | None) -> str:
        if extreme is None:
            return ""
        time = clock(extreme["time"], data.horizon)
        return f"{_value(extreme)} ({shortened(extreme['element'], 40)}, {time})"

    rows = [
        [label, *(cell(found[load][key]) for load in _LOADS)]
        for key, label in _EXTREMES.items()
        if found["base"].get(key)
    ]
    rows += [
        [label, *(f"{found[load][key]:,}" for load in _LOADS)]
        for key, label in _COUNTS.items()
        if key == "breaches" or any(found[load][key] for load in _LOADS)
    ]
    note = (
        "pandapower's AC power flow, in every slot. The loadings of the hard limits are its "
        "results too; a voltage's is its distance from the middle of its band, over half the band."
    )
    if bands := _bands(found):
        note += f" The band is {bands}, where 1 pu is the nominal voltage."
    if any(found[load]["unsolved_slots"] for load in _LOADS):
        note += (
            " Where it has no solution the load is likely more than the grid can carry at all. "
            "Such slots are left out here, and their loadings are the linear model's."
        )
    return element("p", note) + table(["", *_LOADS.values()], rows, texts=4)


POWER_FLOW = Section("power_flow", "AC power flow", html=_table)
