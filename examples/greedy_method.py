"""A coordinator method of your own: take only the best tenth of each round's proposals.

valleyfill --fleet residential --method examples/greedy_method.py:BestTenth
"""

from typing import Any

import numpy as np

import valleyfill


class BestTenth(valleyfill.Method):
    rounds = 60

    def ask(self, state: Any) -> valleyfill.Ask:
        if state.round == 1:
            return valleyfill.Ask("start")
        return valleyfill.Ask("propose", arbitrate=True)

    def choose(self, state: Any, moves: Any) -> Any:
        # The walk goes by falling gain, so any first part of it lowers the objective too.
        best = moves.order[: max(1, len(moves) // 10)]
        fractions = np.zeros(len(moves))
        fractions[best] = moves.walk()[best]
        return fractions

    def stop(self, state: Any) -> str | None:
        last = state.history[-1]
        return "nobody proposes" if last.complete and not last.proposed else None
