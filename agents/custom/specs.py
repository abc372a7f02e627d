"""Finds the class that a SPEC names: `file.py:Class` or `module:Class`."""

import importlib
import importlib.util
import inspect
import os
import re
import sys
import traceback
import zlib
from contextlib import redirect_stdout
from functools import reduce
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from valleyfill.protocol.errors import InputError

Bases = type | tuple[type, ...]

# Version 1.0.0 had the built-in methods in one module, the only one with classes fit for a SPEC.
# A checkpoint that names it holds a digest of its text, so that text goes on standing for them.
_METHODS, _OLD_METHODS = "valleyfill.broker.methods", "broker.methods"
_OLD_METHODS_TEXT = Path(__file__).with_name("methods-1.0.0.txt")


def load_class(spec: str, base: Bases) -> type:
    """Import the class, and check that it is a complete subclass of `base`."""
    where, _, name = spec.strip().rpartition(":")
    if not where or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{spec!r} names no class: write file.py:Class or module:Class")
    with redirect_stdout(sys.stderr):  # standard output is for results
        module = _load(where)
    try:
        found = reduce(getattr, name.split("."), module)
    except AttributeError:
        fitting = [key for key, value in vars(module).items() if _fits(value, base)]
        hint = f"; it has {', '.join(fitting)}" if fitting else ""
        raise InputError(f"{where} has no class {name}{hint}") from None
    return checked_class(found, base, spec)


def load_object(spec: str) -> Any:
    """What `file.py:name` or `module:name` names."""
    where, _, name = spec.strip().rpartition(":")
    with redirect_stdout(sys.stderr):
        module = _load(where)
    if not hasattr(module, name):
        raise InputError(f"{where} has no {name}")
    return getattr(module, name)


def checked_class(found: Any, base: Bases, label: str) -> type:
    """`found`, if it is a subclass of `base` that leaves no method unwritten."""
    if not isinstance(found, type):
        raise InputError(f"{label} must be a class, not an object of type {type(found).__name__}")
    if not issubclass(found, base):
        bases = base if isinstance(base, tuple) else (base,)
        names = " or ".join(f"valleyfill.{each.__name__}" for each in bases)
        raise InputError(f"{label} must be a subclass of {names}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise InputError(f"{label} must define {' and '.join(f'{name}()' for name in missing)}")
    return found


def _fits(value: Any, base: Bases) -> bool:
    return isinstance(value, type) and issubclass(value, base) and not inspect.isabstract(value)


def _load(where: str) -> ModuleType:
    if where == _OLD_METHODS and not Path("broker/methods.py").is_file():
        where = _METHODS
    file = Path(where).expanduser()
    is_file = where.endswith(".py") or not all(part.isidentifier() for part in where.split("."))
    if is_file and not file.is_file():
        raise InputError(f"there is no file {where}")
    try:
        if is_file:
            return _run_file(file.resolve())
        return _import(where)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{where}.".startswith(f"{error.name}."):
            raise InputError(f"there is no module {where}; for a file, write FILE.py") from None
        raise InputError(f"{where} could not be imported: {_cause(error)}") from error


def _import(module: str) -> ModuleType:
    # The installed command, unlike `python`, does not search the current folder.
    _make_importable(Path.cwd())
    if module.partition(".")[0] not in ("agents", "broker", "protocol"):
        return importlib.import_module(module)
    sys.path.insert(0, here := os.getcwd())  # ahead of a checkout, which has these folders too
    try:
        return importlib.import_module(module)
    finally:
        sys.path.remove(here)


def _run_file(file: Path) -> ModuleType:
    """Run the file afresh, as a member of a package that stands for its folder.

    So its name collides with nothing, and it can import its siblings by either spelling.
    """
    package = f"_valleyfill_folder_{zlib.crc32(os.fsencode(file.parent)):08x}"
    if package not in sys.modules:
        folder = ModuleSpec(package, None, is_package=True)
        folder.submodule_search_locations = [str(file.parent)]
        sys.modules[package] = importlib.util.module_from_spec(folder)
    _make_importable(file.parent)
    module = ModuleType(package + "." + re.sub(r"\W", "_", file.stem))
    module.__file__ = str(file)
    module.__package__ = package
    sys.modules[module.__name__] = module
    try:
        # Python's cached bytecode misses an edit that keeps the size within the same second.
        exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[module.__name__]
        raise
    return module


def _make_importable(folder: Path) -> None:
    # Last, so that nothing in the folder shadows a package in a process started from this one.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def _cause(error: BaseException) -> str:
    """One line: the error, and the line of the user's module that led to it."""
    text = f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if frame.name == "<module>"]
    if theirs and not isinstance(error, SyntaxError):
        text += f" ({Path(theirs[0].filename).name}, line {theirs[0].lineno})"
    return text


def file_of(found: type) -> str | None:
    return getattr(sys.modules.get(found.__module__), "__file__", None)


def source_of(found: type) -> bytes:
    """The class's whole file; of a script, which also holds the call of `run`, only the class."""
    if found.__module__.startswith(f"{_METHODS}."):
        return _OLD_METHODS_TEXT.read_text("utf-8").encode()
    file = file_of(found)
    try:
        if file is None or found.__module__ == "__main__":
            return inspect.getsource(found).encode()
        return Path(file).read_bytes()
    except (OSError, TypeError):
        return found.__qualname__.encode()
