"""An OCPP 1.6 central system that steers simulated chargers over loopback, on a simulated clock.

A charger gives all it can unless a profile says otherwise. So no tag is accepted before its charger
has taken a default of 0 W, and each limit falls to 0 W by itself at the end of its slot.

pip install ocpp websockets
python examples/ocpp_central_system.py
"""

import asyncio
import itertools
import math
import sys
from contextlib import AsyncExitStack, suppress
from datetime import UTC, datetime, timedelta

from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets import ConnectionClosed, connect, serve

import valleyfill

START, HOUR, HOURS = datetime(2025, 6, 2, 18, tzinfo=UTC), timedelta(hours=1), 12
CAPACITY_KW, CUT_KW, CUT_HOUR = 14, 8, 3  # the grid operator lowers the limit unannounced

# OCPP 1.6 does not carry what a driver needs, so it is booked under the driver's tag.
BOOKINGS = {
    "ada": {"departure": START + 11 * HOUR, "energy_kwh": 30, "max_kw": 11},
    "bo": {"departure": START + 6 * HOUR, "energy_kwh": 18, "max_kw": 7.4},
    "cy": {"departure": START + 11 * HOUR, "energy_kwh": 20, "max_kw": 7.4},
}
PHASES = {"ada": 3, "bo": 1, "cy": 1}  # of the charger, which has the name of its driver
# What only the chargers know: the hour of arrival, and the watts that the car really takes.
CARS = {"ada": (0, 11_000), "bo": (1, 7_400), "cy": (3, 3_700)}


def least_watts(name):
    """An AC charger can offer no less than 6 A on each phase."""
    return 6 * 230 * PHASES[name]


class Connection(ChargePoint):
    """The central system's end of the line to a charger with one connector."""

    transactions = itertools.count(1)

    def __init__(self, name, socket, controller):
        super().__init__(name, socket)
        self.controller, self.held, self.transaction, self.watts = controller, False, None, 0

    @on("BootNotification")
    def boot(self, **_):
        self.held = False  # a restart may have lost the default
        return call_result.BootNotification(self.controller.time.isoformat(), 3600, "Accepted")

    @on("Authorize")
    def authorize(self, id_tag):
        return call_result.Authorize({"status": "Accepted" if self.admits(id_tag) else "Invalid"})

    @on("StartTransaction")
    def plugged_in(self, id_tag, meter_start, **_):
        if not self.admits(id_tag):
            return call_result.StartTransaction(next(self.transactions), {"status": "Invalid"})
        least_kw = least_watts(self.id) / 1000
        self.controller.arrive(self.id, **BOOKINGS[id_tag], model="mincurrent", min_kw=least_kw)
        self.transaction, self.start_wh = next(self.transactions), meter_start
        return call_result.StartTransaction(self.transaction, {"status": "Accepted"})

    @on("MeterValues")
    def metered(self, meter_value, **_):
        if self.transaction is not None:
            wh = float(meter_value[-1]["sampled_value"][0]["value"])
            self.controller.meter(self.id, (wh - self.start_wh) / 1000)
        return call_result.MeterValues()

    @on("StopTransaction")
    def unplugged(self, **_):
        if self.transaction is not None:
            self.controller.depart(self.id)
        self.transaction, self.watts = None, 0
        return call_result.StopTransaction()

    def admits(self, id_tag):
        return self.held and id_tag in BOOKINGS

    async def hold(self):
        """Make every car wait for its first limit. Any other default could overrule ours."""
        clear = call.ClearChargingProfile(charging_profile_purpose="TxDefaultProfile")
        default = self.profile(1, "TxDefaultProfile", {0: 0})
        self.held = await self.ask(clear) and await self.ask(call.SetChargingProfile(0, default))

    async def allow(self, watts, start):
        profile = self.profile(2, "TxProfile", {0: watts, HOUR.seconds: 0}, start)
        await self.ask(call.SetChargingProfile(1, profile | {"transaction_id": self.transaction}))
        self.watts = watts  # without an answer, it may have taken the limit all the same

    def profile(self, number, purpose, watts_by_second, start=None):
        periods = [
            {"start_period": second, "limit": watts, "number_phases": PHASES[self.id]}
            for second, watts in watts_by_second.items()
        ]
        return {
            "charging_profile_id": number,
            "stack_level": 0,
            "charging_profile_purpose": purpose,
            "charging_profile_kind": "Absolute" if start else "Relative",
            "charging_schedule": {
                "start_schedule": start and start.isoformat(),
                "charging_rate_unit": "W",
                "charging_schedule_period": periods,
            },
        }

    async def ask(self, request):
        """Whether the charger has confirmed it. "Unknown" says that there was nothing to clear."""
        with suppress(TimeoutError, ConnectionClosed):
            if (answer := await self.call(request)) and answer.status in ("Accepted", "Unknown"):
                return True
        print(f"{self.id} has not confirmed a {type(request).__name__}", file=sys.stderr)
        return False


async def steer(controller, connections):
    """Send this slot's limits. Those that fall go first, since a charger's clock may be slow."""
    start = controller.time
    watts = {connections[name]: int(round(1000 * kw, 3)) for name, kw in controller.step().items()}
    for connection in sorted(watts, key=lambda each: watts[each] - each.watts):
        await connection.allow(watts[connection], start)


