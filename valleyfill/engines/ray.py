"""Agent processes as tasks on a Ray cluster. Ray carries their jobs, and none of the rounds."""

import contextlib
import os
import pickle
import sys
import time
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from valleyfill.agents.catalog import Catalog
from valleyfill.agents.fleet import Fleet
from valleyfill.agents.hosting.process import Job
from valleyfill.broker.serving.relay import Relay
from valleyfill.engines.engine import Engine, Exit
from valleyfill.engines.ray_cluster import cluster, gist
from valleyfill.engines.threads import ONE_THREAD
from valleyfill.inputs.fleets.generated import Generated
from valleyfill.protocol.client.task import WorkerTask
from valleyfill.protocol.errors import InputError, RunError
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.sockets import Address, ClientKeys, ServerKeys
from valleyfill.version import VERSION

_READY_SECONDS = 600.0  # for a node to start a worker and compile every kernel
_ENDING_SECONDS = 5.0
_NODE_CHECK_SECONDS = 2.0

Node = dict[str, Any]  # as `ray.nodes` describes it


class RayEngine(Engine):
    """`warm_host` compiles the kernels that are no model's own. Each node calls it once."""

    def __init__(self, ray_address: str | None, warm_host: Callable[[], None]) -> None:
        self._ray_address, self._warm_host = ray_address, warm_host
        self._connection = contextlib.ExitStack()
        self._jobs: Sequence[Sequence[WorkerTask]] = ()
        self._client_keys: list[ClientKeys] = []
        self._nodes: dict[int, Node] = {}  # by process
        self._tasks: dict[Any, int] = {}  # the process, by Ray's reference to its result
        self._node_check_at = 0.0

    def prepare(self, jobs: Sequence[Sequence[WorkerTask]]) -> None:
        self._jobs = jobs
        ray = self._ray = self._connection.enter_context(cluster(self._ray_address))
        # No CPU is reserved: all processes must run at once, however many they are.
        options = {"num_cpus": 0, "runtime_env": {"env_vars": ONE_THREAD}}
        self._run_warm_up = ray.remote(**options)(_entry_point())
        # No retries by Ray: the supervisor restarts a process, with a new session number.
        self._run_process = ray.remote(**options, max_calls=1, max_retries=0)(_entry_point())
        self._driver_node = ray.get_runtime_context().get_node_id()
        self.address = Address(ray.util.get_node_ip_address(), 0)

        public, secret = zmq.curve_keypair()
        self._client_keys = [ClientKeys(*zmq.curve_keypair(), server=public) for _ in jobs]
        self.keys = ServerKeys(secret, frozenset(keys.public for keys in self._client_keys))
        self._place(range(len(jobs)))
        self._prepare_nodes()

    def start(self, address: Address) -> None:
        self.address = address
        for process, jobs in enumerate(self._jobs):
            self._submit(process, jobs)

    def exits(self) -> list[Exit]:
        if not self._tasks:
            return []
        ended, _ = self._ray.wait(list(self._tasks), num_returns=len(self._tasks), timeout=0)
        return [self._exit(self._tasks.pop(task), task) for task in ended] + self._on_dead_nodes()

    def restart(self, process: int, jobs: Sequence[WorkerTask]) -> None:
        del self._nodes[process]
        self._place([process])
        self._submit(process, jobs)

    def close(self) -> None:
        with self._connection:
            tasks, self._tasks = list(self._tasks), {}
            for task in tasks:
                self._ray.cancel(task, force=True)
            if tasks:
                self._ray.wait(tasks, num_returns=len(tasks), timeout=_ENDING_SECONDS)

    def _on_dead_nodes(self) -> list[Exit]:
        """Cancel the tasks on nodes that Ray has marked dead, since Ray does not fail them."""
        if time.monotonic() < self._node_check_at:
            return []
        self._node_check_at = time.monotonic() + _NODE_CHECK_SECONDS
        alive = {node["NodeID"] for node in self._ray.nodes() if node["Alive"]}
        lost = []
        for task, process in list(self._tasks.items()):
            if self._nodes[process]["NodeID"] not in alive:
                del self._tasks[task]
                self._ray.cancel(task, force=True)
                lost.append(self._lost(process))
        return lost

    def _lost(self, process: int) -> Exit:
        address = self._nodes[process]["NodeManagerAddress"]
        return Exit(process, None, f"was lost with the Ray node {address}")

    def _place(self, processes: Sequence[int]) -> None:
        """Choose nodes in proportion to their CPUs, which Ray's own spreading does not."""
        nodes = [node for node in self._ray.nodes() if node["Alive"] and _cpus(node)]
        if not nodes:
            raise RunError("no living node of the Ray cluster has a CPU: add one with `ray start`")
        placed = Counter(node["NodeID"] for node in self._nodes.values())
        for process in processes:
            if isinstance(self._jobs[process][0], Relay):  # its agents connect to the driver's host
                self._nodes[process] = next(
                    n for n in self._ray.nodes() if n["NodeID"] == self._driver_node
                )
                continue
            node = min(nodes, key=lambda each: (placed[each["NodeID"]] / _cpus(each), -_cpus(each)))
            self._nodes[process] = node
            placed[node["NodeID"]] += 1

    def _prepare_nodes(self) -> None:
        """Check that each node can run the agents, and fill its cache of kernels."""
        jobs = [job for own in self._jobs for job in own if isinstance(job, Job)]
        fleets = [(job.catalog, job.fleet) for job in jobs if isinstance(job.fleet, Fleet)]
        if isinstance(first := jobs[0].fleet, Generated):
            fleets.append((jobs[0].catalog, first.stand_in()))
        samples = [(catalog, _sample(fleet)) for catalog, fleet in fleets]
        distinct = {(id(catalog), _models(fleet)): (catalog, fleet) for catalog, fleet in samples}
        inbox = jobs[0].inbox and jobs[0].inbox.folder
        call = partial(_get_ready, list(distinct.values()), self._warm_host, inbox)
        nodes = {node["NodeID"]: node for node in self._nodes.values()}.values()
        for node, task in [(node, self._send(self._run_warm_up, node, call)) for node in nodes]:
            where = f"the Ray node {node['NodeManagerAddress']}"
            try:
                lack = self._ray.get(task, timeout=_READY_SECONDS)
            except self._ray.exceptions.RayError as error:
                raise RunError(f"{where} did not get ready: {_cause(error)}") from None
            if lack is not None:
                raise InputError(f"{where} {lack}")

    def _submit(self, process: int, jobs: Sequence[WorkerTask]) -> None:
        keyed = [replace(job, keys=self._client_keys[process]) for job in jobs]
        keyed = [replace(j, hub_keys=self.keys) if isinstance(j, Relay) else j for j in keyed]
        call = partial(_work, keyed, self.address, self._driver_node)
        self._tasks[self._send(self._run_process, self._nodes[process], call)] = process

    def _send(self, function: Any, node: Node, call: Callable[[], str | None]) -> Any:
        strategies = self._ray.util.scheduling_strategies
        # Soft, so that Ray takes another node if this one has died.
        there = strategies.NodeAffinitySchedulingStrategy(node["NodeID"], soft=True)
        placed = function.options(name="valleyfill", scheduling_strategy=there)
        # Compressed, since it stays in this node's object store for as long as the task runs.
        return placed.remote(VERSION, zlib.compress(pickle.dumps(call), 1))

    def _exit(self, process: int, task: Any) -> Exit:
        where = f"on the Ray node {self._nodes[process]['NodeManagerAddress']}"
        try:
            lack = self._ray.get(task)
        except self._ray.exceptions.NodeDiedError:
            return self._lost(process)
        except self._ray.exceptions.WorkerCrashedError:
            return Exit(process, None, f"died {where}")
        except self._ray.exceptions.RayError as error:
            return Exit(process, None, f"failed {where} ({_cause(error)})")
        if lack is not None:
            return Exit(process, 2, f"could not start {where}, which {lack}")
        return Exit(process, 0, f"has ended {where}")


