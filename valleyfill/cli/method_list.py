"""The list of `--methods`."""

import re

from valleyfill.cli.values import values_of
from valleyfill.settings import RunSettings
from valleyfill.settings.flags import Several, declared


def methods_in(text: str) -> Several:
    """A `key=value` belongs to the method before it, so `fast,own.py:Own,step=2` names two."""
    if "=" in text and ";" not in text:
        text = re.sub(r",(?!\s*[\w-]+=)", ";", text)
    return values_of("methods", text, declared(RunSettings)["method"])
