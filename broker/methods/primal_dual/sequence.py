"""Which stage follows which, and how the budget of rounds is divided among them.

    review → least cost → most energy → fair share → round → anneal → refit → repair → conclude

A step makes its stage, or returns None if the run does not need it. Solves end when they have
converged; the shares of the budget matter only to those that do not.
"""

import math
from collections.abc import Callable

from valleyfill.broker.constrained import UNREVIEWED, PriceAsk
from valleyfill.broker.method import Method
from valleyfill.broker.methods.primal_dual import constants
from valleyfill.broker.methods.primal_dual.own_rounds import OwnRounds
from valleyfill.broker.methods.primal_dual.placing import Annealing, Rounding
from valleyfill.broker.methods.primal_dual.repair import Curtail, Descend, TopUp
from valleyfill.broker.methods.primal_dual.solving import LeastCost, MostEnergy, Polish, Solve
from valleyfill.broker.methods.primal_dual.stage import Count, Stage
from valleyfill.broker.methods.primal_dual.state import SolverState
from valleyfill.protocol.reward import MET_KWH
from valleyfill.protocol.units import Ints

Step = Callable[["Sequence"], Stage | None]


class Sequence:
    def __init__(self, state: SolverState, held: bool, own: Method | None = None) -> None:
        plan = state.plan
        self.state = state
        self.stage: Stage = Count(state, held)
        self.stop_reason = ""
        self._end = state.round + plan.rounds - min(constants.REPAIR_ROUNDS, plan.rounds // 4)
        if not plan.online:  # for a cut, two top-ups and a descent
            self._end -= 4 * state.sampled_rounds
        self._tolerance, self._placing = plan.tolerance, constants.PLACING_ROUNDS
        self._steps = [*_SOLVE, Sequence.polish_at_once, *_FINISH]
        if plan.online:
            self._tolerance = max(plan.tolerance, constants.ROUGH_TOLERANCE)
            self._steps, self._placing = [*_DECIDE], constants.ONLINE_PLACING_ROUNDS
        elif state.whole_count:
            self._tolerance = max(plan.tolerance, constants.LOOSE_TOLERANCE)
        self._placing *= state.slowness
        self._relaxed = state.whole_count > 0 and not state.legacy
        self._short, self._polished, self._reviews, self._passes = False, 0, 0, 1
        self._refinements = 0 if plan.online or state.is_large else constants.REFINEMENTS
        self._duals, self._kwh = state.duals, 0.0  # of an earlier solve, to compare with
        self._own: OwnRounds | None = None
        self._polish: Polish | None = None  # until the cut that follows it
        if own is not None:  # nothing refines its schedule, which would not be its own then
            rounds: Step = lambda run: run.own_rounds(own)  # noqa: E731
            self._steps = [_CALIBRATE, rounds, Sequence.after_own, *_FINISH]
            self._refinements, self._polished = 0, constants.POLISHES

    def ask(self) -> PriceAsk | None:
        """The next round's question; None at the end of the run."""
        while (asked := self.stage.ask()) is None and self._steps:
            stage: Stage | None = None if self.state.is_exact else Count(self.state, held=True)
            while stage is None and self._steps:
                stage = self._steps.pop(0)(self)
            if stage is None:
                break
            self.stage = stage
        return asked

    @property
    def _load(self) -> Ints:
        return self.state.load(self._relaxed)

    @property
    def _now(self) -> int:
        """Online the budget is small, so the solve, the placing and the refit each have it all."""
        return 2 if self.state.plan.online else self.state.round

    @property
    def _left(self) -> int:
        return max(0, self._end - self._now)

    @property
    def _left_to_solve(self) -> int:
        """Of the rounds that are left, those that placing and refitting do not need."""
        state, left = self.state, self._left
        if state.whole_count and not state.plan.online:
            left -= min(self._placing, left // 2)
            left -= left // 3 * state.has_convex
        return left

    def _then(self, step: Step) -> None:
        self._steps.insert(0, step)

    def _solve(self, kind: type[Solve], share: int = 1, tolerance: float = 0.0) -> Solve:
        """With one in `share` of the rounds. Only a solve that has them all polishes."""
        rounds, tolerance = self._left_to_solve // share, max(tolerance, self._tolerance)
        last = share == 1 and not self.state.plan.online
        return kind(self.state, rounds, tolerance, self._relaxed, last)

    def own_rounds(self, method: Method) -> Stage:
        rounds = self._left_to_solve - min(constants.OWN_REPAIR_ROUNDS, self._left // 4)
        self._own = OwnRounds(self.state, method, rounds, self._tolerance)
        return self._own

    def after_own(self) -> None:
        """Loads that move whole are placed only if the method has left them relaxed."""
        assert self._own is not None
        self._relaxed = self._own.problem.relaxed
        self._short = self.state.is_short(self._load)
        if not self._relaxed:
            self._steps.remove(Sequence.round)

    def review(self) -> Stage | None:
        """On a grid, a rough solve shows the power flow where the linear rows are wrong."""
        if self.state.rows.network.review is None or self._reviews == constants.EARLY_REVIEWS:
            return None
        self._reviews += 1
        self._then(Sequence.correct)
        kind = MostEnergy if self.state.goal.energy_only else LeastCost
        return self._solve(kind, constants.PASSES, constants.ROUGH_TOLERANCE)

    def correct(self) -> None:
        if not self.state.review(self._load, final=False):
            self._then(Sequence.review)

    def least_cost(self) -> Stage | None:
        return None if self.state.goal.energy_only else self._solve(LeastCost)

    def most_energy(self) -> Stage | None:
        state = self.state
        if not state.goal.energy_only and not state.is_short(self._load):
            return None
        self._duals, self._kwh = state.duals, state.feasible_kwh(self._load)
        state.scales.weight = state.scales.reward
        self._then(Sequence.compare_energies)
        exact = state.is_tree or state.goal.energy_only
        return self._solve(MostEnergy, 2, 0.0 if exact else constants.LOOSE_TOLERANCE)

    def compare_energies(self) -> Stage | None:
        """If the goal has cost energy, V was too low."""
        state, with_goal_kwh = self.state, self._kwh
        self._short, self._kwh = state.is_short(self._load), state.feasible_kwh(self._load)
        if state.goal.energy_only:
            self._duals = state.duals
        else:
            state.duals = self._duals
            lost = with_goal_kwh < self._kwh * (1 - constants.ENERGY_LOSS)
            if lost and not (state.is_tree and state.assembly.own_price is None):
                state.scales.reward *= constants.LEVERAGE
        if self._short:
            state.scales.weight = state.scales.reward
            return self.fair_share()
        return self._solve(MostEnergy if state.goal.energy_only else LeastCost)

    def fair_share(self) -> Stage:
        state = self.state
        plain = state.is_tree or state.plan.online
        state.scales.fairness = constants.FAIRNESS if plain else constants.COSTLY_FAIRNESS
        scales = state.scales
        if steps := len(state.assembly.classes) - 1:
            step = (1 + scales.fairness) * constants.PRECEDENCE
            room = min(1.0, constants.DEAREST / (4 * step * steps))  # in a price on the wire
            scales.fairness, scales.precedence = scales.fairness * room, step * room
            scales.weight *= 1.0 if state.plan.online else state.top_worth
        if plain:
            return self._solve(Solve)
        self._then(Sequence.weaken)
        return self._solve(Solve, 6)

    def weaken(self) -> Stage:
        """Off a tree fairness costs energy, about as its square. Aim at a quarter of the most."""
        state = self.state
        loss = 1 - state.feasible_kwh(self._load) / (self._kwh or 1.0)
        if loss <= constants.ENERGY_LOSS or not self._kwh:
            return self._solve(Solve)
        less = max(constants.REFINING, (constants.ENERGY_LOSS / loss) ** 0.5 / 2)
        state.scales.fairness *= less
        unfair = self._duals.limits
        state.duals = state.duals._replace(limits=unfair + less * (state.duals.limits - unfair))
        if self._left_to_solve <= 2 * constants.OVERTIME_ROUNDS:
            return self._solve(Solve)
        self._then(Sequence.weaken)
        return self._solve(Solve, 3)

    def round(self) -> Stage | None:
        state, first = self.state, self._passes == 1
        if first and state.plan.online:
            self._short = state.is_short(self._load)
        if not state.whole_count:
            return None
        left = self._left * (state.slowness if state.plan.online else 1)
        rounds = min(self._placing, left // (1 + state.has_convex))
        annealed = int(rounds * constants.ANNEALED_SHARE)
        self._then(lambda run: Annealing(run.state, annealed, run._short))
        return Rounding(state, rounds - annealed, self._short, first and self._relaxed)

    def refit(self) -> Stage | None:
        """The convex loads, around the others. It leaves half of the rounds to a further pass."""
        state = self.state
        if not (self._relaxed and state.has_convex):
            return None
        rounds = self._left // (1 if self._passes > self._refinements else 2)
        tolerance = self._tolerance if state.plan.online else state.plan.tolerance
        return Solve(state, rounds, tolerance, relaxed=False, last=not state.plan.online)

    def solve_again(self) -> Stage | None:
        state = self.state
        if state.whole_count:
            return None
        fair, energy_only = state.scales.fairness, state.goal.energy_only
        return self._solve(Solve if fair else MostEnergy if energy_only else LeastCost)

    def top_up(self, lacked_kwh: float = math.inf) -> None:
        """Once more, and again while that halves what is lacking and rounds are left."""
        lacking_kwh = self.state.wanted_kwh - self.state.counted_kwh(self.state.load())
        if lacked_kwh == math.inf or (self._left and MET_KWH < lacking_kwh < lacked_kwh / 2):
            self._steps[:0] = [*_TOP_UP, lambda run: run.top_up(lacking_kwh)]

    def descend(self) -> Stage | None:
        """The convex loads. Their single moves cannot be judged on sums, so there they top up."""
        if not self.state.plan.private:
            return Descend(self.state, whole=False)
        self._steps[:0] = [_AMPLE_TOP_UP, *_TOP_UP[1:]] * (constants.DESCENTS // 2)
        return None

    def recount(self) -> Stage | None:
        """Verdicts change the vehicles' own costs by amounts that only they know."""
        state = self.state
        stale = state.whole_count and state.assembly.own_price is not None
        return Count(state, held=True) if stale else None

    def polish(self) -> Stage:
        self._polished += 1
        self._polish = Polish(self.state, self._left, self.state.plan.tolerance)
        return self._polish

    def polish_at_once(self) -> Stage | None:
        """A loose tolerance leaves more of an excess than a cut and top-ups can move."""
        state, solve = self.state, self.stage
        if not isinstance(solve, LeastCost) or state.whole_count or not state.is_tree:
            return None
        loose = min(solve.pdhg.excess, state.plan.tolerance) > constants.TOLERANCE
        able = self._left > constants.REPAIR_ROUNDS and not state.is_short(state.load())
        return self.polish() if loose and able else None

    def curtail(self) -> Stage:
        """The convex loads."""
        polish, self._polish = self._polish, None
        depth = constants.CUT_DEPTHS[0] if polish is None else polish.cut_depth
        return Curtail(self.state, whole=False, depth=depth)

    def conclude(self) -> None:
        """End the run, or add a pass: one that the limits need, or one that may do better."""
        state, load = self.state, self.state.load()
        broken = state.is_broken(load)
        kept = not broken and state.review(load, final=True)
        proved = state.gap(load) <= state.plan.tolerance
        if not self._short:
            wanting = state.is_short(load) or not (proved or state.whole_count)
        else:
            mixed = state.whole_count and state.has_convex
            wanting = bool(mixed) and state.energy_gap(load) > self._tolerance
        polish = kept and self._polished < (constants.POLISHES if proved else 1)
        polish &= not (state.whole_count or state.goal.energy_only)
        wanting &= self._left > constants.REPAIR_ROUNDS and not state.plan.online
        wanting &= polish or self._passes <= self._refinements
        if self._passes == constants.PASSES or (kept and not wanting):
            reason = (self._own and self._own.stop_reason) or (
                "settled" if self._left > constants.REPAIR_ROUNDS else "max_rounds"
            )
            reason = "gap" if proved else reason
            self.stop_reason = reason if kept or broken else UNREVIEWED  # the audit names a breach
            return
        if polish:
            self._steps = [Sequence.polish, *_FINISH]
            return
        if broken:  # users' agents, which cannot be curtailed, must be priced out
            state.aim_below(constants.MOST_MARGIN / 4 ** (constants.PASSES - 1 - self._passes))
        if kept:
            self._tolerance *= constants.REFINING
        else:
            self._end = max(self._end, self._now + constants.OVERTIME_ROUNDS * self._passes)
        self._passes, self._polished = self._passes + 1, 0
        self._steps = [Sequence.solve_again, Sequence.polish_at_once, *_FINISH]


_CALIBRATE: Step = lambda run: run.state.calibrate()  # noqa: E731
_CURTAIL: list[Step] = [
    lambda run: Curtail(run.state, whole=True, alone=True),
    Sequence.curtail,
    lambda run: Curtail(run.state, whole=True),
]
_AMPLE_TOP_UP: Step = lambda run: TopUp(run.state, whole=False, ample=True)  # noqa: E731
_TOP_UP: list[Step] = [
    lambda run: TopUp(run.state, whole=True),
    lambda run: TopUp(run.state, whole=False),
    *_CURTAIL,  # off a tree, one node's share of the room may rest on another's
]
_SOLVE: list[Step] = [_CALIBRATE, Sequence.review, Sequence.least_cost, Sequence.most_energy]
_FINISH: list[Step] = [
    Sequence.round,
    Sequence.refit,
    *_CURTAIL,
    _AMPLE_TOP_UP,
    *_TOP_UP,
    Sequence.top_up,
    lambda run: Descend(run.state, whole=True),
    Sequence.recount,
    Sequence.conclude,
]
# An online decision needs no proof, and where all fits a fair share is also the least cost.
_DECIDE: list[Step] = [
    _CALIBRATE,
    Sequence.fair_share,
    Sequence.round,
    Sequence.refit,
    *_CURTAIL,
    *_TOP_UP,
    lambda run: Descend(run.state, whole=True),
    Sequence.descend,
    Sequence.conclude,
]
