"""The built-in models. Each is imported when first used, and its kernels for limits later still."""

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Literal

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.wishes import EXTRA_VALUE, PRIORITY, WISHES, stating

if TYPE_CHECKING:
    from valleyfill.agents.models.charger import Charger

BUILT_IN = {
    "block": ".shifted.block:Block",
    "flexible": ".storage.flexible:Flexible",
    "onoff": ".switched.onoff:OnOff",
    "taper": ".shifted.taper:Taper",
    "mincurrent": ".switched.mincurrent:MinCurrent",
    "v2g": ".storage.v2g:V2G",
}


def built_in(name: str) -> "type[Charger]":
    """The cohort class of a name in `BUILT_IN`."""
    module, class_name = BUILT_IN[name].split(":")
    model: type[Charger] = getattr(import_module(module, __name__), class_name)
    return model


def having(
    trait: Literal["battery", "minimum", "any_power", "pauses", "tapers"], names: Iterable[str]
) -> list[str]:
    """Those of the names that are built-in models with a trait of `Charger`."""
    return [name for name in names if name in BUILT_IN and getattr(built_in(name), trait)]


def honoured(fleet: Fleet) -> list[str]:
    """The wishes that are stated in some row of a built-in model that has them."""
    return [
        name
        for name in WISHES
        if name in fleet.columns
        and name != EXTRA_VALUE
        and any(
            stating(fleet, name)[fleet.model == code].any()
            for code, model in enumerate(fleet.model_names)
            if model in BUILT_IN and name in built_in(model).wishes
        )
    ]


def needs_solver(fleet: Fleet) -> bool:
    """Whether it has wishes that matter without limits too. The paper's rules know none."""
    return bool(set(honoured(fleet)) - {PRIORITY})
