"""Which column of a fleet's table is which."""

from collections.abc import Callable

from protocol.errors import InputError
from valleyfill.inputs.cells.kinds import kind_of
from valleyfill.inputs.headers import END_WORDS, KW, KWH, START_WORDS, unit_in, vocabulary, words
from valleyfill.inputs.remarks import listed
from valleyfill.inputs.settings import by_role
from valleyfill.inputs.tables import Table

OWN_HEADERS = {
    "id": "id",
    "arrival": "arrival",
    "departure": "departure",
    "duration": "duration",
    "energy": "energy_kwh",
    "power": "max_kw",
    "model": "model",
}
# Words for being plugged in rank above those for any start or end, which may be of the charging.
_ARRIVAL = (
    vocabulary(
        "arrival arrive arrived arrives arr plugin plugged connect connected connection ankunft "
        "arrivee llegada aankomst ankomst in"
    ),
    START_WORDS | {"created"},
)
_DEPARTURE = (
    vocabulary(
        "departure depart departed departs dep plugout unplug unplugged disconnect disconnected "
        "disconnection leave leaves deadline abfahrt salida vertrek avreise out"
    ),
    END_WORDS,
)
_CHARGING = vocabulary("charge charging done full")
_PLANNED = vocabulary("requested required estimated expected planned demand demanded needed")
_ENERGY = vocabulary("energy energie energia energi consumption consumed verbrauch lademenge")
_POWER = vocabulary("power leistung ladeleistung puissance potencia vermogen effekt pmax")
_NEITHER = vocabulary(
    "price cost fee tariff per battery initial soc meter min minimum discharge average avg mean "
    "factor type id source"
)
_DURATION = vocabulary("duration dwell stay parked parking connected dauer standzeit duree")
_SESSION = vocabulary("session transaction event")
_VEHICLE = vocabulary("ev vehicle car fahrzeug")
_NUMBER = vocabulary("id no nr number name charging")


def choose_columns(table: Table, asked: object) -> dict[str, list[str]]:
    """The header for each role that has one; a time may have two, its date's and its clock's."""
    named = by_role(asked, "--fleet-columns", OWN_HEADERS)
    roles = {r: table.find_joined(name, "--fleet-columns") for r, name in named.items() if name}
    for role, headers in roles.items():
        if len(headers) > 1 and role not in ("arrival", "departure"):
            raise InputError(f"--fleet-columns: {role} takes one column")
    taken = {header for headers in roles.values() for header in headers}
    finder = _Finder(table, [header for header in table.headers if header not in taken])
    searches: dict[str, Callable[[], list[str]]] = {
        "arrival": lambda: finder.time("arrival", _ARRIVAL, _DEPARTURE),
        "departure": lambda: finder.time("departure", _DEPARTURE, _ARRIVAL),
        "duration": finder.duration,
        "energy": lambda: finder.amount("energy", KWH, _ENERGY),
        "power": lambda: finder.amount("power", KW, _POWER),
        "id": finder.id,
        "model": lambda: finder.called("model"),
    }
    for role, search in searches.items():
        other_way = {"duration": "departure", "departure": "duration"}.get(role)
        if role not in named and other_way not in roles and (headers := search()):
            roles[role] = headers
            finder.free = [header for header in finder.free if header not in headers]
    for role in ("arrival", "departure", "energy"):
        if role not in roles and not (role == "departure" and "duration" in roles):
            raise InputError(
                f"{table.source} has no column {OWN_HEADERS[role]}; it has "
                f"{listed(table.headers, 30)}; name the right one with --fleet-columns {role}=HEADER"
            )
    return roles


