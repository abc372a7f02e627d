"""Numbers and lists from the words of a command line, refused in our words and not a library's."""

import os
import re
from contextlib import suppress
from typing import Any

from valleyfill.protocol.errors import InputError
from valleyfill.settings.flags import Flag, Several, spelled
from valleyfill.settings.groups import FILES
from valleyfill.settings.sizes import check_written_number
from valleyfill.support.wording import quoted

_WANTED: dict[type, str] = {int: "whole number", float: "number"}


def values_of(name: str, text: str, flag: Flag) -> Several:
    """The values of a flag written `A,B,…`; or `A;B;…`, where a comma can be a part of one."""
    if flag.kind in _WANTED or flag.choices:
        words = re.split("[,;]", text)
    elif os.path.exists(os.path.expanduser(text)) and flag.takes_path:
        words = [text]
    elif ";" in text or "=" in text or flag.group == FILES or "," in (flag.metavar or ""):
        words = text.split(";")
    else:
        words = re.split(",(?! )" if "TIME" in flag.forms else ",", text)  # May 3, 2024 is one
    if len(words) == 1:
        return Several([number_of(name, text, flag.kind) if flag.kind in _WANTED else text])
    for word in words if flag.kind in _WANTED else ():
        check_written_number(spelled(name), word)
    with suppress(InputError):
        if all(words := [word.strip() for word in words]):
            numbers = flag.kind in _WANTED
            return Several(number_of(name, word, flag.kind) if numbers else word for word in words)
    wanted = _WANTED.get(flag.kind, "name")
    raise InputError(
        f"{spelled(name)} takes {wanted}s with commas between them, not {quoted(text)}"
    )


def number_of(name: str, text: str, kind: type) -> Any:
    check_written_number(spelled(name), text)
    with suppress(ValueError):
        return kind(text)
    with suppress(ValueError):
        if (number := float(text)).is_integer():
            return kind(number)
    listed = re.fullmatch(r"[\d.]+(,[\d.]+)+", text)
    hint = "; only `compare` and `overhead` take lists, and decimals take a point" * bool(listed)
    raise InputError(f"{spelled(name)} must be a {_WANTED[kind]}, not {quoted(text)}{hint}")
