"""The checkpoint: a file to which each finished round is appended, or online each decision.

A record is its length and CRC-32 (two little-endian 32-bit integers) and then a msgpack map. The
first record is the header. A record that was cut short by a crash is ignored and written over.
"""

import os
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgpack

from valleyfill.broker.constrained import Sums
from valleyfill.broker.links.timeline import Leg, Passage
from valleyfill.broker.method import Round
from valleyfill.broker.peers.round_log import Past, Ruling
from valleyfill.broker.rounds.ledger import Entry, Ledger, Timing
from valleyfill.protocol.errors import InputError, RunError
from valleyfill.protocol.traffic import SETUP, Line, Traffic

FORMAT = 1
_PREFIX = struct.Struct("<II")
_SYNC_SECONDS = 1.0  # a power cut costs at most so much; a killed process costs nothing


def _records(data: bytes) -> Iterator[tuple[dict[str, Any], int]]:
    """Each whole record, with the position after it."""
    position = 0
    while position + _PREFIX.size <= len(data):
        size, checksum = _PREFIX.unpack_from(data, position)
        position += _PREFIX.size + size
        body = data[position - size : position]
        if not size or position > len(data) or zlib.crc32(body) != checksum:
            return
        yield msgpack.unpackb(body), position


def _stored(lines: list[Line]) -> list[tuple[object, ...]]:
    """Without the tier, which is the coordinator's."""
    return [line[:-1] for line in lines]


def is_journal(path: Path) -> bool:
    """Also one whose header a crash cut short, down to nothing."""
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(64)
    return not head or bool(head.startswith(msgpack.packb("format"), _PREFIX.size + 1))


def read_header(path: Path) -> dict[str, Any]:
    """Without the rounds, which may be many. Empty if it was cut short."""
    with path.open("rb") as file:
        prefix = file.read(_PREFIX.size)
        data = prefix + file.read(int.from_bytes(prefix[:4], "little"))
    return next((record for record, _ in _records(data)), {})


class Journal:
    def __init__(self, path: Path) -> None:
        """Read what is stored. Nothing is written before `start`."""
        self._path = path
        self.header: dict[str, Any] | None = None
        self.entries: list[Entry] = []
        self.decisions: list[dict[str, Any]] = []  # what an online run has in their place
        self._traffic: list[Line] = []
        self._fleet_digest: str | None = None
        self._size = 0
        self._descriptor: int | None = None
        self._synced = 0.0
        self.rounds = 0  # stored so far
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"cannot read the checkpoint {path}: {error.strerror}") from None
        for record, self._size in _records(data):
            self._read(record)

    def start(self, header: dict[str, Any]) -> None:
        """Open the file to go on with it. `header` is stored if there is none yet."""
        with self._writing():
            self._path.parent.mkdir(parents=True, exist_ok=True)
            flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
            self._descriptor = os.open(self._path, flags, 0o666)
            os.ftruncate(self._descriptor, self._size)
        if self.header is None:
            self.header = {"format": FORMAT, **header}
            self._write(self.header)

    def begin(self, ledger: Ledger, traffic: Traffic) -> None:
        """Once everyone has joined: bring the ledger to where the stored run was."""
        if self._fleet_digest not in (None, ledger.assembly.digest):
            raise InputError(
                f"cannot resume {self._path.parent.parent}: the agent processes or their "
                "vehicles are not those of the stored run"
            )
        self._write({"fleet": ledger.assembly.digest, "traffic": _stored(traffic.stage(SETUP, 0))})
        for entry in self.entries:
            ledger.apply(entry, stored=True)
        for line in self._traffic:
            traffic.restore(line)
        self.entries = []

    def append(self, entry: Entry, traffic: list[Line]) -> None:
        verdicts = entry.past.verdicts.items()
        self._write(
            {
                "signal": entry.past.signal,
                "counted": entry.past.counted,
                "verdicts": [
                    (member, each.taken.tolist(), each.fractions.tolist())
                    for member, each in verdicts
                ],
                "changes": entry.changes,
                "outcome": vars(entry.outcome),
                "lower_bound": entry.lower_bound,
                "timing": vars(entry.timing),
                "traffic": _stored(traffic),
                **({} if entry.sums is None else {"sums": entry.sums.packed()}),
                **({} if entry.passage is None else {"passage": entry.passage}),
            }
        )
        self.rounds += 1

    def append_decision(self, decision: dict[str, Any], rounds: int) -> None:
        self._write({"decision": decision, "rounds": rounds})
        self.rounds += rounds

    def drop_decisions(self, kept: int) -> None:
        """Withdraw all stored decisions but the first so many."""
        self._write(record := {"decisions_kept": kept})
        self._read(record)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _read(self, record: dict[str, Any]) -> None:
        if self.header is None:
            if record.get("format") != FORMAT:
                raise InputError(
                    f"the checkpoint {self._path} has format {record.get('format')}, and this "
                    f"release reads format {FORMAT}: resume it with a newer one"
                )
            self.header = record
            return
        if "decision" in record:
            self.decisions.append(record["decision"])
            self.rounds += record["rounds"]
            return
        if "decisions_kept" in record:
            del self.decisions[record["decisions_kept"] :]
            self.rounds = sum(len(each["history"]) for each in self.decisions)
            return
        self._traffic += (Line(*line) for line in record["traffic"])
        if "fleet" in record:
            self._fleet_digest = record["fleet"]
            return
        verdicts = {
            member: Ruling.of(taken, fractions) for member, taken, fractions in record["verdicts"]
        }
        self.rounds += 1
        past = Past(record["signal"], record["counted"], verdicts)
        outcome, timing = Round(**record["outcome"]), Timing(**record["timing"])
        sums = Sums(*record["sums"]) if "sums" in record else None
        if "tally" in record:  # of version 1.1.0, whose rows add up to the same load at each node
            sums = Sums(record["tally"][0])
        stored = record.get("passage")
        passage = None if stored is None else Passage(Leg(*stored[0]), *stored[1:])
        self.entries.append(
            Entry(past, record["changes"], outcome, record["lower_bound"], timing, sums, passage)
        )

    def _write(self, record: dict[str, Any]) -> None:
        assert self._descriptor is not None
        body = msgpack.packb(record)
        rest = memoryview(_PREFIX.pack(len(body), zlib.crc32(body)) + body)
        with self._writing():
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._descriptor)
                self._synced = time.monotonic()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot write the checkpoint {self._path}: {error.strerror}. "
                "What was stored is intact: mend that, and go on with --resume"
            ) from None