class _Finder:
    def __init__(self, table: Table, free: list[str]) -> None:
        self.table = table
        self.free = free
        self.kinds = {header: kind_of(table.frame[header]) for header in free}

    def called(self, name: str) -> list[str]:
        found = [h for h in self.free if words(h.partition(" #")[0]) == words(name)]
        return self._one(name if name in OWN_HEADERS else _role_of(name), found)

    def time(
        self, role: str, tiers: tuple[frozenset[str], ...], opposite: tuple[frozenset[str], ...]
    ) -> list[str]:
        def says(header: str, among: frozenset[str]) -> bool:
            return bool(among & set(words(header)))

        def fits(header: str) -> bool:
            said = set(words(header.replace(" in ", " ")))
            if said & {"slot", "slots", "soc", "id", "duration"} or unit_in(header):
                return False
            # "Connection end" is a departure, and "plugged out" too.
            if said & (tiers[1] | opposite[1]):
                return bool(said & tiers[1])
            return bool(said & tiers[0]) and not (role == "arrival" and said & opposite[0])

        def best(kind: str, among: list[str]) -> list[str]:
            return self._one(
                role,
                [header for header in among if self.kinds[header] == kind],
                lambda header: not says(header, _PLANNED),
                lambda header: says(header, tiers[0]),
                lambda header: not says(header, _CHARGING),
                lambda header: "created" not in words(header),
                lambda header: says(header, vocabulary("utc gmt")),
            )

        own = self.called(role)
        found = own or list(filter(fits, self.free))
        if moment := best("moment", found):
            return moment
        lengths = [h for h in found if says(h, _DURATION)]  # such as "connected time"
        found = [
            header for header in found if header not in lengths or self.kinds[header] != "number"
        ]
        clock = best("clock", found) or best("number", found)
        if clock and self.kinds[clock[0]] == "number" and not own:
            hours = vocabulary("time hour h hr timestamp ts date") | tiers[0] | tiers[1]
            clock = clock if set(words(clock[0])) <= hours else []
        date = best("date", list(filter(fits, self.free)) if clock else found)
        if clock and not date and role == "arrival":
            date = best("date", [h for h in self.free if not says(h, opposite[0] | opposite[1])])
        return (
            date + clock or own or found[:1] * (len(found) == 1 and self.kinds[found[0]] == "other")
        )

    def duration(self) -> list[str]:
        found = [
            header
            for header in self.free
            if _DURATION & set(words(header)) and self.kinds[header] in ("number", "clock")
        ]
        return self._one("duration", found, lambda header: not _CHARGING & set(words(header)))

    def amount(self, role: str, units: dict[str, float], names: frozenset[str]) -> list[str]:
        def fits(header: str) -> bool:
            said, unit = set(words(header)), unit_in(header)
            if said & (_NEITHER | START_WORDS | END_WORDS) - {"to"}:
                return False
            if role == "energy" and said & {"capacity", "max"}:
                return False
            return unit in units or (unit is None and bool(said & names))

        return self.called(OWN_HEADERS[role]) or self._one(
            role,
            list(filter(fits, self.free)),
            lambda header: self.kinds[header] == "number",
            lambda header: not _PLANNED & set(words(header)),
            lambda header: bool({"delivered", "total", "max", "maximum"} & set(words(header))),
        )

    def id(self) -> list[str]:
        for subject in (_SESSION, _VEHICLE):
            for header in [] if self.called("id") else self.free:
                said = set(words(header))
                if (said & subject or said == {"name"}) and said <= subject | _NUMBER:
                    return [header]
        return self.called("id")

    def _one(self, role: str, found: list[str], *preferences: Callable[[str], bool]) -> list[str]:
        for preferred in preferences:
            found = list(filter(preferred, found)) or found
        if any(not self.table.frame[h].equals(self.table.frame[found[0]]) for h in found):
            raise InputError(
                f"{self.table.source} has several columns that could be the {role}: "
                f"{listed(found)}; pick one with --fleet-columns {role}=HEADER"
            )
        return found[:1]


def _role_of(header: str) -> str:
    return next(role for role, own in OWN_HEADERS.items() if own == header)
