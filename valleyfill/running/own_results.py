"""Gathering the vehicles' schedules from their processes' files, apart from the sockets."""

import secrets
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from valleyfill.agents.hosting.own_results import read_own
from valleyfill.broker.peers.assembly import Assembly
from valleyfill.broker.peers.exchange import Exchange
from valleyfill.broker.peers.gathering import Silence
from valleyfill.broker.peers.members import Member
from valleyfill.broker.peers.round_log import RoundLog
from valleyfill.broker.plan import Plan
from valleyfill.broker.rounds.outcome import Outcome
from valleyfill.broker.rounds.schedules import schedules_of
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.impairment import Impairment
from valleyfill.protocol.messages import CLOSE, Failure, Final, Join, Signal, Welcome


class Gathered(NamedTuple):
    welcome: Welcome
    assembly: Assembly
    closing: Exchange


@contextmanager
def own_results_folder() -> Iterator[Path]:
    """The first process that writes makes it, so a run that is killed earlier leaves nothing."""
    folder = Path(tempfile.gettempdir()).resolve() / f"valleyfill-{secrets.token_hex(16)}"
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def gather(paths: Sequence[Path]) -> Gathered:
    """Read the files, and remove them."""
    members, finals = [], []
    for path in paths:
        if not path.exists():
            raise RunError(
                f"an agent process's schedule is not in {path.parent}. On several machines, set "
                "TMPDIR to a folder that all of them share"
            )
        welcome, *messages = read_own(path)
        assert isinstance(welcome, Welcome)
        joins = [each for each in messages if isinstance(each, Join)]
        members.append(Member.from_joins(joins, 0, None, welcome.slots))
        finals += [(members[-1], each) for each in messages if isinstance(each, Final)]
        path.unlink()
    assert isinstance(welcome, Welcome)
    assembly, signal = Assembly(members), Signal(round=finals[0][1].round, rule=CLOSE)
    closing = Exchange(signal, assembly.members, welcome.slots, Silence(Impairment(), 0.0), 0.0)
    for member, final in finals:
        closing.add(member, final, 0.0)
    return Gathered(welcome, assembly, closing)


def failure_in(paths: Sequence[Path]) -> str | None:
    """Why a process has failed, if one has left word."""
    firsts = (next(read_own(path), None) for path in paths if path.exists())
    return next((first.reason for first in firsts if isinstance(first, Failure)), None)


def with_vehicles(outcome: Outcome, plan: Plan, paths: Sequence[Path]) -> Outcome:
    """The outcome of a private run, with all that it would have without masks."""
    _, assembly, closing = gather(paths)
    schedules, _ = schedules_of(assembly, closing, plan.horizon, plan.keeps_limits)
    log, seconds, audit = RoundLog(assembly, 0, False), outcome.seconds.copy(), outcome.audit
    log.past = [log.past_of(closing.signal, assembly.members, {})] * len(seconds)
    seconds[:, 1:] += log.slowest(closing)
    if audit is not None:
        for member in assembly.members:
            member.nodes = np.array([max(0, plan.node_number(n)) for n in member.placing.names])
        audit = replace(audit, node=assembly.node)
    return replace(outcome, **vars(schedules), seconds=seconds, audit=audit, totals=None)
