"""An OCPP 1.6 central system that steers simulated chargers over loopback, on a simulated clock.

A charger gives all it can unless a profile says otherwise. So no tag is accepted before its charger
has taken a default of 0 W. Each profile is the whole coming plan, on which a charger falls back
while the central system is down. That happens in the first night, and it goes on from its folder.

pip install ocpp websockets
python examples/ocpp_central_system.py
"""

import asyncio
import itertools
import math
import sys
import tempfile
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta

from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets import ConnectionClosed, connect, serve

import valleyfill

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
START, HOURS = datetime(2025, 6, 2, 18, tzinfo=UTC), 36
CAPACITY_KW, CUT_KW, CUT_HOURS = 14, 8, (3, 12)  # the grid operator announces a lower limit
RISE_SECONDS = 10  # a limit rises so much later than another falls, since clocks differ
DOWN = range(7, 9)  # the hours in which the central system does not run

# OCPP 1.6 does not carry what a driver needs, so it is booked under the driver's tag, every day.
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


def booking(tag, now):
    return BOOKINGS[tag] | {"departure": BOOKINGS[tag]["departure"] + (now - START) // DAY * DAY}


def day_ahead_prices(midnight):
    """Invented, and lowest at 22:00 or 23:00."""
    lowest = 22 + midnight.day % 2
    prices = [0.25 - 0.1 * math.cos((hour - lowest) * math.pi / 12) for hour in range(24)]
    return {"time": [midnight + hour * HOUR for hour in range(24)], "price_per_kwh": prices}


class Connection(ChargePoint):
    """The central system's end of the line to a charger with one connector.

    A vehicle's id is `charger/transaction/first reading`, so the folder of state keeps all three.
    """

    transactions = itertools.count(1)

    def __init__(self, name, socket, controller):
        super().__init__(name, socket)
        self.controller, self.held, self.was_lost = controller, False, True
        self.vehicle = next((id for id in controller.vehicles if id.startswith(f"{name}/")), None)
        # The most that it may draw, by hour. After a restart, nobody knows what it was last told.
        self.watts = dict.fromkeys(coming_hours(controller), 22_000 * bool(self.vehicle))

    @on("BootNotification")
    def boot(self, **_):
        self.held = False  # a restart may have lost the default
        return call_result.BootNotification(self.controller.time.isoformat(), 3600, "Accepted")

    @on("Authorize")
    def authorize(self, id_tag):
        return call_result.Authorize({"status": "Accepted" if self.admits(id_tag) else "Invalid"})

    @on("StartTransaction")
    def plugged_in(self, id_tag, meter_start, **_):
        now = self.controller.time
        transaction = (
            int(now.timestamp()) + next(self.transactions) % 3600
        )  # new after a restart too
        if not self.admits(id_tag):
            return call_result.StartTransaction(transaction, {"status": "Invalid"})
        self.vehicle, least_kw = (
            f"{self.id}/{transaction}/{meter_start}",
            least_watts(self.id) / 1000,
        )
        self.controller.arrive(
            self.vehicle, **booking(id_tag, now), model="mincurrent", min_kw=least_kw
        )
        return call_result.StartTransaction(transaction, {"status": "Accepted"})

    @on("MeterValues")
    def metered(self, meter_value, **_):
        if self.vehicle is not None:
            wh = float(meter_value[-1]["sampled_value"][0]["value"])
            self.controller.meter(self.vehicle, (wh - int(self.vehicle.split("/")[2])) / 1000)
        return call_result.MeterValues()

    @on("StopTransaction")
    def unplugged(self, **_):
        if self.vehicle is not None:
            self.controller.depart(self.vehicle)
        self.vehicle, self.watts = None, {}
        return call_result.StopTransaction()

    def admits(self, id_tag):
        return self.held and id_tag in BOOKINGS

    async def hold(self):
        """Make every car wait for its first limit. Any other default could overrule ours."""
        clear = call.ClearChargingProfile(charging_profile_purpose="TxDefaultProfile")
        default = self.profile(1, "TxDefaultProfile", {0: 0})
        self.held = await self.ask(clear) and await self.ask(call.SetChargingProfile(0, default))
        if self.vehicle is not None:
            await self.allow({self.controller.time: 0})

    async def allow(self, watts):
        """Send the watts of each hour. Without an answer, it may follow the old or the new."""
        start, transaction = min(watts), int(self.vehicle.split("/")[1])
        periods, before = {}, math.inf
        for hour, limit in enumerate([*watts.values(), 0]):
            if limit != before:
                periods[hour * HOUR.seconds + RISE_SECONDS * (limit > before)] = before = limit
        profile = self.profile(2, "TxProfile", periods, start)
        taken = await self.ask(
            call.SetChargingProfile(1, profile | {"transaction_id": transaction})
        )
        either = {
            h: max(self.watts.get(h, 0), watts.get(h, 0)) for h in coming_hours(self.controller)
        }
        self.watts = watts if taken else either
        return taken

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


def coming_hours(controller):
    return [controller.time + hour * HOUR for hour in range(24)]


async def send_plan(controller, connections):
    """Returns the first charger that does not confirm. Limits that fall in this hour go first."""
    now, hours = controller.time, coming_hours(controller)
    watts = {each.vehicle: dict.fromkeys(hours, 0) for each in connections}
    for vehicle, start, end, kw in controller.plan().iter_rows():
        watts[vehicle] |= {hour: int(round(1000 * kw, 3)) for hour in hours if start <= hour < end}
    for each in sorted(connections, key=lambda c: watts[c.vehicle][now] - c.watts.get(now, 0)):
        if not await each.allow(watts[each.vehicle]):
            return each
    return None


def plan_around(controller, busy, lost):
    """What a charger that does not confirm may still draw counts as other load."""
    hours = coming_hours(controller)
    controller.set_forecast([sum(each.watts.get(h, 0) for each in lost) / 1000 for h in hours])
    for each in busy:
        kwh = 0 if each in lost else BOOKINGS[each.id]["energy_kwh"]
        controller.update(each.vehicle, energy_kwh=kwh)


async def steer(controller, connections):
    """One hour, in which every charger is tried again."""
    busy, lost = [each for each in connections.values() if each.vehicle], []
    if any(each.was_lost for each in connections.values()):
        plan_around(controller, busy, lost)
    while silent := await send_plan(controller, [each for each in busy if each not in lost]):
        lost.append(silent)
        plan_around(controller, busy, lost)
    for each in connections.values():
        each.was_lost = each in lost
    for vehicle, kwh in controller.shortfall().items():
        print(f"to the driver of {vehicle}: expect {kwh:.1f} kWh less", file=sys.stderr)
    controller.step()


class Charger(ChargePoint):
    """A simulated charger. Once a tag is accepted, its car takes all that no profile forbids."""

    now, since, transaction, profiles, meter_wh = START, None, None, (), 50_000

    def plug_into(self, socket):
        self._connection = socket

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
        """Tell the central system what has happened, and what the meter shows."""
        here = (now - START) % DAY >= CARS[self.id][0] * HOUR
        here &= now < booking(self.id, now)["departure"]
        if here and self.since is None:
            if (await self.call(call.Authorize(self.id))).id_tag_info["status"] == "Accepted":
                self.since = now.isoformat()
                start = call.StartTransaction(1, self.id, self.meter_wh, self.since)
                self.transaction = (await self.call(start)).transaction_id
        elif not here and self.since is not None:
            await self.call(call.StopTransaction(self.meter_wh, now.isoformat(), self.transaction))
            self.since = self.transaction = None
            self.clear_profiles("TxProfile")
        reading = {"timestamp": now.isoformat(), "sampled_value": [{"value": str(self.meter_wh)}]}
        await self.call(call.MeterValues(1, [reading], self.transaction))

    def charge_for_an_hour(self):
        self.meter_wh += (watts := int(self.watts()))
        return watts / 1000


def rank(profile):
    return profile["charging_profile_purpose"] == "TxProfile", profile["stack_level"]


async def listen(end):
    with suppress(ConnectionClosed):
        await end.start()


@asynccontextmanager
async def central_system(controller, chargers):
    """Serve until the block ends. Yields the connections, once every charger has one."""
    connections = {}

    async def accept(socket):
        name = socket.request.path.strip("/")
        connections[name] = Connection(name, socket, controller)
        await listen(connections[name])

    async with asyncio.TaskGroup() as tasks, AsyncExitStack() as stack:
        ocpp = {"subprotocols": ["ocpp1.6"]}
        server = await stack.enter_async_context(serve(accept, "127.0.0.1", 0, **ocpp))
        url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        for charger in chargers:
            line = connect(f"{url}/{charger.id}", proxy=None, **ocpp)
            charger.plug_into(await stack.enter_async_context(line))
            tasks.create_task(listen(charger))
            await charger.call(call.BootNotification("simulated", "example"), suppress=False)
        yield connections


async def operate(controller, chargers, hours):
    """Returns the kW that each charger drew in each of these hours."""
    drawn = []
    controller.catch_up(START + hours[0] * HOUR)
    async with central_system(controller, chargers) as connections:
        for hour in hours:
            now = controller.time
            if hour == 0:
                controller.set_price(day_ahead_prices(now.replace(hour=0)))
                start, end = (START + each * HOUR for each in CUT_HOURS)
                controller.limit(kw=CUT_KW, start=start, end=end)
            if hour == 0 or now.hour == 13:  # the market has closed for tomorrow
                controller.set_price(day_ahead_prices(now.replace(hour=0) + DAY))
            for charger in chargers:
                charger.now = now
            await asyncio.gather(*(each.hold() for each in connections.values() if not each.held))
            for charger in chargers:
                await charger.come_or_go(now)
            await steer(controller, connections)
            drawn.append({charger.id: charger.charge_for_an_hour() for charger in chargers})
    return drawn


async def two_nights(folder):
    site = {"start": START, "slot_minutes": 60, "capacity": CAPACITY_KW, "quiet": True}
    chargers = [Charger(name, None) for name in CARS]
    with valleyfill.Controller(rolling=True, state=folder, **site) as controller:
        drawn = await operate(controller, chargers, range(DOWN.start))
    for hour in DOWN:
        for charger in chargers:
            charger.now = START + (hour + 0.5) * HOUR
        drawn.append({charger.id: charger.charge_for_an_hour() for charger in chargers})
    with valleyfill.Controller(rolling=True, state=folder, **site) as controller:
        return drawn + await operate(controller, chargers, range(DOWN.stop, HOURS))


def main():
    with tempfile.TemporaryDirectory() as folder:
        drawn = asyncio.run(two_nights(folder))
    print("kW   ", *(f"{name:>6}" for name in CARS))
    for hour, kw in enumerate(drawn):
        print(f"{START + hour * HOUR:%H:%M}", *(f"{kw[name]:6.2f}" for name in CARS))
    print("kWh  ", *(f"{sum(kw[name] for kw in drawn):6.2f}" for name in CARS))


if __name__ == "__main__":
    main()
