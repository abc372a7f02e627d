"""Explains the import that fails when a user's file has the name of one of our packages."""

import os
import sys
from importlib.util import find_spec


def check() -> None:
    """Raise ImportError if `agents`, `broker` or `protocol` would not be ours."""
    root = os.path.dirname(os.path.dirname(__file__))
    for name in ("agents", "broker", "protocol"):
        ours = os.path.join(root, name, "__init__.py")
        found = _location(name)
        if found is None or found == ours or os.path.realpath(found) == os.path.realpath(ours):
            continue
        theirs = found.removesuffix(os.sep + "__init__.py")
        raise ImportError(
            f"{theirs} shadows valleyfill's own package `{name}`, because Python finds it first. "
            "Rename it, or move it out of the folders that Python searches, such as the script's. "
            "The `valleyfill` command can load a file of any name: --agent NAME=FILE.py:Class",
            name=name,
            path=theirs,
        )


def _location(name: str) -> str | None:
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None)
    spec = find_spec(name)
    return None if spec is None else spec.origin
