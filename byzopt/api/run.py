"""Running one scenario: plan it, hand its bundles to a runtime, and read the result."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from byzopt.api.folders import OutFolder, claim_folder
from byzopt.api.inputs.recorded import runnable, with_recorded_inputs
from byzopt.api.inputs.store import input_store
from byzopt.api.load import Source, load
from byzopt.api.predict import stored_fit
from byzopt.api.progress import planning, progress_display, show_round
from byzopt.api.result import Result, result_in
from byzopt.api.resume import earlier_run, reopened
from byzopt_deploy.launch import Launch, default_runtime, deferred_interrupt, find_runtime
from byzopt_formats.runs import layout
from byzopt_formats.runs.storage import NO_ROOM, unwritable
from byzopt_model.errors import RunError
from byzopt_model.plugins.dependencies import changed_packages
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.schema import Scenario
from byzopt_planner.scenario.values import kind_in


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised after the run has shut down cleanly."""

    def __init__(self, result: Result) -> None:
        self.result = result


def run(
    scenario: Source,
    runtime: str | None = "process",
    *,
    out: OutFolder = None,
    force: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario, or the scenario in a file, and return its result.

    `runtime` is "process", "sim", "docker", "swarm" or "kubernetes". None chooses "process",
    or "sim" for an ideal broadcast. The run's folder is `out`; without one, no files are kept.
    `force` runs a scenario that fails its conditions. `resume` continues the run in `out`, or
    extends it if the scenario has more `rounds`. `progress` shows a bar on standard error.

    Raises `ScenarioError` for refused input, and `RuntimeError` if the run could not start.
    """
    began = time.time()
    named_runtime = None if runtime is None else find_runtime(runtime)
    with claim_folder(out, resume) as folder, input_store(folder, layout.SCENARIO) as store:
        given = load(scenario)
        loaded = given
        earlier = earlier_run(folder, given) if resume else None
        if earlier:
            if earlier.has_ended:
                return _load_result(folder, given, keep=True)
            loaded = earlier.scenario
            force = force or earlier.forced
        with (
            progress_display("round", loaded.rounds, progress) as update,
            runnable(store.add(loaded)) as ready,
        ):
            with planning(update):
                cluster = build_cluster(make_plan(ready.scenario), force)
            launch_runtime = named_runtime or find_runtime(default_runtime(cluster))
            notes = list(ready.notes)
            if resume:
                notes += changed_packages(folder / layout.PACKAGES)
            cluster = with_recorded_inputs(cluster, store, notes, ready.copies)
            report = partial(show_round, update)
            status = partial(update, None)
            with (
                deferred_interrupt() as interrupted,
                _recording_failure(folder),
                reopened(folder),
            ):
                launch_runtime(Launch(cluster, folder, began, report, status, interrupted))
        if interrupted.is_set() and not (folder / layout.RESULT).exists():
            raise KeyboardInterrupt
        result = _load_result(folder, given, keep=out is not None)
    if interrupted.is_set():
        raise Interrupted(result)
    return result


@contextmanager
def _recording_failure(folder: Path) -> Iterator[None]:
    file = folder / layout.RESULT
    before = file.read_bytes() if file.exists() else None
    try:
        yield
    except RunError as error:
        if before and file.exists() and file.read_bytes() == before:
            raise  # the run never started, so the earlier result is still valid
        _record_failure(folder, error)
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        _record_failure(folder, RunError(unwritable(error)))


def _record_failure(folder: Path, error: RunError) -> None:
    """Mark the result of the last checkpoint as failed, with the error as its reason."""
    if not (folder / layout.RESULT).exists():
        raise error
    try:
        layout.mark_failed(folder, str(error))
    except OSError as write_error:
        raise RunError(unwritable(write_error)) from error


def _load_result(folder: Path, scenario: Scenario, keep: bool) -> Result:
    result = result_in(folder)
    # The folder's scenario may be unable to name a class that was passed from Python.
    choices = (scenario.problem.model, scenario.problem.loss)
    if not keep or any(each and isinstance(kind_in(each), type) for each in choices):
        result._fit = stored_fit(folder, scenario)
    if not keep:
        _ = result.history, result.events  # load them before the temporary folder is removed
        result.folder = None
    return result
