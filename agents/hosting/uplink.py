"""`--uplink`: what a process reports of its changes, where that is not what its vehicles do.

What the coordinator has got wrong so far is added to the next change before that is distorted
(error feedback). So its sums are off by the last round's error alone.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from valleyfill.agents.algorithms.draws import stream, uniform
from valleyfill.agents.custom.watch import AgentError
from valleyfill.agents.hosting.population import Population
from valleyfill.agents.hosting.store import keys_of
from valleyfill.protocol.levels import pack_levels, unpack_levels
from valleyfill.protocol.messages import RECOUNT, SEEK, WHOLE, Reply, Signal, Verdict, Welcome
from valleyfill.protocol.rows import pack_rows
from valleyfill.protocol.units import Floats, Ints, Keys, to_kw, to_milliwatts
from valleyfill.support.jit import kernel

Distortion = Callable[[Floats], Any]

_MOST_KW = 1e6  # of what a user's function returns beyond its input


class Uplink:
    """Its rows are the sums that the process sends; or its vehicles, if each has its own link."""

    def __init__(
        self, population: Population, name: str, form: Welcome, function: Distortion | None
    ) -> None:
        self._population, self._seed, self._function = population, form.seed, function
        self._bits, self._noise_kw = int(form.uplink.get("bits", 0)), form.uplink.get("noise_kw")
        count, limits = len(population.fleet), SEEK in form.rules
        self.by_vehicle = "by_vehicle" in form.uplink
        if self.by_vehicle:
            self._row, self._keys = np.arange(count), population.store.key
        else:
            self._row = population.pricing.group if limits else np.zeros(count, np.int64)
            rows = 2 * len(population.nodes) if limits else 1
            self._keys = keys_of([f"{name}/{row}" for row in range(rows)])
        self._used = np.unique(self._row[population.store.weight > 0])
        self._error, self._change, self._meant, self._report = np.zeros(
            (4, len(self._keys), form.slots), np.int64
        )

    def distort(self, signal: Signal) -> None:
        """Call it once the population has answered a signal that is `inexact`."""
        self._change = self._population.sums(self._row, len(self._keys), signal)
        self._meant = meant = self._change + self._error
        if self._function is not None:
            meant[self._used] = [self._called(row) for row in meant[self._used]] or 0
        if self._noise_kw:
            noise = np.empty((len(self._used), meant.shape[1]))
            _normal(self._seed, self._keys[self._used], signal.round, noise)
            meant[self._used] += to_milliwatts(self._noise_kw * noise)
        self._report = meant
        if self._bits:
            given = unpack_levels(
                pack_levels(meant, self._bits), self._bits, meant.shape[1], 0, len(meant)
            )
            self._report = np.vstack([given, 0 * meant[len(given) :]])

    def put(self, reply: Reply, start: int = 0, stop: int | None = None) -> None:
        """Give a reply these rows of the report, in place of the true ones."""
        if not self._bits:
            reply.rows = pack_rows(self._report[start:stop], start)
        elif levels := pack_levels(self._meant[start:stop], self._bits, start):
            reply.levels, reply.bits, reply.first = levels, self._bits, start

    def sums(self, group: Ints, groups: int) -> Ints:
        """The report, added up by each vehicle's group."""
        sums, of_row = (
            np.zeros((groups, self._report.shape[1]), np.int64),
            0 * self._keys.astype(int),
        )
        of_row[self._row] = group
        np.add.at(sums, of_row, self._report)
        return sums

    def commit(self, signal: Signal, verdict: Verdict | None) -> None:
        if signal.inexact:
            taken = WHOLE if verdict is None else verdict.fractions[0]
            self._error += np.rint((self._change - self._report) * (taken / WHOLE)).astype(np.int64)
        elif signal.rule == RECOUNT:  # it leaves out the relaxed profiles
            self._error[self._row[self._population.convex]] = 0

    def _called(self, row: Ints) -> Ints:
        assert self._function is not None
        try:
            kw = np.asarray(self._function(to_kw(row)), np.float64)
            if kw.shape != row.shape or not (np.abs(kw - to_kw(row)) < _MOST_KW).all():
                raise ValueError(f"it must return {len(row)} finite numbers, in kW")
        except Exception as error:
            raise AgentError(f"the function of --uplink failed: {error!r}") from error
        return to_milliwatts(kw)


@kernel
def _normal(seed: int, keys: Keys, round: int, out: Floats) -> None:
    """Standard normal draws by the Box-Muller transform, apart from those of the models."""
    for row in range(len(keys)):
        draws = stream(seed, keys[row], -round)
        for t in range(out.shape[1]):
            size = math.sqrt(-2.0 * math.log(1.0 - uniform(draws, 2 * t)))
            out[row, t] = size * math.cos(2.0 * math.pi * uniform(draws, 2 * t + 1))
