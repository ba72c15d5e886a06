"""Saves an in-memory table to a temporary file, so that other code handles only files."""

import hashlib
import os
from functools import cache
from pathlib import Path
from tempfile import mkdtemp

from byzopt_formats.readers.in_memory import to_npz
from byzopt_model.errors import ScenarioError

_PREFIX = "byzopt-frames-"


def saved(table: object, place: str) -> Path:
    """A file that lasts as long as this process. Equal tables get the same name."""
    try:
        content = to_npz(table)
    except ScenarioError as error:
        raise ScenarioError(error.cause, error.remedy, place) from None
    return _written(content)


def as_under_first_rules(file: Path) -> Path:
    """The same table as an earlier release saved it, so that its run is recognised."""
    from byzopt_formats.readers.tables.legacy import without_kinds

    return _written(without_kinds(file.read_bytes()))


def _written(content: bytes) -> Path:
    file = _folder(os.getpid()) / f"table-{hashlib.sha256(content).hexdigest()[:12]}.npz"
    if not file.exists():
        file.parent.mkdir(mode=0o700, exist_ok=True)
        partial = file.with_suffix(".new")
        partial.write_bytes(content)
        partial.replace(file)
    return file


def is_saved(file: Path) -> bool:
    """Whether the file is one of these, and so will not outlast the process."""
    return file.parent.name.startswith(_PREFIX)


@cache
def _folder(pid: int) -> Path:
    """One for each process, since a forked child must not remove its parent's."""
    from multiprocessing.util import Finalize  # unlike atexit, it also runs in a pool's worker
    from shutil import rmtree

    folder = Path(mkdtemp(prefix=_PREFIX))
    Finalize(None, rmtree, args=(folder, True), exitpriority=-1)
    return folder
