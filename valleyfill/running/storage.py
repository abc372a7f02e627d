"""The folder of `--out` during a run: its lock, its checkpoint, its parts, and `--resume`."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from valleyfill.agents.hosting.snapshots import has_snapshot_name, is_snapshot
from valleyfill.broker.rounds.checkpoint import Journal, is_journal, read_header
from valleyfill.protocol.errors import InputError, RunError
from valleyfill.results import Result
from valleyfill.results.files.folder import (
    LIMITS_FILES,
    ONLINE_FILES,
    REPORT_FILES,
    RESULT_FILES,
    RUN,
    SUMMARY,
    check_free,
    check_writable,
)
from valleyfill.results.files.locks import locked_folder, not_ours, remove_if_empty
from valleyfill.results.files.manifest import MANIFEST
from valleyfill.results.files.parts import INBOX, collect, is_inbox, part_files
from valleyfill.results.files.recipe import Recipe
from valleyfill.results.result import open_lazily
from valleyfill.running.case import Case, LocalCase
from valleyfill.running.identity import inputs_digest, stored_settings
from valleyfill.running.parted import PartedCase
from valleyfill.settings import MethodSettings, OutputSettings, WireSettings
from valleyfill.settings.flags import FROM_PYTHON, spelled
from valleyfill.version import VERSION

_LOCK = ".valleyfill-lock"
# Files that only runs with this setting write. Listing them here reports a clash with a user's file
# before the run, and not only when the result is saved.
_WRITTEN_WITH = {
    **dict.fromkeys(("capacity", "export_limit", "network"), LIMITS_FILES),
    "online": ONLINE_FILES,
}
# What `--resume` may not change. The input flags are compared by the digest of what they read.
_MUST_MATCH = {
    *("seed", "goal", "demand_charge", "online", "lookahead"),
    *(entry.name for kind in (MethodSettings, WireSettings) for entry in fields(kind)),
} - {"timeout"}


class Storage:
    def __init__(self, output: OutputSettings) -> None:
        self._output = output
        self.folder = Path(output.out)
        self.checkpoint = self.folder / "checkpoint"
        self.inbox = self.folder / INBOX
        self._journal_path = self.checkpoint / "rounds.journal"
        self.journal: Journal | None = None
        self.finished: Result | None = None  # the result, if `--resume` finds nothing left to do
        self._stored: dict[str, Any] | None = None
        self._saving = self._in_parts = False

    def settings(self, given: dict[str, Any]) -> dict[str, Any]:
        """The flags to run with: the given ones, on top of the stored ones for `--resume`."""
        output = self._output
        self._check_checkpoint()
        if not output.resume:
            if self._journal_path.exists() and not output.overwrite:
                raise InputError(
                    f"{self.folder} holds an unfinished run: go on with --resume, "
                    "or replace it with --overwrite"
                )
            return given
        self.journal = Journal(self._journal_path)
        self._stored = self.journal.header
        if self._stored is None and (self.folder / SUMMARY).exists():
            self.finished = open_lazily(self.folder)
            self._stored = self.finished.summary
        if self._stored is None:
            if set(given) <= set(vars(output)):
                raise InputError(f"there is no run to resume in {self.folder}")
            return given
        stored: dict[str, Any] = self._stored["settings"]
        for name in (name for name, value in stored.items() if value == FROM_PYTHON):
            if name not in given:
                raise InputError(
                    f"the run in {self.folder} got `{name}` from Python: give it again"
                )
        # The checkpoint is stored by process, so their number cannot change.
        kept = {}
        if "processes" in stored:
            kept = {"processes": stored["processes"], "aggregators": stored.get("aggregators", 0)}
        return stored | given | kept

    def start(self, case: Case, recipe: Recipe) -> None:
        """Open the checkpoint. Refuse to resume with other inputs, or to replace a user's file."""
        header: dict[str, Any] = {"settings": stored_settings(case)}
        header["inputs_digest"] = inputs_digest(case)
        if self._stored is not None:
            digest, stored = header["inputs_digest"], self._stored["inputs_digest"]
            if digest != stored and self._stored.get("release") != VERSION:
                digest = inputs_digest(case, as_released=True)
            self._refuse_changes(self._stored, header | {"inputs_digest": digest})
        if self.finished is not None:
            return
        names = [*RESULT_FILES, *recipe.files, *(REPORT_FILES if self._output.report else ())]
        given = vars(case.settings)
        names += {n for why, some in _WRITTEN_WITH.items() if _is_set(given.get(why)) for n in some}
        if isinstance(case, PartedCase):
            names += part_files(case.launched.processes)
            self._in_parts = True
        leaving = check_free(
            self.folder, self._overwrite, names, replaces=RUN, inputs=recipe.inputs
        )
        self._check_record([*names, *leaving])
        if self._stored is None or self.journal is None:
            self._remove_checkpoint()
            self.journal = Journal(self._journal_path)
        header |= {"release": VERSION, "method_version": case.plan.method_version}
        self.journal.start(header | {"folder_was_there": self.checkpoint.exists()})
        self.remove_inbox()  # of a run that was killed
        if case.plan.private and not isinstance(case, LocalCase):
            try:
                self.inbox.mkdir()
            except FileExistsError:
                raise not_ours(self.inbox) from None

    def resuming(self, case: Case) -> str:
        """The notice for `--resume`."""
        assert self.journal is not None and self.journal.header is not None
        notice = f"resuming after round {self.journal.rounds}"
        stored, own = self.journal.header.get("method_version", 1), case.plan.method_version
        if stored != own:
            notice += f" of version {stored} of method {case.plan.method_name}, with version {own}"
        return notice

    def finish(self, result: Result) -> Result:
        """Store it, with any parts that the processes have written. The result then has them."""
        self._saving = True
        parts = collect(self.inbox, result._data, self._in_parts)
        result._store(self.folder, self._overwrite, self._output.report, parts)
        self._remove_checkpoint()
        return Result(result._data, result._recipe, self.folder) if parts else result

    def remove_inbox(self) -> None:
        """A run that is resumed has its parts written again."""
        if is_inbox(self.inbox):
            shutil.rmtree(self.inbox, ignore_errors=True)

    def abandon(self, error: BaseException) -> None:
        """After an error, remove a new checkpoint that has nothing to resume from."""
        if self.journal is not None and self._stored is None:
            failed_early = isinstance(error, RunError) and not self.journal.rounds
            if failed_early or (isinstance(error, InputError) and not self._saving):
                self._remove_checkpoint()

    @property
    def _overwrite(self) -> bool:
        return self._output.overwrite or self._stored is not None

    def _check_checkpoint(self) -> None:
        """Refuse a user's file in `checkpoint/`, but only if it has a name that the run needs."""
        if not os.path.lexists(self.checkpoint):
            return
        if not self.checkpoint.is_dir():
            raise not_ours(self.checkpoint)
        try:
            for path in self.checkpoint.iterdir():
                needed = path == self._journal_path or has_snapshot_name(path)
                if needed and not (is_journal if path == self._journal_path else is_snapshot)(path):
                    raise not_ours(path)
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None

    def _check_record(self, names: list[str]) -> None:
        if self._output.record is None:
            return
        record = Path(self._output.record).resolve()
        own = [self.folder / name for name in (*names, MANIFEST, _LOCK)]
        for path in (*own, self._journal_path):
            if path.resolve().is_relative_to(record) or record.is_relative_to(path.resolve()):
                raise InputError(f"--record: {self._output.record} is needed for --out")

    def _remove_checkpoint(self) -> None:
        if self.journal is not None:
            self.journal.close()
        if not is_journal(self._journal_path):
            return
        header = read_header(self._journal_path)
        for snapshot in filter(is_snapshot, list(self.checkpoint.iterdir())):
            snapshot.unlink(missing_ok=True)
        self._journal_path.unlink()
        if not header.get("folder_was_there"):
            remove_if_empty(self.checkpoint)

    def _refuse_changes(self, stored: dict[str, Any], header: dict[str, Any]) -> None:
        before, now = stored["settings"], header["settings"]
        differing = [name for name in now if name in before and before[name] != now[name]]
        changed = [name for name in differing if name in _MUST_MATCH]
        if not changed and stored["inputs_digest"] == header["inputs_digest"]:
            return
        causes = [f"{spelled(n)} was {before[n]} and is {now[n]}" for n in changed or differing]
        cause = "; ".join(causes) or "the contents of an input file, or your own code, differ"
        if not causes and stored.get("release", stored.get("version")) != VERSION:
            cause += (
                ", or this release corrects how the earlier one read them (see the changelog). "
                "--overwrite starts again"
            )
        raise InputError(f"cannot resume the run in {self.folder} with changed inputs: {cause}")


@contextlib.contextmanager
def storage_for(output: OutputSettings) -> Iterator[Storage | None]:
    """The run's folder, which no other run can use meanwhile; None without `--out`."""
    if output.out is None:
        if output.resume:
            raise InputError("--resume needs --out: the folder of the run to go on with")
        yield None
        return
    storage = Storage(output)
    folder = storage.folder
    check_writable(folder)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(locked_folder(folder / _LOCK, f"another run is using {folder}"))
        except OSError as error:
            raise RunError(f"cannot write into {folder}: {error.strerror}") from None
        try:
            yield storage
        except BaseException as error:
            storage.abandon(error)
            raise
        finally:
            storage.remove_inbox()
            if storage.journal is not None:
                storage.journal.close()


def _is_set(value: object) -> bool:
    return value is not None and value is not False
