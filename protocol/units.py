"""Array types, the unit of power, and the usual figures of an AC supply.

Profiles are whole milliwatts, so that a sum does not depend on the order of its terms.
"""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Phasors = NDArray[np.complex128]
Keys = NDArray[np.uint64]
Flags = NDArray[np.bool_]
Octets = NDArray[np.uint8]
A = TypeVar("A", bound=NDArray[Any])

USUAL_VOLTS = 230.0  # from phase to neutral
LEAST_AMPERES = 6.0  # that a charger can signal, by IEC 61851
MILLIWATTS_PER_KW = 1_000_000
# The most that one load's profile may add up to, in absolute milliwatts over all slots. It leaves
# room for a 16-bit fraction of a change in a 64-bit integer.
MAX_PROFILE_MILLIWATTS = 2**45


def read_only(array: A) -> A:
    view = array.view()
    view.flags.writeable = False
    return view


def to_milliwatts(kw: Floats) -> Ints:
    return np.rint(kw * MILLIWATTS_PER_KW).astype(np.int64)


def to_kw(milliwatts: Ints) -> Floats:
    return milliwatts / float(MILLIWATTS_PER_KW)
