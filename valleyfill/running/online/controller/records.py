"""A live site as plain data for `state`. The fields' names are part of that format."""

from dataclasses import replace
from typing import Any

import msgpack
import numpy as np

from valleyfill.agents.fleet import Fleet, Progress
from valleyfill.inputs.timeline.bands import Bands, Days
from valleyfill.inputs.timeline.series import Series
from valleyfill.inputs.timeline.updates import Updates
from valleyfill.protocol.errors import InputError
from valleyfill.running.online.controller.conditions import Learnt
from valleyfill.running.online.controller.limits import Change
from valleyfill.running.online.controller.meters import Meter
from valleyfill.running.online.controller.site import LiveSite

# Each is stored as an extension of msgpack with this code, which holds a map of its fields.
_RECORDS: dict[type, int] = {
    Fleet: 10,
    Progress: 11,
    Meter: 12,
    Learnt: 13,
    Updates: 14,
    Series: 15,
    Bands: 16,
    Days: 17,
}
_ARRAY, _OBJECTS, _SET = 1, 2, 3
_OF_SITE = ("slot", "fleet", "cause", "due", "meters", "prices", "has_wishes", "failure")


def of_site(site: LiveSite) -> dict[str, Any]:
    known = site.known
    return {name: getattr(site, name) for name in _OF_SITE} | {
        "stays": site.expectation.stays,
        "learnt": known.learnt,
        "window": (known.first, known.stop),
        "total_kw": known.total_kw[: site.slot - known.first],
        "inputs": known.checksum,
    }


def restore(site: LiveSite, record: dict[str, Any]) -> bool:
    """Returns whether the inputs are as they were."""
    for name in _OF_SITE:
        setattr(site, name, record[name])
    site.expectation = replace(site.expectation, stays=record["stays"])
    learnt = record["learnt"]
    site.known.learnt = replace(learnt, changes=tuple(map(Change._make, learnt.changes)))
    first, stop = record["window"]
    site.known.lay(first, stop, record["total_kw"])
    return bool(site.known.checksum == record["inputs"])


def packed(value: Any) -> bytes:
    data: bytes = msgpack.packb(value, default=_extension)
    return data


def unpacked(data: bytes) -> Any:
    """Sequences come back as tuples."""
    return msgpack.unpackb(data, ext_hook=_from_extension, use_list=False, strict_map_key=False)


def _extension(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, frozenset):
        return msgpack.ExtType(_SET, packed(sorted(value)))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return msgpack.ExtType(_OBJECTS, packed(list(value)))
    if isinstance(value, np.ndarray):
        little = value.astype(value.dtype.newbyteorder("<"))
        return msgpack.ExtType(_ARRAY, packed([little.dtype.str, little.shape, little.tobytes()]))
    if type(value) not in _RECORDS:
        kind = type(value).__name__
        raise InputError(
            f"state cannot hold the type {kind}: give a vehicle's columns as numbers or texts"
        )
    return msgpack.ExtType(_RECORDS[type(value)], packed(vars(value)))


def _from_extension(code: int, data: bytes) -> Any:
    value = unpacked(data)
    if code == _SET:
        return frozenset(value)
    if code == _OBJECTS:
        return np.fromiter(value, object, len(value))
    if code == _ARRAY:
        return np.frombuffer(value[2], value[0]).reshape(value[1]).astype(value[0][1:])
    return next(kind for kind, own in _RECORDS.items() if own == code)(**value)
