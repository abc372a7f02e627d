"""What a user must be told about a finished run."""

from typing import Any

import numpy as np

from valleyfill.agents.models import BUILT_IN
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.broker.rounds.schedules import DIVERGED, UNCONFIRMED
from valleyfill.protocol.units import Ints
from valleyfill.results.views.times import clock
from valleyfill.running.case import Case
from valleyfill.running.logger import Logger
from valleyfill.running.summing.arrivals import true_stays
from valleyfill.support.wording import counted, listed, shortened

DOUBTFUL = {
    UNCONFIRMED: "gave no final profile. Their last counted sum is in the load, but they have no "
    "rows in the schedule",
    DIVERGED: "hold other profiles than were counted in the rounds, as when an agent that is not "
    "repeatable is started again. The result is what they hold",
}


def named(outcome: Outcome, vehicles: Ints | list[int]) -> str:
    some = listed(list(vehicles), 3, lambda vehicle: shortened(outcome.ids[vehicle]))
    return f"{counted(len(vehicles), 'vehicle')} ({some})"


def warnings_of(case: Case, outcome: Outcome, limit: dict[str, Any] | None) -> list[str]:
    warnings = []
    extra_kwh = outcome.delivered_kwh - outcome.requested_kwh
    # A built-in model has its reasons: losses, extra energy, or a later trip.
    extra_kwh[outcome.models.among(list(BUILT_IN))] = 0.0
    if over := np.flatnonzero((extra_kwh > 1e-3) & (outcome.requested_kwh > 0)).tolist():
        kwh = extra_kwh[over].sum()
        warnings.append(f"{named(outcome, over)} drew {kwh:,.3f} kWh more than asked for")
    for note, meaning in DOUBTFUL.items():
        if doubtful := sorted(i for i, each in outcome.notes.items() if each == note):
            warnings.append(f"{named(outcome, doubtful)} {meaning}")
    if late := [each.late for each in outcome.history if each.late]:
        mean_share = sum(late) / len(late) / len(outcome.ids)
        warnings.append(
            f"in {len(late):,} of {len(outcome.history):,} rounds vehicles were late and kept "
            f"their profiles: on average {mean_share:.1%} of the fleet"
        )
    if limit is not None and not limit["met"]:
        worst = max(limit["excess"], key=lambda slot: slot["excess_kw"])
        warnings.append(
            f"the limit of {limit['kw']:,g} kW is exceeded in {len(limit['excess'])} of "
            f"{case.conditions.horizon.slots} slots, by up to {worst['excess_kw']:,.6g} kW "
            f"at {clock(worst['time'], case.plan.horizon)}. "
            "--limit is a penalty; --capacity is never exceeded"
        )
    return warnings


def explain_first_slot_peak(case: Case, outcome: Outcome, log: Logger) -> None:
    """The paper's vehicles do arrive together. Others' arrivals were perhaps only cut off."""
    load_kw = case.plan.base_kw + outcome.uncontrolled_ev_kw
    fleet = getattr(case.settings, "fleet", None)
    together = isinstance(fleet, str) and fleet == "paper"
    known = true_stays(case) is not None
    if load_kw.argmax() == 0 and outcome.uncontrolled_ev_kw[0] > 0 and not (together or known):
        log(
            "notice",
            "the uncontrolled peak is in the first slot, where all who plugged in earlier start "
            "together; an earlier --start may give a lower one",
        )
