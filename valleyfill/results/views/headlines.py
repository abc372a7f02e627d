"""The figures that sum up a run, each with its meaning."""

from collections.abc import Iterator
from typing import Any

from valleyfill.results.data import RunData
from valleyfill.results.views.energy import (
    battery_headlines,
    left_out_headlines,
    scheduled,
    unmet_headline,
)
from valleyfill.results.views.limits.headlines import binding_headlines, breach_headlines
from valleyfill.results.views.limits.power_flow import power_flow_headlines
from valleyfill.results.views.money import has_stakes, money_headlines
from valleyfill.results.views.online import online_headlines
from valleyfill.results.views.times import clock
from valleyfill.results.views.wording import (
    LINEAR_MODEL,
    LOOSE_GAP,
    Headline,
    amount,
    apart_kwh,
    duration,
    goal_of,
    share,
    size,
    uncontrolled,
)
from valleyfill.support.wording import counted, shortened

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


def title(data: RunData) -> str:
    summary = data.summary
    return f"{scheduled(data)}, method {shortened(summary['method'])}, seed {summary['seed']}"


def headlines(data: RunData) -> list[Headline]:
    first, later = headline_groups(data)
    return first + later


def headline_groups(data: RunData) -> tuple[list[Headline], list[Headline]]:
    """With a limit or a price: what the site's owner asks, and then how the schedule was found.

    Any other run has one group, which begins with the peak and the objective.
    """
    summary = data.summary
    site = [
        *breach_headlines(data),
        *power_flow_headlines(data),
        *_limit(data),
        unmet_headline(data),
        *money_headlines(summary),
    ]
    search = [figure(summary) for figure in (_objective, _gap, _rounds, _traffic)]
    further = [*binding_headlines(data), *online_headlines(data), *battery_headlines(summary)]
    further += _network_time(summary)
    if has_stakes(data):
        return [*site, _peak(summary), *left_out_headlines(data)], search + further
    return [_peak(summary), *search, *site, *further, *left_out_headlines(data)], []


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
    own, other = (
        max(0.0, round(summary[key] - kwh, 6)) if (kwh := apart_kwh(summary)) else summary[key]
        for key in ("objective", "uncontrolled_objective")
    )
    value, before = amount(own, goal.unit), uncontrolled(summary, other)
    return Headline(
        "Objective", value, "; ".join(filter(None, (goal.caption, before))), goal.meaning
    )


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


def _limit(data: RunData) -> Iterator[Headline]:
    if (limit := data.summary["limit"]) is None:
        return
    meaning = "The limit on the total load is a penalty in L, so a schedule can exceed it."
    detail = amount(limit["kw"], "kW")
    if limit["excess"]:
        worst = max(limit["excess"], key=lambda entry: entry["excess_kw"])
        detail += (
            f" passed in {counted(len(limit['excess']), 'slot')}; "
            f"most by {amount(worst['excess_kw'], 'kW')} at "
            + clock(data.horizon.time(worst["slot"]), data.horizon)
        )
    met = limit["met"]
    yield Headline("Limit", "met" if met else "exceeded", detail, meaning, alarming=not met)
