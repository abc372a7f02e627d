"""What a population adds to the sums of a private run. Nothing else of it goes on the wire."""

import bisect

import numpy as np

from valleyfill.agents.hosting.population import Population
from valleyfill.agents.hosting.uplink import Uplink
from valleyfill.agents.trips import follows
from valleyfill.agents.wishes import PRIORITY
from valleyfill.protocol.messages import BOUND_STEPS, CLOSE, OFFER, TALLY, Join, Signal
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.summands import (
    PRICE_LEVELS,
    PRIORITIES,
    TOTAL_NAMES,
    Layout,
    Summand,
    flag_words,
    kwh_steps,
)
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Ints

Numbers = dict[str, int | None]


def private_join(population: Population, name: str, key: bytes, has_nodes: bool) -> Join:
    """It tells each node's count of idle rows, of convex vehicles and of the others.

    A vehicle with several stays at a node counts once, and its further stays as idle.
    """
    nodes = len(population.nodes)
    kind = (population.store.weight > 0) * (2 - population.convex)
    group, vehicle = 3 * population.node, (~follows(population.fleet)).cumsum()
    firsts = np.unique(vehicle * 3 * nodes + group + kind, return_index=True)[1]
    group[firsts] += kind[firsts]
    counts = np.bincount(group, minlength=3 * nodes)
    join = Join(name=name, ids=[], weights=b"", requested_kwh=b"", models=[])
    join.nodes, join.counts = population.nodes if has_nodes else [], counts.astype("<i8").tobytes()
    join.keys, join.key_nodes = [key], [list(range(nodes))]
    return join


def check_priorities(population: Population) -> None:
    if (outside := ~np.isin(population.pricing.priority, PRIORITIES)).any():
        cause = f"with --private, {PRIORITY} must be from -100 to 100, or one digit and zeros"
        raise population.fleet.error(int(outside.argmax()), cause)


def summand(
    population: Population, signal: Signal, limits: bool, uplink: Uplink | None = None
) -> Summand:
    """For a signal that the population has just answered, or for the tally or the close."""
    layout = Layout.of(signal, population.horizon.slots, limits)
    if signal.rule == TALLY:
        numbers, overall, by_node = _tally(population, limits)
    elif signal.rule == CLOSE:
        numbers, overall, by_node = _closing(population, signal, limits)
    else:
        numbers, overall, by_node = _round(population, signal, limits, uplink)
    return Summand.of(layout, numbers, overall[: layout.overall], by_node[:, : layout.width])


def _tally(population: Population, limits: bool) -> tuple[Numbers, Ints, Ints]:
    numbers = _totals(population.uncontrolled_totals)
    numbers["weight"] = kwh_steps(population.store.weight)
    numbers["requested_kwh"] = kwh_steps(np.fmax(population.fleet.energy_kwh, 0.0))
    # Raising the flags of all lower levels too hides every level but the fleet's highest.
    price = population.own_price
    level = -1 if price is None else bisect.bisect_left(PRICE_LEVELS, price)
    flags = [any(cohort.own_rule for cohort in population.cohorts.values())]
    flags += [place <= level for place in range(len(PRICE_LEVELS))]
    rows = [population.uncontrolled]
    if limits:
        pricing, kwh = population.pricing, population.horizon.slot_hours / MILLIWATTS_PER_KW
        numbers["wanted_kwh"] = kwh_steps(pricing.wanted.clip(0) * kwh)
        numbers["charged_kwh"] = kwh_steps(pricing.charged * kwh)
        flags += np.isin(PRIORITIES, pricing.priority).tolist()
        rows += np.split(pricing.plugged_in(), 2)
    return numbers, flag_words(flags), np.hstack(rows)


def _round(
    population: Population, signal: Signal, limits: bool, uplink: Uplink | None
) -> tuple[Numbers, Ints, Ints]:
    numbers: Numbers = {"moved": population.moved, "escape": int(population.escapes.sum())}
    if signal.bound:
        numbers["bound"] = _bound(population.bounds)
    if not limits:
        change = population.change if uplink is None else uplink.sums(0 * population.node, 1)
        return numbers, change[0], population.uncontrolled[:, :0]
    pricing, nodes = population.pricing, len(population.nodes)
    if signal.rule == OFFER:
        by_node, numbers["moved"] = pricing.offers_by_node()
        return numbers, population.change[0], by_node
    if TOTAL_NAMES[0] in Layout.of(signal, 0, limits).names:
        numbers |= _totals(pricing.totals())
    sums = uplink.sums(pricing.group, 2 * nodes) if uplink else population.sums_by_node(signal)
    convex, whole = np.split(sums, 2)
    by_node = np.hstack([convex, whole]) if signal.mixed else convex + whole
    return numbers, population.change[0], by_node


def _closing(population: Population, signal: Signal, limits: bool) -> tuple[Numbers, Ints, Ints]:
    fleet, unmet_kwh = population.fleet, population.unmet_kwh()
    numbers = _totals(population.totals(population.store.held))
    numbers["bound"] = _bound(population.bound(signal))
    numbers["weight"] = kwh_steps(population.store.weight)
    numbers["unmet_kwh"] = kwh_steps(unmet_kwh)
    numbers["unmet_vehicles"] = int((unmet_kwh > 0).sum())
    if fleet.notes is not None:
        numbers["unscheduled"] = int((noted := fleet.notes != "").sum())
        numbers["unscheduled_kwh"] = kwh_steps(unmet_kwh[noted])
    if limits:
        pricing, kwh = population.pricing, population.horizon.slot_hours / MILLIWATTS_PER_KW
        need = (pricing.wanted - pricing.charged) * (pricing.wanted >= 0)
        beyond = population.energies() - need
        numbers["unasked_kwh"] = kwh_steps(
            np.where(pricing.wanted < 0, beyond, beyond.clip(0)) * kwh
        )
        lacking_kwh = (unmet_kwh - (fleet.energy_kwh - need * kwh).clip(0)) * (pricing.wanted >= 0)
        numbers["withheld_kwh"] = kwh_steps(np.where(lacking_kwh > MET_KWH, lacking_kwh, 0.0))
    return numbers, population.change[0], population.sums(population.node, len(population.nodes))


def _totals(totals: list[int]) -> Numbers:
    return dict(zip(TOTAL_NAMES, totals, strict=False))


def _bound(bounds: Ints | None) -> int | None:
    if bounds is None:
        return None
    whole, fraction = np.divmod(bounds, BOUND_STEPS)
    return int(whole.sum()) * BOUND_STEPS + int(fraction.sum())
