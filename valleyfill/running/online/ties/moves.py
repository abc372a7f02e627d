"""The moves within a plan that keep each vehicle's energy, its model and the limits."""

from typing import NamedTuple

from valleyfill.broker.problem.allowed import SLACK_MW, Allowed, net, reach, size_of
from valleyfill.broker.problem.rows import Columns, add_at_node
from valleyfill.protocol.units import Flags, Floats, Ints, Phasors
from valleyfill.support.jit import inner, kernel

_CRUMB_MW = 100_000  # nobody is switched on for less, unless it is a whole slot's power


class Stays(NamedTuple):
    """In the order of their departures. Powers are in milliwatts."""

    power: Ints  # vehicles × slots
    first: Ints
    stop: Ints
    least: Ints
    most: Ints
    node: Ints
    on: Flags  # in the slot before the one at hand
    patient: Flags  # whether waiting costs it nothing
    rigid: Flags  # whether its run can only be shifted whole


class Slots(NamedTuple):
    price: Floats
    spare: Floats  # the load that can be added at that price,
    surplus: Floats  # and taken away
    reserved: Flags  # whether a stand-in has power in it
    news: int  # the slot in which the first stand-in turns out to arrive or not


class Limits(NamedTuple):
    columns: Columns
    z: Phasors
    allowed: Allowed


@kernel
def break_ties(stays: Stays, slots: Slots, limits: Limits, scratch: Ints) -> None:
    """Slot by slot, first for those that are on. Those yet to arrive only make way."""
    count = stays.first.size
    for i in range(count):
        if stays.rigid[i]:
            _start_earlier(stays, slots, limits, i)
    for t in range(slots.price.size):
        starting, givers = False, 0
        for j in range(count):
            if (
                stays.power[j, t] > 0
                and stays.patient[j]
                and (stays.first[j] > 0 or not stays.on[j])
            ):
                scratch[givers], givers = j, givers + 1
                starting |= stays.first[j] <= 0
        for running in (True, False):
            for i in range(count):
                if stays.on[i] != running or stays.rigid[i] or stays.first[i] > 0:
                    continue
                waits = _wait(stays, slots, limits, i, t)
                if not waits:
                    _advance(stays, slots, limits, i, t)
                while givers and stays.power[scratch[givers - 1], t] == 0:
                    givers -= 1
                idle = stays.power[i, t] == 0
                early = idle and not waits and slots.reserved[t]
                if (early or (running and (idle or starting))) and _has_more(stays, i, t):
                    _go_ahead(stays, limits, i, t, scratch[:givers], early)
                    if running:
                        _stay_on(stays, limits, i, t)
        for i in range(count):
            stays.on[i] = stays.power[i, t] > 0


@inner
def _start_earlier(stays: Stays, slots: Slots, limits: Limits, i: int) -> None:
    power, start, end = stays.power[i], slots.price.size, 0
    for t in range(slots.price.size):
        if power[t] > 0:
            start, end = min(start, t), t + 1
    for by in range(start if end else 0, 0, -1):
        dearer, fits = 0.0, True
        for t in range(start - by, end):
            more = (power[t + by] if t + by < end else 0) - power[t]
            dearer += more * (slots.price[t] - slots.price[start])
            fits &= (
                -slots.surplus[t] <= more <= min(slots.spare[t], _room(limits, stays.node[i], t))
            )
        if fits and dearer <= 0:
            for t in range(start - by, end):
                more = (power[t + by] if t + by < end else 0) - power[t]
                slots.spare[t] -= max(0, more)
                slots.surplus[t] -= max(0, -more)
            for t in range(start, end):
                _move(stays, limits, i, t, t - by, power[t])
            return


@inner
def _advance(stays: Stays, slots: Slots, limits: Limits, i: int, t: int) -> None:
    """Fill slot t from the last of the slots that cost as much, or more."""
    for u in range(stays.stop[i] - 1, t, -1):
        if slots.price[u] >= slots.price[t]:
            _shift(stays, slots, limits, i, u, t)


@inner
def _wait(stays: Stays, slots: Slots, limits: Limits, i: int, t: int) -> bool:
    """Whether a cheaper slot may yet come free, and that is known in time for one as dear as t.

    If so, one that is off moves its power to the last such slots.
    """
    cheaper, waits = t + 1, False
    while cheaper < stays.stop[i] and not (
        slots.reserved[cheaper] and slots.price[cheaper] < slots.price[t]
    ):
        cheaper += 1
    for u in range(cheaper - 1 if cheaper < stays.stop[i] else t, max(t, slots.news - 1), -1):
        if slots.price[u] == slots.price[t]:
            waits = True
            if stays.patient[i] and not stays.on[i]:
                _shift(stays, slots, limits, i, t, u)
    return waits


