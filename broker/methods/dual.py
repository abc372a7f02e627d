"""Dual decomposition: projected subgradient steps on the duals, and a mean of the answers."""

from valleyfill.broker.method import Ask, Method, State
from valleyfill.protocol.units import Floats


class Dual(Method):
    """Each vehicle answers with its cheapest profile, and holds the mean of its answers.

    The k-th dual step is `step` · R / (G · √k), the usual one for subgradients. No useful price is
    above the reward R, and no excess is above the power G of all the vehicles. Round k has the
    weight k in the mean of the answers, and in that of the duals at which the bound is taken.
    """

    keeps_limits = True
    rounds = 500

    def __init__(self, step: float = 1.0) -> None:
        if not step > 0:
            raise ValueError("step must be positive")
        self.step = step

    def ask(self, state: State) -> Ask:
        if state.round == 2:
            self.duals = self.mean = state.problem.first_duals
        return Ask("cheapest", state.problem.prices(self.duals), duals=self.mean)

    def common_step(self, state: State, change_kw: Floats) -> float:
        problem, k = state.problem, state.round - 1
        answered, weight = problem.loads(problem.node_kw + change_kw), 2 / (k + 1)
        self.duals = problem.dual_step(self.duals, answered, self.step * problem.reward / k**0.5)
        self.mean = self.mean + weight * (self.duals - self.mean)
        return weight
