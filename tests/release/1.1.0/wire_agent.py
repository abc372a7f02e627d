"""A process that serves a run under hard limits, knowing only docs/protocol.md of version 1.1.0.

python wire_agent.py tcp://127.0.0.1:5555 FLEET.csv

Its vehicles may draw any power up to `max_kw` during their stay. It prints the rules that it was
sent. Profiles are lists of whole milliwatts, and energy is their sum.
"""

import csv
import math
import secrets
import struct
import sys
from datetime import UTC, datetime

import msgpack
import zmq

VERSION, NAME, WHOLE = 1, "wire-agent", 65536


def floats(values):
    return struct.pack(f"<{len(values)}d", *values)


def read_floats(data, count):
    return list(struct.unpack(f"<{count}d", data)) if data else [0.0] * count


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def rows(table):
    """Compact rows. Runs of length 1 are wasteful, but valid."""
    data, skipped = b"", 0
    for row in table:
        if not any(row):
            skipped += 1
            continue
        runs = (b"\1" + varint(2 * value if value >= 0 else -2 * value - 1) for value in row)
        data, skipped = data + varint(skipped) + b"".join(runs) + b"\0", 0
    return data


def read_rows(data, count, slots):
    numbers, number, shift = [], 0, 0
    for byte in data:
        number, shift = number | (byte & 127) << shift, shift + 7
        if byte < 128:
            numbers.append(number)
            number = shift = 0
    table, place, unread = [[0] * slots for _ in range(count)], -1, iter(numbers)
    for skipped in unread:
        place, slot = place + skipped + 1, 0
        while length := next(unread):
            zigzag = next(unread)
            table[place][slot : slot + length] = [zigzag >> 1 ^ -(zigzag & 1)] * length
            slot += length
    return table


