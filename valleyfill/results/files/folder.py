"""Writing a set of files into a folder, whole or not at all, and harming no other file."""

import errno
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from valleyfill.protocol.errors import InputError, RunError
from valleyfill.results.files.locks import locked, not_ours, remove_if_empty
from valleyfill.results.files.manifest import (
    MANIFEST,
    Written,
    digest,
    is_unchanged,
    read_manifest,
    write_manifest,
)
from valleyfill.support.wording import listed

AnyPath = str | os.PathLike[str]
Inputs = Mapping[Path, str]  # the files that a command reads, each with the flag that names it

RUN = "run"
SUMMARY = "summary.json"
ROW_COUNTS = "rows.json"
REPORT = "report.html"
NETWORK = "network.npz"
TABLES = ("schedule", "load", "rounds", "vehicles", "traffic")
PLOTS = ("load", "rounds", "schedule", "traffic")
REPORT_FILES = (REPORT, *(f"{name}.{kind}" for name in PLOTS for kind in ("png", "svg")))
EXPORT_FILES = {
    "ocpp1.6": ("ocpp1.6.json",),
    "ocpp2.0.1": ("ocpp2.0.1.json",),
    "ocpp2.1": ("ocpp2.1.json",),
    "parquet": tuple(f"{name}.parquet" for name in TABLES),
}
RESULT_FILES = (SUMMARY, ROW_COUNTS, *(f"{name}.csv" for name in (*TABLES, "progress")))
LIMITS_FILES = ("limits.csv", NETWORK, "limits.png", "limits.svg")
ONLINE_FILES = ("decisions.csv", "online.png", "online.svg")
STAGING = ".valleyfill-staging"


def check_writable(folder: Path) -> None:
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if _exists(path))
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None
    if not nearest.is_dir():
        raise InputError(f"cannot write into {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write into {folder}: no permission to write in {nearest}")


def check_not_input(path: Path, inputs: Inputs) -> None:
    """Refuse to replace an input file, also if a link or another path leads to it."""
    for source, flag in inputs.items():
        with suppress(OSError):
            if path.samefile(source):
                raise InputError(
                    f"{path} would be replaced or removed, and is an input ({flag} {source}): "
                    "write elsewhere"
                )


def check_free(
    folder: AnyPath,
    overwrite: bool,
    names: Collection[str] = RESULT_FILES,
    *,
    replaces: str | None = None,
    inputs: Inputs | None = None,
) -> list[str]:
    """Refuse what `staged` would refuse. Return the names of the files that would have to go."""
    folder = Path(folder)
    check_writable(folder)
    try:
        known = read_manifest(folder)
        taken = [name for name in names if _exists(folder / name)]
        earlier = [name for name, entry in known.items() if entry.output == replaces]
        concerned = dict.fromkeys([*taken, *earlier])
        leaving = [name for name in concerned if is_unchanged(folder / name, known)]
        _check_work_area(folder / STAGING)
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None
    for name in (*taken, *leaving):
        check_not_input(folder / name, inputs or {})
    for name in taken:
        if (folder / name).is_dir():
            raise InputError(f"cannot write into {folder}: {name} there is a folder")
        if name not in leaving:
            raise not_ours(folder / name)
    if leaving and not overwrite:
        raise InputError(
            f"{folder} already holds results ({listed(leaving, 3)}). Choose another folder, "
            "or replace them with --overwrite (overwrite=True in Python)."
        )
    return leaving


def derived_target(run: Path, out: Path | None, overwrite: bool) -> tuple[Path, bool]:
    """Where a report or export of `run` goes, and whether it may replace one that is there."""
    if out is None or out.resolve() == run.resolve():
        return run, True  # what is there was made from these same results
    if os.path.exists(out / ROW_COUNTS):
        raise InputError(f"{out} holds another run, for whose files these would be taken")
    return out, overwrite


@contextmanager
def staged(
    folder: AnyPath,
    *,
    overwrite: bool = False,
    names: Collection[str] = (),
    replaces: str | None = None,
    inputs: Inputs | None = None,
    digests: Mapping[str, str] | None = None,
) -> Iterator[Path]:
    """Yield an empty folder to write files in; they enter `folder` together if the block succeeds.

    `names` are checked before the block starts, and whatever else it writes after it. Without
    `names` the files are not put on the folder's list, and so can never be replaced.

    `replaces` is `RUN` or a study's name: all files of the earlier one go. Without it the new files
    are an addition to the run, and go when it does, since they would pass for the next one's.
    `summary.json` is the first to leave and the last to arrive, so a folder that has it is no mix.

    Files whose `digests` are given are not read again.
    """
    folder = Path(folder)
    check_free(folder, overwrite, names, replaces=replaces, inputs=inputs)
    created = not folder.exists()
    try:
        with _work_area(folder) as (new, old):
            yield new
            written = sorted(path.name for path in new.iterdir())
            touched = [*names, *written]
            leaving = check_free(folder, overwrite, touched, replaces=replaces, inputs=inputs)
            leaving.sort(key=lambda name: name != SUMMARY)
            written.sort(key=lambda name: name == SUMMARY)
            if names:
                kept = {n: entry for n, entry in read_manifest(folder).items() if n not in leaving}
                sha256 = {name: (digests or {}).get(name) or digest(new / name) for name in written}
                added = {name: Written(replaces or RUN, sha256[name]) for name in written}
                write_manifest(new, kept | added)
                # Last out and first in, so that a writer that is killed leaves no file unlisted.
                leaving += [MANIFEST] * _exists(folder / MANIFEST)
                written.insert(0, MANIFEST)
            for name in written:
                # Some file systems report a full disk only now.
                with (new / name).open("r+b") as file:
                    os.fsync(file.fileno())
            _move_all(
                [(folder / name, old / name) for name in leaving]
                + [(new / name, folder / name) for name in written]
            )
    except OSError as error:
        cause = cause_of(error)
        raise RunError(f"could not write into {folder}: {cause}. Nothing there changed.") from error
    finally:
        if created:
            remove_if_empty(folder)


def cause_of(error: OSError) -> str:
    # By the text, because polars gives no error number.
    full = os.strerror(errno.ENOSPC) in str(error)
    return "the disk is full" if full else error.strerror or str(error)


def _exists(path: Path) -> bool:
    """Like `Path.exists`, but true for a broken link, and raises for an invalid name."""
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _check_work_area(area: Path) -> None:
    if area.is_symlink() or area.is_file():
        raise not_ours(area)
    with suppress(FileNotFoundError):
        if set(os.listdir(area)) - {"new", "old", "lock"}:
            raise not_ours(area)


@contextmanager
def _work_area(folder: Path) -> Iterator[tuple[Path, Path]]:
    """Empty folders for new and old files, inside `folder` so that a move is a rename."""
    area = folder / STAGING
    area.mkdir(parents=True, exist_ok=True)
    parts = (area / "new", area / "old")
    with ExitStack() as stack:
        stack.callback(remove_if_empty, area)
        stack.enter_context(locked(area / "lock", 0, f"another process is writing into {folder}"))
        for part in parts:
            stack.callback(shutil.rmtree, part, ignore_errors=True)
            shutil.rmtree(part, ignore_errors=True)  # left by a writer that was killed
            part.mkdir()
        yield parts


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename in order; after an error or Ctrl-C, rename back in the opposite order."""
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not _exists(source):
                target.replace(source)
        raise
