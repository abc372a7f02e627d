"""Who shares masks with whom in a private run.

The processes that add to one sum stand in a line, and each is paired with the next two. So the
masks cancel only over all of them, and one process has at most four neighbours for each sum.
"""

from collections import defaultdict
from collections.abc import Iterable

from valleyfill.broker.peers.members import Member
from valleyfill.protocol.errors import MessageError
from valleyfill.protocol.messages import Peers

_STEPS = (1, 2)
_OVERALL = -1  # as a node and as a row: the sum for the fleet


def pair(members: Iterable[Member], epoch: int) -> Peers:
    """The neighbours of every agent process, also of those below an aggregator."""
    lines: defaultdict[int, list[tuple[bytes, int]]] = defaultdict(list)
    links: dict[bytes, defaultdict[tuple[bytes, int], list[int]]] = {}
    for member in members:
        for key, places in zip(member.keys, member.key_nodes, strict=True):
            links[key] = defaultdict(list)
            lines[_OVERALL].append((key, _OVERALL))
            for row, node in enumerate(member.nodes[places].tolist()):
                lines[node].append((key, row))
    for _, line in sorted(lines.items()):
        for step in _STEPS:
            for (one, row), (other, its_row) in zip(line, line[step:], strict=False):
                links[one][other, step].append(row)
                links[other][one, -step].append(its_row)
    return Peers(
        epoch=epoch,
        keys=list(links),
        neighbours=[[key for key, _ in own] for own in links.values()],
        steps=[[step for _, step in own] for own in links.values()],
        rows=[list(own.values()) for own in links.values()],
    )


class Pairs:
    """A `Peers` message, from which each member gets its part."""

    def __init__(self, peers: Peers) -> None:
        self._peers, self.epoch = peers, peers.epoch
        self.places = {key: place for place, key in enumerate(peers.keys)}
        if {len(peers.neighbours), len(peers.steps), len(peers.rows)} != {len(peers.keys)}:
            raise MessageError("peers: the lists differ in length")

    def for_member(self, member: Member, round: int, again: bool) -> Peers:
        peers, own = self._peers, [self.places[key] for key in member.keys if key in self.places]
        return Peers(
            round=round,
            again=again,
            epoch=self.epoch,
            keys=[peers.keys[place] for place in own],
            neighbours=[peers.neighbours[place] for place in own],
            steps=[peers.steps[place] for place in own],
            rows=[peers.rows[place] for place in own],
        )
