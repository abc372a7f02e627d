"""One declaration per setting, which serves the command line and the Python keyword alike."""

import math
import numbers
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, ClassVar, TypeVar, cast

from valleyfill.protocol.errors import InputError
from valleyfill.settings.sizes import MAX_WHOLE_NUMBER, check_setting_size
from valleyfill.support.wording import quoted, shortened

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
FROM_PYTHON = "<given in Python>"  # stored in the place of a value that has no text


@dataclass(frozen=True)
class Flag:
    help: str
    group: str  # the panel of --help
    kind: type = str  # on the command line: str, int, float, bool, or list for a repeated flag
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    least: float | None = None
    above: float | None = None
    most: float | None = None
    python_only: bool = False
    written: bool = False  # its FILE or DIR is an output

    @property
    def forms(self) -> list[str]:
        """What the value may be, as `KW|FILE` offers a number or a file."""
        return (self.metavar or "").split("|")

    @property
    def takes_path(self) -> bool:
        return "FILE" in self.forms or "DIR" in self.forms

    @property
    def takes_number(self) -> bool:
        """Whether a quantity, such as KW, is among the forms."""
        return any(f.isupper() and f not in ("FILE", "DIR", "NAME") for f in self.forms)

    @property
    def takes_class(self) -> bool:
        """Whether the value may be a SPEC: `file.py:Class` or `module:Class`."""
        return "SPEC" in (self.metavar or "") or "file.py:Class" in self.help


@dataclass(frozen=True, kw_only=True, eq=False)
class Option:
    """In the annotation of a command's parameter: how the command line gives it."""

    help: str
    metavar: str | None = None
    spelling: str | None = None  # if it is not `--its-name`; a switch may add `/--no-its-name`
    group: str | None = None
    least: float | None = None
    on_by_default: bool = False  # for a switch, whose help then shows how to turn it off
    first: Callable[[Any, Any], Any] | None = None  # gets click's context and the value, at once


class Argument(Option):
    """One that is given by its place."""


class Several(tuple[Any, ...]):
    """The values that a study is to try for a setting, where a list could be one value."""


def flag(default: T, help: str, group: str, kind: type = str, **limits: Any) -> T:
    """A dataclass field that is also the flag `--its-name`."""
    return field(default=default, metadata={"flag": Flag(help, group, kind, **limits)})


def spelled(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A set of settings that checks each value against its declaration."""

    takes_lists: ClassVar[bool] = False  # whether a flag or a file may give `Several`

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is None:
                value = entry.default
            else:
                value = checked(spelled(entry.name), value, entry.metadata["flag"])
            object.__setattr__(self, entry.name, value)


def declared(kind: type[Settings]) -> dict[str, Flag]:
    return {entry.name: entry.metadata["flag"] for entry in fields(kind)}


def signature_of(function: Callable[..., Any]) -> Callable[[F], F]:
    """Let a declaration stand for `function`, which gets only the keywords that a call gives.

    It must tell those from the defaults, since only they win over `config` or a resumed run.
    """

    def decorate(declaration: F) -> F:
        @wraps(declaration)
        def call(**flags: Any) -> Any:
            return function(**flags)

        return cast(F, call)

    return decorate


def checked(name: str, value: Any, spec: Flag) -> Any:
    check_setting_size(name, value)
    if getattr(value, "ndim", 0) and not spec.takes_path:
        raise InputError(f"{name} takes one value, not an array")
    if spec.written and not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {quoted(value)}")
    if spec.choices:
        if str(value) not in spec.choices:
            choices = ", ".join(spec.choices)
            raise InputError(f"{name} must be one of {choices}, not {shortened(repr(value))}")
        return str(value)
    if spec.kind is bool:
        if value not in (True, False):
            raise InputError(f"{name} must be True or False, not {shortened(repr(value))}")
        return bool(value)
    if spec.kind not in (int, float):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {shortened(repr(value))}")
    if not isinstance(value, numbers.Integral) and not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value}")
    convert: Any = spec.kind
    number = convert(value)
    if spec.kind is int and number != value:
        raise InputError(f"{name} must be a whole number, not {value}")
    most = MAX_WHOLE_NUMBER if spec.most is None and spec.kind is int else spec.most
    if spec.least is not None and number < spec.least:
        raise InputError(f"{name} must be at least {spec.least:,}, not {shortened(value)}")
    if spec.above is not None and number <= spec.above:
        raise InputError(f"{name} must be more than {spec.above:,}, not {shortened(value)}")
    if most is not None and number > most:
        raise InputError(f"{name} must be at most {most:,}, not {shortened(value)}")
    return number


def by_role(value: Any, name: str, roles: Collection[str]) -> dict[str, str]:
    """The entries of a flag written `ROLE=TEXT,…`, or given as a dictionary."""
    if value is None:
        return {}
    if isinstance(value, Mapping):
        pairs = [(str(role), "=", str(text or "")) for role, text in value.items()]
    else:
        # A header may hold commas, so only one that is followed by `ROLE=` divides.
        pairs = [entry.partition("=") for entry in re.split(r",(?=\s*\w+\s*=)", str(value))]
    entries = {}
    for written, equals, text in pairs:
        role = written.strip().lower()
        role = {"energy_kwh": "energy", "max_kw": "power"}.get(role, role)
        if not equals or role not in roles or role in entries:
            raise InputError(
                f"{name} takes ROLE=VALUE, once for each of {', '.join(roles)}; "
                f"not {quoted(written + equals + text)}"
            )
        entries[role] = text.strip()
    return entries
