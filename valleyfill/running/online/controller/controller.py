"""The public calls. Each changes a copy of the site, which takes its place once it is stored."""

import math
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from valleyfill.agents.models import needs_solver
from valleyfill.inputs.live import LiveInputs
from valleyfill.inputs.outlook import lookahead_slots
from valleyfill.inputs.remarks import Remarks
from valleyfill.inputs.timeline.updates import part_of
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import to_kw
from valleyfill.running.case import fleetless_case
from valleyfill.running.logger import Logger
from valleyfill.running.online.controller import arguments
from valleyfill.running.online.controller.arguments import amount, slots_until
from valleyfill.running.online.controller.conditions import LiveKnown
from valleyfill.running.online.controller.limits import changes_for
from valleyfill.running.online.controller.planner import Planner, until_priced
from valleyfill.running.online.controller.preview import Preview, preview
from valleyfill.running.online.controller.site import LiveSite
from valleyfill.running.online.controller.state import identity_of, state_folder
from valleyfill.support.wording import quoted

if TYPE_CHECKING:
    from polars import DataFrame

_SHORT_KWH = 0.01  # less is no reason to warn a driver
_LONGEST_PAUSE_HOURS = 10 * 366 * 24

Time = datetime | timedelta


class Controller:
    """Plans charging one slot at a time, for the vehicles that it has been told of.

    The keywords are those of `valleyfill.run`, without the fleet and the output. With `rolling` it
    has no end. With `state` it keeps all that it is told in that folder, and the same call goes on
    from there. Use it in a `with` block, which ends its agent processes. A wrong call raises
    `InputError` and changes nothing.
    """

    def __init__(
        self, *, rolling: bool = False, state: str | PathLike[str] | None = None, **settings: Any
    ) -> None:
        chosen = arguments.chosen_settings(settings, rolling)
        self._log, remarks = Logger(chosen), Remarks(chosen.strict)
        if rolling and chosen.hours is not None:
            remarks.warn("a rolling Controller has no end, so hours plays no part")
        inputs = LiveInputs(chosen, bool(rolling), remarks)
        known = LiveKnown(inputs, lookahead_slots(chosen, inputs.horizon), remarks)
        own = replace(until_priced(chosen, known.actual), forecast=None)
        self._case = case = fleetless_case(own, known.actual)
        assert case.outlook is not None
        span = f"rolling from {known.horizon.label(0)}" if rolling else known.horizon
        self._tell([*remarks.notices, *case.outlook.notices, f"horizon: {span}"], case.warnings)
        planner = Planner(chosen, case, self._log)
        self._site, self._folder = LiveSite(case, known, planner), None
        self._preview: Preview | None = None  # until the next change, and with it
        self._settled: LiveSite | None = None  # the site with this slot's power worked out
        with ExitStack() as stack:
            if state is not None:
                self._folder = stack.enter_context(
                    state_folder(state, identity_of(chosen, case, self._site))
                )
                self._folder.restore(self._site, self._log)
            stack.callback(planner.close)
            planner.start()
            self._close = weakref.finalize(self, stack.pop_all().close)

    @property
    def time(self) -> datetime:
        """The start of the slot that `step` will commit next."""
        return self._site.horizon.time(self._site.slot)

    @property
    def vehicles(self) -> list[str]:
        """The ids of those that are plugged in."""
        return [self._site.fleet.ids[row] for row in self._site.present.nonzero()[0].tolist()]

    @property
    def failure(self) -> str | None:
        """Why the last `step` had no plan and gave a safe answer; None if it had one."""
        return self._site.failure

    def arrive(
        self,
        id: str,
        *,
        departure: datetime | timedelta,
        energy_kwh: float,
        max_kw: float | None = None,
        model: str = "flexible",
        node: str | None = None,
        **columns: Any,
    ) -> None:
        """A vehicle has plugged in, and states when it leaves and what it needs.

        Further keywords are the columns of its model, such as `min_kw`; `efficiency`; and
        `phases` and `volts`, with which `max_current_a` and `min_current_a` give the powers.
        """
        with self._changing() as site:
            if not isinstance(id, str) or not id:
                raise InputError(f"an id is a text that is not empty, not {quoted(id)}")
            if id in site.fleet.ids:
                raise InputError(f"vehicle {quoted(id)} is already plugged in")
            window, case = (site.slot, self._stop_at(departure)), self._case
            fleet = arguments.arriving(case, id, window, energy_kwh, max_kw, model, node, columns)
            site.has_wishes |= needs_solver(fleet) or bool(case.catalog.with_own_cost(fleet))
            site.arrive(fleet)

    def update(
        self,
        id: str,
        *,
        departure: Time | None = None,
        energy_kwh: float | None = None,
        soc: float | None = None,
        target_soc: float | None = None,
        capacity_kwh: float | None = None,
    ) -> None:
        """A driver has a new departure, or a new need for the whole stay.

        Or the state of charge `soc` was measured, from 0 to 1: the vehicle then still needs
        (`target_soc` − `soc`) × `capacity_kwh`. Those two are kept for later calls.
        """
        with self._changing() as site:
            row, asked_kwh = self._row(id), None
            if soc is None and not (target_soc is None and capacity_kwh is None):
                raise InputError("target_soc and capacity_kwh need soc")
            if soc is not None and energy_kwh is not None:
                raise InputError("update() takes either energy_kwh or soc")
            if soc is not None:
                battery = soc, target_soc, capacity_kwh, site.horizon.slot_hours
                site.fleet, asked_kwh = arguments.with_charge(site.fleet, row, *battery)
            elif energy_kwh is not None:
                asked_kwh = amount("energy_kwh", energy_kwh) / site.fleet.efficiencies[row]
            if departure is not None:
                site.fleet.stop[row] = self._stop_at(departure)
            asked_kwh = site.past.asked_kwh[row] if asked_kwh is None else asked_kwh
            site.revise(np.array([row]), np.array([asked_kwh]))
            arguments.check_update(site.fleet.take(np.array([row])), self._case)

    def depart(self, id: str) -> None:
        """A vehicle has left, or will take no more."""
        with self._changing() as site:
            site.depart(np.arange(len(site.fleet)) == self._row(id))

    def meter(self, id: str, kwh: float) -> None:
        """What a vehicle has really drawn since it arrived. Else it is taken to follow `step`."""
        with self._changing() as site:
            row = self._row(id)
            site.meter(row, amount("kwh", kwh, least=0.0 if site.only_charging[row] else -math.inf))

    def limit(
        self,
        name: str = "capacity",
        *,
        kw: float | None = None,
        share: float | None = None,
        start: Time | None = None,
        end: Time | None = None,
    ) -> None:
        """Change a limit to so many `kw`, or to a `share` of the one given.

        That holds from `start`, or from this slot. With `end` it is a window, which only lowers it.
        """
        with self._changing() as site:
            first = 0.0 if start is None else self._slots_until("start", start)
            stop = None if end is None else self._slots_until("end", end)
            for change in changes_for(
                self._case.plan.network, name, kw, share, site.slot, first, stop
            ):
                site.known.change(change, site.slot)
            site.changed("limit")

    def set_price(self, series: Any) -> None:
        """Any series that `run` takes as `price`. It replaces what was known for its times."""
        with self._changing() as site, self._remarks() as remarks:
            site.known.update(
                site.known.inputs.read_price(series, self._now, remarks), site.slot, remarks
            )
            site.prices = None
            site.changed("price")

    def set_forecast(self, series: Any) -> None:
        """Any series that `run` takes as `forecast`. It replaces what was known for its times."""
        with self._changing() as site, self._remarks() as remarks:
            inputs = site.known.inputs
            load = inputs.read_forecast(series, self._now, remarks)
            site.known.update({inputs.load_role: load}, site.slot, remarks)
            site.changed("load")

    def step(self, base_kw: float | Mapping[str, float] | None = None) -> dict[str, float]:
        """Commit this slot and go on to the next. Returns the kW of each vehicle in it.

        `base_kw` is the other load as measured now: a number, or on a network a dictionary by node.
        If planning fails, the answer still keeps the limits, and `failure` says why.
        """
        with self._changing(self._settled if base_kw is None else None) as site:
            if site.slot == site.known.end:
                raise InputError(
                    f"the horizon has ended at {self.time}: give more hours, or rolling"
                )
            if base_kw is not None:
                site.measure(arguments.measured_kw(base_kw, self._case.plan))
            kw = to_kw(site.power()).tolist()
            power = {site.fleet.ids[row]: kw[row] for row in site.present.nonzero()[0].tolist()}
            self._tell([], site.warnings())
            site.commit()
        return power

    def catch_up(self, time: Time) -> None:
        """Go on to the slot that holds `time`, after a pause. An earlier time changes nothing.

        Until `meter` says otherwise, nobody is taken to have charged in between.
        """
        with self._changing() as site:
            slots = math.floor(self._slots_until("time", time))
            if site.slot + slots > site.known.end:
                raise InputError(f"{time} is after the horizon's end: give more hours, or rolling")
            if slots * site.horizon.slot_hours > _LONGEST_PAUSE_HOURS:
                raise InputError(f"{time} is more than ten years after this slot, {self.time}")
            if slots > 0:
                site.skip(slots)

    def plan(self) -> "DataFrame":
        """The schedule from this slot on, in the form of `Result.schedule`. It commits nothing."""
        return self._previewed().frame(self._now)

    def shortfall(self) -> dict[str, float]:
        """The kWh that each vehicle will lack when it leaves, for those that will, by `plan`."""
        ids, _, lacking_kwh = self._previewed()
        lacking = zip(ids, lacking_kwh.round(6).tolist(), strict=True)
        return {id: kwh for id, kwh in lacking if kwh >= _SHORT_KWH}

    def close(self) -> None:
        """End the agent processes, and release the folder of `state`."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _changing(self, start: LiveSite | None = None) -> Iterator[LiveSite]:
        self._check_open()
        yield (site := (start or self._site).copy())
        if self._folder is not None:
            self._folder.save(site)
        self._site, self._settled, self._preview = site, None, None

    @contextmanager
    def _remarks(self) -> Iterator[Remarks]:
        yield (remarks := Remarks(self._case.settings.strict))
        self._tell(remarks.notices, remarks.warnings)

    def _tell(self, notices: list[str], warnings: list[str]) -> None:
        for level, texts in (("notice", notices), ("warning", warnings)):
            for text in texts:
                self._log(level, text)

    def _previewed(self) -> Preview:
        self._check_open()
        if self._preview is None:
            settled = self._site.copy()
            self._settled, self._preview = settled, preview(settled)
        return self._preview

    def _check_open(self) -> None:
        if not self._close.alive:
            raise InputError("this Controller is closed")

    @property
    def _now(self) -> Horizon:
        return part_of(self._site.horizon, self._site.slot, self._site.slot + 1)

    def _row(self, id: str) -> int:
        ids = self._site.fleet.ids
        if id not in ids or not self._site.present[ids.index(id)]:
            raise InputError(f"no vehicle {quoted(id)} is plugged in")
        return ids.index(id)

    def _slots_until(self, name: str, time: Time) -> float:
        return slots_until(name, time, self._site.horizon, self._site.slot)

    def _stop_at(self, departure: Time) -> int:
        """The end of the last whole slot before it."""
        if (slots := self._slots_until("departure", departure)) < 0:
            raise InputError(f"the departure {departure} lies before this slot, {self.time}")
        return min(self._site.known.end, self._site.slot + int(slots))
