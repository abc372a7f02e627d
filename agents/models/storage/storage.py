"""What `flexible` and `v2g` share: trips, extra energy, and the costs that depend on direction."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from valleyfill.agents.cohort import ARRIVAL, START, Account, PriceSignal, Query, Store
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.models.charger import Charger, RemainingDemand, refuse
from valleyfill.agents.sets import Batteries, ConvexSet, Itineraries
from valleyfill.agents.trips import drive, first_stays, follows
from valleyfill.agents.wishes import EXTRA, EXTRA_VALUE, TRIP, WEAR, stating, wish
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Flags, Floats, Ints


class Storage(Charger):
    """Most vehicles need only the quick kernel for `batteries`. The others have `itineraries`."""

    any_power = steps = True
    wishes = (*Charger.wishes, EXTRA, EXTRA_VALUE, TRIP)
    itineraries: Itineraries | None = None

    def __init__(self, fleet: Fleet, rows: Ints, horizon: Horizon) -> None:
        super().__init__(fleet, rows, horizon)
        self._weigh()
        self._trips = stating(fleet, TRIP)
        self._wishing = self._trips | stating(fleet, EXTRA)
        if self.battery:
            self._wishing |= stating(fleet, WEAR) | (self.delay_price != 0)
        self._general = self._wishing | (self.battery & (fleet.efficiencies < 1))
        self.plain = ~self._general
        # The paper's rules have nothing to plan for these.
        self._apart = rows[self._trips | (self._wishing & (self.weight == 0))]
        if self._general.any():
            self._add_itineraries(fleet, horizon)

    def _weigh(self) -> None:
        """Set `weight`, if it is not the energy."""

    @abstractmethod
    def _answer(self, store: Store, query: Query) -> None:
        """`answer` for vehicles without trips."""

    @classmethod
    def validate(cls, fleet: Fleet, horizon: Horizon) -> None:
        super().validate(fleet, horizon)
        extra, more = stating(fleet, EXTRA), np.append(follows(fleet)[1:], False)
        refuse(fleet, extra & np.isnan(wish(fleet, EXTRA_VALUE)), f"{EXTRA} needs {EXTRA_VALUE}")
        refuse(fleet, extra & more, f"with trips, only a vehicle's last stay can have {EXTRA}")

    @classmethod
    def remaining(cls, stays: Fleet, lacking_kwh: Floats, horizon: Horizon) -> RemainingDemand:
        """The charge now becomes `initial_kwh`, and `extra_kwh` is less what was taken of it."""
        assert stays.past is not None
        energy_kwh, stop, columns = cls._remaining(stays, lacking_kwh, horizon)
        share, trips = stays.efficiencies, stating(stays, TRIP)
        if EXTRA in stays.columns:
            taken_kwh = np.where(trips, 0.0, (energy_kwh - lacking_kwh) * share)
            columns[EXTRA] = (wish(stays, EXTRA) - taken_kwh).clip(0)
        if trips.any():
            charges = drive(stays, (stays.past.asked_kwh - lacking_kwh) * share)
            own = columns.get("initial_kwh", wish(stays, "initial_kwh"))
            columns["initial_kwh"] = np.where(trips, charges.departure, own)
            energy_kwh = np.where(trips, charges.lacking / share, energy_kwh)
        return RemainingDemand(energy_kwh, stop, columns)

    @classmethod
    def _remaining(cls, stays: Fleet, lacking_kwh: Floats, horizon: Horizon) -> RemainingDemand:
        return super().remaining(stays, lacking_kwh, horizon)

    @property
    def step_scale_mw(self) -> Ints:
        scale = super().step_scale_mw
        if (own := self.itineraries) is not None:
            most = np.minimum(np.maximum(own.charge_mw, own.discharge_mw), own.ceiling - own.floor)
            scale[self._general] = most.clip(1)
        return scale

    def convex_sets(self, short: bool) -> list[ConvexSet]:
        """Under limits. `Boxes` and `Batteries` leave out a vehicle without energy or range."""
        if self.itineraries is None:
            return [self.batteries if self.battery else self.boxes()]
        plain = Batteries(*(column * ~self._general for column in self.batteries))
        boxes = self.boxes()._replace(energy=plain.energy)
        return [plain if self.battery else boxes, self.itineraries]

    def answer(self, store: Store, query: Query) -> None:
        if not len(self._apart):
            self._answer(store, query)
            return
        asked, store.asked[self._apart] = store.asked[self._apart], False
        self._answer(store, query)
        store.asked[self._apart] = asked
        if store.asked[self.rows[self._trips]].any():
            from valleyfill.agents.models.storage.itineraries import charge_at_once

            if query.rule not in (ARRIVAL, START):
                raise InputError(f"only method fast can plan {TRIP}, with a hard limit or a goal")
            assert self.itineraries is not None
            charge_at_once(store, self.itineraries, self._trips[self._general])

    def answer_limits(self, store: Store, prices: PriceSignal) -> None:
        from valleyfill.agents.models.storage.limits import answer_batteries

        if len(self._plain[0]):
            answer_batteries(store, prices, *self._plain, self.space)
        if self.itineraries is not None:
            from valleyfill.agents.models.storage.itineraries import answer_itineraries

            answer_itineraries(store, prices, self.itineraries, self.space, self._chain)

    def account(self, store: Store, profiles: Ints, account: Account) -> None:
        if self.itineraries is not None:
            from valleyfill.agents.models.storage.itineraries import account_itineraries

            account_itineraries(store, profiles, self.itineraries, account)

    @cached_property
    def _plain(self) -> tuple[Ints, Batteries]:
        if self.itineraries is None:
            return self.rows, self.batteries
        plain: Flags = ~self._general
        return self.rows[plain], Batteries(*(column[plain] for column in self.batteries))

    def _add_itineraries(self, fleet: Fleet, horizon: Horizon) -> None:
        from valleyfill.agents.models.storage.chain import chain_for

        share, linked, trips = fleet.efficiencies, follows(fleet), self._trips
        unit = MILLIWATTS_PER_KW / (horizon.slot_hours * share)  # of a kWh in the battery
        charge_mw, discharge_mw, *rest = self.batteries
        floor, ceiling, target = np.array(rest, np.float64)
        extra = np.nan_to_num(wish(fleet, EXTRA)) * unit
        if not self.battery:
            ceiling = np.minimum(ceiling + extra, charge_mw * self.window_slots)
        if trips.any():
            floor[trips], ceiling[trips], target[trips] = self._with_trips(fleet, horizon, unit)
        extra = np.minimum(extra, ceiling - target).clip(0)
        surplus = np.where(trips, ceiling - target, extra)
        active = self._wishing & (self.window_slots > 0) & (ceiling > floor)
        self.weight = np.where(active & (self.weight == 0), (ceiling - floor) / unit, self.weight)
        wear = np.nan_to_num(wish(fleet, WEAR)) * self.battery
        value = np.nan_to_num(wish(fleet, EXTRA_VALUE)) * share * (extra > 0)
        self.own_price = (self.own_price or 0.0) + float((wear / share**2 + value).max())
        own = self._general
        powers = (charge_mw, discharge_mw, share**-2.0)
        amounts = (floor, ceiling, target, self.wanted.clip(0), surplus, extra, value, wear)
        first = np.flatnonzero(np.append(~linked[own], True))
        columns = (self.rows, *powers, *amounts)
        self.itineraries = Itineraries._make([first, *(column[own] for column in columns)])
        slots = np.add.reduceat(self.window_slots[own] + 1, first[:-1])
        self._chain = chain_for(int(slots.max()) + 2)

    def _with_trips(self, fleet: Fleet, horizon: Horizon, unit: Floats) -> Floats:
        """The floor, ceiling and target of the stays that have trips. It also sets their needs.

        A trip is shortened by what it would lack even at full power.
        """
        trips, hours = self._trips, self.window_slots * horizon.slot_hours
        lazy = drive(fleet, np.zeros(len(fleet))).lacking
        beyond = drive(fleet, fleet.max_kw * hours * fleet.efficiencies).lacking
        self.wanted[trips] = np.rint((lazy - beyond) * unit)[trips]
        assert self.unmet_kwh is not None
        self.unmet_kwh[trips] = (beyond / fleet.efficiencies)[trips]
        trip, heads = np.where(trips, wish(fleet, TRIP) - beyond, 0.0), ~follows(fleet)
        driven = np.concatenate([part.cumsum() for part in np.split(trip, np.flatnonzero(heads))])
        head = first_stays(fleet)
        zero = wish(fleet, "initial_kwh")[head] - (driven - trip)  # the charge at a sum of 0
        floor, ceiling = wish(fleet, "reserve_kwh") - zero, wish(fleet, "capacity_kwh") - zero
        bounds = np.array([np.where(heads, np.minimum(floor, 0), floor), ceiling, floor + trip])
        return np.asarray((bounds * unit)[:, trips])
