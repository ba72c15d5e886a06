"""Running one scenario: plan it, deal its bundles, hand them to a runtime, and read the result."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import json, structs

from byzopt.api.folders import STUDIES, Out, claimed, is_finished, recorded_scenario
from byzopt.api.loading import Source, load
from byzopt.api.progress import planning, showing
from byzopt_coordinator.control import Progress
from byzopt_coordinator.record import layout
from byzopt_coordinator.record.storage import replace_file, unwritable
from byzopt_coordinator.result import Outcome
from byzopt_deploy.cluster import deal
from byzopt_deploy.launch import Launch, deferred_interrupt, find_runtime
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.planning.plan import make_plan

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Result(Outcome, kw_only=True):
    """The keys of `result.json` as attributes, with the run's `history` and its `folder`."""

    folder: Path | None
    _history: list[dict[str, Any]] | None = None

    @property
    def history(self) -> list[dict[str, Any]]:
        """The rows of `history.csv`, one for each round."""
        if self._history is None and self.folder:
            self._history = list(layout.read_rows(self.folder / layout.HISTORY))
        return self._history or []

    def __repr__(self) -> str:
        return (
            f"<{self.verdict} after {self.rounds} rounds, error {self.error}, unmet {self.unmet}>"
        )


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, once the run has ended in good order."""

    def __init__(self, result: Result) -> None:
        self.result = result


def run(
    scenario: Source,
    runtime: str = "process",
    *,
    out: Out = None,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario, or the scenario in a file, and return its result.

    `runtime` is "process", "sim", "docker" or "swarm". The run's folder is `out`; without one, no
    files are kept. `force` runs a scenario that fails its conditions. `resume` goes on with the run
    in `out`. `progress` shows a bar on standard error.

    Raises `ScenarioError` for refused input, and `RuntimeError` if the run could not start.
    """
    began, launcher = time.time(), find_runtime(runtime)
    with claimed(out, resume) as folder:
        force = (resume and _was_forced(folder)) or force
        loaded = load(scenario)
        with showing("round", loaded.rounds, progress) as update:
            with planning(update):
                cluster = deal(make_plan(loaded), force)
            if resume and is_finished(folder, cluster.coordinator.scenario):
                return _read(folder, keep=True)

            def report(news: Progress) -> None:
                update(news.round, "" if news.error is None else f"error {news.error:.1e}")

            with deferred_interrupt() as interrupted, _recording_failure(folder):
                launcher(Launch(cluster, folder, began, report, partial(update, None), interrupted))
        if interrupted.is_set() and not (folder / layout.RESULT).exists():
            raise KeyboardInterrupt
        result = _read(folder, keep=out is not None)
    if interrupted.is_set():
        raise Interrupted(result)
    return result


def _was_forced(folder: Path) -> bool:
    """Refuses a folder that is not a run's, and input files that have changed."""
    if held := [name for name in STUDIES if (folder / name).exists()]:
        remedy = "Choose another with --out. A sweep goes on with `byzopt sweep --resume`."
        raise ScenarioError(f"it holds a study, not a run ({held[0]})", remedy, file=folder)
    return (folder / layout.INPUTS).exists() and recorded_scenario(folder)[1]


@contextmanager
def _recording_failure(folder: Path) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        _record_failure(folder, error)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        _record_failure(folder, RunError(unwritable(error)))


def _record_failure(folder: Path, error: RunError) -> None:
    """The result of the last checkpoint stands, as that of a failed run."""
    if not (folder / layout.RESULT).exists():
        raise error
    outcome = layout.read_outcome(folder)
    if outcome.verdict == "interrupted":
        failed = structs.replace(outcome, verdict="failed", reason=str(error))
        try:
            replace_file(folder / layout.RESULT, json.encode(failed) + b"\n")
        except OSError as refusal:
            raise RunError(unwritable(refusal)) from error


def _read(folder: Path, keep: bool) -> Result:
    result = Result(**structs.asdict(layout.read_outcome(folder)), folder=folder)
    if not keep:
        _ = result.history
        result.folder = None
    return result