class Vehicle:
    def __init__(self, row, welcome):
        def seconds(name):
            time = datetime.fromisoformat(row[name]).replace(tzinfo=UTC)
            return time.timestamp() - welcome["start_seconds"]

        length = 60 * welcome["slot_minutes"]
        stay = range(math.ceil(seconds("arrival") / length), int(seconds("departure") // length))
        self.id, self.node, self.kwh = row["id"], row["node"], float(row["energy_kwh"])
        self.slots = range(welcome["slots"])
        self.most = [round(float(row["max_kw"]) * 1e6) * (slot in stay) for slot in self.slots]
        self.wanted = round(self.kwh * 1e6 * 3600 / length)
        self.held = [0 for _ in self.slots]

    def fill(self, slots):
        """Full power in these slots, in turn, until it has its energy."""
        profile, left = [0 for _ in self.slots], self.wanted
        for slot in slots:
            profile[slot] = min(self.most[slot], left)
            left -= profile[slot]
        return profile

    def best(self, price, curvature, reward, fairness, low, high):
        """The least Σ p·y + q·‖y − x‖² − reward: bisect on the worth of more energy."""

        def at(worth):
            moves = (1e6 * (worth - p) / (2 * max(curvature, 1e-9 * reward)) for p in price)
            bounded = zip(low, high, self.held, moves, strict=True)
            return [max(least, min(most, round(x + move))) for least, most, x, move in bounded]

        def is_too_high(worth):
            lacking = 1 - sum(at(worth)) / self.wanted
            return lacking < 0 or worth > reward * (1 + fairness * lacking)

        under = min(*price, 0) - reward - 2 * curvature * max(self.most) / 1e6
        over = reward * (2 + fairness)
        for _ in range(70):
            middle = (under + over) / 2
            under, over = (under, middle) if is_too_high(middle) else (middle, over)
        profile = at(under)
        for slot, higher in enumerate(at(over)):  # what rounding has left
            profile[slot] += min(higher - profile[slot], self.wanted - sum(profile))
        return profile

    def offer(self, signal, price, curvature, room, cut):
        if signal["rule"] == "start":
            return self.fill(self.slots)
        low, high = [0 for _ in self.slots], self.most
        if room is not None:
            limits = zip(high, self.held, room, strict=True)
            high = [min(most, x + max(more, 0)) for most, x, more in limits]
            if signal.get("top_up"):
                if sum(self.held) == self.wanted:
                    return self.held
                low = self.held
        if signal["rule"] == "trim":
            limits = zip(high, self.held, cut, strict=True)
            high = [x + -x * share // 2**30 if share > 0 else most for most, x, share in limits]
        return self.best(price, curvature, signal["reward"], signal.get("fairness", 0), low, high)

    def bound(self, price, reward):
        paying = sorted(
            (slot for slot in self.slots if price[slot] < reward), key=price.__getitem__
        )
        return sum((p / reward - 1) * y for p, y in zip(price, self.fill(paying), strict=True))

    def take(self, change, fraction):
        running = given = 0
        for slot, value in enumerate(change):
            running += value
            self.held[slot] += running * fraction // WHOLE - given
            given = running * fraction // WHOLE


class Fleet:
    def __init__(self, path, welcome):
        with open(path, newline="", encoding="utf-8") as file:
            self.vehicles = [Vehicle(row, welcome) for row in csv.DictReader(file)]
        self.slots, self.has_nodes = welcome["slots"], welcome.get("nodes", False)
        places = [vehicle.node if self.has_nodes else "" for vehicle in self.vehicles]
        self.nodes = sorted(set(places))
        self.node = [self.nodes.index(place) for place in places]

    def join(self):
        uncontrolled = [[0] * self.slots for _ in self.nodes]
        for vehicle, node in zip(self.vehicles, self.node, strict=True):
            for slot, power in enumerate(vehicle.fill(vehicle.slots)):
                uncontrolled[node][slot] += power
        kwh = floats([vehicle.kwh for vehicle in self.vehicles])
        return {
            "name": NAME,
            "ids": [vehicle.id for vehicle in self.vehicles],
            "weights": kwh,
            "requested_kwh": kwh,
            "models": ["wire"],
            "convex": ["wire"],
            "yields": ["wire"],
            "rules": ["seek", "trim"],
            "uncontrolled": rows(uncontrolled),
            **({"nodes": self.nodes, "node": self.node} if self.has_nodes else {}),
        }

    def answer(self, signal):
        """Each vehicle's change, and the bound if that is asked for."""
        if signal["rule"] not in ("start", "seek", "trim") or signal.get("bits", 64) != 64:
            sys.exit(f"this agent cannot follow {signal}")
        count, reward = len(self.nodes), signal.get("reward", 0)
        g = read_floats(signal.get("g"), self.slots)
        curvature = read_floats(signal.get("curvature"), count)
        congestion, room, cut = (
            read_rows(signal.get(name) or b"", count, self.slots)
            for name in ("congestion", "room", "cut")
        )
        changes, bound = [], 0.0
        for vehicle, node in zip(self.vehicles, self.node, strict=True):
            price = [a + b * reward / 2**36 for a, b in zip(g, congestion[node], strict=True)]
            own_room = None if signal.get("room") is None else room[node]
            offer = vehicle.offer(signal, price, curvature[node], own_room, cut[node])
            changes.append([new - old for new, old in zip(offer, vehicle.held, strict=True)])
            bound += vehicle.bound(price, reward) if signal.get("bound") else 0
        return changes, math.floor(bound) if signal.get("bound") else None

    def final(self):
        unmet = [each.kwh * (1 - sum(each.held) / each.wanted) for each in self.vehicles]
        return {"rows": rows([each.held for each in self.vehicles]), "unmet_kwh": floats(unmet)}


def main(address, path):
    host, port = address.rsplit(":", 1)
    session = secrets.randbits(63)
    context = zmq.Context()
    down, up = context.socket(zmq.SUB), context.socket(zmq.PUSH)
    up.setsockopt(zmq.LINGER, 1000)
    down.subscribe(b"*")
    down.subscribe(b"@" + session.to_bytes(8, "big"))
    down.connect(address)
    up.connect(f"{host}:{int(port) + 1}")

    def send(kind, round, **fields):
        up.send(msgpack.packb([VERSION, kind, session, round, fields]))

    fleet, committed, answered, changes, verdicts, rules = None, 0, 0, [], {}, set()
    while down.poll(600_000):
        frame = down.recv()
        envelope = msgpack.unpackb(frame[1 if frame[:1] == b"*" else 9 :])
        version, kind, _, round, fields = envelope[:5]
        if version != VERSION:
            send("failure", 0, reason="another version")
            sys.exit(f"the coordinator speaks version {version}, and this agent {VERSION}")
        if kind in ("refusal", "bye"):
            print(*sorted(rules))
            sys.exit(fields.get("reason") or fields.get("error"))
        if kind == "welcome":
            fleet = fleet or Fleet(path, fields)
            send("join", 0, **fleet.join())
        elif kind == "verdict":
            taken = fields.get("taken", [])
            fractions = fields.get("fractions") or [WHOLE] * len(taken)
            verdicts[round] = list(zip(taken, fractions, strict=True))
        elif kind == "signal" and fleet and round >= answered:
            counted = fields.get("behind", {}).get(NAME, round - 1)
            if counted > committed:
                if counted != answered:
                    sys.exit("this agent cannot rejoin a run")
                if any(map(any, changes)) and counted not in verdicts:
                    continue  # the repeat of the signal brings it
                for number, fraction in verdicts.get(counted, []):
                    fleet.vehicles[number].take(changes[number], fraction)
                committed = counted
            answered = round
            rules.add(fields["rule"])
            if fields["rule"] == "close":
                send("final", round, **fleet.final())
                continue
            changes, bound = fleet.answer(fields)
            if not fields.get("arbitrated"):
                verdicts[round] = [(number, WHOLE) for number in range(len(changes))]
            send("reply", round, rows=rows(changes), bound=bound)
    sys.exit("the coordinator has gone")


if __name__ == "__main__":
    main(*sys.argv[1:])
