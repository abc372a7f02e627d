"""The aggregators of local runs: where they listen, and which agent processes each one serves."""

import socket
import sys
import time
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass, replace

from valleyfill.agents.hosting.process import Job
from valleyfill.broker.serving.relay import Relay
from valleyfill.engines.engine import Exit
from valleyfill.protocol.client.task import WorkerTask
from valleyfill.protocol.errors import RunError
from valleyfill.protocol.sockets import LOOPBACK

# A restart adds this to the session number. The aggregator knows the process by the remainder.
RESTART_STEP = 2**24
_PORT_TRIES = 100
_REPORT_SECONDS = 2.0  # for an error to get from an agent process to the coordinator


@dataclass(frozen=True)
class _Sessions:
    """The session numbers of some processes, including those that they get on a restart."""

    remainders: frozenset[int]

    def __contains__(self, session: object) -> bool:
        return isinstance(session, int) and session % RESTART_STEP in self.remainders


class Tier:
    """Numbers the processes as the engine does: the agent processes, then the aggregators."""

    def __init__(self, aggregators: int, processes: int) -> None:
        cuts = [processes * number // (aggregators or 1) for number in range(aggregators + 1)]
        self._groups = [range(*cuts[number : number + 2]) for number in range(aggregators)]
        self._above = [processes + k for k, group in enumerate(self._groups) for _ in group]
        self._held: list[socket.socket] = []
        self._reported: list[tuple[float, Exit]] = []
        self._ports = [self._reserve_ports() for _ in self._groups]
        if sys.platform != "linux":  # only Linux lets another socket listen on a held port
            self.close()

    def arrange(self, jobs: Sequence[Job], new_session: Callable[[], int]) -> list[WorkerTask]:
        """The tasks of all processes in one run, given those of the agent processes."""
        tasks: list[WorkerTask] = list(jobs)
        for number, (group, port) in enumerate(zip(self._groups, self._ports, strict=True)):
            own = jobs[group.start : group.stop]
            tasks[group.start : group.stop] = (replace(job, port=port) for job in own)
            relay = Relay(
                name=numbered(number, len(self._groups)),
                session=new_session(),
                evs=sum(len(job.fleet) for job in own if isinstance(job.fleet, Sized)),
                processes=len(own),
                listen_port=port,
                invited=_Sessions(frozenset(job.session % RESTART_STEP for job in own)),
            )
            tasks.append(relay)
        return tasks

    def reporter(self, process: int) -> int:
        """The process that answers the coordinator for this one: its aggregator, or itself."""
        return self._above[process] if process < len(self._above) else process

    def deaths(self, exits: list[Exit]) -> list[Exit]:
        """The exits to act on now. One with status 1 or 2 is delayed, so that its error arrives."""
        if not self._groups:
            return exits
        now = time.monotonic()
        self._reported += [(now + _REPORT_SECONDS * (e.status in (1, 2)), e) for e in exits]
        due = [each for at, each in self._reported if at <= now]
        self._reported = [(at, each) for at, each in self._reported if at > now]
        return due

    def close(self) -> None:
        while self._held:
            self._held.pop().close()

    def _reserve_ports(self) -> int:
        """Bind two consecutive ports. Holding them keeps them free for a restarted aggregator."""
        for _ in range(_PORT_TRIES):
            pair: list[socket.socket] = []
            try:
                pair += (socket.socket(), socket.socket())
                pair[0].bind(LOOPBACK)
                port: int = pair[0].getsockname()[1]
                pair[1].bind((LOOPBACK.host, port + 1))
            except (OSError, OverflowError):
                for each in pair:
                    each.close()
                continue
            for each in pair:
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._held += pair
            return port
        self.close()
        raise RunError("cannot find two free ports for each aggregator: lower --aggregators")


def numbered(part: int, parts: int) -> str:
    """A zero-padded number, since the coordinator orders processes and their vehicles by name."""
    return f"{part:0{len(str(parts - 1))}}"
