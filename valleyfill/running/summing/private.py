"""What a private run adds to its summary, and the totals of a coordinator that has only those."""

from typing import Any

from valleyfill.broker.peers.tally import SAFE_GROUP, small_groups
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.support.wording import counted

UNTOLD = "of a cause that only their agents know"


def private_summary(outcome: Outcome) -> dict[str, Any]:
    """Keys to add, or to replace those that were summed over no vehicles."""
    summary: dict[str, Any] = {"smallest_group": min((outcome.groups or {}).values(), default=None)}
    if (totals := outcome.totals) is None:
        return summary
    most_kwh = outcome.certificate and max(
        outcome.certificate.deliverable_kwh, totals.delivered_kwh
    )
    return summary | {
        "evs": totals.vehicles,
        "requested_kwh": round(totals.requested_kwh, 6),
        "delivered_kwh": round(totals.delivered_kwh, 6),
        "deliverable_kwh": most_kwh and round(most_kwh, 6),
        "unmet_kwh": round(totals.unmet_kwh, 6),
        "unmet_vehicles": totals.unmet_vehicles,
        "unscheduled": {UNTOLD: totals.unscheduled} if totals.unscheduled else {},
        "unscheduled_kwh": round(totals.unscheduled_kwh, 6),
    }


def shortfall_warnings(outcome: Outcome) -> list[str]:
    """Where the vehicles are not known. Otherwise `unmet_warnings` names them."""
    if (totals := outcome.totals) is None or totals.unmet_kwh <= totals.unscheduled_kwh:
        return []
    limits = f", {totals.withheld_kwh:,.3f} kWh of it for lack of room under the limits"
    return [
        f"{totals.unmet_kwh:,.3f} kWh asked for by {counted(totals.unmet_vehicles, 'vehicle')} is "
        f"not delivered{limits * bool(totals.withheld_kwh)}. The agents' own tables say whose it is"
    ]


def private_warnings(outcome: Outcome) -> list[str]:
    warnings = [small_groups(outcome.groups or {}, SAFE_GROUP)]
    if outcome.diverged:
        warnings.append(
            "the vehicles hold other profiles than were counted in the rounds, as when an agent "
            "that is not repeatable is started again. The result is what they hold"
        )
    return [warning for warning in warnings if warning]
