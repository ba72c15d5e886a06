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

from byzopt_coordinator.record import layout
from byzopt_deploy.cluster import hash_inputs
from byzopt_model.errors import ScenarioError
from byzopt_model.scenario.schema import Scenario
from byzopt_model.scenario.toml import read_scenario

Out = str | PathLike[str] | None

STUDIES = ("sweep.json", "sweep.csv", "counterexample.toml")
"""A folder with one of these is a sweep's or a search's."""

RESULTS = (layout.RESULT, layout.SCENARIO, layout.HISTORY, *STUDIES)
"""A folder with one of these belongs to some other piece of work."""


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
    """The folder, or a temporary one, for this process alone. An empty one is removed."""
    if out is None:
        if resume:
            raise ScenarioError("there is nothing to resume", "Name the folder with --out.")
        with TemporaryDirectory(prefix="byzopt-run-") as scratch:
            yield Path(scratch)
        return
    folder, remedy = Path(out), "Choose another with --out."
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
        yield folder
    finally:
        os.close(handle)
        if not existed:
            with suppress(OSError):
                folder.rmdir()


def recorded_scenario(folder: Path) -> tuple[Scenario, bool]:
    """A run's scenario and whether it was forced, once its input files prove unchanged."""
    inputs = layout.read_inputs(folder)
    scenario = read_scenario(folder / layout.SCENARIO)
    now = hash_inputs(scenario)
    for file, digest in inputs.sha256.items():
        if now.get(file, digest) != digest:
            cause = f"it has changed since the run in {folder}"
            raise ScenarioError(cause, "Restore it, or start a new run.", file=file)
    return scenario, inputs.forced


def is_finished(folder: Path, scenario: str) -> bool:
    """Whether the run of this resolved scenario needs no resuming. Refuses another scenario's."""
    recorded = folder / layout.SCENARIO
    if recorded.exists() and recorded.read_bytes() != scenario.encode():
        remedy = (
            "To go on with that run, give its own scenario or bundle; else choose another --out."
        )
        raise ScenarioError("it holds a run of another scenario", remedy, file=folder)
    if not (folder / layout.RESULT).exists():
        return False
    return layout.read_outcome(folder).verdict not in ("interrupted", "failed")
