"""Comparable optimality gaps: all runs of one scenario are measured against the same bound."""

from collections.abc import Sequence
from typing import Any

from valleyfill.broker.problem.goals import goal_named
from valleyfill.central.optimum import hull_optimum
from valleyfill.central.problem import Problem, opaque_models
from valleyfill.running.case import LocalCase

HULL, CERTIFIED = "hull_optimum", "best_certified"
_ROUNDING_KWH = 1.5e-6  # a summary has six decimals
Row = dict[str, Any]


def hull_bound(case: LocalCase) -> tuple[float, bool] | None:
    """A bound on the optimum over the convex hulls, and whether it is that optimum."""
    if not case.plan.objective.exact or opaque_models(case):
        return None
    bracket = hull_optimum(Problem(case))
    return float(bracket.lower), bool(bracket.closed)


def against_one_bound(rows: Sequence[Row], hull: tuple[float, bool] | None) -> None:
    """Set each row's bound and gap from the best lower bound that is known for the scenario."""
    bounds = [row["lower_bound"] for row in rows if row["lower_bound"] is not None]
    kind = CERTIFIED
    if hull is not None:
        bounds, kind = ([hull[0]], HULL) if hull[1] else ([hull[0], *bounds], kind)
    for row in rows:
        _bound(row, max(bounds, default=None), kind)


def under_a_goal(rows: Sequence[Row]) -> None:
    """Set each row's bound and gap under a goal, and `less_kwh`, its shortfall from the best run.

    A run's bound holds for the schedules that keep the limits and deliver at least as much energy,
    so it is used only for the runs that do.
    """
    within = [row for row in rows if not row.get("method_breaches")]
    proved = [(_served_kwh(row), row["lower_bound"]) for row in within]
    most = [row["deliverable_kwh"] for row in within if row["deliverable_kwh"] is not None]
    best_kwh = max((kwh for kwh, _ in proved), default=0.0)
    for row in rows:
        delivered_kwh = row["delivered_kwh"]
        row["less_kwh"] = round(max(0.0, best_kwh - _served_kwh(row)), 6)
        if row.get("method_breaches"):
            _bound(row, None, CERTIFIED)
        elif goal_named(row["goal"]).energy_only:
            # The objective is what is not delivered, and the gap is a share of what is.
            room_kwh = max(0.0, min(most) - delivered_kwh) if most else None
            bound = None if room_kwh is None else max(0.0, row["objective"] - room_kwh)
            _bound(row, bound, CERTIFIED)
            row["gap"] = (
                room_kwh / delivered_kwh if room_kwh is not None and delivered_kwh else None
            )
        else:
            valid = [
                b for kwh, b in proved if b is not None and kwh < _served_kwh(row) + _ROUNDING_KWH
            ]
            _bound(row, max(valid, default=None), CERTIFIED)


def _served_kwh(row: Row) -> float:
    """With wishes or losses, a run may deliver energy that meets no need."""
    plain = row.get("private_cost") is None
    return float(row["delivered_kwh"] if plain else row["requested_kwh"] - row["unmet_kwh"])


def _bound(row: Row, bound: float | None, kind: str) -> None:
    # At the optimum itself, rounding can put the bound a hair above the objective.
    gap = max(0.0, row["objective"] / bound - 1) if bound is not None and bound > 0 else None
    row.update(lower_bound=bound, bound_kind=None if bound is None else kind, gap=gap)
