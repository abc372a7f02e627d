"""What is done to a store's profiles whatever their model: review, sum, encode and commit."""

import math
from collections.abc import Sequence

import numpy as np

from valleyfill.agents.algorithms.draws import stream, uniform
from valleyfill.agents.algorithms.proximal import energy_of, reward_of
from valleyfill.agents.cohort import BEST, PROPOSE, PriceSignal, Query, Store
from valleyfill.protocol.cost import NOISE, rise, slope
from valleyfill.protocol.messages import (
    BOUND_STEPS,
    CUT_STEPS,
    ESCAPE_CERTAIN,
    ESCAPE_STEPS,
    WHOLE,
)
from valleyfill.protocol.reward import added_reward
from valleyfill.protocol.rows import put_row, take_fraction
from valleyfill.protocol.texts import Packed
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Flags, Floats, Ints, Keys, Octets
from valleyfill.support.jit import hot_kernel, inner, kernel


@kernel
def _hash(text: Octets, edges: Ints, keys: Keys) -> None:
    for vehicle in range(len(keys)):
        key = np.uint64(0xCBF29CE484222325)
        for position in range(edges[vehicle], edges[vehicle + 1] - 1):
            key = (key ^ np.uint64(text[position])) * np.uint64(0x100000001B3)
        keys[vehicle] = key


def keys_of(ids: Sequence[str]) -> Keys:
    """The 64-bit FNV-1a hash of each id."""
    packed, keys = Packed.of(ids), np.empty(len(ids), np.uint64)
    _hash(np.frombuffer(packed.data, np.uint8), packed.edges.astype(np.int64), keys)
    return keys


@hot_kernel
def ask(store: Store, seed: int, round: int, share: float, only: int) -> None:
    """Clear the last answers and choose who gives the next. `only` is a vehicle, or −1 for all."""
    for i in range(len(store.key)):
        asked = store.weight[i] > 0.0 and (only == -1 or only == i)
        if asked and share < 1.0:
            asked = uniform(stream(seed, store.key[i], round), 0) < share
        store.asked[i] = asked
        store.offered[i] = False
        store.stay[i] = 1.0


@kernel
def ask_fewer(store: Store, seed: int, round: int, shares: Floats) -> None:
    """Of those who are asked, leave each its own chance of staying so."""
    for i in range(len(store.key)):
        store.asked[i] &= uniform(stream(seed, store.key[i], round), 0) < shares[i]


def offer_plans(store: Store, plan: Ints, chosen: Flags) -> None:
    """Let some of those who are asked offer their rows of a matrix over the horizon."""
    vehicle = np.repeat(np.arange(len(chosen)), np.diff(store.offset))
    slot = np.arange(len(vehicle)) - (store.offset[:-1] - store.first)[vehicle]
    taken = (chosen & store.asked)[vehicle]
    store.offer[taken] = plan[vehicle[taken], slot[taken]]
    store.offered[chosen & store.asked] = True


@inner
def escape_of(stay: float) -> int:
    """−ln(stay) as a whole number, which is 0 only for a vehicle that is sure to stay."""
    if stay >= 1.0:
        return 0
    if stay <= 0.0:
        return ESCAPE_CERTAIN
    return min(ESCAPE_CERTAIN, math.ceil(-math.log(stay) * ESCAPE_STEPS))


@inner
def _improves(
    held: Ints, offer: Ints, first: int, query: Query, convex: bool, noise: float
) -> bool:
    """Whether a move lowers the cost; or, for a convex load, some fraction of it would."""
    total = size = 0.0
    for t in range(len(held)):
        if offer[t] != held[t]:
            change = (offer[t] - held[t]) * (1.0 / MILLIWATTS_PER_KW)
            e, knee = query.signal[first + t], query.knee[first + t]
            size += abs(change)
            if convex and query.stiffness > 0.0:
                total += 2.0 * change * slope(e, knee, query.stiffness)
            else:
                total += rise(e, change, knee, query.stiffness)
    return total < -noise * size


@hot_kernel
def review(
    store: Store, query: Query, convex: Flags, started: bool, total: Ints, escape: Ints
) -> tuple[int, int]:
    """Withdraw offers that change or gain nothing, and sum the changes of the rest into `total`.

    Returns how many are left, and the sum of `escape`, which it fills.
    """
    selective = started and (query.rule == BEST or query.rule == PROPOSE)
    noise = 0.0
    for t in range(len(query.signal)):
        total[t] = 0
        noise = max(noise, 2.0 * NOISE * abs(query.signal[t]))
    moved = escapes = 0
    for i in range(len(store.key)):
        escape[i] = escape_of(store.stay[i])
        escapes = min(ESCAPE_CERTAIN, escapes + escape[i])
        if not store.offered[i]:
            continue
        held = store.held[store.offset[i] : store.offset[i + 1]]
        offer = store.offer[store.offset[i] : store.offset[i + 1]]
        differs = 0
        if not selective or _improves(held, offer, store.first[i], query, convex[i], noise):
            window = total[store.first[i] :]
            for t in range(len(held)):
                differs |= offer[t] - held[t]
                window[t] += offer[t] - held[t]
        store.offered[i] = differs != 0
        moved += differs != 0
    return moved, escapes


