"""An aggregator process: the loop that carries messages between its two pairs of sockets."""

import math
from collections.abc import Callable, Container
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from time import perf_counter

from valleyfill.broker.plan import Log
from valleyfill.broker.serving.aggregator import Aggregator
from valleyfill.broker.serving.hub import Hub
from valleyfill.broker.serving.loop import Dispatcher
from valleyfill.protocol.client.connection import Connection, CoordinatorGoneError
from valleyfill.protocol.client.follower import ENDED
from valleyfill.protocol.client.task import WorkerTask
from valleyfill.protocol.errors import InputError, MessageError, RunError
from valleyfill.protocol.messages import Bye, Failure
from valleyfill.protocol.sockets import Address, ServerKeys
from valleyfill.protocol.traffic import Traffic

# One hub serves all runs of this process, since its group may connect for the next run early.
_hub_at = cache(Hub)


@dataclass(frozen=True, kw_only=True)
class Relay(WorkerTask):
    """The task of an aggregator process."""

    evs: int
    processes: int  # at most
    listen_port: int = 0  # on the coordinator's host, if a launcher starts it there
    hub_keys: ServerKeys | None = None
    invited: Container[int] | None = None

    def work(self, address: Address, await_port: Callable[[], int] | None = None) -> None:
        def above() -> Address:
            return address if await_port is None else Address(address.host, await_port())

        try:
            hub = _hub_at(Address(address.host, self.listen_port), self.hub_keys, self.processes)
        except InputError as error:
            with closing(self._connect(above())) as connection:
                connection.send([Failure(reason=f"aggregator {self.name}: {error}")])
            raise
        self.serve(above(), hub, lambda *_, **__: None)

    def serve(self, above: Address, hub: Hub, log: Log) -> None:
        """Relay one run. An interrupt sends the group no `Bye`, so it waits for a replacement."""
        traffic = Traffic(hub.encrypted)
        aggregator = Aggregator(self.name, self.evs, perf_counter, log, traffic, self.invited)
        with closing(self._connect(above)) as connection:
            while aggregator.run is None:
                for arrival in connection.receive(wait=True):
                    aggregator.receive(*arrival)
                hub.wait(0)  # answers the group's key checks meanwhile
            below = Dispatcher(aggregator.group, hub, traffic, log, aggregator.run)
            try:
                _carry(aggregator, connection, hub, below)
            except (RunError, MessageError, MemoryError) as error:
                if not (isinstance(error, CoordinatorGoneError) and aggregator.closed):
                    reason = str(error) or "an aggregator is out of memory"
                    connection.send([Failure(reason=reason)])
                    below.publish(None, Bye(error=reason.removeprefix(ENDED)))
                    raise RunError(reason) from None
            below.publish(None, Bye(breaches=aggregator.breaches))

    def _connect(self, above: Address) -> Connection:
        # The name seeds the impairment, so it must differ from that of every agent process.
        name = f"aggregator {self.name}"
        connection = Connection(above, self.keys, self.session, name, self.wait_seconds)
        connection.connect(above.port)
        return connection


def _carry(aggregator: Aggregator, connection: Connection, hub: Hub, below: Dispatcher) -> None:
    while not aggregator.dismissed:
        below.deliver()
        aggregator.group.dropped += hub.take_incidents()
        wake = aggregator.advance()
        below.flush()
        connection.send(aggregator.outbox)
        aggregator.outbox.clear()
        seconds = min(min(wake, below.next_arrival) - perf_counter(), connection.idle_seconds)
        hub.wait(math.ceil(1000 * max(0.0, seconds)), connection.sockets)
        arrived = connection.receive(wait=False)
        for arrival in arrived:
            aggregator.receive(*arrival)
        if not arrived:
            connection.check_connection()
