"""The cohorts whose answers come from users' code in every round: convex sets and rules."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from valleyfill.agents.algorithms import algorithm1
from valleyfill.agents.cohort import (
    ARRIVAL,
    BEST,
    CHEAPEST,
    PROJECT,
    PROPOSE,
    START,
    Account,
    Cohort,
    PriceSignal,
    Query,
    Store,
)
from valleyfill.agents.custom.base import Signal, Vehicle, writes_cheapest, writes_own_cost
from valleyfill.agents.custom.calls import (
    CustomModel,
    Guarded,
    vehicles,
    wanted_of,
    whole_milliwatts,
)
from valleyfill.agents.custom.own_cost import proximal_step, steepest
from valleyfill.agents.fleet import Fleet
from valleyfill.protocol.errors import InputError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.units import MAX_PROFILE_MILLIWATTS, MILLIWATTS_PER_KW, Floats, Ints, to_kw

# How far an exact answer may be from an allowed profile, through rounding and solvers' tolerances.
_SLACK_KW = 1e-4
_FARTHEST = 100.0  # times its power: the most that a point to project lies from a profile
_HALVINGS = 24
_FRACTIONS = 0.5 ** np.arange(16)[:, None]  # of a move, which the coordinator might take


class CalledCohort(Cohort):
    """Asks one instance of the user's class after another."""

    stateful = True  # an instance may remember anything, so `held` alone cannot restore it

    def __init__(self, fleet: Fleet, rows: Ints, horizon: Horizon, model: CustomModel) -> None:
        super().__init__(fleet, rows, horizon)
        self.horizon = horizon
        self._name = model.name
        self.unmet_kwh, self.wanted = None, wanted_of(fleet, horizon)
        self.weight, self.max_mw = np.zeros(len(fleet)), np.zeros(len(fleet), np.int64)
        self._agents: list[tuple[int, Guarded]] = []
        for index, vehicle in vehicles(fleet):
            agent = Guarded(model, vehicle, horizon)
            default_kwh = vehicle.energy_kwh or self._weight_without_energy(agent)
            self.weight[index] = agent.weight(default_kwh)
            self.max_mw[index] = min(scale_kw(vehicle) * MILLIWATTS_PER_KW, MAX_PROFILE_MILLIWATTS)
            self._agents.append((int(rows[index]), agent))

    def answer(self, store: Store, query: Query) -> None:
        def profile(row: int, agent: Guarded, held_kw: Floats) -> Floats:
            weight, key = float(store.weight[row]), int(store.key[row])
            return self._profile(agent, query, held_kw, weight, key)

        self._ask(store, query.round, profile)

    def _ask(
        self, store: Store, round: int, profile: Callable[[int, Guarded, Floats], Floats]
    ) -> None:
        for row, agent in self._agents:
            if not store.asked[row]:
                continue
            window = agent.vehicle.window
            span = slice(store.offset[row], store.offset[row + 1])
            held_kw = np.zeros(self.horizon.slots)
            held_kw[window.start : window.stop] = to_kw(store.held[span])
            agent.enter_round(round)
            store.offer[span] = whole_milliwatts(profile(row, agent, held_kw))
            store.offered[row] = True

    @abstractmethod
    def _weight_without_energy(self, agent: Guarded) -> float:
        """The default weight of a load that asks for no net energy, as a battery does."""

    @abstractmethod
    def _profile(
        self, agent: Guarded, query: Query, held_kw: Floats, weight: float, key: int
    ) -> Floats:
        """One agent's answer, in kW over its window."""


