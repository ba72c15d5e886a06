"""Output folders. Results are never overwritten, and two commands never share a folder."""

import fcntl
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

from byzopt_deploy.compose import layout as project
from byzopt_formats.runs import layout
from byzopt_formats.runs.storage import NO_ROOM, VANISHED, unwritable
from byzopt_model.errors import RunError, ScenarioError

OutFolder = str | PathLike[str] | None

MANIFEST = "sweep.json"
"""The file that describes a sweep."""

STUDY_FILES = (MANIFEST, "sweep.csv", "counterexample.toml")
"""Files that mark a folder as that of a sweep or an attack search."""

RESULT_FILES = (layout.RESULT, layout.SCENARIO, layout.HISTORY, *STUDY_FILES)
"""Files that mark a folder as already used by a run or a study."""


def expand_path(given: str | PathLike[str]) -> Path:
    """Expand `~`, in case no shell has done so."""
    return Path(os.path.expanduser(given))  # noqa: PTH111 (pathlib raises on an unknown user)


def current_run(folder: Path) -> Path:
    """The newest run if the folder is a Compose project, and otherwise the folder itself."""
    is_run = (folder / layout.RESULT).exists()
    return folder if is_run else project.newest_run(folder) or folder


def watchable_run(folder: Path) -> Path:
    """The `current_run` of a run, a sweep, a Compose project or an empty folder. Else it raises."""
    remedy = "Give the --out of `byzopt run`, `byzopt sweep` or `byzopt prepare --compose`."
    if not folder.is_dir():
        raise ScenarioError("there is no such folder", remedy, file=folder)
    run = current_run(folder)
    entries = {file.name for file in run.glob("[!.]*")}
    if entries and entries.isdisjoint([*RESULT_FILES, layout.KEPT, layout.LOGS, project.FILE]):
        raise ScenarioError("it holds no run or sweep", remedy, file=folder)
    return run


def fresh_folder(name: str) -> Path:
    """A new, empty folder under `runs/`."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            folder.parent.mkdir(exist_ok=True)
            folder.mkdir()
            break
        if not folder.parent.is_dir():
            raise ScenarioError("it is not a folder", "Choose another with --out.", file="runs")
    return folder


@contextmanager
def claim_folder(
    out: OutFolder, resume: bool = False, results: Iterable[str] = RESULT_FILES
) -> Iterator[Path]:
    """Lock the folder, or a temporary one, for this process. A new one that stays empty is removed.

    The yielded path is absolute, so it stays valid if the working directory changes.
    """
    if out is None:
        if resume:
            raise ScenarioError("there is nothing to resume", "Name the folder with --out.")
        with TemporaryDirectory(prefix="byzopt-run-") as scratch:
            yield Path(scratch)
        return
    folder = expand_path(out)
    remedy = "Choose another folder with --out."
    absolute = folder.absolute()
    existed = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        cause = f"it cannot be used as a folder ({error.strerror})"
        raise ScenarioError(cause, remedy, file=folder) from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ScenarioError("another run is in progress in it", remedy, file=folder) from None
        existing = [] if resume else [name for name in results if (folder / name).exists()]
        if existing:
            remedy = "Choose another folder with --out, or add --resume to continue that run."
            raise ScenarioError(f"it already holds a run ({existing[0]})", remedy, file=folder)
        with _explaining_storage_errors(absolute):
            yield absolute
    finally:
        os.close(handle)
        if not existed:
            with suppress(OSError):
                absolute.rmdir()


def is_claimed(folder: Path) -> bool:
    """Whether a command is writing to it now."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(handle)
    return False


@contextmanager
def _explaining_storage_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RunError, ScenarioError) as error:
        if not folder.is_dir():
            raise RunError(f"{folder}: {VANISHED}") from error
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise RunError(f"{folder}: {unwritable(error)}") from error
        raise
