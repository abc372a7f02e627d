"""How good the schedule is after each round: its energy, its excess over the limits, the bound.

All of it follows from the sums that the rounds count, so a resumed run has it for every round.
"""

from dataclasses import replace
from typing import NamedTuple

from valleyfill.broker.constrained import ConstrainedMethod, Sums
from valleyfill.broker.plan import Plan
from valleyfill.broker.problem.allowed import SLACK_MW
from valleyfill.broker.problem.audit import Audit
from valleyfill.broker.problem.certificate import Certificate, certified
from valleyfill.broker.problem.network import Network
from valleyfill.broker.problem.rows import Rows
from valleyfill.protocol.units import MILLIWATTS_PER_KW, Ints, to_kw


class Iterate(NamedTuple):
    """The profiles that the vehicles hold after a round. The fields are columns of rounds.csv."""

    lower_bound: float | None  # the best that was certified so far
    excess_kw: float | None  # None without limits, or where the load by node is not known
    delivered_kwh: float


class _Proved(NamedTuple):
    """Of a `Certificate`, what its bound depends on. The rest is too large to keep for a round."""

    lines: list[tuple[float, float]]
    deliverable_kwh: float


class IterationStats:
    def __init__(self, plan: Plan, method: ConstrainedMethod | None) -> None:
        self._plan, self._method = plan, method
        self._rows: Rows | None = None
        self._proved: _Proved | None = None
        self._kwh = 0.0
        self._rounds: list[tuple[Iterate, _Proved | None]] = []

    def add(self, ev: Ints, lower_bound: float | None, sums: Sums | None) -> None:
        """Call it once the method has observed the round. `ev` is the vehicles' total load."""
        if self._plan.online:  # one plan of many, whose rounds are not reported
            return
        if self._method is not None and sums is not None and sums.bound is not None:
            found = self._method.certificate(0.0, 0.0)
            self._proved = _Proved(found.lines, found.deliverable_kwh)
        self._kwh = self._plan.horizon.slot_hours * float(to_kw(ev.sum()))
        iterate = Iterate(lower_bound, self._excess_kw(ev), round(self._kwh, 6))
        self._rounds.append((iterate, self._proved))

    def iterates(
        self, objective: float, bounded: bool, certificate: Certificate | None, audit: Audit | None
    ) -> list[Iterate]:
        """One for each round, given how the run ended. `bounded` if it ended with a bound.

        A bound under limits depends on the energy. Each is given for the energy at the end, so
        that all of them bound the final objective.
        """
        iterates = []
        for iterate, proved in self._rounds:
            bound = certified(objective, iterate.lower_bound)[0]
            if certificate is not None and proved is not None:
                unasked = certificate.unasked_kwh
                lines = [(base - reward * unasked, reward) for base, reward in proved.lines]
                then = replace(
                    certificate, lines=lines, deliverable_kwh=proved.deliverable_kwh + unasked
                )
                bound = then.bound(objective, self._kwh)[0]
            iterates.append(iterate._replace(lower_bound=bound if bounded else None))
        if iterates and audit is not None and iterates[-1].excess_kw is None:
            excess_kw = self._over(audit.network, audit.ev_mw)  # from the final profiles
            iterates[-1] = iterates[-1]._replace(excess_kw=excess_kw)
        return iterates

    def _excess_kw(self, ev: Ints) -> float | None:
        plan, method = self._plan, self._method
        if plan.network is None:
            if (limit_kw := plan.objective.limit_kw) is None:
                return None
            return round(max(0.0, float((plan.base_kw + to_kw(ev)).max()) - limit_kw), 6)
        if method is not None:
            return self._over(method.network, method.node_load)
        return self._over(plan.network, ev[None]) if len(plan.network.nodes) == 1 else None

    def _over(self, network: Network, node_load: Ints) -> float:
        """The most by which the vehicles break a limit, or make a breach worse, in any slot."""
        if self._rows is None or self._rows.network is not network:
            self._rows = Rows(network)
        excess = float(self._rows.allowed.excess(self._rows.loads(node_load)).max(initial=0.0))
        return round(excess / MILLIWATTS_PER_KW, 6) if excess > SLACK_MW else 0.0
