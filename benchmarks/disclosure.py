"""How many vehicles' constraints a curious coordinator recovers from the messages that it gets.

    python benchmarks/disclosure.py FLEET

FLEET is a day of charging sessions. A sample of them runs as `flexible` vehicles with --record,
with and without --private, and the guesses use that record alone. A vehicle counts as recovered if
a guess has its arrival, departure, power and energy exactly.

Without masks there is a guess for each id: the first and the last slot in which any of its profiles
has power, the highest power in any, and the energy in its `join`.

With masks there are no ids, and the guesses are made from the sums. Each rise of the uncontrolled
load is taken for one arrival with that power. A later fall of the same size gives its energy. Its
departure is the next fall of the plugged-in power that matches the rise at its arrival; where that
sum is not sent, the last slot before the summed profiles fall by its power.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import valleyfill
from valleyfill.protocol.messages import SEEK, TALLY, Join, Profiles, Signal, Welcome
from valleyfill.protocol.record import read_record
from valleyfill.protocol.rows import unpack_rows
from valleyfill.protocol.sockets import without_topic
from valleyfill.protocol.summands import Layout, Summand
from valleyfill.protocol.traffic import UP
from valleyfill.protocol.vectors import unpack_floats
from valleyfill.protocol.wire import decode
from valleyfill.running.case import local_case
from valleyfill.running.logger import Logger
from valleyfill.settings import RunSettings


def from_profiles(messages, welcome):
    """From the record of one process: rows of first slot, stop, kW and kWh."""
    slots = welcome.slots
    kwh = np.concatenate([unpack_floats(m.requested_kwh) for m in messages if isinstance(m, Join)])
    own = [m for m in messages if isinstance(m, Profiles) and getattr(m, "moved", None) is None]
    seen, highest = np.zeros((len(kwh), slots), bool), np.zeros(len(kwh))
    for message in own:
        rows = unpack_rows(message.rows, len(kwh), slots)
        seen |= rows != 0
        # A reply holds a change, and no change is larger than the vehicle's power.
        highest = np.maximum(highest, abs(rows).max(axis=1))
    stop = slots - seen[:, ::-1].argmax(axis=1)
    return np.column_stack([seen.argmax(axis=1), stop, highest / 1e6, kwh])


def from_sums(messages, welcome):
    slots, limits = welcome.slots, SEEK in welcome.rules

    def unmasked(signal):
        own = [m.masked for m in messages if isinstance(m, Profiles) and m.round == signal.round]
        return Summand.total(Layout.of(signal, slots, limits), own, np.zeros(len(own), int), 1)

    def steps(load):
        return np.diff(load, prepend=0, append=[0, 0])

    tally = unmasked(Signal(rule=TALLY)).by_node.reshape(-1, slots)
    uncontrolled = steps(tally[0])
    if not limits:
        signals = [m for m in messages if isinstance(m, Signal) and not m.again][:-1]
        held = np.cumsum([unmasked(signal).overall for signal in signals], axis=0)
        falls = np.array([steps(load) for load in held])
    guesses = []
    for first in np.flatnonzero(uncontrolled > 0):
        power, later = uncontrolled[first], np.arange(first + 1, slots + 1)
        ends = later[(uncontrolled[later] + uncontrolled[later + 1] == -power)]
        if not len(ends):
            continue
        end = ends[0]
        energy = power * (end - first + 1) + uncontrolled[end]
        if limits:
            plugged_in = steps(tally[1])
            stops = later[(later >= end) & (plugged_in[later] == -plugged_in[first])][:1]
        else:
            stops = later[(falls[:, later] == -power).any(axis=0)][-1:]
        kwh = energy / 1e6 * welcome.slot_minutes / 60
        guesses.append([first, max(stops, default=-1), power / 1e6, kwh])
    return np.array(guesses).reshape(-1, 4)


def exact(flags, truth):
    """For each vehicle and each guess, which of the four are right."""
    with tempfile.TemporaryDirectory() as folder:
        valleyfill.run(**flags, record=Path(folder) / "record", quiet=True)
        frames = read_record(Path(folder) / "record")
        messages = [
            decode(f.frame if f.direction == UP else without_topic(f.frame))[1] for f in frames
        ]
    welcome = next(m for m in messages if isinstance(m, Welcome))
    guesses = (from_sums if welcome.private else from_profiles)(messages, welcome)
    return np.isclose(truth[:, None], guesses, rtol=0, atol=1e-6)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("fleet", type=Path)
    parser.add_argument("--evs", type=int, nargs="+", default=[300, 20, 5], metavar="N")
    arguments = parser.parse_args()
    for evs in arguments.evs:
        flags = {"fleet": arguments.fleet, "evs": evs, "mix": "flexible"}
        settings = RunSettings(**flags, quiet=True)
        fleet = local_case(settings, Logger(settings)).fleet
        truth = np.column_stack([fleet.first, fleet.stop, fleet.max_kw, fleet.energy_kwh])
        for method in ("paper", "fast"):
            for private in (False, True):
                run = flags | {"method": method, "private": private, "processes": 1 + private}
                right = exact(run, truth)
                four, three = (right[..., of].all(2).any(1).mean() for of in (slice(4), [0, 2, 3]))
                shares = f"{four:.0%} recovered, {three:.0%} but for the departure"
                print(f"{evs} vehicles, {method}{' --private' * private}: {shares}")


if __name__ == "__main__":
    main()
