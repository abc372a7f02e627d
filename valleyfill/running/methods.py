"""The method that the settings name, with its parameters, and what its reports go through."""

import inspect
import math
from contextlib import suppress
from typing import Any

from valleyfill.agents.custom.specs import checked_class, load_class, load_object
from valleyfill.agents.hosting.uplink import Distortion
from valleyfill.broker.method import Method, as_it_is, name_of
from valleyfill.broker.methods import METHODS
from valleyfill.broker.methods.baselines import Uncontrolled
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.levels import MOST_BITS
from valleyfill.settings import CoordinatorSettings
from valleyfill.settings.paths import without_parameters
from valleyfill.support.wording import listed, quoted

CENTRAL = "central"
QUEUES = ("edf", "llf", "equal")  # online baselines that see every vehicle, and so have no rounds
NAMED = (*METHODS, CENTRAL, *QUEUES)
_JUDGING = (CENTRAL, *QUEUES, "steering", "steering-one")
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_MOST_NOISE_KW = 1e5


def named_method(settings: CoordinatorSettings) -> Any:
    default = "fast" if settings.has_goal else "paper"
    return default if settings.method is None else settings.method


def method_of(settings: CoordinatorSettings) -> tuple[str, Method]:
    """The name and a new instance. `central` has no rounds, so any method can stand in for it."""
    given, parameters = named_method(settings), {}
    if isinstance(given, Method):
        try:
            return name_of(given), as_it_is(given)
        except Exception as error:
            raise InputError(f"method {name_of(given)} cannot be copied: {error!r}") from error
    if isinstance(given, str):
        spec, written = without_parameters(given)
        name, parameters = given, _parameters("--method", written)
        found = load_class(spec, Method) if ":" in spec else _built_in(spec, settings)
    else:
        found = checked_class(given, Method, "method")
        name = found.__name__
    known = [*inspect.signature(found.__init__).parameters.values()][1:]  # type: ignore[misc]
    takes = [
        each.name for each in known if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]
    if found.__init__ is object.__init__ or len(takes) == len(known):  # type: ignore[misc]
        for unknown in sorted(parameters.keys() - takes):
            has = f"it has {listed(takes, 10)}" if takes else "it has none"
            raise InputError(f"method {name} has no parameter {unknown}: {has}")
    try:
        return name, found(**parameters)
    except Exception as error:
        how = "with these parameters" if parameters else "without arguments"
        raise InputError(f"method {name} cannot be made {how}: {error!r}") from error


def _built_in(name: str, settings: CoordinatorSettings) -> type:
    if name not in NAMED:
        raise InputError(
            f"--method must be one of {', '.join(NAMED)}, or file.py:Class, not {name!r}"
        )
    online = getattr(settings, "online", False)
    if name in QUEUES and not online:
        raise InputError(f"--method {name} needs --online, with `valleyfill run`")
    if name == CENTRAL and online:
        raise InputError("--method central needs foresight: leave out --online")
    return METHODS.get(name, Uncontrolled)


def _parameters(flag: str, written: str) -> dict[str, Any]:
    """`a=1,b=0.5,c=text` as keywords."""
    parameters: dict[str, Any] = {}
    for pair in filter(None, written.split(",")):
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (equals and text) or (key := key.replace("-", "_")) in parameters:
            raise InputError(f"{flag} takes each parameter once, as KEY=VALUE, not {quoted(pair)}")
        parameters[key] = _TRUTHS.get(text.lower(), text)
        for kind in (float, int):
            with suppress(ValueError):
                parameters[key] = kind(text)
    return parameters


def uplink_of(settings: CoordinatorSettings) -> tuple[dict[str, float], Distortion | None]:
    """`Welcome.uplink`, and the user's function if there is one."""
    if (given := settings.uplink) is None or given == "exact":
        return {}, None
    by_vehicle = settings.messages == "agent" or settings.link or settings.bandwidth_kbps
    form = {"by_vehicle": 1.0} if by_vehicle else {}
    if isinstance(given, str) and ":" in given:
        given = load_object(given)
    if callable(given):
        return form | {"function": 1.0}, given
    values = dict(given) if isinstance(given, dict) else _parameters("--uplink", str(given))
    bits, noise_kw = values.get("bits", 1), values.get("noise_kw", 0.0)
    if not values or values.keys() - {"bits", "noise_kw"}:
        forms = "bits=N, noise_kw=KW, exact or file.py:function"
        raise InputError(f"--uplink takes {forms}, not {quoted(given)}")
    if bits not in range(1, MOST_BITS + 1):
        raise InputError(f"--uplink: bits must be a whole number from 1 to {MOST_BITS}")
    if isinstance(noise_kw, str) or not (
        math.isfinite(noise_kw) and 0 <= noise_kw <= _MOST_NOISE_KW
    ):
        raise InputError(f"--uplink: noise_kw must be from 0 to {_MOST_NOISE_KW:,.0f}")
    return form | {key: float(value) for key, value in values.items()}, None


def refuse_conflicts(settings: CoordinatorSettings, name: str, uplink: dict[str, float]) -> None:
    """Refuse what cannot go with --private, or with --uplink, and say why."""
    hurried = {"--quorum": settings.quorum < 1, "--deadline-ms": settings.deadline_ms is not None}
    dense, each = settings.profiles == "dense", settings.messages == "agent"
    judges = {f"--method {name}": name in _JUDGING}
    reasons: dict[str, dict[str, bool]] = {}
    if settings.private:
        reasons = {
            "masks cancel only in the sum of all answers, so a round waits for all": hurried,
            "a process sends one masked sum, whose size does not depend on its vehicles": {
                "--messages agent": each,
                "--profiles dense": dense,
                "--uplink bits": "bits" in uplink,
            },
            "a sum would hold only the few vehicles that were asked": {
                "--update-share": settings.update_share < 1
            },
            "it must see single vehicles": judges | {"--method sequential": name == "sequential"},
        }
        _refuse("--private", reasons)
    if uplink:
        linked = "by_vehicle" in uplink and not each
        reasons = {
            "it judges exact proposals, and --uplink changes sums": judges,
            "that is another form of the answers": {"--profiles dense": dense},
            "over a link, late answers are judged one by one": hurried if linked else {},
            "the agents run apart, and do not have that function": {
                "serve": "function" in uplink and hasattr(settings, "bind")
            },
        }
        _refuse("--uplink", reasons)


def _refuse(flag: str, reasons: dict[str, dict[str, bool]]) -> None:
    for reason, others in reasons.items():
        for other in filter(others.get, others):
            raise InputError(f"{flag} cannot be used with {other}: {reason}")