class Charger(ChargePoint):
    """A simulated charger. Once a tag is accepted, its car takes all that no profile forbids."""

    now, since, transaction, profiles, meter_wh = START, None, None, (), 50_000

    @on("SetChargingProfile")
    def set_profile(self, cs_charging_profiles, **_):
        new = cs_charging_profiles
        ours = self.transaction is not None and new.get("transaction_id") == self.transaction
        if not (ours or new["charging_profile_purpose"] == "TxDefaultProfile"):
            return call_result.SetChargingProfile("Rejected")
        key = "charging_profile_id"
        kept = [old for old in self.profiles if old[key] != new[key] and rank(old) != rank(new)]
        self.profiles = [*kept, new]
        return call_result.SetChargingProfile("Accepted")

    @on("ClearChargingProfile")
    def clear_profiles(self, charging_profile_purpose, **_):
        purpose, before = charging_profile_purpose, len(self.profiles)
        self.profiles = [old for old in self.profiles if old["charging_profile_purpose"] != purpose]
        status = "Accepted" if len(self.profiles) < before else "Unknown"
        return call_result.ClearChargingProfile(status)

    def watts(self):
        """What the car draws now. It pauses under 6 A."""
        if self.since is None:
            return 0
        limits = (self.limit(each) for each in sorted(self.profiles, key=rank, reverse=True))
        limit = next((each for each in limits if each is not None), math.inf)
        return min(limit, CARS[self.id][1]) if limit >= least_watts(self.id) else 0

    def limit(self, profile):
        """None before a profile has begun, and once it has run out."""
        schedule = profile["charging_schedule"]
        second = self.seconds_since(schedule.get("start_schedule", self.since))
        early = self.seconds_since(profile.get("valid_from", self.since)) < 0
        late = "valid_to" in profile and self.seconds_since(profile["valid_to"]) >= 0
        if early or late or not 0 <= second < schedule.get("duration", math.inf):
            return None
        begun = [p for p in schedule["charging_schedule_period"] if p["start_period"] <= second]
        return float(begun[-1]["limit"])

    def seconds_since(self, time):
        return (self.now - datetime.fromisoformat(time)).total_seconds()

    async def come_or_go(self, now):
        here = START + CARS[self.id][0] * HOUR <= now < BOOKINGS[self.id]["departure"]
        if here and self.since is None:
            if (await self.call(call.Authorize(self.id))).id_tag_info["status"] == "Accepted":
                self.since = now.isoformat()
                start = call.StartTransaction(1, self.id, self.meter_wh, self.since)
                self.transaction = (await self.call(start)).transaction_id
        elif not here and self.since is not None:
            await self.call(call.StopTransaction(self.meter_wh, now.isoformat(), self.transaction))
            self.since = self.transaction = None
            self.clear_profiles("TxProfile")

    async def charge_for_an_hour(self, end):
        watts = int(self.watts())
        self.meter_wh += watts
        reading = {"timestamp": end.isoformat(), "sampled_value": [{"value": str(self.meter_wh)}]}
        await self.call(call.MeterValues(1, [reading], self.transaction))
        return watts / 1000


def rank(profile):
    return profile["charging_profile_purpose"] == "TxProfile", profile["stack_level"]


async def listen(end):
    with suppress(ConnectionClosed):
        await end.start()


async def night(controller):
    """Returns the kW that each charger drew in each hour."""
    connections, chargers, drawn = {}, [], []

    async def accept(socket):
        name = socket.request.path.strip("/")
        connections[name] = Connection(name, socket, controller)
        await listen(connections[name])

    async with asyncio.TaskGroup() as tasks, AsyncExitStack() as stack:
        ocpp = {"subprotocols": ["ocpp1.6"]}
        server = await stack.enter_async_context(serve(accept, "127.0.0.1", 0, **ocpp))
        url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        for name in CARS:
            socket = await stack.enter_async_context(connect(f"{url}/{name}", proxy=None, **ocpp))
            chargers.append(charger := Charger(name, socket))
            tasks.create_task(listen(charger))
            await charger.call(call.BootNotification("simulated", "example"), suppress=False)
        for hour in range(HOURS):
            if hour == CUT_HOUR:
                controller.limit(kw=CUT_KW)
            for charger in chargers:
                charger.now = controller.time
            await asyncio.gather(*(each.hold() for each in connections.values() if not each.held))
            for charger in chargers:
                await charger.come_or_go(controller.time)
            await steer(controller, connections)
            drawn.append({c.id: await c.charge_for_an_hour(controller.time) for c in chargers})
    return drawn


def main():
    with valleyfill.Controller(
        start=START, hours=HOURS, slot_minutes=60, capacity=CAPACITY_KW, goal="energy", quiet=True
    ) as controller:
        drawn = asyncio.run(night(controller))
    print("kW   ", *(f"{name:>6}" for name in CARS))
    for hour, kw in enumerate(drawn):
        print(f"{START + hour * HOUR:%H:%M}", *(f"{kw[name]:6.2f}" for name in CARS))
    print("kWh  ", *(f"{sum(kw[name] for kw in drawn):6.2f}" for name in CARS))


if __name__ == "__main__":
    main()
