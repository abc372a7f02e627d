"""The figures that sum up a run, each with its meaning."""

from collections.abc import Iterator
from typing import Any

from valleyfill.protocol.reward import MET_KWH
from valleyfill.results.data import RunData
from valleyfill.results.views.limits.headlines import limits_headlines
from valleyfill.results.views.limits.power_flow import power_flow_headlines
from valleyfill.results.views.online import online_headlines
from valleyfill.results.views.wording import (
    LINEAR_MODEL,
    LOOSE_GAP,
    Headline,
    amount,
    duration,
    goal_of,
    share,
    size,
)
from valleyfill.support.wording import counted, listed, shortened

_STOPS = {
    "max_rounds": "stopped at the limit on rounds",
    "converged": "converged to the tolerance",
    "equilibrium": "equilibrium: no vehicle can improve alone",
    "no_proposals": "no vehicle proposed a move",
    "gap": "the gap reached the tolerance",
    "single_round": "this method needs one round",
    "nothing_to_schedule": "there was nothing to schedule",
    "settled": "the search has ended",
    "unanswered": "most vehicles did not answer in time",
    "online": "over all decisions",
    "solved": "solved centrally",
}
_MONEY = {
    "cost": ("Cost", "What the vehicles add to the bill for energy, in the prices' currency."),
    "demand_cost": ("Demand cost", "The demand charge for each kW, times the peak that is billed."),
    "private_cost": ("Own costs", "The vehicles' wear and delay, less their extra energy's value."),
}
_ITEMS = {"import_cost": "imports", "export_revenue": "less exports", "demand_cost": "demand"}


def title(data: RunData) -> str:
    summary = data.summary
    idle = sum(summary["unscheduled"].values())
    some = f"{summary['evs'] - idle:,} scheduled of " if idle else ""
    return (
        f"{some}{counted(summary['evs'], 'vehicle')}, method {shortened(summary['method'])}, "
        f"seed {summary['seed']}"
    )


def headlines(data: RunData) -> list[Headline]:
    """The figures of every run, and then those that apply to this one."""
    return [
        *(figure(data.summary) for figure in (_peak, _objective, _gap, _rounds, _traffic, _energy)),
        *limits_headlines(data),
        *power_flow_headlines(data),
        *online_headlines(data),
        *_where_they_apply(data.summary),
        *_network_time(data.summary),
    ]


def _peak(summary: dict[str, Any]) -> Headline:
    peak_kw, before_kw = summary["peak_kw"], summary["uncontrolled_peak_kw"]
    detail = f"base load alone {amount(summary['base_peak_kw'], 'kW')}"
    if before_kw is not None:
        change = ""
        # A ratio of peaks means nothing once one of them is a net export.
        if min(peak_kw, before_kw) > 0 and abs(fall := 1 - peak_kw / before_kw) >= 1e-4:
            change = f"{share(abs(fall))} {'below' if fall > 0 else 'above'} "
        detail = f"{change}uncontrolled {amount(before_kw, 'kW')}; {detail}"
    meaning = (
        "The highest total load in any slot. Uncontrolled is every vehicle charging as soon as "
        "it plugs in."
    )
    return Headline("Peak", amount(peak_kw, "kW"), detail, meaning)


def _objective(summary: dict[str, Any]) -> Headline:
    goal = goal_of(summary)
    before = _uncontrolled(summary, "uncontrolled_objective")
    value = amount(summary["objective"], goal.unit)
    return Headline(
        "Objective", value, "; ".join(filter(None, (goal.caption, before))), goal.meaning
    )


def _uncontrolled(summary: dict[str, Any], key: str) -> str:
    """The figure of uncontrolled charging, with a caveat if it breaks limits to get there."""
    if summary[key] is None:
        return ""
    network = summary.get("network") or {}
    caveat = ""
    more = network.get("uncontrolled_breaches", 0) > network.get("base_breaches", 0)
    if network.get("uncontrolled_method_breaches", more):  # version 1.1.0 did not store it
        caveat = ", breaking limits" + (" to deliver more" if network["binding"] else "")
    return f"uncontrolled {amount(summary[key])}{caveat}"