class ConvexCohort(CalledCohort):
    """Every rule but CHEAPEST is a projection of some point."""

    convex = True

    def __init__(self, fleet: Fleet, rows: Ints, horizon: Horizon, model: CustomModel) -> None:
        super().__init__(fleet, rows, horizon, model)
        self.bounded = writes_cheapest(model.agent_class)
        if writes_own_cost(model.agent_class):
            self.own_price = max((steepest(agent) for _, agent in self._agents), default=0.0)
            self.own_price /= horizon.slot_hours
        self._plans: dict[str, Ints] = {}
        if (past := fleet.past) is not None:
            self._plans = {fleet.ids[i]: past.plan[i] for i in past.planned.nonzero()[0].tolist()}

    def _weight_without_energy(self, agent: Guarded) -> float:
        # Only the set {0} takes an irregular point and its opposite both to zero.
        point = scale_kw(agent.vehicle) * np.cos(np.arange(self.horizon.slots) + 1.0)
        answers = [whole_milliwatts(agent.profile("project", sign * point)) for sign in (1, -1)]
        return float(to_kw(np.abs(answers).sum(axis=1)).max()) * self.horizon.slot_hours

    def _profile(
        self, agent: Guarded, query: Query, held_kw: Floats, weight: float, key: int
    ) -> Floats:
        if query.rule == CHEAPEST:
            return _cheapest(agent, query.signal, held_kw)
        if query.rule == PROJECT:
            point = algorithm1.point(held_kw, weight, query.signal)
        elif query.rule in (BEST, PROPOSE):
            if query.stiffness > 0.0:
                return _step_under_limit(agent, query, held_kw)
            point = held_kw - query.signal
        elif query.rule == START and agent.vehicle.id in self._plans:
            point = to_kw(self._plans[agent.vehicle.id])
        elif query.rule == START:
            delay = np.random.default_rng([query.seed, key, query.round]).random()
            point = full_power_run(agent.vehicle, self.horizon, delay)
        else:
            point = full_power_run(agent.vehicle, self.horizon)
        return agent.profile("project", point)

    def answer_limits(self, store: Store, prices: PriceSignal) -> None:
        """A proximal step. It ignores the room and the cuts, which a set need not allow."""

        def profile(row: int, agent: Guarded, held_kw: Floats) -> Floats:
            price, reward = (
                prices.price[prices.node[row]],
                prices.reward * (prices.wanted[row] >= 0),
            )
            window = slice(agent.vehicle.window.start, agent.vehicle.window.stop)
            own_kw, hours = held_kw[window].copy(), self.horizon.slot_hours
            priced = prices.own_costs and self.own_price is not None
            if prices.bound:
                price, least = price - reward, 0.0
                if priced:  # a convex cost lies above its tangent
                    price[window] += (slopes := agent.own_cost_gradient(own_kw)) / hours
                    least = (agent.own_cost(own_kw) - float(slopes @ own_kw)) / hours
                cheapest_kw = _cheapest(agent, price, held_kw)
                prices.least[row] = (least + price[window] @ cheapest_kw) * MILLIWATTS_PER_KW
                return cheapest_kw
            if prices.centre.size:
                centre = prices.centre[store.offset[row] : store.offset[row + 1]]
                held_kw[window] = centre / MILLIWATTS_PER_KW
            # Users' projections need not be exact for a distant point.
            step = min(_step_size(prices, row), _FARTHEST * scale_kw(agent.vehicle) / prices.reward)
            need_kw = (prices.wanted[row] - prices.charged[row]) / MILLIWATTS_PER_KW
            lift_kw = step * reward * (prices.worth[row] if prices.worth.size else 1.0)
            if not priced:
                return _rewarded(agent, held_kw - step * price, lift_kw, need_kw)

            def nearest(point_kw: Floats, share: float) -> Floats:
                held_kw[window] = point_kw
                return _rewarded(agent, held_kw, share * lift_kw, need_kw)

            point_kw = (held_kw - step * price)[window]
            return proximal_step(agent, nearest, point_kw, own_kw, step / hours)

        self._ask(store, prices.round, profile)

    def account(self, store: Store, profiles: Ints, account: Account) -> None:
        for row, agent in self._agents if self.own_price is not None else ():
            cost = agent.own_cost(to_kw(profiles[store.offset[row] : store.offset[row + 1]]))
            account.cost[row] += cost * MILLIWATTS_PER_KW / self.horizon.slot_hours


