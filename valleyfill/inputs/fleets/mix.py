"""Which model each vehicle gets."""

import math
from collections.abc import Collection, Mapping, Sequence
from hashlib import blake2s
from typing import Any

import numpy as np

from valleyfill.inputs.fleets.random_streams import generator
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.units import Flags, Ints
from valleyfill.support.wording import quoted


def known_model(name: str, models: Collection[str]) -> str | None:
    if name in models:
        return name
    return next((model for model in sorted(models) if model.lower() == name.lower()), None)


def read_mix(mix: Any, models: Collection[str]) -> dict[str, float]:
    """The share of each model in --mix, adding up to 1."""
    if isinstance(mix, Mapping):
        entries = [(str(name), "=", str(share)) for name, share in mix.items()]
    else:
        entries = [entry.partition("=") for entry in str(mix).split(",")]
    if any(equals for _, equals, _ in entries) and not all(equals for _, equals, _ in entries):
        raise InputError(f"--mix needs a share for every model or for none, not {quoted(mix)}")
    weights: dict[str, float] = {}
    for written, equals, share in entries:
        name = known_model(written.strip(), models)
        if name is None:
            raise InputError(
                f"--mix: there is no model {quoted(written.strip())}; "
                f"the models are {', '.join(sorted(models))}, and --agent adds others"
            )
        if name in weights:
            raise InputError(f"--mix names {name} twice")
        weights[name] = _weight(name, share) if equals else 1.0
    total = sum(weights.values())
    if not 0 < total < math.inf:
        raise InputError("--mix needs a model with a share above 0")
    return {name: weights[name] / total for name in sorted(weights)}


def _weight(name: str, share: str) -> float:
    try:
        weight = float(share.strip().removesuffix("%")) / (100 if "%" in share else 1)
    except ValueError:
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise InputError(f"--mix: the share of {name} must be 0 or more, not {quoted(share)}")
    return weight


def model_counts(vehicles: int, shares: Mapping[str, float]) -> Ints:
    """How many get each model, by the largest remainders."""
    exact = vehicles * np.array(list(shares.values()))
    counts: Ints = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: vehicles - counts.sum()]] += 1
    return counts


def assign_models(
    names: Sequence[str],
    named: Ints,
    shares: Mapping[str, float],
    seed: int,
    scheduled: Flags | None = None,
    ids: Sequence[str] | None = None,
) -> tuple[tuple[str, ...], Ints]:
    """The models in use and each vehicle's index into them.

    `named` indexes `names`, and is -1 for a vehicle that is left to the mix. The shares are exact
    among the `scheduled` rows, which may be a small part of a log. With `ids`, each vehicle draws
    alone, so that its model does not depend on who comes later.
    """
    every = list(dict.fromkeys([*names, *shares]))
    rng = generator(seed, "mix")
    model = named.copy()
    if ids is not None and len(shares) > 1:
        free = np.flatnonzero(named < 0)
        keys = (f"{seed}/{ids[row]}".encode() for row in free.tolist())
        digests = b"".join(blake2s(key).digest()[:4] for key in keys)
        bounds = np.cumsum(list(shares.values()))[:-1] * 2**32
        drawn = np.searchsorted(bounds, np.frombuffer(digests, "<u4"), "right")
        model[free] = np.array([every.index(name) for name in shares])[drawn]
    for group in (True,) if scheduled is None else (scheduled, ~scheduled):
        free = np.flatnonzero((model < 0) & group)
        drawn = np.repeat([every.index(name) for name in shares], model_counts(len(free), shares))
        model[free] = rng.permutation(drawn) if len(shares) > 1 else drawn
    used = np.bincount(model, minlength=len(every)) > 0
    in_use = tuple(name for name, is_used in zip(every, used, strict=True) if is_used)
    return in_use, (np.cumsum(used) - 1)[model]
