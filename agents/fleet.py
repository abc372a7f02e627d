"""Vehicles as columns, placed on a horizon. Only agents and the code that starts them see this."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleyfill.protocol.errors import InputError
from valleyfill.protocol.texts import picked
from valleyfill.protocol.units import Flags, Floats, Ints


@dataclass(frozen=True)
class Progress:
    """What online planning has settled for each vehicle. Energy is in milliwatt-slots."""

    seed: Ints  # of the whole run; each decision has another
    asked_kwh: Floats  # for the whole stay
    charged: Ints  # the sum of the committed slots
    fed: Ints  # the same of those below zero
    last_mw: Ints  # in the slot before this one
    starts: Ints  # the separate runs of charging so far
    committed: NDArray[np.object_]  # for a user's model, the milliwatts of each slot since arrival
    plan: Ints  # vehicles × slots, from this slot on
    planned: Flags  # whether that is still allowed, so that the next plan can start from it

    @classmethod
    def none(cls, asked_kwh: Floats, seed: int) -> "Progress":
        count = len(asked_kwh)
        committed = np.fromiter((np.zeros(0, np.int64) for _ in range(count)), object, count)
        charged, fed, last_mw, starts = np.zeros((4, count), np.int64)
        plan, planned = np.zeros((count, 0), np.int64), np.zeros(count, np.bool_)
        so_far = (charged, fed, last_mw, starts, committed)
        return cls(np.full(count, seed), asked_kwh, *so_far, plan, planned)


@dataclass(frozen=True)
class Fleet:
    """One entry per vehicle, in fleet order."""

    ids: Sequence[str]
    model_names: tuple[str, ...]
    model: Ints  # index into model_names
    first: Ints  # the window is range(first, stop), inside the horizon and possibly empty
    stop: Ints
    energy_kwh: Floats  # from the grid; NaN or negative only in a row that has a note
    max_kw: Floats
    # The file's other columns: float64 with NaN for blanks if numeric, else objects (str or None).
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)
    # Why a row cannot be scheduled, such as "no_departure"; "" for most. Its window is empty.
    notes: NDArray[np.object_] | None = None
    source: str = "the fleet"
    lines: Ints | None = None  # where each row stands in `source`
    # Of a dated log whose stays are not just their windows: arrival and departure in slots, or NaN.
    true_stay: Floats | None = None
    # `node`, `station`, `user` and the like, where the file has them: the text as written, or None.
    labels: dict[str, NDArray[np.object_]] = field(default_factory=dict)
    # What the driver announces on arrival, where the file says: the true value for a blank.
    stated_stop: Ints | None = None  # from `first` to the horizon's end
    stated_kwh: Floats | None = None
    efficiency: Floats | None = None  # battery energy over grid energy; None for no losses
    lossy_battery: bool = False  # whether the whole fleet has one; each share of it keeps this
    # Where the file says, and NaN in the rows where it does not:
    capacity_kwh: Floats | None = None
    initial_kwh: Floats | None = None  # in the battery on arrival
    phases: Floats | None = None
    volts: Floats | None = None  # from phase to neutral
    min_kw: Floats | None = None  # of the least current, where it states phases or amperes
    waited: Ints | None = None  # online: the slots since its arrival
    past: Progress | None = None  # online; `first` is then negative for a stay that has begun

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def efficiencies(self) -> Floats:
        return np.broadcast_to(1.0, len(self)) if self.efficiency is None else self.efficiency

    def take(self, rows: slice | Ints) -> "Fleet":
        """The given rows as a fleet of their own."""
        arrays = {name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        if self.past is not None:
            arrays["past"] = Progress(*(v[rows] for v in vars(self.past).values()))  # type: ignore[assignment]
        return replace(
            self,
            ids=picked(self.ids, rows),
            columns={name: values[rows] for name, values in self.columns.items()},
            labels={name: values[rows] for name, values in self.labels.items()},
            **arrays,  # type: ignore[arg-type]
        )

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file, the line and the vehicle."""
        line = "" if self.lines is None else f", line {self.lines[row]}"
        return InputError(f"{self.source}{line} (vehicle {self.ids[row]}): {cause}")


def joined(one: Fleet, other: Fleet) -> Fleet:
    """The rows of both, which have a past. A column that only one has is blank in the other."""
    assert one.past is not None and other.past is not None
    names = tuple(dict.fromkeys(one.model_names + other.model_names))
    model = np.array([names.index(name) for name in other.model_names], np.int64)[other.model]

    def both(a: Any, b: Any, blank: Any = np.nan) -> NDArray[Any]:
        blank = None if (b if a is None else a).dtype == object else blank
        a, b = (np.full(len(f), blank) if v is None else v for v, f in ((a, one), (b, other)))
        if a.ndim == 2:
            width = max(a.shape[1], b.shape[1])
            a, b = (np.hstack([v, np.zeros((len(v), width - v.shape[1]), v.dtype)]) for v in (a, b))
        return np.concatenate([a, b])

    def tables(a: dict[str, Any], b: dict[str, Any]) -> dict[str, Any]:
        return {name: both(a.get(name), b.get(name)) for name in a | b}

    values: dict[str, Any] = {
        name: both(vars(one)[name], vars(other)[name])
        for name in ("first", "stop", "energy_kwh", "max_kw")
    }
    if one.efficiency is not None or other.efficiency is not None:
        values["efficiency"] = both(one.efficiency, other.efficiency, 1.0)
    return Fleet(
        ids=[*one.ids, *other.ids],
        model_names=names,
        model=np.concatenate([one.model, model]),
        columns=tables(one.columns, other.columns),
        labels=tables(one.labels, other.labels),
        lossy_battery=one.lossy_battery or other.lossy_battery,
        past=Progress(*map(both, vars(one.past).values(), vars(other.past).values())),
        **values,
    )
