"""The coming schedule of a live site: this slot as it stands, and then as if nobody else came."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from valleyfill.agents.remaining import lacking_kwh
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import Floats, Ints
from valleyfill.running.online.controller.meters import as_metered
from valleyfill.running.online.controller.site import LiveSite
from valleyfill.running.online.expecting import Expectation

if TYPE_CHECKING:
    from polars import DataFrame

_LONGEST_HOURS = 168


class Preview(NamedTuple):
    ids: list[str]  # of those that are plugged in
    power: Ints  # vehicles × slots, from this slot on
    lacking_kwh: Floats  # in each battery, when it leaves

    def frame(self, now: Horizon) -> "DataFrame":
        import polars as pl

        from valleyfill.results.tables import schedule, texts

        power = np.pad(self.power, ((0, 0), (1, 1)))
        vehicle, edge = np.diff(power).nonzero()
        on = np.flatnonzero(after := power[vehicle, edge + 1])
        edges = pl.Series(list(map(now.time, range(power.shape[1]))))
        return schedule([vehicle[on], edge[on], edge[on + 1], after[on]], edges, texts(self.ids))


def preview(site: LiveSite) -> Preview:
    """It works out the power of the site's present slot, and the rest on a copy."""
    ids = [site.fleet.ids[row] for row in site.present.nonzero()[0].tolist()]
    if not ids or site.slot == site.known.end:
        return Preview(ids, np.zeros((len(ids), 0), np.int64), _lacking_kwh(site, site.known.end))
    columns, crowded = [site.power()[site.present, None]], not site.present.all()
    site = site.copy()
    site.previewing, site.expectation = True, Expectation(horizon=site.horizon)
    site.fleet = site.fleet.take(site.present.nonzero()[0])
    end = min(int(site.fleet.stop.max()), site.slot + int(_LONGEST_HOURS / site.horizon.slot_hours))
    site.commit()
    if crowded:
        site.changed("departure")
    while site.slot < end and (site.cause is not None or site.due < end):
        columns.append(site.power()[:, None])
        site.commit()
    beyond = max(end, site.slot + site.past.plan.shape[1])
    return Preview(ids, np.hstack([*columns, site.past.plan]), _lacking_kwh(site, beyond))


def _lacking_kwh(site: LiveSite, beyond: int) -> Floats:
    """Of those present, after their plans, and full power from the slot `beyond` on."""
    fleet, hours = site.fleet.take(site.present.nonzero()[0]), site.horizon.slot_hours
    past = fleet.past
    assert past is not None
    share = np.array([site.meters[id].share if id in site.meters else 1.0 for id in fleet.ids])
    later_kw = as_metered(fleet, site.meters, hours).max_kw * (fleet.stop - beyond).clip(0)
    charged = past.charged + past.plan.sum(axis=1) * share
    past = replace(past, charged=charged, fed=past.fed + past.plan.clip(max=0).sum(axis=1))
    lacking = lacking_kwh(replace(fleet, past=past), hours) - later_kw * share * hours
    return np.asarray(lacking * fleet.efficiencies)
