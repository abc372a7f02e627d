"""The slots that a run schedules."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

MAX_SLOTS = 20_160


def find_zone(name: str) -> tzinfo:
    """The zone with an IANA name (`Europe/Oslo`) or a fixed offset (`+01:00`)."""
    if match := re.fullmatch(r"([+-])(\d\d):(\d\d)", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
        return timezone(-offset if match[1] == "-" else offset)
    return ZoneInfo(name)


@dataclass(frozen=True)
class Horizon:
    """Equal slots of elapsed time.

    `start_seconds` counts from 1970-01-01T00:00: in UTC if `zone` is known, else on the wall clock.
    `dated` is false if the inputs gave clock times only, so that the date is a placeholder.
    """

    start_seconds: int
    slots: int
    slot_minutes: int
    zone: str | None = None
    dated: bool = True

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    def time(self, slot: int) -> datetime:
        """When a slot starts; `time(slots)` is the end of the horizon."""
        elapsed = timedelta(seconds=self.start_seconds + slot * self.slot_minutes * 60)
        moment = datetime(1970, 1, 1, tzinfo=UTC) + elapsed
        if self.zone is None:
            return moment.replace(tzinfo=None)
        return moment.astimezone(find_zone(self.zone))

    def label(self, slot: int) -> str:
        """`time(slot)` in ISO 8601, with an offset when the zone is known."""
        return self.time(slot).isoformat()

    def __str__(self) -> str:
        if self.dated:
            span = f"{self.label(0)} to {self.label(self.slots)}"
        else:
            span = f"{self.slots * self.slot_hours:g} h from {self.time(0):%H:%M}"
        zone = f" ({self.zone})" if self.zone else ""
        return f"{span}{zone}, {self.slots} slots of {self.slot_minutes} min"
