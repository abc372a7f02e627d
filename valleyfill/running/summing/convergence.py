"""The warnings about a search that ends far from its bound, has none, or was not as asked."""

import math

import numpy as np

from valleyfill.agents.models import BUILT_IN
from valleyfill.broker.method import EQUILIBRIUM
from valleyfill.broker.methods.fast import Fast
from valleyfill.broker.problem.goals import goal_named
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.protocol.reward import MET_KWH
from valleyfill.results.views.wording import LOOSE_GAP, amount, share
from valleyfill.running.case import Case
from valleyfill.running.methods import CENTRAL
from valleyfill.support.wording import listed

# Of the uncontrolled objective. Near an objective of 0, a small distance is a large share.
_NEGLIGIBLE = 1e-4


def asked_share(case: Case, outcome: Outcome) -> float | None:
    """The share of the fleet that a round asked, on average."""
    shares = [
        # A checkpoint of version 1.1.0 or earlier says only whether all were asked, and in time.
        each.asked_share or (1.0 if each.complete else case.plan.update_share)
        for each in outcome.history
    ]
    return round(math.fsum(shares) / len(shares), 6) if shares else None


def convergence_warnings(case: Case, outcome: Outcome) -> list[str]:
    plan, warnings = case.plan, []
    if outcome.taken_over:
        warnings.append(
            f"this version of method {plan.method_name} does not repeat the rounds of the "
            f"checkpoint, so it began a new search from the profiles after round "
            f"{outcome.taken_over}. The schedule may differ from that of an unbroken run"
        )
    if plan.keeps_limits and plan.update_share < (asked := asked_share(case, outcome) or 0.0):
        warnings.append(
            f"on average a round asked {asked:.1%} of the vehicles, and not the "
            f"{plan.update_share:.1%} of --update-share: under limits or a goal, the rounds that "
            "start, prove the bound or keep the limits ask everyone"
        )
    # Other methods are studied for how they converge, and an online run is set beside foresight.
    optimises = plan.keeps_limits or (
        type(plan.method) is Fast and outcome.stop_reason != EQUILIBRIUM
    )
    if optimises and outcome.stop_reason not in ("online", "nothing_to_schedule"):
        if outcome.lower_bound is None:
            causes = _without_a_bound(case, outcome) or ["no round gathered one; try more --rounds"]
            warnings.append(
                "this run has no lower bound, so nothing says how good its schedule is: "
                + "; ".join(causes)
            )
        elif distance := _distance(case, outcome, outcome.lower_bound):
            causes = _without_a_bound(case, outcome) + _far(case, outcome)
            advice = "; --method central may tell which" * (plan.method_name != CENTRAL)
            causes = causes or [f"the search has stalled, or its bound is loose{advice}"]
            warnings.append(f"{distance}, and may be that far from the best: {'; '.join(causes)}")
    return warnings


def _distance(case: Case, outcome: Outcome, bound: float) -> str | None:
    """How far the schedule is from its bound, if that is far."""
    gap, distance = outcome.gap, outcome.objective - bound
    if gap is not None and gap <= LOOSE_GAP:
        return None
    goal = goal_named(case.settings.goal)
    if goal.energy_only:
        far = distance > MET_KWH
        return f"the schedule ends {amount(distance, 'kWh')} under its bound" if far else None
    if gap is not None and not goal.valley_filling:
        return f"the objective ends {share(gap)} over its lower bound"
    if distance <= max(LOOSE_GAP * abs(bound), _NEGLIGIBLE * abs(outcome.uncontrolled_objective)):
        return None
    return f"the objective ends {share(gap) if gap else amount(distance)} over its lower bound"


def _without_a_bound(case: Case, outcome: Outcome) -> list[str]:
    """What keeps rounds from giving a bound."""
    causes, own = [], [name for name in _models(outcome) if name not in BUILT_IN]
    if case.plan.bits < 64 and not case.plan.keeps_limits:
        causes.append(f"a round with --precision {case.settings.precision} gives no bound")
    if late := sum(each.late > 0 for each in outcome.history):
        lost = "" if case.plan.keeps_limits else ", and such a round gives no bound"
        causes.append(f"in {late:,} rounds vehicles were late{lost} (--deadline-ms, --quorum)")
    energy_only = goal_named(case.settings.goal).energy_only
    if own and not causes and (outcome.lower_bound is None or energy_only):
        causes.append(f"model {listed(own)} may give no term for the bound, or a wrong one")
    return causes


def _far(case: Case, outcome: Outcome) -> list[str]:
    causes, network = [], case.plan.network
    if outcome.stop_reason == "max_rounds":
        causes.append(f"it used up its {case.plan.rounds:,} --rounds")
    elif case.plan.update_share < 1:
        causes.append("few vehicles move in a round under --update-share")
    if not outcome.convex:
        causes.append("the bound may be loose where vehicles cannot vary their power freely")
    if network is not None and outcome.history and not network.is_tree:
        causes.append("the search converges slowly under limits on phases or voltages")
    return causes


def _models(outcome: Outcome) -> list[str]:
    return [outcome.models.names[code] for code in np.unique(outcome.models.codes).tolist()]
