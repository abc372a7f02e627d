"""A coordinator, aggregators and agents that are started apart, perhaps on different machines."""

import hashlib
import re
import secrets
import time
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from valleyfill.agents.catalog import Catalog
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.hosting.own_results import Inbox, is_handed_in
from valleyfill.agents.hosting.process import Job
from valleyfill.broker.serving.hub import Hub
from valleyfill.broker.serving.relay import Relay
from valleyfill.engines import resources
from valleyfill.engines.local import local_engine
from valleyfill.inputs import load_fleet
from valleyfill.inputs.fleets.batteries import with_losses
from valleyfill.inputs.scenario import LoadedFleet, generated_fleet, is_generated
from valleyfill.protocol.errors import InputError, RunError
from valleyfill.protocol.messages import SEEK, Welcome
from valleyfill.protocol.sockets import Address
from valleyfill.remote.keys import client_keys, server_keys
from valleyfill.results import Result
from valleyfill.results.files.folder import RUN, check_free
from valleyfill.results.files.manifest import digest
from valleyfill.results.files.parts import INBOX
from valleyfill.results.files.recipe import Recipe
from valleyfill.running.case import Case, announce_inputs, served_case
from valleyfill.running.coordinating import Ending, coordinate
from valleyfill.running.logger import Logger
from valleyfill.running.own_results import own_results_folder
from valleyfill.running.own_schedule import own_schedule, write_part
from valleyfill.running.runs import manage_run
from valleyfill.running.storage import Storage
from valleyfill.running.tier import numbered
from valleyfill.running.warming import warm_aggregator, warm_coordinator, warm_host
from valleyfill.running.wishes import unhonoured
from valleyfill.running.workers import share_of
from valleyfill.settings import AgentSettings, AggregateSettings, ServeSettings
from valleyfill.settings.config import settings_of, with_config
from valleyfill.settings.paths import input_files
from valleyfill.settings.sizes import check_vehicle_slots

_POLL_SECONDS = 0.05


def serve(**flags: Any) -> Result:
    """Run only the coordinator."""

    def prepare(given: dict[str, Any], log: Logger) -> Case:
        return served_case(settings_of(ServeSettings, given), log)

    return manage_run(with_config(ServeSettings, flags), prepare, _listen, chatty=True)


def _listen(case: Case, log: Logger, storage: Storage | None) -> Ending:
    settings = case.settings
    assert isinstance(settings, ServeSettings)
    address = _address(settings.bind, settings.keys or settings.insecure, "--keys")
    keys = None if settings.keys is None else server_keys(Path(settings.keys))
    warm_coordinator(case.plan)
    with closing(Hub(address, keys, case.plan.evs)) as hub:
        log("notice", f"waiting for {case.plan.evs} vehicles at {hub.address.url()}")
        return coordinate(case, hub, log, None if storage is None else storage.journal)


def aggregate(**flags: Any) -> None:
    """Run only an aggregator."""
    settings = settings_of(AggregateSettings, flags)
    if settings.evs is None:
        raise InputError("aggregate needs --evs: how many vehicles to wait for")
    above = _address(settings.connect, settings.key or settings.insecure, "--key")
    below = _address(settings.bind, settings.keys or settings.insecure, "--keys")
    if below.port and above.host == below.host and abs(above.port - below.port) < 2:
        raise InputError("--bind and --connect each use two ports, and these overlap")
    relay = Relay(
        name="",
        session=secrets.randbits(63),
        keys=None if settings.key is None else client_keys(Path(settings.key)),
        wait_seconds=settings.wait,
        evs=settings.evs,
        processes=settings.evs,
    )
    keys = None if settings.keys is None else server_keys(Path(settings.keys))
    resources.raise_file_limit(settings.evs)
    log = Logger(settings, chatty=True)
    with log.announcing_compilation():
        warm_aggregator()
        with closing(Hub(below, keys, relay.processes)) as hub:
            log("notice", f"waiting for {settings.evs} vehicles at {hub.address.url()}")
            log("notice", f"connecting to {above.url()}")
            relay.serve(above, hub, log)
    log("notice", "the run is finished")


def _address(text: str, allowed_anywhere: object, flag: str) -> Address:
    address = Address.parse(text)
    if not address.is_loopback and not allowed_anywhere:
        raise InputError(
            f"{address.host} is not loopback, so others could read and forge messages: "
            f"give {flag} (see `valleyfill keys`), or --insecure"
        )
    return address


