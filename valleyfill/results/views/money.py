"""What a schedule costs, and what it would be otherwise."""

from collections.abc import Callable, Iterator
from typing import Any

from valleyfill.results.data import RunData
from valleyfill.results.views.energy import noun, shortfall
from valleyfill.results.views.markup import element, table
from valleyfill.results.views.wording import Headline, amount, cents, uncontrolled
from valleyfill.support.wording import counted

_MONEY = {
    "cost": ("Cost", "What the vehicles add to the bill for energy, in the prices' currency."),
    "demand_cost": ("Demand cost", "The demand charge for each kW, times the peak that is billed."),
    "private_cost": ("Own costs", "The vehicles' wear and delay, less their extra energy's value."),
}
_ITEMS = {"import_cost": "imports", "export_revenue": "less exports", "demand_cost": "demand"}
_COMPARED: dict[str, tuple[str, Callable[[Any], str]]] = {
    "breaches": ("Breaches of a limit", "{:,}".format),
    "peak_kw": ("Peak, kW", cents),
    "delivered_kwh": ("Energy delivered, kWh", cents),
    "cost": ("Cost of that energy", cents),
    "demand_cost": ("Demand cost", cents),
    "bill": ("The site's whole bill", cents),
}


def has_stakes(data: RunData) -> bool:
    """Whether the run has a limit or a price."""
    keys = ("limit", "cost", "demand_cost")
    return data.limits is not None or any(data.summary.get(key) is not None for key in keys)


def money_headlines(summary: dict[str, Any]) -> Iterator[Headline]:
    # What is left of an item at the solver's tolerance is no figure.
    least = 1e-5 * abs(summary.get("bill") or 0.0)
    summary = summary | {key: 0.0 for key in _ITEMS if 0 < abs(summary.get(key) or 0.0) < least}
    for key, (label, meaning) in _MONEY.items():
        if summary.get(key) is not None and (key != "private_cost" or _either(summary, key)):
            detail = uncontrolled(summary, summary[f"uncontrolled_{key}"])
            yield Headline(label, amount(summary[key]), detail, meaning)
    if summary.get("bill") is not None and summary["goal"]:
        items = [
            f"{label} {amount(summary[key])}, uncontrolled {amount(summary[f'uncontrolled_{key}'])}"
            for key, label in _ITEMS.items()
            if _either(summary, key)
        ]
        before = uncontrolled(summary, summary["uncontrolled_bill"])
        detail = "; ".join([before, *items * (len(items) > 1)])
        meaning = "What the whole site pays: for its imports and its peak, less what exports earn."
        yield Headline("Bill", amount(summary["bill"]), detail, meaning)
    if _either(summary, "curtailed_kwh"):
        detail = f"uncontrolled {amount(summary['uncontrolled_curtailed_kwh'], 'kWh')}"
        meaning = "Generation that is given up, since an export limit leaves no room for it."
        yield Headline("Curtailed", amount(summary["curtailed_kwh"], "kWh"), detail, meaning)


def _either(summary: dict[str, Any], key: str) -> bool:
    return bool(summary.get(key) or summary.get(f"uncontrolled_{key}"))


def otherwise(data: RunData) -> str:
    """The schedule beside what the site would have in its place."""
    if not has_stakes(data):
        return ""
    summary = data.summary
    stored = summary | (summary.get("network") or {})
    ways = {
        "This schedule": summary,
        "Uncontrolled": {key: stored.get(f"uncontrolled_{key}") for key in _COMPARED},
    }
    notes = ["Uncontrolled, each vehicle charges at full power on arrival, and heeds no limit."]
    if summary.get("true_arrivals"):
        notes.append(
            "Its energy, and the cost of that, are for the same whole slots as the schedule's."
        )
    if equal := summary.get("equal_sharing"):
        ways["Equal sharing"] = equal
        notes.append(_equal_sharing(data, equal))
    elif data.limits is not None and summary["method"] != "equal" and data.vehicles.ids:
        notes.append("A run with --online --method equal shows equal sharing of the limit.")
    rows = [
        [label, *("" if way.get(key) is None else show(way[key]) for way in ways.values())]
        for key, (label, show) in _COMPARED.items()
        if summary.get(key) is not None
    ]
    return table(["", *ways], rows, texts=1) + element("p", " ".join(notes), "meaning")


def _equal_sharing(data: RunData, equal: dict[str, Any]) -> str:
    def short(count: int, kwh: float) -> str:
        return (
            f"{counted(count, noun(data))} short by {amount(kwh, 'kWh')}"
            if count
            else "nobody short"
        )

    text = (
        "Equal sharing is plain load management: those who are plugged in share the limit equally, "
        "and the last to arrive wait if a share would be under the least current. It leaves "
        f"{short(equal['unmet_vehicles'], equal['unmet_kwh'])}. "
        f"This schedule leaves {short(*shortfall(data))}."
    )
    if data.decisions is None:
        text += " Unlike equal sharing it knew every stay beforehand, which --online would not."
    return text
