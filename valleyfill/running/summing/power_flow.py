"""What the AC power flow says of a finished run on a pandapower grid."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from valleyfill.broker.plan import Plan
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, to_kw

if TYPE_CHECKING:
    from valleyfill.inputs.network.grid.model import Model
    from valleyfill.inputs.network.grid.review import Finding


def by_power_flow(plan: Plan, outcome: Outcome) -> tuple[Outcome, dict[str, Any] | None]:
    """The outcome with true loadings and breaches, and the summary's `power_flow`.

    The linear model's stay only for slots in which the power flow does not converge. Such a slot
    is a breach of at least its fullest limit, since the base load alone has a solution.
    """
    if plan.network is None or plan.network.review is None or (audit := outcome.audit) is None:
        return outcome, None
    from valleyfill.inputs.network.grid.review import NOISE, reviewer_of

    reviewer = reviewer_of(plan.network)
    loads = {
        "scheduled": audit.ev_mw,
        "uncontrolled": audit.uncontrolled_mw,
        "base": 0 * audit.ev_mw,
    }
    found = {name: reviewer.examine(to_kw(load)) for name, load in loads.items()}

    def merged(linear: Any, true: Any, name: str) -> Any:
        own, known = linear.copy(), ~np.isnan(found[name].loading)
        own[: len(true)][known] = true[known]
        return own

    changes = {}
    for name, prefix in (("scheduled", ""), ("uncontrolled", "uncontrolled_"), ("base", "base_")):
        loading = found[name].loading
        flags = {f"{prefix}breaches": loading > 1 + NOISE}
        if name != "base":
            flags[f"{prefix}caused"] = found[name].caused
        for field, true in {f"{prefix}loading": loading, **flags}.items():
            changes[field] = merged(getattr(audit, field), true, name)
        unsolved = np.flatnonzero(np.isnan(loading[0]))
        fullest = changes[f"{prefix}loading"][: len(loading), unsolved].argmax(axis=0)
        for field in flags:
            changes[field][fullest, unsolved] = True
    summary = {
        name: _figures(reviewer.model, found[name], plan.horizon)
        | {"breaches": int((found[name].loading > 1 + NOISE).sum())}
        for name in reversed(loads)
    }
    return replace(outcome, audit=replace(audit, **changes)), summary


def _figures(model: "Model", found: "Finding", horizon: Horizon) -> dict[str, Any]:
    def extreme(values: Floats, names: Any, key: str, sign: int = 1) -> dict[str, Any] | None:
        if np.isnan(values).all():
            return None
        row, slot = np.unravel_index(np.nanargmax(sign * values.round(6)), values.shape)
        value = round(float(values[row, slot]), 6)
        return {"element": str(names[row]), "time": horizon.label(int(slot)), key: value}

    def fullest(kind: str) -> dict[str, Any] | None:
        own = np.flatnonzero(model.kinds == kind)
        names = [model.limits[limit] for limit in own.tolist()]
        return extreme(found.flows.loading[model.branches[own]], names, "loading")

    vm_pu, buses = found.flows.vm_pu[list(model.point_names)], list(model.point_names.values())
    return {
        "line": fullest("line"),
        "transformer": fullest("trafo"),
        "switch": fullest("switch"),
        "lowest_voltage": extreme(vm_pu, buses, "vm_pu", -1),
        "highest_voltage": extreme(vm_pu, buses, "vm_pu"),
        "bands_pu": np.unique(model.band_pu[:, :, 0].T, axis=0).tolist(),
        "new_breaches": int((found.caused & ~np.isnan(found.loading)).sum()),
        "unsolved_slots": int(np.isnan(vm_pu[0]).sum()),
    }
