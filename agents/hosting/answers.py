"""A population's state as messages, in the form that the coordinator asked for."""

import numpy as np

from valleyfill.agents.hosting.population import Population
from valleyfill.agents.hosting.uplink import Uplink
from valleyfill.protocol.client.parts import numbered, pack_seconds, put_rows
from valleyfill.protocol.messages import (
    BOUND_STEPS,
    ESCAPE_CERTAIN,
    LIMIT_RULES,
    RECOUNT,
    SEEK,
    STEP,
    TERMS,
    Final,
    Join,
    Profiles,
    Reply,
    Signal,
    Welcome,
)
from valleyfill.protocol.rows import pack_rows
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Ints, to_kw
from valleyfill.protocol.vectors import pack_floats, pack_totals


def joins(population: Population, name: str, form: Welcome) -> list[Join]:
    fleet = population.fleet
    convex = [model for model, cohort in population.cohorts.items() if cohort.convex]
    own_rule = [model for model, cohort in population.cohorts.items() if cohort.own_rule]
    parts = []
    for start, stop in population.spans():
        join = Join(
            name=name,
            ids=fleet.ids[start:stop],
            weights=pack_floats(population.store.weight[start:stop]),
            requested_kwh=pack_floats(fleet.energy_kwh[start:stop]),
            models=list(fleet.model_names),
            convex=convex,
            own_rule=own_rule,
            model=fleet.model[start:stop].tolist() if len(fleet.model_names) > 1 else [],
        )
        if fleet.notes is not None:
            for row in (fleet.notes[start:stop] != "").nonzero()[0].tolist():
                join.notes.setdefault(fleet.notes[start + row], []).append(row)
        if form.nodes:
            join.node = population.node[start:stop].tolist()
        if SEEK in form.rules:
            _add_needs(join, population, start, stop)
        parts.append(join)
    parts[0].nodes = population.nodes if form.nodes else []
    parts[0].uncontrolled = pack_rows(population.uncontrolled)
    parts[0].uplink = bool(form.uplink)
    parts[0].own_price = population.own_price
    parts[0].totals = pack_totals(population.uncontrolled_totals)
    if SEEK in form.rules:
        parts[0].plugged_in = pack_rows(population.pricing.plugged_in())
        if (priority := population.pricing.priority).any():
            parts[0].classes = np.unique(priority).tolist()
    return numbered(parts)


def replies(
    population: Population, signal: Signal, form: Welcome, uplink: Uplink | None = None
) -> list[Reply]:
    """Sums where the method needs no more; else a row for each vehicle that has an offer."""
    by_node = SEEK in form.rules
    if (
        signal.arbitrated
        or form.one_by_one
        or _itemises(population, form)
        or (uplink and uplink.by_vehicle)
    ):
        parts = _by_vehicle(population, signal, form, uplink)
    else:
        sums, reply = population.change, Reply(round=signal.round)
        reply.moved, reply.escape = population.moved, population.escape
        if by_node:
            sums = population.sums_by_node(signal)
        if uplink is not None:
            uplink.put(reply)
        elif form.dense:
            reply.dense = pack_floats(to_kw(sums))
        elif population.moved or by_node:
            reply.rows = pack_rows(sums)
        _add_bound(reply, population.bounds, 0, len(population.fleet))
        parts = [reply]
    if signal.rule in (STEP, RECOUNT):
        parts[0].totals = pack_totals(population.pricing.totals())
    return parts


def _by_vehicle(
    population: Population, signal: Signal, form: Welcome, uplink: Uplink | None
) -> list[Reply]:
    width = signal.width(population.horizon.slots)
    spans = list(population.spans(width))
    if form.one_by_one:
        sends = population.store.asked if uplink is None else population.store.weight > 0
        spans = [(i, i + 1) for i in sends.nonzero()[0].tolist()] or [(0, 0)]
    parts = []
    for start, stop in spans:
        escape = min(ESCAPE_CERTAIN, int(population.escapes[start:stop].sum()))
        reply = Reply(round=signal.round, escape=escape)
        if uplink is None:
            put_rows(reply, population.rows(start, stop, signal), start, stop, width, form.dense)
        else:
            uplink.put(reply, start, stop)
        _add_bound(reply, population.bounds, start, stop)
        if _itemises(population, form):
            reply.terms = _terms(population.escapes, population.bounds, start, stop)
        parts.append(reply)
    return numbered(parts)


def finals(
    population: Population, signal: Signal, form: Welcome, seconds: list[float]
) -> list[Final]:
    bounds = population.bound(signal)
    unmet = population.unmet_kwh()
    parts = []
    for start, stop in population.spans():
        final = Final(round=signal.round, first=start)
        if unmet[start:stop].any():
            final.unmet_kwh = pack_floats(unmet[start:stop])
        put_rows(final, population.rows(start, stop), start, stop, form.slots, form.dense)
        _add_bound(final, bounds, start, stop)
        if _itemises(population, form):
            final.terms = _terms(None, bounds, start, stop)
        parts.append(final)
    parts[0].seconds = pack_seconds(np.array(seconds))
    parts[0].totals = pack_totals(population.totals(population.store.held))
    return numbered(parts)


def _add_needs(join: Join, population: Population, start: int, stop: int) -> None:
    wanted, charged = population.pricing.wanted[start:stop], population.pricing.charged[start:stop]
    kwh = population.horizon.slot_hours / MILLIWATTS_PER_KW
    join.rules = list(LIMIT_RULES)
    join.yields = [model for model, cohort in population.cohorts.items() if cohort.curtails]
    join.wanted_kwh = pack_floats(np.where(wanted < 0, np.nan, wanted * kwh))
    join.charged_kwh = pack_floats(charged * kwh) if charged.any() else b""


def _itemises(population: Population, form: Welcome) -> bool:
    return form.itemised and len(population.fleet) > 1


def _terms(escapes: Ints | None, bounds: Ints | None, start: int, stop: int) -> bytes:
    terms = np.zeros((stop - start, TERMS), np.int64)
    if escapes is not None:
        terms[:, 0] = escapes[start:stop]
    if bounds is not None:
        terms[:, 1], terms[:, 2] = np.divmod(bounds[start:stop], BOUND_STEPS)
    return pack_rows(terms, start)


def _add_bound(message: Profiles, bounds: Ints | None, start: int, stop: int) -> None:
    if bounds is not None:
        whole, fraction = np.divmod(bounds[start:stop], BOUND_STEPS)
        carry, message.bound_fraction = divmod(int(fraction.sum()), BOUND_STEPS)
        message.bound = int(whole.sum()) + carry
