"""An online run beside the plan with perfect foresight."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from valleyfill.results.data import RunData
from valleyfill.results.views.charts import CROWDED_SLOTS, Panel, Section, Trace
from valleyfill.results.views.colors import INK, method_color
from valleyfill.results.views.wording import Headline, amount, goal_of
from valleyfill.support.wording import counted


def online_headlines(data: RunData) -> Iterator[Headline]:
    summary = data.summary
    if not (online := summary.get("online")):
        return
    yield Headline(
        "Decisions",
        f"{online['decisions']:,}",
        f"in {counted(data.horizon.slots, 'slot')}",
        "A decision is one plan, for the vehicles that are plugged in. A new one is made whenever "
        "something is not as the last one had it.",
    )
    if online["foresight"] is not None:
        yield _price(summary, online["price_of_not_knowing"], online["foresight"])


def _price(summary: dict[str, Any], price: dict[str, Any], known: dict[str, Any]) -> Headline:
    def more(value: float, unit: str = "") -> str:
        return ("−" if value < 0 else "+") + amount(abs(value), unit)

    value = more(-price["lost_kwh"], "kWh")
    clauses = [f"of the {amount(known['delivered_kwh'], 'kWh')} delivered with it"]
    if abs(price["lost_kwh"]) < 1e-3 and not goal_of(summary).energy_only:
        value = more(price["objective"], goal_of(summary).unit)
        clauses = ["in the objective, with the same energy"]
    for key, unit in (("cost", ""), ("demand_cost", ""), ("peak_kw", "kW")):
        if price[key] is not None:
            name = key.removesuffix("_kw").replace("_", " ")
            clauses.append(f"{name} {more(price[key], unit)} on {amount(known[key])}")
    return Headline(
        "Against foresight",
        value,
        "; ".join(clauses),
        "The price of not knowing: this schedule less the one that fast finds with all arrivals, "
        "departures and loads known. A schedule that delivers less energy may cost less.",
    )


def _panels(data: RunData) -> list[Panel]:
    if data.decisions is None:
        return []
    color, panels = method_color(data.summary["method"]), []
    if data.foresight_ev_kw is not None:
        online = Trace("Online", data.total_kw, color)
        known = Trace("With foresight", data.base_kw + data.foresight_ev_kw, INK, "dashed")
        if data.horizon.slots <= CROWDED_SLOTS:
            panels.append(Panel("Total load, with and without foresight", "kW", (online, known)))
        else:  # one line would hide the other
            panels += [
                Panel(f"Total load {line.label.lower()}", "kW", (replace(line, look="area"),))
                for line in (online, known)
            ]
    if any(rounds := data.decisions["rounds"]):
        by_slot = np.bincount(data.decisions["slot"], rounds, data.horizon.slots).astype(float)
        panels.append(
            Panel("Rounds of the decisions", "Rounds", (Trace("Rounds", by_slot, color),))
        )
    return panels


def _meaning(data: RunData, _: list[Panel]) -> str:
    text = "decisions.csv has the cause, the rounds and the traffic of each decision."
    if data.limits is not None:
        text += " The bound and the shadow prices are those of the plan with foresight."
    return text


ONLINE = Section("online", "Without foresight", _panels, _meaning)