def _gap(summary: dict[str, Any]) -> Headline:
    gap, bound, goal = summary["gap"], summary["lower_bound"], goal_of(summary)
    rewarded = (summary.get("network") or {}).get("reward") is not None
    rivals = "that keeps the limits and delivers as much " if rewarded else ""
    meaning = (
        f"{goal.symbol} / lower bound − 1. No schedule {rivals}lies under the bound, so this one "
        "is at most this far above the best possible, and may be much closer."
    )
    detail = "this run has no lower bound" if bound is None else f"lower bound {amount(bound)}"
    if goal.energy_only and bound is not None:
        detail = f"at most {amount(summary['deliverable_kwh'], 'kWh')} can be delivered"
        meaning = "The most energy that can be delivered / the energy that is delivered − 1."
    elif bound is not None and bound <= 0:
        detail += " is not positive"
    if bound is not None and (gap is None or gap > LOOSE_GAP) and not summary.get("goal"):
        detail += "; `valleyfill compare` finds a tighter one"
    if gap is None:
        meaning = "Nothing is proved of how far this schedule lies from the best possible."
    elif summary.get("power_flow"):
        meaning += f" {LINEAR_MODEL}"
    label = "Gap (linear model)" if summary.get("power_flow") else "Certified gap"
    return Headline(label, "none" if gap is None else share(gap), detail, meaning)


def _rounds(summary: dict[str, Any]) -> Headline:
    reason = summary["stop_reason"]
    return Headline(
        "Rounds",
        f"{summary['rounds']:,}",
        f"{_STOPS.get(reason) or shortened(reason)}; {summary['seconds']:,.2f} s, "
        f"{counted(summary['processes'], 'agent process', 'agent processes')}",
        "In a round the coordinator broadcasts a signal and the vehicles answer.",
    )


def _traffic(summary: dict[str, Any]) -> Headline:
    traffic = summary["traffic"]
    down, up = traffic["bytes_down"], traffic["bytes_up"]
    messages = traffic["messages_down"] + traffic["messages_up"]
    detail = f"{size(down)} down, {size(up)} up, {counted(messages, 'message')}"
    if aggregators := summary.get("aggregators"):
        below = sum(tier["bytes_down"] + tier["bytes_up"] for tier in summary["tiers"][1:])
        least = "" if summary["tiers"][-1]["complete"] else "at least "
        detail += f"; {least}{size(below)} more below {counted(aggregators, 'aggregator')}"
    return Headline(
        "Traffic",
        size(down + up),
        detail,
        "What crossed the coordinator's sockets, set-up and closing included. Down is from "
        "the coordinator; a broadcast counts once for each subscriber.",
    )


def _network_time(summary: dict[str, Any]) -> Iterator[Headline]:
    if not (seconds := summary.get("network_seconds")):
        return
    name = summary["settings"]["link"]
    detail = "simulated" if name is None else f"simulated over {shortened(name, 40)}"
    if summary.get("vehicle_bytes_down") is not None:
        down, up = size(summary["vehicle_bytes_down"]), size(summary["vehicle_bytes_up"])
        detail += f"; the vehicles' links carry {down} down and {up} up"
    meaning = (
        "How long the messages would take if each vehicle were the end of a link, set-up and "
        "closing included. Computing is left out."
    )
    yield Headline("Network time", duration(seconds), detail, meaning)


