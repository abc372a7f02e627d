"""The fleets that need no file. Any share of one can be made without holding the rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valleyfill.agents.fleet import Fleet
from valleyfill.inputs.fleets.batteries import with_losses
from valleyfill.inputs.fleets.mix import model_counts
from valleyfill.inputs.fleets.random_streams import generator
from valleyfill.inputs.fleets.windows import lay_clock_stays, whole_days, whole_slots
from valleyfill.inputs.network import spread_over
from valleyfill.inputs.timeline.zones import DAY, HOUR
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.messages import Welcome
from valleyfill.protocol.texts import Numbered
from valleyfill.protocol.units import Floats, Ints
from valleyfill.settings.sizes import check_vehicle_slots

DEFAULT_EVS = 100
_BATCH = 32_768  # vehicles, whose intermediate arrays then stay in the processor's cache
_STAND_IN_EVS = 10_000  # a stored run in parts has the digest of so many
_Columns = tuple[Ints, Ints, Floats, Floats]  # first, stop, energy_kwh, max_kw


def _paper(rows: range, total: int, horizon: Horizon, rng: np.random.Generator) -> _Columns:
    """3.3 kW for four hours, at any time."""
    evs, hours = len(rows), min(4.0, horizon.slots * horizon.slot_hours)
    first = np.zeros(evs, dtype=np.int64)
    return first, first + horizon.slots, np.full(evs, 3.3 * hours), np.full(evs, 3.3)


def _draws(rows: range, total: int, draw: Callable[..., Any]) -> NDArray[Any]:
    """Those rows of `draw(size=total)`. The others are drawn too, since a stream cannot skip."""
    kept = np.empty(len(rows), draw(size=0).dtype)
    for start in range(0, total, _BATCH):
        batch = draw(size=min(_BATCH, total - start))
        own = batch[max(0, rows.start - start) : max(0, rows.stop - start)]
        kept[max(0, start - rows.start) :][: len(own)] = own
    return kept


def _residential(rows: range, total: int, horizon: Horizon, rng: np.random.Generator) -> _Columns:
    """One night at home for each vehicle. The distributions are illustrative, not fitted."""
    evs, days, draws = len(rows), whole_days(horizon), partial(_draws, rows, total)
    arrival_hour = draws(partial(rng.normal, 20, 2))
    departure_hour = draws(partial(rng.normal, 7.5, 1.25))
    energy_kwh = draws(partial(rng.lognormal, np.log(10), 0.6))
    max_kw = draws(partial(rng.choice, [2.3, 3.7, 7.4, 11.0], p=[0.1, 0.3, 0.4, 0.2]))
    day = draws(partial(rng.integers, days))
    first, stop = np.empty(evs, np.int64), np.empty(evs, np.int64)
    for own in (slice(start, start + _BATCH) for start in range(0, evs, _BATCH)):
        hours = np.clip(arrival_hour[own], 15, 25), 24 + np.clip(departure_hour[own], 4.5, 11)
        arrival, departure = (np.rint(h * HOUR) + float(DAY) * day[own] for h in hours)
        stays = lay_clock_stays(arrival, departure, horizon, days)
        first[own], stop[own] = whole_slots(*stays, horizon)
        # The margin leaves room for models that cannot hold full power to the end.
        room_kwh = 0.8 * max_kw[own] * (stop[own] - first[own]) * horizon.slot_hours
        energy_kwh[own] = np.floor(100 * np.minimum(energy_kwh[own].clip(2, 60), room_kwh)) / 100
    return first, stop, energy_kwh, max_kw


GENERATORS: dict[str, Callable[[range, int, Horizon, np.random.Generator], _Columns]] = {
    "paper": _paper,
    "residential": _residential,
}


def numbered_ids(count: int) -> Numbered:
    return Numbered("ev", range(1, count + 1))


@dataclass(frozen=True)
class Generated:
    """Some rows of a generated fleet, not yet made. They are the same however it is divided."""

    name: str
    evs: int  # of the whole fleet
    rows: range
    horizon: Horizon
    shares: Mapping[str, float]
    seed: int
    efficiency: float
    nodes: Sequence[str] = ()  # to which the vehicles are dealt in turn

    def __len__(self) -> int:
        return len(self.rows)

    def __call__(self, welcome: Welcome) -> Fleet:
        """As the `fleet` of a job."""
        return self.make()

    def share(self, part: int, parts: int) -> "Generated":
        first, stop = (len(self) * each // parts for each in (part, part + 1))
        return replace(self, rows=self.rows[first:stop])

    def make(self) -> Fleet:
        check_vehicle_slots(len(self), self.horizon.slots)
        counts = self._counts()
        codes = np.arange(len(counts), dtype=np.min_scalar_type(len(counts)))
        if len(counts) == 1:
            model = codes.repeat(len(self))
        else:  # a byte for each vehicle of the whole fleet, for a moment
            model = codes.repeat(list(counts.values()))
            generator(self.seed, "mix").shuffle(model)
            model = model[self.rows.start : self.rows.stop].copy()
        fleet = self._with_models(model, self.evs)
        if len(self) == self.evs:
            return self._checked(fleet)
        return replace(fleet, lossy_battery=self.stand_in().lossy_battery)

    def stand_in(self) -> Fleet:
        """A small fleet of this kind with each of its models, for checks and for compiling."""
        evs = min(self.evs, _STAND_IN_EVS)
        small = replace(self, rows=range(evs))
        return self._checked(small._with_models(np.arange(evs) % len(self._counts()), evs))

    def _counts(self) -> dict[str, int]:
        counts = zip(self.shares, model_counts(self.evs, self.shares).tolist(), strict=True)
        return {name: count for name, count in counts if count}

    def _with_models(self, model: NDArray[Any], total: int) -> Fleet:
        rows, source = self.rows, f"the {self.name} fleet"
        columns = GENERATORS[self.name](rows, total, self.horizon, generator(self.seed, "fleet"))
        ids = numbered_ids(self.evs).take(slice(rows.start, rows.stop))
        fleet = Fleet(ids, tuple(self._counts()), model, *columns, source=source)
        if self.nodes:
            turn = rows.start % len(self.nodes)
            fleet = spread_over(fleet, [*self.nodes[turn:], *self.nodes[:turn]])
        return with_losses(fleet, self.efficiency)

    def _checked(self, fleet: Fleet) -> Fleet:
        if not fleet.stop.any():
            raise InputError(
                "the residential fleet is at home from the evening to the morning (15:00 to 11:00 "
                f"at most), and no stay holds a whole slot of the horizon, {self.horizon}"
            )
        return fleet
