"""Which headers speak of a current, and the power that a current carries."""

import re

import numpy as np

from valleyfill.inputs.headers import LIMIT_WORDS, unit_in, vocabulary, words
from valleyfill.protocol.units import Flags, Floats

USUAL_VOLTS = 230.0
LEAST_AMPERES = 6.0  # that a charger can signal, by IEC 61851
VOLTS_RANGE = (50, 1500)

AMPERES = vocabulary("amp amps ampere amperes amperios amperage ampacity")
CURRENT = AMPERES | vocabulary(
    "current imax imin strom ladestrom stromstarke courant intensite corriente intensidad corrente "
    "stroom laadstroom"
)
FUSE = vocabulary(
    "fuse breaker mcb sicherung fusible fusibile disjoncteur zekering sikring sakring"
)
PHASES = vocabulary("phases phasen phasenzahl fases fasi fasen faser nphases ph")
VOLTS = vocabulary("voltage volt volts spannung tension tensione spanning")
_MULTIPLES = {"ka": 1e3, "ma": 1e-3}
_PLAIN = LIMIT_WORDS | vocabulary("a i ka ma in per phase main size de du")
# Beside these, "current" means "present", and "Strom" is electricity.
_OF_POWER = vocabulary("power load demand consumption usage leistung last verbrauch puissance")
_COMPOUND = re.compile(
    r"(?<!con)current$|^(current|strom|stroom)(limit|max|grenz|begrenz)|"
    r"(max|min|nenn|grenz|phasen)(strom|stroom|amps)$|(fuse|sicherung|zekering|sikring|sakring)$"
)


def _names_current(word: str) -> bool:
    return word in CURRENT | FUSE or bool(_COMPOUND.search(word))


def says_amperes(text: str) -> bool:
    """Whether a header or a title has the unit. The A of "Site A" is a name."""
    said = words(text)
    after = said[-2:-1] if said[-1:] in (("a",), ("ka",), ("ma",)) else ()
    return bool(
        AMPERES & set(said)
        or re.search(r"(?i)(?:[(\[_]a|[(\[][km]a)[)\]]?$", text)
        or any(word in _PLAIN or _names_current(word) for word in after)
    )


def is_current(header: str) -> bool:
    """Whether a header states no power, and is that of a current by its unit or its words."""
    said = set(words(header))
    if unit_in(header) or said & {"va", "kva", "mva", "percent", "pct"} or "%" in header:
        return False
    named = any(map(_names_current, said)) or ("i" in said and said <= _PLAIN)
    return says_amperes(header) or (named and not said & _OF_POWER)


def is_current_limit(header: str) -> bool:
    """Whether it also says nothing else, as `load_current_a` does."""
    plain = all(word in _PLAIN or _names_current(word) for word in words(header))
    return plain and "min" not in header.lower() and is_current(header)


def in_amperes(header: str) -> float:
    """What a figure under this header is multiplied by."""
    return next((_MULTIPLES[word] for word in words(header) if word in _MULTIPLES), 1.0)


def to_neutral(volts: Floats, phases: Floats) -> tuple[Floats, Flags]:
    """With several phases, 208 V and 400 V are between two of them. Also says where they are."""
    between = ((volts >= 300) | (volts == 208)) & (phases > 1)
    return np.where(between, volts / np.sqrt(3), volts), between


def kw_of(amperes: Floats | float, volts: Floats, phases: Floats) -> Floats:
    """For a current in each phase, and volts from phase to neutral."""
    return np.round(amperes * volts / 1000 * phases, 6)