def _energy(summary: dict[str, Any]) -> Headline:
    short, apart_kwh = summary["unmet_vehicles"], summary["unscheduled_kwh"]
    unmet_kwh, requested_kwh = (
        max(0.0, round(summary[key] - apart_kwh, 6)) for key in ("unmet_kwh", "requested_kwh")
    )
    detail = f"{amount(summary['delivered_kwh'])} of {amount(requested_kwh, 'kWh')} delivered"
    if summary["delivered_kwh"] > requested_kwh + MET_KWH:  # losses, or extra energy
        detail = (
            f"{amount(summary['delivered_kwh'], 'kWh')} delivered, {amount(requested_kwh)} needed"
        )
    if apart_kwh:
        detail += f"; another {amount(apart_kwh, 'kWh')} is unmet in rows not scheduled"
    elif short:
        detail = f"{counted(short, 'vehicle')} short; {detail}"
    return Headline(
        "Unmet energy",
        amount(unmet_kwh, "kWh"),
        detail,
        "Energy that scheduled vehicles asked for and do not get, as when a stay is too short"
        + (" or a limit leaves no room." if summary.get("network") else "."),
        alarming=unmet_kwh > 0,
    )


def _where_they_apply(summary: dict[str, Any]) -> Iterator[Headline]:
    if summary.get("battery_kwh") is not None:
        yield Headline(
            "Battery energy",
            amount(summary["battery_kwh"], "kWh"),
            f"of {amount(summary['delivered_kwh'], 'kWh')} from the grid",
            "What the batteries gain, after losses. Every other energy here is from the grid.",
        )
    yield from _money(summary)
    if summary["limit"] is not None:
        yield _limit(summary["limit"])
    if unscheduled := summary["unscheduled"]:
        yield Headline(
            "Not scheduled",
            counted(sum(unscheduled.values()), "vehicle"),
            ", ".join(f"{count:,} {shortened(note)}" for note, count in unscheduled.items()),
            "Rows of the fleet that took no part in the run. vehicles.csv lists them.",
            alarming=True,
        )
    if unconfirmed := summary["unconfirmed"]:
        yield Headline(
            "Unconfirmed",
            counted(len(unconfirmed), "vehicle"),
            listed(unconfirmed),
            "These gave no final profile, or not the one that the rounds counted.",
            alarming=True,
        )


def _money(summary: dict[str, Any]) -> Iterator[Headline]:
    # What is left of an item at the solver's tolerance is no figure.
    least = 1e-5 * abs(summary.get("bill") or 0.0)
    summary = summary | {key: 0.0 for key in _ITEMS if 0 < abs(summary.get(key) or 0.0) < least}
    for key, (label, meaning) in _MONEY.items():
        if summary.get(key) is not None and (key != "private_cost" or _either(summary, key)):
            detail = _uncontrolled(summary, f"uncontrolled_{key}")
            yield Headline(label, amount(summary[key]), detail, meaning)
    if summary.get("bill") is not None and summary["goal"]:
        items = [
            f"{label} {amount(summary[key])}, uncontrolled {amount(summary[f'uncontrolled_{key}'])}"
            for key, label in _ITEMS.items()
            if _either(summary, key)
        ]
        detail = "; ".join([_uncontrolled(summary, "uncontrolled_bill"), *items * (len(items) > 1)])
        meaning = "What the whole site pays: for its imports and its peak, less what exports earn."
        yield Headline("Bill", amount(summary["bill"]), detail, meaning)
    if _either(summary, "curtailed_kwh"):
        detail = f"uncontrolled {amount(summary['uncontrolled_curtailed_kwh'], 'kWh')}"
        meaning = "Generation that is given up, since an export limit leaves no room for it."
        yield Headline("Curtailed", amount(summary["curtailed_kwh"], "kWh"), detail, meaning)


def _either(summary: dict[str, Any], key: str) -> bool:
    return bool(summary.get(key) or summary.get(f"uncontrolled_{key}"))


def _limit(limit: dict[str, Any]) -> Headline:
    meaning = "The limit on the total load is a penalty in L, so a schedule can exceed it."
    detail = amount(limit["kw"], "kW")
    if limit["excess"]:
        worst = max(limit["excess"], key=lambda entry: entry["excess_kw"])
        detail += (
            f" passed in {counted(len(limit['excess']), 'slot')}; "
            f"most by {amount(worst['excess_kw'], 'kW')} at {shortened(worst['time'])}"
        )
    met = limit["met"]
    return Headline("Limit", "met" if met else "exceeded", detail, meaning, alarming=not met)