@dataclass(frozen=True)
class _Loader:
    """Reads one process's part of the fleet once the coordinator has said what the horizon is."""

    settings: AgentSettings
    seed_given: bool
    catalog: Catalog
    shard: tuple[int, int]  # which, of how many
    process: tuple[int, int]  # the same within the shard

    def __call__(self, welcome: Welcome) -> Fleet:
        horizon, (own, loaded) = welcome.horizon(), self._read(welcome, self.process)
        fleet = loaded.fleet
        if not own:
            evs = self.settings.evs or len(fleet)
            raise InputError(f"{evs} vehicles are too few for --shard and --processes")
        self.catalog.validate(fleet, horizon)
        method = welcome.method, SEEK in welcome.rules, False
        warnings = loaded.warnings + unhonoured(fleet, self.catalog, *method)
        if self.process[0] == 0:
            announce_inputs(Logger(self.settings), horizon, loaded.notices, warnings)
        return own

    def whole_shard(self, welcome: Welcome) -> Fleet:
        return self._read(welcome, (0, 1))[0]

    def _read(self, welcome: Welcome, process: tuple[int, int]) -> tuple[Fleet, LoadedFleet]:
        """That part of the shard, and what is to be checked: a whole file, or a stand-in."""
        settings = self.settings if self.seed_given else replace(self.settings, seed=welcome.seed)
        if is_generated(settings):
            whole = generated_fleet(settings, welcome.horizon(), self.catalog)
            shard = whole.share(*self.shard)
            if settings.out is not None and not Path(settings.out, INBOX).is_dir():
                check_vehicle_slots(len(shard), welcome.slots)  # one process writes all of it
            return shard.share(*process).make(), LoadedFleet(whole.stand_in(), [], [])
        loaded = load_fleet(settings, welcome.horizon(), self.catalog)
        fleet = with_losses(loaded.fleet, settings.efficiency)
        return share_of(share_of(fleet, *self.shard), *process), replace(loaded, fleet=fleet)


def host(**flags: Any) -> int:
    """Run only agents, and return the exit status of those that ran in other processes."""
    flags = with_config(AgentSettings, flags)
    settings = settings_of(AgentSettings, flags)
    address = _address(settings.connect, settings.key or settings.insecure, "--key")
    keys = None if settings.key is None else client_keys(Path(settings.key))
    written = re.fullmatch(r"(\d{1,18})/(\d{1,18})", settings.shard)
    shard = (int(written[1]), int(written[2])) if written else (0, 0)
    if shard[0] >= shard[1]:
        raise InputError(f"--shard must be I/N with I below N, such as 0/4, not {settings.shard!r}")
    catalog, labels = Catalog(settings.agent), _labels(settings)
    processes, log = settings.processes or 1, Logger(settings)
    loader = _Loader(settings, "seed" in flags, catalog, shard, (0, processes))
    recipe = Recipe({}, input_files(settings))
    if settings.out is not None:
        check_free(settings.out, settings.overwrite, replaces=RUN, inputs=recipe.inputs)

    def job(number: int, own_results: Path) -> Job:
        parts = [numbered(*part) for part in (shard, (number, processes)) if part[1] > 1]
        name, private_name = ("/".join([label, *parts]) for label in labels)
        return Job(
            name=name,
            private_name=private_name,
            private=settings.private,
            session=secrets.randbits(63),
            fleet=replace(loader, process=(number, processes)),
            catalog=catalog,
            agent_timeout_seconds=settings.agent_timeout,
            keys=keys,
            wait_seconds=settings.wait,
            own_results=None if settings.out is None else own_results / str(number),
            inbox=None if settings.out is None else Inbox(Path(settings.out, INBOX), write_part),
        )

    log("notice", f"connecting to {address.url()}")
    with own_results_folder() as folder, log.announcing_compilation():
        jobs = [job(number, folder) for number in range(processes)]
        warm_host()
        if processes == 1:
            jobs[0].work(address)
        elif status := _in_processes(jobs, address, settings.start_method):
            return status
        files = [each.own_results for each in jobs if each.own_results]
        if any(map(is_handed_in, files)):
            log("notice", f"wrote its part of the run in {settings.out}")
        elif files:
            result = Result(own_schedule(files, loader.whole_shard), recipe)
            result.save(settings.out, overwrite=settings.overwrite, report=False)
            log("notice", f"wrote {settings.out}")
    log("notice", "the run is finished")
    return 0


def _in_processes(jobs: list[Job], address: Address, start_method: str | None) -> int:
    custom = [job.catalog for job in jobs[:1] if job.catalog.given]
    with closing(local_engine(start_method, len(jobs), custom)) as engine:
        engine.address = address
        engine.prepare([[job] for job in jobs])
        engine.start(address)
        running = len(jobs)
        while running:
            time.sleep(_POLL_SECONDS)
            for process, status, cause in engine.exits():
                if status in (1, 2):
                    return status  # the process has printed its error
                if status != 0:
                    raise RunError(
                        f"agent process {jobs[process].name} {cause}. "
                        "The same command joins the run again"
                    )
                running -= 1
    return 0


def _labels(settings: AgentSettings) -> tuple[str, str]:
    """Two process names that are the same whenever this fleet joins, and differ between fleets.

    The second is for a private run, and follows from neither the file's name nor its contents.
    """
    if is_generated(settings):
        return str(settings.fleet), str(settings.fleet)
    path = Path(settings.fleet)
    try:
        identity = f"{path.stat().st_ino} {path.stat().st_mtime_ns}"
        return f"{path.stem}-{digest(path)[:8]}", hashlib.sha256(identity.encode()).hexdigest()[:12]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
