"""The life of an agent process: connect, answer until dismissed, and report what goes wrong."""

import contextlib
import os
import pickle
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from valleyfill.agents.catalog import Catalog
from valleyfill.agents.custom.watch import AgentError, activity, watch
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.hosting.host import Host
from valleyfill.agents.hosting.own_results import Inbox, bye_file, write_own
from valleyfill.agents.hosting.population import Population
from valleyfill.agents.hosting.snapshots import Snapshots
from valleyfill.protocol.client.connection import Connection, CoordinatorGoneError
from valleyfill.protocol.client.task import WorkerTask
from valleyfill.protocol.errors import InputError, MessageError, RunError
from valleyfill.protocol.messages import Busy, Bye, Failure, Welcome
from valleyfill.protocol.sockets import Address

_UNUSABLE = "its fleet does not suit this run; its own output says why"
_FAILED = "an agent process has failed; its own output says why"
_BUSY_SECONDS = 2.0
_LONG_WORK_SECONDS = 0.002
_WATCHED_VALUES = 50_000  # vehicles times slots; fewer built-in ones never take seconds


@dataclass(frozen=True, kw_only=True)
class Job(WorkerTask):
    """That of an agent process."""

    fleet: Fleet | Callable[[Welcome], Fleet]  # or read once the coordinator has said what it does
    catalog: Catalog
    agent_timeout_seconds: float
    snapshot: Path | None = None
    own_results: Path | None = None  # where to write its vehicles' final profiles
    inbox: Inbox | None = None  # where they go from there, as a part of a private run's result
    distortion: bytes | None = None  # the function of --uplink, pickled by value
    private: bool = False  # whether it takes part only in a private run
    private_name: str | None = None  # for such a run, if `name` says something of its fleet
    foreseen: Welcome | None = None  # what the coordinator will say, if the launcher knows

    def work(self, address: Address, await_port: Callable[[], int] | None = None) -> None:
        worker = _Worker(self, address)
        if await_port is not None:
            worker.get_ready()
        port = address.port if await_port is None else await_port()
        worker.run(self.port or port)


class _Worker:
    def __init__(self, job: Job, address: Address) -> None:
        self._job = job
        self._link = Connection(address, job.keys, job.session, job.name, job.wait_seconds)
        snapshots = None if job.snapshot is None else Snapshots(job.snapshot)
        distortion = None if job.distortion is None else pickle.loads(job.distortion)
        self._host = Host(job.name, self._populate, snapshots, job.own_results, distortion)
        self._private = job.private
        self._stop_watching: Callable[[], None] = lambda: None
        self._spoke = time.monotonic()
        self._ready: Population | None = None

    def get_ready(self) -> None:
        """Only what needs no watching, since there is nobody to tell yet."""
        fleet, welcome = self._job.fleet, self._job.foreseen
        if isinstance(fleet, Fleet) and welcome and not self._needs_watching(fleet, welcome):
            self._ready = self._populate(welcome)

    def run(self, port: int) -> None:
        try:
            self._link.connect(port)
            self._converse()
            if self._host.breaches and self._job.wait_seconds is not None and self._job.own_results:
                write_own(bye_file(self._job.own_results), [Bye(breaches=self._host.breaches)])
        except CoordinatorGoneError:
            if not self._host.closed:
                raise
        except (AgentError, InputError, MessageError, MemoryError) as error:
            reason = str(error) or "out of memory"
            # What is wrong with a fleet quotes it, and a remote coordinator may not see it.
            quotes = isinstance(error, InputError) and self._job.wait_seconds is not None
            self._report(_UNUSABLE if quotes else reason)
            if isinstance(error, InputError):
                raise
            raise RunError(reason) from None
        finally:
            self._stop_watching()
            self._link.close()

    def _report(self, reason: str) -> None:
        """In a private run the reason goes past the sockets, to the program that started this."""
        if self._private and reason != _UNUSABLE:
            if self._job.own_results is not None:
                with contextlib.suppress(RunError):
                    write_own(self._job.own_results, [Failure(reason=reason)])
            reason = _FAILED
        self._link.send([Failure(reason=reason)])

    def _converse(self) -> None:
        host, link = self._host, self._link
        wait = True
        while not host.dismissed:
            for run, message in link.receive(wait):
                host.receive(run, message)
            if not wait:
                host.forget_repeats()
            began = self._spoke = time.monotonic()
            activity.working = True
            messages = host.respond()
            if host.closed and host.population.private:
                self._hand_in()
            activity.working = False
            wait = time.monotonic() - began < _LONG_WORK_SECONDS
            host.add_encoding_time(link.send(messages))

    def _hand_in(self) -> None:
        """Before its last answer is sent, so that all parts are there when the run ends."""
        job = self._job
        if job.inbox is not None and job.own_results is not None:
            try:
                job.inbox.hand_in(job.own_results, self._host.population.fleet, job.name)
            except RunError as error:
                self._report(str(error))
                raise

    def _populate(self, welcome: Welcome) -> Population:
        job, horizon = self._job, welcome.horizon()
        if job.private and not welcome.private:
            raise InputError("--private: the coordinator's run is not private. Start it so too")
        if welcome.private:
            self._private, self._host.name = True, job.private_name or job.name
        if self._ready is not None:
            return self._ready
        fleet = job.fleet if isinstance(job.fleet, Fleet) else job.fleet(welcome)
        job.catalog.refuse_unless_answers(fleet, welcome.rules, welcome.method)
        if self._needs_watching(fleet, welcome):
            self._stop_watching = watch(job.agent_timeout_seconds, self._busy, self._hung).set
        return Population(
            fleet, horizon, job.catalog, welcome.seed, welcome.unit_weights, welcome.nodes
        )

    def _needs_watching(self, fleet: Fleet, welcome: Welcome) -> bool:
        custom = any(map(self._job.catalog.is_custom, fleet.model_names))
        return custom or len(fleet) * welcome.slots > _WATCHED_VALUES

    def _busy(self) -> None:
        if time.monotonic() - self._spoke > _BUSY_SECONDS:
            self._spoke = time.monotonic()
            self._link.send([Busy()])

    def _hung(self, reason: str) -> None:
        """Runs in the watching thread, which cannot raise in the hung one."""
        self._report(reason)
        if self._job.wait_seconds is not None:
            print(f"error: {reason}", file=sys.stderr, flush=True)
        time.sleep(1.0)
        os._exit(1)
