"""Flags that may speak of one file or of all."""

from valleyfill.inputs.headers import words
from valleyfill.protocol.errors import InputError
from valleyfill.settings.flags import by_role
from valleyfill.support.wording import choices, quoted

ROLES = {
    "fleet": "the fleet",
    "base": "the base load",
    "generation": "the generation",
    "target": "the target",
    "price": "the price",
    "capacity": "the capacity",
    "network": "the network",
    "node_load": "the node load",
}


def names_roles(given: object) -> bool:
    return isinstance(given, dict) or "=" in str(given)


def for_role(given: object, flag: str, role: str) -> str | None:
    """What a flag written `TEXT` or `ROLE=TEXT,…` says about one file."""
    if names_roles(given):
        return by_role(given, flag, ROLES).get(role)
    return None if given is None else str(given)


def selected(given: object, role: str) -> list[str]:
    """The names that --select has for one file."""
    names = (for_role(given, "--select", role) or "").split("+")
    return [name.strip() for name in names if name.strip()]


def is_called(label: str, name: str) -> bool:
    return label == name or (words(label) == words(name) != ())


def several(source: str, what: str, names: list[str], role: str, earlier: list[str]) -> InputError:
    """The error for a file that holds more than one table or series."""
    example = "+".join([*earlier, names[0]])
    return InputError(
        f"{source} holds {what}: {choices(names, 30)}; pick one with --select, as in "
        f"--select {quoted(f'{role}={example}')}"
    )


def check_all_picked(given: object, picked: set[tuple[str, str]]) -> None:
    """Refuse a name of --select that picked nothing: the wrong series might be read."""
    for role in ROLES:
        for name in selected(given, role):
            takers = [role] if names_roles(given) else ROLES
            if not any((each, name) in picked for each in takers):
                where = ROLES[role] if names_roles(given) else "any file"
                raise InputError(
                    f"--select: {quoted(name)} is no table or series of {where}, and no row has "
                    "that name; a number is picked as COLUMN:NUMBER"
                )