def _cpus(node: Node) -> float:
    return float(node["Resources"].get("CPU", 0))


def _cause(error: BaseException) -> str:
    """A task's own error without Ray's traceback around it."""
    own = getattr(error, "cause", None)
    return gist(error) if own is None else f"{type(own).__name__}: {gist(own)}"


def _sample(fleet: Fleet) -> Fleet:
    """The vehicle with the longest window of each model."""
    longest_first = np.argsort(fleet.first - fleet.stop, kind="stable")
    return fleet.take(longest_first[np.unique(fleet.model[longest_first], return_index=True)[1]])


def _models(sample: Fleet) -> frozenset[str]:
    return frozenset(sample.model_names[code] for code in sample.model[sample.stop > sample.first])


def _entry_point() -> Callable[[str, bytes], str | None]:
    """The function that a Ray worker runs. It makes a pickled call, or returns why it cannot.

    It is nested so that it is pickled by value, and also runs where this package is not installed.
    """

    def enter(release: str, packed: bytes) -> str | None:
        advice = f"install valleyfill {release} on every node, in the environment that runs Ray"
        try:
            import valleyfill
            from valleyfill.version import VERSION as found
        except ImportError as error:
            return f"cannot import valleyfill ({error}): {advice}"
        if found != release:
            return f"has valleyfill {found}: {advice}"
        # Ray would pass standard output on to the driver's, which is for results.
        with contextlib.redirect_stdout(sys.stderr):
            try:
                call = pickle.loads(zlib.decompress(packed))
            except (ImportError, AttributeError, valleyfill.InputError) as error:
                return f"cannot load the agents ({error}): install what they import on every node"
            lack: str | None = call()
        return lack

    return enter


def _get_ready(
    samples: list[tuple[Catalog, Fleet]], warm_host: Callable[[], None], inbox: Path | None
) -> str | None:
    """What the node lacks, if anything."""
    if inbox is not None and not os.access(inbox, os.W_OK | os.X_OK):
        return f"cannot write into {inbox.parent}: give --out a folder that all nodes share"
    for catalog, fleet in samples:
        # Kernels depend on types only, so any horizon that holds the windows will do.
        catalog.warm(fleet, Horizon(0, max(1, int(fleet.stop.max())), 15))
    warm_host()
    return None


def _work(jobs: Sequence[WorkerTask], address: Address, drivers_node: str) -> None:
    import ray

    on_driver = ray.get_runtime_context().get_node_id() == drivers_node
    for job in jobs:
        # On another machine the snapshot's folder is missing, or belongs to another run.
        own = replace(job, snapshot=None) if isinstance(job, Job) and not on_driver else job
        own.work(address)
