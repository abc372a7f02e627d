"""Frank-Wolfe, as Zhang, Kekatos and Giannakis apply it to charging (arXiv 1510.00403)."""

from valleyfill.broker.method import Ask, Method, State
from valleyfill.protocol.units import Floats

_HALVINGS = 16  # a common step has 16 bits


class FrankWolfe(Method):
    """Each vehicle answers with its cheapest profile at the gradient, and all step towards those.

    Step k is the method's usual 2 / (k + 2). With `line_search` it is the best one on the sums,
    which zigzags and so ends further from the optimum. The method heeds no limit, and no kink of
    the goal such as a demand charge. Only the repair makes its schedule keep the limits.
    """

    keeps_limits = True
    rounds = 200

    def __init__(self, line_search: bool = False) -> None:
        if line_search not in (False, True):
            raise ValueError("line_search must be true or false")
        self.line_search = line_search

    def ask(self, state: State) -> Ask:
        problem = state.problem
        return Ask("cheapest", problem.prices(problem.gradient(problem.node_kw)))

    def common_step(self, state: State, change_kw: Floats) -> float:
        if not self.line_search:
            return 2 / (state.round + 1)  # its first step is in round 2
        problem, low, high = state.problem, 0.0, 1.0
        for _ in range(_HALVINGS):
            step = (low + high) / 2
            price = problem.prices(problem.gradient(problem.node_kw + step * change_kw))
            falls = ((price - problem.reward) * change_kw).sum() < 0
            low, high = (step, high) if falls else (low, step)
        return high
