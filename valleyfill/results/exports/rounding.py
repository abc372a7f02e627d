"""A schedule in the whole steps that a profile can state, with its energy and within its limits.

Every power is first rounded towards zero. What that takes from a vehicle is then given back, one
step in a slot, where the most was taken and the hard limits have room. So a power that is level
stays level, and the profile needs few more periods than plain rounding would.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from valleyfill.broker.problem.allowed import SLACK_MW, Allowed, net, size_of
from valleyfill.broker.problem.network import unlimited
from valleyfill.broker.problem.rows import Columns, Rows, add_at_node
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Flags, Floats, Ints, Phasors
from valleyfill.results.data import RunData
from valleyfill.support.jit import inner, kernel
from valleyfill.support.wording import quoted

_EXACT = 1e-6  # of a step
_SPARE = 1e-3  # the share of its energy that a vehicle may get too much, to save a period


class Rounded(NamedTuple):
    """Stretches as in the schedule, with the power in steps."""

    vehicle: Ints
    start: Ints
    stop: Ints
    steps: Ints
    lacking_kwh: Floats  # by vehicle: what it can draw less than its schedule has


class _Stretches(NamedTuple):
    node: Ints
    start: Ints
    cell: Ints  # a stretch's slots are `added[cell[i]:cell[i + 1]]`
    steps: Ints  # their number, without a sign, before any is added
    step_mw: Floats  # negative for a discharge
    gain_mw: Floats  # what one more step lets the vehicle draw; 0 if nothing was rounded off
    added: NDArray[np.int8]


class _Loads(NamedTuple):
    columns: Columns
    z: Phasors
    allowed: Allowed


def round_schedule(data: RunData, step_mw: Floats, undivided: Flags) -> Rounded:
    """`undivided` vehicles get no further period to make up their energy with."""
    vehicle, start, stop, milliwatts = data.schedule.unpack()
    size_mw, step, slots = np.abs(milliwatts), step_mw[vehicle], stop - start
    steps = np.floor(size_mw / step + _EXACT).astype(np.int64)
    lost_mw = size_mw - steps * step
    # A limit above what the vehicle can draw adds no energy.
    most_kw = data.vehicles.details.get("max_kw", np.full(len(step_mw), np.inf))
    most_mw = np.fmax(most_kw[vehicle] * MILLIWATTS_PER_KW, size_mw)
    gain_mw = np.minimum(step, most_mw - steps * step) * (lost_mw > _EXACT * step)
    node = np.zeros_like(vehicle) if data.limits is None else data.limits.node[vehicle]
    cell = np.append(0, slots.cumsum())
    added = np.zeros(cell[-1], np.int8)
    signed_mw, begin = np.copysign(step, milliwatts), np.array(start, np.int64)
    stretches = _Stretches(node.astype(np.int64), begin, cell, steps, signed_mw, gain_mw, added)
    loads = _loads(data, stretches, np.sign(milliwatts) * -lost_mw)
    _keep_limits(data, stretches, loads)

    # Charge and discharge are made up apart, since the losses of a battery tell them apart.
    account, accounts = 2 * vehicle + (milliwatts < 0), 2 * len(step_mw)
    kwh = data.horizon.slot_hours / MILLIWATTS_PER_KW

    def total(values: Floats | Ints) -> Floats:
        return np.bincount(account, values, accounts).astype(np.float64)

    def owed() -> Floats:
        raised, lowered = (
            np.add.reduceat(cells, cell[:-1], dtype=np.int64) if len(added) else slots
            for cells in (added > 0, added.clip(max=0))
        )
        return total(lost_mw * slots - gain_mw * raised - step * lowered)

    energy = total(size_mw * slots)
    spare = energy * _SPARE
    spare[2 * np.flatnonzero(undivided)] = np.inf
    order = np.lexsort((-lost_mw, account))
    order = order[gain_mw[order] > 0]
    bounds = np.searchsorted(account[order], np.arange(accounts + 1))
    debts, waiting, turn = owed(), np.arange(accounts), bounds[:-1].copy()
    while len(waiting := waiting[(turn[waiting] < bounds[waiting + 1]) & (debts[waiting] > 0)]):
        served = waiting
        if data.limits is not None:  # scarce room goes to those who lack the largest share
            shares = debts[waiting] / energy[waiting]
            ranks = np.flatnonzero(shares >= shares.max() / 2)
            served = waiting[ranks[np.argsort(-shares[ranks], kind="stable")]]
        _give(stretches, loads, served, order[turn[served]], debts, spare, MET_KWH / kwh)
        turn[served] += 1

    firsts = np.union1d(cell[:-1], np.flatnonzero(added[1:] != added[:-1]) + 1)
    of = np.searchsorted(cell, firsts, "right") - 1
    begins = start[of] + firsts - cell[of]
    ends = begins + np.diff(firsts, append=cell[-1])
    levels = (steps[of] + added[firsts]) * np.sign(milliwatts[of])
    return Rounded(vehicle[of], begins, ends, levels, owed()[::2] * kwh)


def _loads(data: RunData, stretches: _Stretches, change_mw: Floats) -> _Loads:
    """The limits' loads once each stretch has changed by `change_mw`."""
    limits, (_, start, stop, scheduled_mw) = data.limits, data.schedule.unpack()
    rows = Rows(unlimited(data.horizon.slots) if limits is None else limits.network)
    if limits is None:
        return _Loads(rows.columns, rows.base.astype(complex), rows.allowed.as_phasors())

    def loads(milliwatts: Floats) -> Phasors:
        edges = np.zeros((len(limits.network.nodes), data.horizon.slots + 1))
        np.add.at(edges, (stretches.node, start), milliwatts)
        np.add.at(edges, (stretches.node, stop), -milliwatts)
        # A step is no whole number of milliwatts at every voltage.
        return rows.loads(edges[:, :-1].cumsum(axis=1))

    z, unconfirmed = loads(scheduled_mw.astype(np.float64)), data.summary["unconfirmed"]
    if not (unconfirmed or data.summary.get("power_flow")):
        _refuse_reversed_breach(data, rows, z)
    # A breach of the base load that the schedule mends stays mended.
    mended = np.abs(z) <= rows.caps_for(z) + SLACK_MW
    beyond = np.where(mended, 0, z if unconfirmed else rows.base)
    allowed = Allowed.around(beyond, rows.cap, rows.export)
    size_mw = np.abs(allowed.net(z))
    cap = np.maximum(allowed.cap, size_mw)
    if unconfirmed:  # their load is in the loading, and not in the schedule
        cap = np.minimum(cap, size_mw + rows.cap * np.fmax(1 - 1e-6 - limits.loading, 0.0))
    if data.summary.get("power_flow"):
        # The loading is the AC power flow's, and a kW takes more of that room than the rows say.
        left = rows.cap * (1 - limits.loading) / 2
        cap = np.where(left >= 0, np.minimum(cap, size_mw + left), cap)
    rounded = loads(scheduled_mw + change_mw).astype(complex)
    return _Loads(rows.columns, rounded, allowed._replace(cap=cap).as_phasors())


