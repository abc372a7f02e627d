"""The worker processes of local runs: dividing the fleet, and restarting those that die."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

import cloudpickle

from valleyfill.agents.fleet import Fleet
from valleyfill.agents.hosting.own_results import Inbox
from valleyfill.agents.hosting.process import Job
from valleyfill.agents.trips import vehicle_starts
from valleyfill.broker.rounds.checkpoint import Journal
from valleyfill.broker.rounds.coordinator import Coordinator
from valleyfill.broker.serving.hub import Hub
from valleyfill.broker.serving.loop import new_token
from valleyfill.broker.serving.relay import Relay
from valleyfill.engines.engine import Engine
from valleyfill.engines.local import local_engine
from valleyfill.engines.pool import WorkerPool
from valleyfill.protocol.client.parts import part_size
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.record import Recorder
from valleyfill.running.case import Case, LocalCase
from valleyfill.running.coordinating import Ending, coordinate
from valleyfill.running.logger import Logger
from valleyfill.running.methods import uplink_of
from valleyfill.running.own_results import failure_in, own_results_folder, with_vehicles
from valleyfill.running.tier import RESTART_STEP, Tier, numbered
from valleyfill.running.warming import warm, warm_host

_RESTARTS = 3  # of one process in a row, with no round of it counted in between


def run_cases(
    cases: Sequence[LocalCase],
    log: Logger,
    journal: Journal | None = None,
    snapshots: Path | None = None,
    inbox: Inbox | None = None,
) -> Generator[Ending, None, None]:
    """Run the cases in turn on one set of processes. All must need the same number and kind.

    With an `inbox`, the processes write their vehicles' results there, and the endings have none.
    """
    first = cases[0]
    warm(cases, log)
    with ExitStack() as stack:
        own_results = inbox.folder if inbox else stack.enter_context(own_results_folder())
        tier = stack.enter_context(closing(Tier(first.settings.aggregators, first.processes)))
        engine = stack.enter_context(closing(_engine(cases)))
        supervisor = _Supervisor(cases, engine, tier, log, snapshots, own_results, inbox)
        size = part_size(first.conditions.horizon.slots)
        bulky = all(c.plan.evs > size * c.processes and not c.plan.one_by_one for c in cases)
        hub = stack.enter_context(closing(Hub(engine.address, engine.keys, first.processes, bulky)))
        engine.start(hub.address)
        for number, case in enumerate(cases):
            yield supervisor.run(number, case, hub, journal, None)


@contextmanager
def worker_pool(
    largest: LocalCase, log: Logger
) -> Iterator[Callable[[LocalCase, Recorder | None], Ending]]:
    """Yield a function that runs a case on a pool of as many processes as `largest` needs."""
    warm([largest], log)
    count, warmed = largest.processes + largest.settings.aggregators, set()
    with ExitStack() as stack:
        own_results = stack.enter_context(own_results_folder())
        engine = WorkerPool(_engine([largest]), count, largest.catalog)
        stack.callback(engine.close)
        hub = stack.enter_context(closing(Hub(engine.address, engine.keys, largest.processes)))
        engine.start(hub.address)

        def run(case: LocalCase, recorder: Recorder | None) -> Ending:
            if (kind := (case.fleet.model_names, case.plan.keeps_limits)) not in warmed:
                warm([case], log)  # the processes then find the kernels in the cache
                warmed.add(kind)
            aggregators = min(case.settings.aggregators, case.processes)
            with closing(Tier(aggregators, case.processes)) as tier:
                supervisor = _Supervisor([case], engine, tier, log, None, own_results)
                return supervisor.run(0, case, hub, None, recorder)

        yield run


def _engine(cases: Sequence[LocalCase]) -> Engine:
    settings = cases[0].settings
    if settings.engine == "ray":
        from valleyfill.engines.ray import RayEngine

        return RayEngine(settings.ray_address, warm_host)
    custom = [c.catalog for c in cases if any(map(c.catalog.is_custom, c.fleet.model_names))]
    return local_engine(settings.start_method, cases[0].processes, custom)


class _Supervisor:
    def __init__(
        self,
        cases: Sequence[LocalCase],
        engine: Engine,
        tier: Tier,
        log: Logger,
        snapshots: Path | None,
        own_results: Path,
        inbox: Inbox | None = None,
    ) -> None:
        self._engine, self._tier, self._log = engine, tier, log
        self._own_results = own_results  # a folder, for private runs
        self._inbox = inbox
        self._session = new_token()
        runs = ([self._job(case, n, snapshots) for n in range(case.processes)] for case in cases)
        tasks = [tier.arrange(jobs, self._new_session) for jobs in runs]
        self._jobs = [list(own) for own in zip(*tasks, strict=True)]
        self._number = self._restarts = 0
        self._invited: set[int] = set()
        self._deaths: dict[int, tuple[int, int]] = {}  # last round counted, deaths since
        engine.prepare(self._jobs)

    def run(
        self, number: int, case: Case, hub: Hub, journal: Journal | None, recorder: Recorder | None
    ) -> Ending:
        """Coordinate run `number`, which only these processes may join."""
        self._number, self._deaths, self._restarts = number, {}, 0
        self._invited = {jobs[number].session for jobs in self._jobs if jobs[number].port is None}
        jobs = (jobs[number] for jobs in self._jobs)
        files = [job.own_results for job in jobs if isinstance(job, Job) and job.own_results]
        try:
            ending = coordinate(
                case, hub, self._log, journal, self._invited, self._supervise, recorder
            )
        except RunError:
            if (reason := failure_in(files)) is not None:
                raise RunError(reason) from None
            raise
        if files and self._inbox is None:
            ending = replace(ending, outcome=with_vehicles(ending.outcome, case.plan, files))
        return replace(ending, restarts=self._restarts)

    def _supervise(self, coordinator: Coordinator) -> None:
        """Restart each process that has died, or raise `RunError` if it keeps dying."""
        for process, _, cause in self._tier.deaths(self._engine.exits()):
            jobs = self._jobs[process]
            job = jobs[self._number]
            reporter = self._jobs[self._tier.reporter(process)][self._number]
            member = coordinator.roster.by_name.get(reporter.name)
            counted = 0
            if member is not None and coordinator.ledger is not None:
                counted = int(coordinator.ledger.last_counted[member.index])
            before, deaths = self._deaths.get(process, (counted, 0))
            deaths = deaths + 1 if before == counted else 1
            self._deaths[process] = (counted, deaths)
            kind = "aggregator" if isinstance(job, Relay) else "agent process"
            who = member.title if member and reporter is job else f"{kind} {job.name}"
            if deaths > _RESTARTS:
                when = f"in round {counted + 1}" if member else "before it joined"
                raise RunError(f"{who} keeps dying {when}: {deaths} times, and last it {cause}")
            self._log("warning", f"{who} {cause}; starting it again")
            jobs[self._number] = replace(job, session=job.session + RESTART_STEP)
            if reporter is job:
                self._invited ^= {job.session, job.session + RESTART_STEP}
            self._engine.restart(process, jobs[self._number :])
            self._restarts += 1

    def _new_session(self) -> int:
        self._session += 1
        return self._session

    def _job(self, case: LocalCase, process: int, snapshots: Path | None) -> Job:
        function = uplink_of(case.settings)[1] if "function" in case.plan.uplink else None
        name, session = numbered(process, case.processes), self._new_session()
        part = process, case.processes
        return Job(
            name=name,
            session=session,
            fleet=share_of(case.fleet, *part) if case.whole is None else case.whole.share(*part),
            catalog=case.catalog,
            agent_timeout_seconds=case.settings.agent_timeout,
            distortion=function and cloudpickle.dumps(function),
            foreseen=case.plan.welcome(0),
            snapshot=snapshots and snapshots.resolve() / f"agents-{name}.npz",
            own_results=self._own_results / str(session) if case.plan.private else None,
            inbox=self._inbox,
        )


def share_of(fleet: Fleet, part: int, parts: int) -> Fleet:
    starts = vehicle_starts(fleet)
    first, stop = (starts[(len(starts) - 1) * each // parts] for each in (part, part + 1))
    return fleet.take(slice(first, stop))
