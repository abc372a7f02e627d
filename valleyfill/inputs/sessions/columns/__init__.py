"""Which column of a fleet's table is which."""

from collections.abc import Callable
from contextlib import suppress

from valleyfill.agents.wishes import WISHES
from valleyfill.inputs.sessions.columns.finder import Finder
from valleyfill.inputs.sessions.columns.roles import (
    ENERGY,
    FURTHER,
    LABELS,
    OWN_HEADERS,
    PLAIN_ENERGY,
    POWER,
    STATED,
    Roles,
)
from valleyfill.inputs.sessions.columns.words import DELIVERED, DISTANCE, KWH, said
from valleyfill.inputs.tables.table import Table
from valleyfill.protocol.errors import InputError
from valleyfill.settings.flags import by_role
from valleyfill.support.wording import choices, quoted

_TIMES = ("arrival", "departure", "stated_departure")


def choose_columns(table: Table, asked: object) -> tuple[Roles, set[str], set[str]]:
    """The headers for each role that has any, the roles that were named, and ignored headers."""
    named = by_role(asked, "--fleet-columns", [*OWN_HEADERS, *FURTHER])
    roles = _named(table, named)
    taken = {h for role, headers in roles.items() if role not in LABELS for h in headers}
    taken |= {header for header in table.headers if header.lower() in WISHES}
    finder = Finder(table, [header for header in table.headers if header not in taken])
    searches: dict[str, Callable[[], list[str]]] = {
        "stated_departure": lambda: finder.called("stated_departure"),
        "stated_energy": lambda: finder.called("stated_energy"),
        "arrival": lambda: finder.time("arrival"),
        "departure": lambda: finder.time("departure"),
        "duration": finder.duration,
        "energy": lambda: finder.amount("energy", ENERGY),
        "power": lambda: finder.amount("power", POWER),
        "id": finder.id,
        "model": lambda: finder.called("model"),
    }
    for role, search in searches.items():
        wanted = role not in named and (role == "arrival" or not _settled(role, roles))
        if wanted and (headers := search()):
            roles[role] = finder.take(headers)

    ignored = _add_further(finder, roles, named)
    if "id" in roles and "vehicle" not in named and FURTHER["vehicle"][0].fits(roles["id"][0]):
        roles["vehicle"] = roles["id"]  # which may name a vehicle again with each of its stays
    for role, forms in (("energy", ENERGY), ("power", POWER)):
        if role in named:  # the user has seen the rivals, and chosen
            ignored.update(finder.fitting(forms))
    for stated, role in STATED.items():
        if stated in roles and role not in roles and not _settled(role, roles):
            roles[role] = roles.pop(stated)
    _check(table, roles, finder.free)
    return roles, set(named), ignored


def _add_further(finder: Finder, roles: Roles, named: dict[str, str]) -> set[str]:
    """A role that several columns fit stays open if the fleet can do without it."""
    ignored: set[str] = set()
    hint = None
    if "energy" in roles and "energy" not in named and not said(roles["energy"][0]) & DELIVERED:
        (hint,) = roles["energy"]
        finder.free.append(hint)  # "target_kwh" may yet turn out to be a level of charge
    for role, forms in FURTHER.items():
        if role not in roles and (found := finder.further(role, forms)):
            needed = "energy" not in roles and role.startswith(("battery", "soc", "meter"))
            if role in named:
                ignored.update(finder.take(found))
            elif len(found) == 1 or role in LABELS:
                roles[role] = finder.take(found[:1])
            elif needed or role == "efficiency":
                raise finder.several(role, found)
    # A header that only hints at the energy yields to two readings or two levels.
    claimed = [role for role in FURTHER if roles.get(role) == [hint]]
    if hint and _gives_need(roles) and (claimed or not PLAIN_ENERGY.fits(hint)):
        del roles["energy"]
    else:
        for role in claimed:
            del roles[role]
    return ignored


def _named(table: Table, named: dict[str, str]) -> Roles:
    roles: Roles = {}
    for role, name in named.items():
        if role == "energy" and (pair := _difference(table, name)):
            roles["meter_stop"], roles["meter_start"] = [pair[0]], [pair[1]]
        elif name:
            roles[role] = table.find_joined(name, "--fleet-columns")
            if len(roles[role]) > 1 and role not in _TIMES:
                raise InputError(f"--fleet-columns: {role} takes one column")
    return roles


def _difference(table: Table, name: str) -> list[str]:
    """The two headers of `STOP-START`."""
    if name in table.headers:
        return []
    for at in (at for at, mark in enumerate(name) if mark == "-"):
        with suppress(InputError):
            pair = [table.find(part.strip(), "") for part in (name[:at], name[at + 1 :])]
            if pair[0] != pair[1]:
                return pair
    return []


def _settled(role: str, roles: Roles) -> bool:
    """Whether other roles give what this one would."""
    if role in _TIMES[:2] or role == "duration":
        return len(roles.keys() & {"arrival", "departure", "duration"}) >= 2
    return role == "energy" and _gives_need(roles)


def _gives_need(roles: Roles) -> bool:
    in_kwh = "battery" in roles or any(said(h) & KWH for h in roles.get("soc_target", []))
    levels = {"soc_arrival", "soc_target"} <= roles.keys() and in_kwh
    return levels or {"meter_start", "meter_stop"} <= roles.keys()


def _check(table: Table, roles: Roles, free: list[str]) -> None:
    lacking = [role for role in _TIMES[:2] if role not in roles and not _settled(role, roles)]
    by_soc = "soc_arrival" in roles and bool(roles.keys() & {"battery", "soc_target"})
    if "energy" not in roles and not _settled("energy", roles) and not by_soc:
        lacking.append("energy")
    if not lacking:
        return
    role = lacking[0]
    advice = f"name it with --fleet-columns {role}=HEADER"
    if role in _TIMES and len(lacking) == 1:
        advice += ", or the length of the stay with duration=HEADER"
    unsure = [header for header in free if said(header) & KWH]
    if role == "energy" and (rates := [header for header in unsure if said(header) & DISTANCE]):
        advice = f"{quoted(rates[0])} is per distance, so multiply it by the distance driven"
    elif role == "energy" and unsure:
        advice = f"{quoted(unsure[0])} does not say that it is the need; if so, {advice}"
    elif role == "energy":
        advice += (
            ", or give the need by meter_start= and meter_stop=, "
            "or by battery=, soc_arrival= and soc_target="
        )
    raise InputError(
        f"{table.source} has no column {OWN_HEADERS[role]}; it has "
        f"{choices(table.headers, 30)}; {advice}"
    )
