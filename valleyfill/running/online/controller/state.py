"""The folder of `state`: one file, which each call replaces whole.

It holds `_MAGIC`, then a msgpack map of `format`, `body` and the body's `crc32`. The body is
msgpack again: the `settings` that may not change, and the `site` as `records.py` gives it.
"""

import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import msgpack

from valleyfill.broker.plan import Log
from valleyfill.protocol.errors import InputError, RunError
from valleyfill.results.files.locks import is_plain_file, locked_folder, not_ours
from valleyfill.running.case import LocalCase
from valleyfill.running.identity import plain
from valleyfill.running.online.controller import records
from valleyfill.running.online.controller.site import LiveSite
from valleyfill.settings import RunSettings
from valleyfill.settings.flags import declared
from valleyfill.settings.hosts import HostSettings
from valleyfill.settings.output import OutputSettings
from valleyfill.support.wording import quoted, shortened

FORMAT = 1
_MAGIC = b"valleyfill controller\n"
_NAME, _DRAFT, _LOCK = "controller.state", "controller.state.new", ".valleyfill-lock"
# They do not bear on a plan, or are compared by the horizon that they give.
_FREE = {*declared(OutputSettings), *declared(HostSettings), "aggregators", "timeout", "strict"}
_FREE |= {"start", "hours", "tz"}


class StateFolder:
    def __init__(self, folder: Path, identity: dict[str, Any]) -> None:
        self._folder, self._identity = folder, identity

    def restore(self, site: LiveSite, log: Log) -> None:
        """Make a new site go on from the stored one. If there is none, store the new one."""
        path = self._folder / _NAME
        if not path.exists():
            self.save(site)
            return
        body = _opened(path)
        before, now = body["settings"], self._identity
        if changed := [name for name in now if name in before and before[name] != now[name]]:
            causes = "; ".join(f"{name} was {before[name]} and is {now[name]}" for name in changed)
            raise InputError(
                f"{self._folder} holds a Controller with other settings: {causes}. Give the same "
                "ones and then call catch_up, limit or set_price, or take another folder"
            )
        if not records.restore(site, body["site"]):
            log("warning", f"a series is not what it was when {path} was written; it plans anew")
            site.changed("load")
        log("notice", f"going on from {site.horizon.label(site.slot)}, as stored in {self._folder}")

    def save(self, site: LiveSite) -> None:
        body = records.packed({"settings": self._identity, "site": records.of_site(site)})
        draft = self._folder / _DRAFT
        try:
            with draft.open("wb") as file:
                file.write(_MAGIC)
                file.write(
                    msgpack.packb({"format": FORMAT, "crc32": zlib.crc32(body), "body": body})
                )
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._folder / _NAME)
            if os.name == "posix":  # so that the new name survives a power cut too
                folder = os.open(self._folder, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)
        except OSError as error:
            raise RunError(
                f"cannot write into {self._folder}: {error.strerror}. The call has changed nothing"
            ) from None


@contextmanager
def state_folder(given: object, identity: dict[str, Any]) -> Iterator[StateFolder]:
    """The folder, which no other Controller can use meanwhile."""
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError(f"state is the path of a folder, not {quoted(given)}")
    folder = Path(given).expanduser().absolute()
    with ExitStack() as stack:
        try:
            stack.enter_context(
                locked_folder(folder / _LOCK, f"{folder} is in use: a Controller or a run has it")
            )
            for path in (
                path for name in (_NAME, _DRAFT) if os.path.lexists(path := folder / name)
            ):
                if not (
                    is_plain_file(path) and _MAGIC.startswith(path.read_bytes()[: len(_MAGIC)])
                ):
                    raise not_ours(path)
        except OSError as error:
            raise InputError(f"cannot keep the state in {folder}: {error.strerror}") from None
        yield StateFolder(folder, identity)


def identity_of(settings: RunSettings, case: LocalCase, site: LiveSite) -> dict[str, Any]:
    """What may not change. A file may be moved or rewritten, but a network must keep its names."""
    identity: dict[str, Any] = {}
    for name, flag in declared(RunSettings).items():
        value = settings.constants.get(name, getattr(settings, name))
        is_named = isinstance(value, str) and value in flag.forms
        if flag.takes_path and not (value is None or is_named or name in settings.constants):
            value = "given"
        identity |= {} if name in _FREE else {name: plain(value)}
    horizon, network, rolling = site.horizon, site.actual.network, site.known.inputs.rolling
    identity |= {"rolling": rolling, "start": horizon.label(0), "tz": horizon.zone}
    identity["agent"] = ", ".join(sorted(case.catalog.given)) or None
    identity["hours"] = None if rolling else horizon.slots * horizon.slot_hours
    names = [] if network is None else [*network.nodes, *network.limits]
    return identity | {"the checksum of the network's names": zlib.crc32("\0".join(names).encode())}


def _opened(path: Path) -> dict[str, Any]:
    try:
        stored = msgpack.unpackb(path.read_bytes()[len(_MAGIC) :])
        if (format := stored["format"]) == FORMAT and zlib.crc32(stored["body"]) == stored["crc32"]:
            return dict(records.unpacked(stored["body"]))
    except (ValueError, KeyError, TypeError, msgpack.UnpackException):
        format = FORMAT
    if format != FORMAT:
        raise InputError(
            f"{path} has format {shortened(format)}, and this version reads format {FORMAT}"
        )
    raise InputError(f"{path} is damaged: put back a copy, or remove it to start anew")
