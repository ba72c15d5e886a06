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

from byzopt_formats.runs import layout
from byzopt_formats.runs.storage import NO_ROOM, VANISHED, unwritable
from byzopt_model.errors import RunError, ScenarioError

Out = str | PathLike[str] | None

STUDIES = ("sweep.json", "sweep.csv", "counterexample.toml")
"""A folder with one of these is a sweep's or a search's."""

RESULTS = (layout.RESULT, layout.SCENARIO, layout.HISTORY, *STUDIES)
"""A folder with one of these belongs to some other piece of work."""


def path_of(given: str | PathLike[str]) -> Path:
    """`~` is the home folder, also where no shell has expanded it."""
    return Path(os.path.expanduser(given))  # noqa: PTH111 (pathlib raises on an unknown user)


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
def claimed(out: Out, resume: bool = False, results: Iterable[str] = RESULTS) -> Iterator[Path]:
    """The folder, or a temporary one, for this process alone. An empty one is removed.

    The path that it gives is absolute, and so outlasts a change of the working directory.
    """
    if out is None:
        if resume:
            raise ScenarioError("there is nothing to resume", "Name the folder with --out.")
        with TemporaryDirectory(prefix="byzopt-run-") as scratch:
            yield Path(scratch)
        return
    folder, remedy = path_of(out), "Choose another with --out."
    absolute = folder.absolute()
    existed = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise ScenarioError(
            f"it cannot be a folder ({error.strerror})", remedy, "", folder
        ) from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ScenarioError("another run is going on in it", remedy, file=folder) from None
        if not resume and (held := [name for name in results if (folder / name).exists()]):
            remedy = "Choose another with --out, or add --resume to go on with it."
            raise ScenarioError(f"it already holds a run ({held[0]})", remedy, file=folder)
        with _naming_its_trouble(absolute):
            yield absolute
    finally:
        os.close(handle)
        if not existed:
            with suppress(OSError):
                absolute.rmdir()


@contextmanager
def _naming_its_trouble(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RunError, ScenarioError) as error:
        if not folder.is_dir():
            raise RunError(f"{folder}: {VANISHED}") from error
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise RunError(f"{folder}: {unwritable(error)}") from error
        raise
