"""What the user is told about how the inputs were read."""

from dataclasses import dataclass, field
from typing import SupportsFloat

from protocol.errors import InputError


@dataclass
class Remarks:
    strict: bool = False
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)

    def warn(self, text: str, *, refusable: bool = True) -> None:
        if self.strict and refusable:
            raise InputError(f"{text} (refused because of --strict)")
        if text not in self.warnings:
            self.warnings.append(text)


def counted(count: SupportsFloat, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{float(count):,.10g} {noun}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    """A user's text, short and free of control characters, for use in a message."""
    text = str(value)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listed(names: list[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + more
