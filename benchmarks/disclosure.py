"""How many vehicles' constraints a coordinator can read from the messages that it gets.

    python benchmarks/disclosure.py FLEET

FLEET is a day of charging sessions. A sample of them runs as `flexible` vehicles with --record,
and the guesses use that record alone. A vehicle's arrival and departure are taken to be the first
and the last slot in which any of its profiles has power, and its power the highest in any. Its
energy is in its `join`. A vehicle counts as disclosed if all four are exact.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import valleyfill
from valleyfill.protocol.messages import Join, Profiles
from valleyfill.protocol.record import read_record
from valleyfill.protocol.rows import unpack_rows
from valleyfill.protocol.traffic import UP
from valleyfill.protocol.vectors import unpack_floats
from valleyfill.protocol.wire import decode
from valleyfill.running.case import local_case
from valleyfill.running.logger import Logger
from valleyfill.settings import RunSettings


def guesses(record, slots):
    """From the record of one process: each vehicle's first slot, stop, kW and kWh."""
    sent = [decode(each.frame)[1] for each in read_record(record) if each.direction == UP]
    kwh = np.concatenate([unpack_floats(m.requested_kwh) for m in sent if isinstance(m, Join)])
    own = [m for m in sent if isinstance(m, Profiles) and getattr(m, "moved", None) is None]
    seen, highest = np.zeros((len(kwh), slots), bool), np.zeros(len(kwh))
    for message in own:
        rows = unpack_rows(message.rows, len(kwh), slots)
        seen |= rows != 0
        # A reply holds a change, and no change is larger than the vehicle's power.
        highest = np.maximum(highest, abs(rows).max(axis=1))
    return seen.argmax(axis=1), slots - seen[:, ::-1].argmax(axis=1), highest / 1e6, kwh


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("fleet", type=Path)
    parser.add_argument("--evs", type=int, default=300, metavar="N")
    arguments = parser.parse_args()
    flags = {"fleet": arguments.fleet, "evs": arguments.evs, "mix": "flexible", "processes": 1}
    settings = RunSettings(**flags, quiet=True)
    case = local_case(settings, Logger(settings))
    truth = case.fleet.first, case.fleet.stop, case.fleet.max_kw, case.fleet.energy_kwh
    for method in ("paper", "fast"):
        with tempfile.TemporaryDirectory() as folder:
            record = Path(folder) / "record"
            valleyfill.run(**flags, method=method, record=record, quiet=True)
            exact = np.isclose(guesses(record, case.plan.horizon.slots), truth, rtol=0, atol=1e-6)
        print(f"{method}: {exact.all(axis=0).mean():.0%} of {arguments.evs} vehicles are disclosed")


if __name__ == "__main__":
    main()