class RuleCohort(CalledCohort):
    """`respond` is called once in each round, and never for the uncontrolled load."""

    bounded = False
    own_rule = True
    _holds_plain_run = False

    def answer(self, store: Store, query: Query) -> None:
        if query.rule == ARRIVAL:
            self._holds_plain_run = query.round > 0
        elif self._holds_plain_run:
            # If its proposals were refused, the schedule would hold a profile that it never chose.
            raise InputError(
                f"this method starts from uncontrolled charging, but model {self._name} is a "
                "valleyfill.Agent, which only follows its own rule; use --method paper or fast"
            )
        super().answer(store, query)

    def _weight_without_energy(self, agent: Guarded) -> float:
        return scale_kw(agent.vehicle)  # an hour at full power

    def _profile(
        self, agent: Guarded, query: Query, held_kw: Floats, weight: float, key: int
    ) -> Floats:
        if query.rule == ARRIVAL:
            window = agent.vehicle.window
            return full_power_run(agent.vehicle, self.horizon)[window.start : window.stop]
        g = query.signal.copy() if query.rule == PROJECT else query.signal / query.total_weight
        signal = Signal(int(query.round), g, query.total_weight or None, weight, held_kw)
        return agent.profile("respond", signal)

    def answer_limits(self, store: Store, prices: PriceSignal) -> None:
        """Its g is its node's price, scaled as the total load is: to kW, and divided by C."""
        total_weight = prices.total_weight

        def profile(row: int, agent: Guarded, held_kw: Floats) -> Floats:
            node, weight = prices.node[row], float(store.weight[row])
            g = prices.price[node] * _step_size(prices, row) / total_weight
            return agent.profile("respond", Signal(prices.round, g, total_weight, weight, held_kw))

        self._ask(store, prices.round, profile)


def _step_size(prices: PriceSignal, row: int) -> float:
    """τ in kW."""
    return float(0.5 * prices.power[row] / (prices.curvature[prices.node[row]] * MILLIWATTS_PER_KW))


def _rewarded(agent: Guarded, point_kw: Floats, lift_kw: float, need_kw: float) -> Floats:
    """project(point + λ) for the least λ in [0, lift_kw] that meets the need, by bisection."""
    low, high, slack_kw = 0.0, lift_kw, _SLACK_KW * len(agent.vehicle.window)
    kw = agent.profile("project", point_kw + high)
    if not lift_kw or kw.sum() <= need_kw + slack_kw:
        return kw
    if (unlifted := agent.profile("project", point_kw.copy())).sum() >= need_kw:
        return unlifted
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if (trial := agent.profile("project", point_kw + middle)).sum() < need_kw:
            low = middle
        else:
            high, kw = middle, trial
    return kw


def full_power_run(vehicle: Vehicle, horizon: Horizon, delay: float = 0.0) -> Floats:
    """Full power until the energy is met, after a share `delay` < 1 of the slots to spare."""
    kw = np.zeros(horizon.slots)
    window = vehicle.window
    if vehicle.max_kw > 0.0:
        needed = vehicle.energy_kwh / (vehicle.max_kw * horizon.slot_hours)
        start = window.start + int(delay * (max(0, len(window) - math.ceil(needed)) + 1))
        shares = np.clip(needed - np.arange(window.stop - start), 0.0, 1.0)
        kw[start : window.stop] = vehicle.max_kw * shares
    return kw


def scale_kw(vehicle: Vehicle) -> float:
    """A positive power of about the vehicle's size."""
    return vehicle.max_kw if vehicle.max_kw > 0.0 else 1.0


def _step_under_limit(agent: Guarded, query: Query, held_kw: Floats) -> Floats:
    """The better of two projected steps: one suits slots below the knee, one those above it."""
    slope = query.signal + query.stiffness * np.maximum(0.0, query.signal - query.knee)
    window = slice(agent.vehicle.window.start, agent.vehicle.window.stop)
    e, knee = query.signal[window], query.knee[window]

    def least_rise(kw: Floats) -> float:
        change = _FRACTIONS * (kw - held_kw[window])
        before, after = np.maximum(0.0, e - knee), np.maximum(0.0, e - knee + change)
        rise = change * (2.0 * e + change) + query.stiffness * (after - before) * (after + before)
        return float(rise.sum(axis=1).min())

    long = agent.profile("project", held_kw - slope)
    if (np.maximum(e, e + long - held_kw[window]) <= knee).all():
        return long
    short = agent.profile("project", held_kw - slope / (1.0 + query.stiffness))
    return min(long, short, key=least_rise)


def _cheapest(agent: Guarded, price: Floats, held_kw: Floats) -> Floats:
    """The user's minimiser, unless the profile in hand proves that it would falsify the bound."""
    kw = agent.profile("cheapest", price.copy())
    window = slice(agent.vehicle.window.start, agent.vehicle.window.stop)
    excess = price[window] @ (kw - held_kw[window])
    if held_kw.any() and excess > _SLACK_KW * np.abs(price[window]).sum():
        raise agent.fault(
            "cheapest",
            f"returned a profile that costs {excess:g} more than one that project() allows",
        )
    return kw
