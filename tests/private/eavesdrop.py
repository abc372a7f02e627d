"""What a coordinator reads in its record, worked out from docs/protocol.md without the product."""

from collections import defaultdict

import msgpack
import numpy as np

from valleyfill.protocol.record import read_record


def sent_up(record):
    """(kind, sender, round, fields) of each message that the coordinator got."""
    frames = (each.frame for each in read_record(record) if each.direction == "up")
    return [tuple(msgpack.unpackb(frame)[1:]) for frame in frames]


def unmasked(record, slots):
    """By round, the sum of all summands: the numbers, the fleet's words, and each node's words.

    For a run under limits with convex vehicles only. Flags are given as raised or not.
    """
    messages, sums = sent_up(record), {}
    nodes = {who: told.get("nodes", [""]) for kind, who, _, told in messages if kind == "join"}
    for _, sender, round, told in (each for each in messages if each[0] in ("reply", "final")):
        width, flags = (3 * slots, 346) if round == 0 else (slots, 0)
        rows_bytes = 8 * width * len(nodes[sender])
        numbers_bytes = len(told["masked"]) - rows_bytes - 8 * flags
        words = np.frombuffer(told["masked"], "<u8", offset=numbers_bytes)
        total = sums.setdefault(round, [0, np.zeros(flags, "<u8"), defaultdict(int)])
        total[0] += int.from_bytes(told["masked"][:numbers_bytes], "little")
        total[0] %= 256**numbers_bytes
        total[1] += words[:flags]
        for name, row in zip(nodes[sender], words[flags:].reshape(-1, width), strict=True):
            total[2][name] = total[2][name] + row
    return {
        round: (numbers, (flags != 0).tolist(), {name: row.tolist() for name, row in rows.items()})
        for round, (numbers, flags, rows) in sums.items()
    }
