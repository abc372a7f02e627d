"""Distributed EV charging over ZeroMQ. The names in `__all__` are the whole public interface."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from valleyfill.version import VERSION as __version__  # noqa: F401

# In a checkout, agents/, broker/ and protocol/ lie beside this folder: docs/architecture.md.
if not os.path.isdir(os.path.join(__path__[0], "protocol")):
    __path__.append(os.path.dirname(__path__[0]))

if TYPE_CHECKING:
    from valleyfill.agents.custom.base import Agent, ConvexAgent, MenuAgent
    from valleyfill.broker.method import Ask, Method
    from valleyfill.broker.problem.objectives import Cost
    from valleyfill.keywords import run
    from valleyfill.protocol.errors import InputError, RunError
    from valleyfill.results.result import Result, load
    from valleyfill.running.online.controller import Controller
    from valleyfill.studies.messages import messages
    from valleyfill.studies.python import compare, sweep

__all__ = [
    "Agent",
    "Ask",
    "Controller",
    "ConvexAgent",
    "Cost",
    "InputError",
    "MenuAgent",
    "Method",
    "Result",
    "RunError",
    "compare",
    "load",
    "messages",
    "run",
    "sweep",
]

# Imported on first use: an agent process that needs one base class should not load the rest.
_HOMES = {
    "valleyfill.running.online.controller": ("Controller",),
    "valleyfill.agents.custom.base": ("Agent", "ConvexAgent", "MenuAgent"),
    "valleyfill.broker.method": ("Ask", "Method"),
    "valleyfill.broker.problem.objectives": ("Cost",),
    "valleyfill.protocol.errors": ("InputError", "RunError"),
    "valleyfill.results.result": ("Result", "load"),
    "valleyfill.keywords": ("run",),
    "valleyfill.studies.messages": ("messages",),
    "valleyfill.studies.python": ("compare", "sweep"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'valleyfill' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
