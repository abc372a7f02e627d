"""Sharing ADMM (Boyd et al. 2011, §7.3), with each limit and term of the goal as a shared row."""

from valleyfill.broker.method import Ask, Method, State


class Admm(Method):
    """A vehicle of power c pays the penalty `rho` / c for each row that it counts towards.

    `rho` is in multiples of the price's range. With 1, a price that is higher by that range moves a
    vehicle in one row by its whole power.
    """

    keeps_limits = True
    rounds = 500

    def __init__(self, rho: float = 1.0) -> None:
        if not rho > 0:
            raise ValueError("rho must be positive")
        self.rho = rho

    def ask(self, state: State) -> Ask:
        problem = state.problem
        if state.round == 2:
            self.duals = problem.first_duals
        rho = self.rho * problem.price_range
        # The coordinator's copy of the rows' loads minimises the goal within the limits. The duals
        # move by its distance from the true loads, and the penalty's slope is that move once more.
        before = self.duals
        self.duals = problem.dual_step(before, problem.loads(problem.node_kw), rho)
        price = problem.prices(2 * self.duals - before)
        return Ask("step", price, step=1 / (rho * problem.depth), duals=self.duals)
