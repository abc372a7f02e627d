"""A charging station that takes profiles as OCPP says. It shares no code with the export.

1.6, section 3.13.2: a profile replaces one with its id, or with its purpose and stack level.
2.0.1 and 2.1, K01.FR.05 and 06: it replaces one with its id, and is rejected if another with its
purpose and stack level is valid at the same time. As in libocpp, both ends of a validity count,
and what a station may either reject or mend is rejected. The rules of 2.1 include its errata.
"""

import asyncio
import json
from collections import defaultdict
from datetime import datetime, timedelta

import numpy as np
from ocpp.messages import Call, validate_payload

when = datetime.fromisoformat
# The fields that an operation mode needs, and those that it may also have.
MODES = {
    "ChargingOnly": ({"limit"}, set()),
    "CentralSetpoint": ({"setpoint"}, {"limit", "dischargeLimit"}),
}


class Rejected(Exception):
    pass


def require(condition, rule):
    if not condition:
        raise Rejected(rule)


class Station:
    """It has no transaction yet, as when a plan is sent ahead. With 0 `phases` it is DC."""

    def __init__(self, phases=3):
        self.phases, self.profiles = phases, []

    def receive(self, payload, version):
        asyncio.run(validate_payload(Call("1", "SetChargingProfile", payload), version))
        old = version == "1.6"
        profile = payload["csChargingProfiles" if old else "chargingProfile"]
        schedule = profile["chargingSchedule"] if old else profile["chargingSchedule"][0]
        connector = payload["connectorId" if old else "evseId"]
        new = schedule | {
            "id": profile["chargingProfileId" if old else "id"],
            "place": (connector, profile["chargingProfilePurpose"], profile["stackLevel"]),
            "from": when(profile.get("validFrom", "0001-01-01T00:00Z")),
            "to": when(profile.get("validTo", "9999-01-01T00:00Z")),
        }
        require(0 < new["id"] < 2**31 and 0 <= connector < 2**31, "an integer has 32 bits")
        require(new["place"][1] != "TxProfile" and "transactionId" not in profile, "K01.FR.09")
        relative = profile["chargingProfileKind"] == "Relative"
        require(relative != ("startSchedule" in schedule), "K01.FR.40 and 41")
        starts = [period["startPeriod"] for period in schedule["chargingSchedulePeriod"]]
        require(starts[0] == 0 and starts == sorted(set(starts)), "K01.FR.31 and 35")
        for period in schedule["chargingSchedulePeriod"]:
            self.check(period, old)
        kept = [each for each in self.profiles if each["id"] != new["id"]]
        for rival in [each for each in kept if each["place"] == new["place"]]:
            require(old or new["from"] > rival["to"] or new["to"] < rival["from"], "K01.FR.06")
            if old:
                kept.remove(rival)
        self.profiles = [*kept, new]

    def check(self, period, old):
        require(not any(name.endswith(("_L2", "_L3")) for name in period), "K01.FR.144, V2X.10")
        if "numberPhases" in period and not old:
            require(1 <= period["numberPhases"] <= self.phases, "K01.FR.44 and 45")
        needed, optional = MODES[period.get("operationMode", "ChargingOnly")]
        given = period.keys() - {"startPeriod", "numberPhases", "operationMode"}
        require(needed <= given <= needed | optional, "limits and setpoints per operation mode")
        least, most = period.get("dischargeLimit", -np.inf), period.get("limit", np.inf)
        require(least <= 0 <= most and least <= period.get("setpoint", 0) <= most, "V2X.05")

    def period(self, connector, time):
        for profile in sorted(self.profiles, key=lambda each: -each["place"][2]):
            second = (time - when(profile["startSchedule"])).total_seconds()
            valid = profile["from"] <= time <= profile["to"] and 0 <= second < profile["duration"]
            if valid and profile["place"][0] in (0, connector):
                begun = [p for p in profile["chargingSchedulePeriod"] if p["startPeriod"] <= second]
                return begun[-1] | {"unit": profile["chargingRateUnit"]}
        return None

    def kw(self, connector, time, volts):
        """What a vehicle that takes all it may would draw."""
        if (period := self.period(connector, time)) is None:
            return np.inf
        rate = period.get("setpoint", period.get("limit"))
        if period["unit"] == "W":
            return rate / 1000
        phases = period.get("numberPhases", 3)
        # 2.1 calls a setpoint the sum of all phases, and amperes those of each phase.
        assert phases == 1 or "setpoint" not in period, "this setpoint has two meanings"
        return rate * phases * volts / 1000


class Site:
    """A station for each name. A vehicle that names none has one to itself."""

    def __init__(self, phases=3):
        self.stations = defaultdict(lambda: Station(phases))

    def send(self, path):
        for entry in json.loads(path.read_text()):
            station = self.stations[entry.get("station", entry["id"])]
            station.receive(entry["payload"], path.stem.removeprefix("ocpp"))
        return self

    def kw(self, station, start, slots, minutes=60, connector=1, volts=230):
        times = (when(start) + timedelta(minutes=minutes * slot) for slot in range(slots))
        return np.array([self.stations[station].kw(connector, time, volts) for time in times])
