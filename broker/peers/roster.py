"""Who takes part: welcoming new processes, and making sure that no vehicle is counted twice."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from valleyfill.broker.peers.census import Census
from valleyfill.broker.peers.gathering import Parts, Silence
from valleyfill.broker.peers.members import Member
from valleyfill.broker.plan import Log
from valleyfill.protocol.horizon import Horizon
from valleyfill.protocol.impairment import Impairment
from valleyfill.protocol.messages import LIMIT_RULES, Join, Message, Refusal, Welcome
from valleyfill.protocol.rows import MAX_SUM_MILLIWATTS
from valleyfill.protocol.texts import Packed
from valleyfill.protocol.wire import MAX_MESSAGE_BYTES
from valleyfill.support.memory import trim_heap
from valleyfill.support.wording import quoted, shortened

Outbox = list[tuple[int | None, Message]]  # to a session, or to everyone

_MOST_NODE_SLOTS = MAX_MESSAGE_BYTES // 16


class Admission(Protocol):
    """As much of a `Plan` as it takes to admit processes."""

    @property
    def evs(self) -> int: ...
    @property
    def horizon(self) -> Horizon: ...
    @property
    def seed(self) -> int: ...
    @property
    def impairment(self) -> Impairment: ...
    @property
    def keeps_limits(self) -> bool: ...
    @property
    def private(self) -> bool: ...
    @property
    def uplink(self) -> dict[str, float]: ...
    def node_number(self, name: str) -> int: ...
    def welcome(self, finished_round: int) -> Welcome: ...


@dataclass
class Guest:
    """A process that has subscribed and has yet to join."""

    silence: Silence
    joins: dict[str | None, Parts[Join]]  # by sender's key, so that nobody can spoil another's


class Roster:
    def __init__(self, plan: Admission, outbox: Outbox, log: Log) -> None:
        self._plan, self._outbox, self._log = plan, outbox, log
        self.guests: dict[int, Guest] = {}
        self.by_session: dict[int, Member] = {}
        self.by_name: dict[str, Member] = {}
        self._refused: dict[int, str] = {}
        self._census = Census()
        self.vehicles = self._size = 0
        self.keeps_joins = False
        self.repeat_at = math.inf

    @property
    def missing(self) -> str:
        return f"{self._plan.evs - self.vehicles} of {self._plan.evs} vehicles"

    def greet(self, session: int, finished_round: int, now: float) -> None:
        if session in self._refused:
            self._outbox.append((session, Refusal(reason=self._refused[session])))
            return
        guest = self.guests.setdefault(session, Guest(Silence(self._plan.impairment, now), {}))
        self.repeat_at = min(self.repeat_at, guest.silence.repeat_at)
        self._outbox.append((session, self._plan.welcome(finished_round)))

    def repeat(self, finished_round: int, now: float) -> None:
        if now < self.repeat_at:
            return
        for session, guest in self.guests.items():
            if guest.silence.is_due(now):
                welcome = self._plan.welcome(finished_round)
                welcome.again = True
                if len(guest.joins) == 1:
                    welcome.missing = next(iter(guest.joins.values())).missing()
                self._outbox.append((session, welcome))
        due = (guest.silence.repeat_at for guest in self.guests.values())
        self.repeat_at = min(due, default=math.inf)

    def join(self, session: int, user: str | None, join: Join, now: float) -> Member | None:
        """Take a part from a guest. Returns the member once the guest has become one."""
        guest = self.guests[session]
        parts = guest.joins.setdefault(user, Parts(self._plan.evs))
        join = replace(join, ids=Packed.of(join.ids))
        if parts.add(join):
            guest.silence.progress(now)
        if not parts.complete:
            return None
        del guest.joins[user]
        if self._plan.private:
            member = Member.from_private_join(join, session, user)
        else:
            member = Member.from_joins(parts.in_order(), session, user, self._plan.horizon.slots)
        member.joins = parts.in_order() if self.keeps_joins else []
        del self.guests[session], parts
        trim_heap(len(member.ids))
        if (objection := self._objection(member)) is not None:
            self._log("warning", f"refused {member}: {objection}")
            self.refuse(session, objection)
            return None
        if (known := self.by_name.get(member.name)) is not None:
            self.refuse(known.session, "another process has joined with the same vehicles")
            del self.by_session[known.session]
            known.session, known.returned, known.waiting_for = session, True, ""
            known.keys, known.key_nodes, known.epoch = member.keys, member.key_nodes, 0
            member = known
            self._log("info", f"{member} is back")
        else:
            self.by_name[member.name] = member
            self.vehicles += member.vehicles
            self._size += member.size
            self._log("info", f"{member} joined", vehicles=self.vehicles, of=self._plan.evs)
        self.by_session[session] = member
        return member

    def refuse(self, session: int, reason: str) -> None:
        self._refused[session] = reason
        self.guests.pop(session, None)
        self._outbox.append((session, Refusal(reason=reason)))

    def _objection(self, member: Member) -> str | None:
        """Why the member cannot join. If it can, and is new, its ids are reserved."""
        if (known := self.by_name.get(member.name)) is not None:
            if known.user != member.user:
                return "its vehicles have joined under another key"
            if known.digest != member.digest:
                return "a process of this name has joined with other vehicles"
            return None
        if self._size + member.size > MAX_SUM_MILLIWATTS:
            return "with its loads the fleet's energy is too large to add up: check the units"
        enter = self._census.enter
        return self._place(member) or enter(member.ids, member.vehicles, self._plan.evs)

    def _place(self, member: Member) -> str | None:
        """Find the member's nodes in the network, or say why it cannot take part in this run."""
        plan, placing = self._plan, member.placing
        if plan.keeps_limits and not set(LIMIT_RULES) <= set(placing.rules):
            return (
                "this run has a hard limit or a goal, and needs agents that follow the rules "
                f"{' and '.join(LIMIT_RULES)}: use a newer release, or see docs/protocol.md"
            )
        if plan.uplink and not member.follows_uplink:
            return "this run has --uplink, and needs agents of version 1.2.0 or later"
        numbers = [plan.node_number(name) for name in placing.names]
        member.nodes = np.array(numbers, np.int64)
        if min(numbers) < 0 and (lost := (member.nodes < 0) & member.drawing().any(axis=1)).any():
            name, who = placing.names[lost.argmax()], "one of its vehicles"
            for vehicle in np.flatnonzero((placing.node == lost.argmax()) & (member.weights > 0))[
                :1
            ]:
                who = f"vehicle {shortened(member.ids[int(vehicle)])}"
            where = f"is at {quoted(name)}, which is no node of it" if name else "names no node"
            return f"this run has a network, and {who} {where}"
        if len(numbers) * plan.horizon.slots > _MOST_NODE_SLOTS and plan.keeps_limits:
            flag = "--aggregators" if member.processes else "--processes"
            return f"a signal for its {len(numbers):,} nodes is too long: use more {flag}"
        member.nodes = member.nodes.clip(0)
        return None
