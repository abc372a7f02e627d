"""The ids that have joined, in eight bytes each."""

from collections.abc import Sequence

import numpy as np

from valleyfill.protocol.units import Ints


class Census:
    def __init__(self) -> None:
        self._count = 0
        self._ids: list[Sequence[str]] = []
        self._hashes: list[Ints] = []  # each is sorted, and over twice as long as the next

    def enter(self, ids: Sequence[str], count: int, evs: int) -> str | None:
        """Add `count` vehicles to a fleet of `evs` in all; or add none of them, and say why."""
        own = np.fromiter(map(hash, ids), np.int64, len(ids))
        own.sort()
        alike = [own[1:][own[1:] == own[:-1]]]
        alike += [own[run.take(run.searchsorted(own), mode="clip") == own] for run in self._hashes]
        if any(map(len, alike)):
            suspects = set(np.concatenate(alike).tolist())
            mine = [name for name in ids if hash(name) in suspects]
            known = {name for each in self._ids for name in each if hash(name) in suspects}
            if (twice := next((name for name in mine if name in known), None)) is not None:
                return f"vehicle {twice} has already joined through another process"
            if len(set(mine)) < len(mine):
                return "it names a vehicle twice"
        if count > (room := evs - self._count):
            return (
                f"it brings {count} vehicles, but {self._count} have already joined "
                f"and --evs leaves room for {room}"
            )
        self._count += count
        if self._count == evs or not len(ids):
            self._ids, self._hashes = [], []
            return None
        while self._hashes and len(self._hashes[-1]) <= 2 * len(own):
            own = np.concatenate([self._hashes.pop(), own])
            own.sort()
        self._ids.append(ids)
        self._hashes.append(own)
        return None