def _refuse_reversed_breach(data: RunData, rows: Rows, z: Phasors) -> None:
    """Refuse a breach on the side opposite to the base load's, which version 1.1.0 allowed."""
    for limit, slot in np.argwhere(rows.broken(z) & ((z * rows.base.conj()).real < 0))[:1].tolist():
        raise InputError(
            f"this schedule breaks the limit {quoted(rows.network.limits[limit])} at "
            f"{data.horizon.label(slot)}, where the base load breaks it in the other direction. "
            f"Version {data.summary['version']} overlooked that: run it again. Nothing was written."
        )


def _keep_limits(data: RunData, stretches: _Stretches, loads: _Loads) -> None:
    """Mend the limits that rounding down broke: on what is fed back, or on phase currents."""
    while (broken := loads.allowed.excess(loads.z) > SLACK_MW).any():
        if not (_mend(stretches, loads, 1) or _mend(stretches, loads, -1)):
            assert data.limits is not None
            limit, slot = np.argwhere(broken)[0].tolist()
            raise InputError(
                f"no rounding was found that keeps the limit {quoted(data.limits.names[limit])} "
                f"at {data.horizon.label(slot)}. Nothing was written. Export in watts, or run "
                "again with a slightly tighter limit."
            )


@inner
def _harm(loads: _Loads, node: int, slot: int, change_mw: float) -> float:
    """How much a change at a node would add to the excess over all limits."""
    harm = 0.0
    for entry in range(loads.columns.first[node], loads.columns.first[node + 1]):
        k, change = loads.columns.limit[entry], loads.columns.a[entry] * change_mw
        while k >= 0:
            cap, overload = loads.allowed.cap[k, slot] + SLACK_MW, loads.allowed.overload[k, slot]
            before = size_of(net(loads.z[k, slot], overload))
            after = size_of(net(loads.z[k, slot] + change, overload))
            harm += max(0.0, after - cap) - max(0.0, before - cap)
            k = loads.columns.above[k]
    return harm


@inner
def _add(stretches: _Stretches, loads: _Loads, i: int, offset: int, way: int) -> None:
    node, slot = stretches.node[i], stretches.start[i] + offset
    stretches.added[stretches.cell[i] + offset] += way
    add_at_node(loads.columns, loads.z[:, slot], node, way * stretches.step_mw[i])


@kernel
def _mend(stretches: _Stretches, loads: _Loads, way: int) -> bool:
    """Add a step, or take one, wherever that lessens the excess. Returns whether any did."""
    changed = False
    for i in range(len(stretches.node)):
        least, most = -min(stretches.steps[i], 100), 1 if stretches.gain_mw[i] > 0.0 else 0
        for offset in range(stretches.cell[i + 1] - stretches.cell[i]):
            if least <= stretches.added[stretches.cell[i] + offset] + way <= most:
                slot, change_mw = stretches.start[i] + offset, way * stretches.step_mw[i]
                if _harm(loads, stretches.node[i], slot, change_mw) < -1e-6:
                    _add(stretches, loads, i, offset, way)
                    changed = True
    return changed


@kernel
def _give(
    stretches: _Stretches,
    loads: _Loads,
    accounts: Ints,
    chosen: Ints,
    debts: Floats,
    spare: Floats,
    negligible: float,
) -> None:
    """Add a step to one run of slots in each chosen stretch. Debts are in milliwatt-slots."""
    for position in range(len(accounts)):
        account, i = accounts[position], chosen[position]
        slots, gain = stretches.cell[i + 1] - stretches.cell[i], stretches.gain_mw[i]
        debt, whole = debts[account], slots * gain
        if debt <= 0.0 or (debt <= negligible and 2 * debt < whole):
            continue
        wanted = np.ceil(debt / gain - _EXACT)
        if stretches.step_mw[i] < 0.0:  # a battery never gives more than its schedule has
            wanted = np.floor(debt / gain + _EXACT)
        elif whole - debt <= spare[account]:
            wanted = slots
        given = 0
        for offset in range(slots):
            slot, added = stretches.start[i] + offset, stretches.added[stretches.cell[i] + offset]
            fits = added == 0 and _harm(loads, stretches.node[i], slot, stretches.step_mw[i]) <= 0.0
            if given >= wanted or (given and not fits):
                break
            if fits:
                _add(stretches, loads, i, offset, 1)
                given += 1
        debts[account] -= given * gain
