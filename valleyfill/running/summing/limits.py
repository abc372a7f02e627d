"""What a summary and its warnings say of hard limits and goals."""

from dataclasses import replace
from typing import Any

import numpy as np

from valleyfill.agents.models import BUILT_IN
from valleyfill.broker.problem.audit import Audit
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Flags, Floats
from valleyfill.results.data import LimitResults
from valleyfill.results.views.times import clock
from valleyfill.running.case import Case
from valleyfill.support.wording import counted, shortened


def limits_summary(case: Case, outcome: Outcome, binding: list[dict[str, Any]]) -> dict[str, Any]:
    audit, certificate = outcome.audit, outcome.certificate
    return {
        "goal": case.settings.goal,
        "deliverable_kwh": _deliverable_kwh(case, outcome),
        "breaches": audit and int(audit.breaches.sum()),
        "method_breaches": audit and int(audit.caused.sum()),
        "network": audit
        and {
            "nodes": len(audit.network.nodes),
            "limits": len(audit.network.limits),
            "base_breaches": int(audit.base_breaches.sum()),
            "uncontrolled_breaches": int(audit.uncontrolled_breaches.sum()),
            "uncontrolled_method_breaches": int(audit.uncontrolled_caused.sum()),
            "worst": _worst(audit, audit.loading, case.plan.horizon),
            "uncontrolled_worst": _worst(audit, audit.uncontrolled_loading, case.plan.horizon),
            "binding": binding,
            "reward": certificate and certificate.reward,
        },
    }


def limits_table(audit: Audit | None) -> LimitResults | None:
    if audit is None:
        return None
    matrices = (audit.loading, audit.shadow_price, audit.uncontrolled_loading, audit.base_loading)
    network = replace(audit.network, review=None)  # a result holds data, and no power flow
    return LimitResults(network, audit.node, *(np.where(np.isinf(x), np.nan, x) for x in matrices))


def breach_warnings(case: Case, outcome: Outcome, summary: dict[str, Any]) -> list[str]:
    audit, horizon = outcome.audit, case.plan.horizon
    if audit is None:
        return []
    warnings = []
    if audit.base_breaches.any():
        effect = "" if audit.caused.any() else "; the vehicles do not make that worse"
        alone = replace(audit, loading=audit.base_loading)
        warnings.append(
            f"the base load alone breaks {_where(alone, audit.base_breaches, horizon)}{effect}"
        )
    if unsolved := summary["power_flow"] and summary["power_flow"]["scheduled"]["unsolved_slots"]:
        warnings.append(
            f"the AC power flow has no solution in {counted(unsolved, 'slot')}, likely since the "
            "grid cannot carry the load at all; the loadings there are the linear model's"
        )
    if audit.caused.any():
        warnings.append(
            f"method {case.plan.method_name} does not keep limits, and its schedule breaks "
            f"{_where(audit, audit.caused, horizon)}: use --method fast"
        )
    return warnings


def _deliverable_kwh(case: Case, outcome: Outcome) -> float | None:
    delivered_kwh = float(np.nansum(outcome.delivered_kwh))
    if outcome.certificate is not None:
        return round(max(outcome.certificate.deliverable_kwh, delivered_kwh), 6)
    # Without limits, a built-in model always takes all that it can.
    certain = (
        case.plan.network is None
        and outcome.stop_reason != "online"
        and not np.isnan(outcome.delivered_kwh).any()
    )
    return (
        round(delivered_kwh, 6) if certain and outcome.models.among(list(BUILT_IN)).all() else None
    )


def _worst(audit: Audit, loading: Floats, horizon: Horizon) -> dict[str, Any] | None:
    if not loading.size:
        return None
    limit, slot = np.unravel_index(loading.argmax(), loading.shape)
    share = float(loading[limit, slot])
    return {
        "limit": audit.network.limits[limit],
        "time": horizon.label(int(slot)),
        "loading": round(share, 6) if np.isfinite(share) else None,
    }


def _where(audit: Audit, broken: Flags, horizon: Horizon) -> str:
    worst = _worst(audit, np.where(broken, audit.loading, 0.0), horizon)
    assert worst is not None
    level = "is above 0" if worst["loading"] is None else f"reaches {worst['loading']:.1%}"
    limits, slots = broken.any(axis=1).sum(), broken.any(axis=0).sum()
    return (
        f"{counted(limits, 'limit')} in {counted(slots, 'slot')} "
        f"({shortened(worst['limit'])} {level} at {clock(worst['time'], horizon)})"
    )