@inner
def _shift(stays: Stays, slots: Slots, limits: Limits, i: int, source: int, target: int) -> None:
    """As much as there is room for."""
    if stays.power[i, source] == 0:
        return
    room = min(_room(limits, stays.node[i], target), slots.spare[target], slots.surplus[source])
    amount = _movable(stays, i, source, target, int(room))
    _move(stays, limits, i, source, target, amount)
    if not _holds(limits, stays.node[i], source):
        _move(stays, limits, i, target, source, amount)
        return
    slots.spare[target] -= amount
    slots.surplus[source] -= amount


@inner
def _has_more(stays: Stays, i: int, t: int) -> bool:
    for u in range(t + 1, stays.stop[i]):  # noqa: SIM110
        if stays.power[i, u] > 0:
            return True
    return False


@inner
def _go_ahead(stays: Stays, limits: Limits, i: int, t: int, givers: Ints, early: bool) -> None:
    """If `early`, of those yet to arrive. If it is on, of those that are off and stay as long."""
    for place in range(givers.size - 1, -1, -1):
        j = givers[place]
        if stays.power[i, t] >= stays.most[i] or (not early and stays.stop[j] < stays.stop[i]):
            return
        if early if stays.first[j] > 0 else stays.on[i] and stays.stop[j] >= stays.stop[i]:
            _trade(stays, limits, i, j, t, 0)


@inner
def _stay_on(stays: Stays, limits: Limits, i: int, t: int) -> None:
    """If it would be switched off, it gets up to half the power of one that stays as long."""
    for j in range(stays.first.size - 1, -1, -1):
        if stays.power[i, t] > 0 or stays.stop[j] < stays.stop[i]:
            return
        if stays.on[j] and stays.power[j, t] > 0 and stays.patient[j] and stays.first[j] <= 0:
            _trade(stays, limits, i, j, t, stays.power[j, t] // 2)


@inner
def _trade(stays: Stays, limits: Limits, i: int, j: int, t: int, kept: int) -> None:
    """Vehicle i takes j's power in slot t down to `kept`, and gives as much back later."""
    for u in range(min(stays.stop[i], stays.stop[j]) - 1, t, -1):
        if stays.power[j, t] <= kept:
            return
        if stays.power[i, u] == 0:
            continue
        amount = min(stays.power[i, u], stays.power[j, t] - kept)
        amount = _movable(stays, i, u, t, _movable(stays, j, t, u, amount))
        if amount > 0 and amount == _movable(stays, j, t, u, amount):
            _move(stays, limits, i, u, t, amount)
            _move(stays, limits, j, t, u, amount)
            one, other = stays.node[i], stays.node[j]
            if one != other and not (
                _holds(limits, one, t)
                and _holds(limits, one, u)
                and _holds(limits, other, t)
                and _holds(limits, other, u)
            ):
                _move(stays, limits, i, t, u, amount)
                _move(stays, limits, j, u, t, amount)


@inner
def _movable(stays: Stays, i: int, source: int, target: int, most: int) -> int:
    """The most that a vehicle's model lets it move between two slots."""
    out, into, least = stays.power[i, source], stays.power[i, target], stays.least[i]
    amount = min(most, out, stays.most[i] - into)
    if amount <= 0 or into + amount == out:  # the two slots change places
        return max(0, amount)
    if 0 < out - amount < least:
        amount = out - least
    enough = into + amount >= least and (into > 0 or amount >= _CRUMB_MW)
    return amount if enough and amount > 0 else 0


@inner
def _move(stays: Stays, limits: Limits, i: int, source: int, target: int, amount: int) -> None:
    stays.power[i, source] -= amount
    stays.power[i, target] += amount
    add_at_node(limits.columns, limits.z[:, source], stays.node[i], -float(amount))
    add_at_node(limits.columns, limits.z[:, target], stays.node[i], float(amount))


@inner
def _room(limits: Limits, node: int, t: int) -> float:
    columns, allowed, room = limits.columns, limits.allowed, 1e15
    for entry in range(columns.first[node], columns.first[node + 1]):
        k, a = columns.limit[entry], columns.a[entry]
        while k >= 0 and a != 0:
            room = min(room, reach(limits.z[k, t], a, allowed.cap[k, t], allowed.overload[k, t]))
            k = columns.above[k]
    return room


@inner
def _holds(limits: Limits, node: int, t: int) -> bool:
    columns, allowed = limits.columns, limits.allowed
    for entry in range(columns.first[node], columns.first[node + 1]):
        k = columns.limit[entry]
        while k >= 0:
            size = size_of(net(limits.z[k, t], allowed.overload[k, t]))
            if size > allowed.cap[k, t] + SLACK_MW / 2:
                return False
            k = columns.above[k]
    return True