@kernel
def price_offers(store: Store, price: Floats, bound: Ints) -> None:
    """⟨price, answer⟩ of each vehicle in milliwatts times BOUND_STEPS, rounded down."""
    for i in range(len(store.key)):
        answer = store.offer if store.offered[i] else store.held
        profile = answer[store.offset[i] : store.offset[i + 1]]
        window = price[store.first[i] :]
        cost = 0.0
        for t in range(len(profile)):
            cost += window[t] * profile[t]
        bound[i] = math.floor(cost * BOUND_STEPS)


@kernel
def encode_rows(
    store: Store, start: int, stop: int, changes: bool, scratch: Ints, out: Octets
) -> int:
    """The compact rows of some vehicles' offered changes, or else of their held profiles."""
    position = 0
    previous = -1
    for i in range(start, stop):
        values = store.held[store.offset[i] : store.offset[i + 1]]
        if changes:
            if not store.offered[i]:
                continue
            offer = store.offer[store.offset[i] : store.offset[i + 1]]
            for t in range(len(values)):
                scratch[t] = offer[t] - values[t]
            values = scratch[: len(values)]
        end = put_row(out, position, i - previous - 1, store.first[i], values)
        if end > position:
            position, previous = end, i
    return position


@kernel
def commit(store: Store, fractions: Ints, scratch: Ints) -> None:
    """Move each vehicle that made an offer its fraction of the way there."""
    for i in range(len(store.key)):
        if not store.offered[i] or fractions[i] == 0:
            continue
        held = store.held[store.offset[i] : store.offset[i + 1]]
        offer = store.offer[store.offset[i] : store.offset[i + 1]]
        if fractions[i] == WHOLE:
            for t in range(len(held)):
                held[t] = offer[t]
        else:
            change = scratch[: len(held)]
            for t in range(len(held)):
                change[t] = offer[t] - held[t]
            take_fraction(change, fractions[i])
            for t in range(len(held)):
                held[t] += change[t]
        store.offered[i] = False


@kernel
def sum_held(store: Store, sums: Ints) -> None:
    for i in range(len(store.key)):
        sums[i] = energy_of(store.held[store.offset[i] : store.offset[i + 1]])


@kernel
def sum_by_group(store: Store, group: Ints, changes: bool, sums: Ints) -> None:
    """Add vehicle i's offered change, or else its held profile, to `sums[group[i]]`."""
    for i in range(len(store.key)):
        held = store.held[store.offset[i] : store.offset[i + 1]]
        offer, window = store.offer[store.offset[i] :], sums[group[i], store.first[i] :]
        for t in range(len(held) if store.offered[i] or not changes else 0):
            window[t] += offer[t] - held[t] if changes else held[t]


@kernel
def scale_down(store: Store, node: Ints, cut: Ints) -> None:
    """Give up a share of what each offer adds in each slot, in parts of `CUT_STEPS`."""
    for i in range(len(store.key)):
        shares = cut[node[i], store.first[i] :]
        for t, j in enumerate(range(store.offset[i], store.offset[i + 1] * store.offered[i])):
            added = store.offer[j] - store.held[j]
            store.offer[j] -= math.ceil(added * (shares[t] / CUT_STEPS))


@kernel
def keep_offers(store: Store, prices: PriceSignal, changes: Ints, gains: Ints) -> None:
    """Move the offers into `changes`, with the reward that each adds, divided by V."""
    for i in range(len(store.key)):
        before = after = prices.charged[i]
        for j in range(store.offset[i], store.offset[i + 1] if store.offered[i] else 0):
            changes[j] = store.offer[j] - store.held[j]
            before, after = before + store.held[j], after + store.offer[j]
        reward = reward_of(prices, i, 1.0)
        gains[i], store.offered[i] = round(added_reward(reward, before, after)), False


@kernel
def lay_out(store: Store, start: int, offers: Ints, gains: Ints, rows: Ints) -> None:
    """Write the offers and gains of the vehicles from `start` on: vehicles × choices × slots."""
    for i in range(start, start + len(rows)):
        for choice in range(len(offers)):
            row = rows[i - start, choice]
            row[-1] = gains[choice, i]
            for t, j in enumerate(range(store.offset[i], store.offset[i + 1])):
                row[store.first[i] + t] = offers[choice, j]
