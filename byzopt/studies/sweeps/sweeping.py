"""Runs a scenario with every combination of some keys' values."""

import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path
from typing import Any

from msgspec import Struct

from byzopt.api.folders import RESULTS, Out, claimed
from byzopt.api.loading import Source, load
from byzopt.api.progress import showing
from byzopt.api.running import run
from byzopt.report.words import tally
from byzopt.report.writing import write_report
from byzopt.studies.sweeps.folder import MANIFEST, Manifest, SweepRecord
from byzopt.studies.sweeps.grid import Grid, make_grid
from byzopt.studies.sweeps.row import Row, figures_of, figures_of_error
from byzopt.studies.sweeps.runs import Job, Simulations
from byzopt_deploy.launch import RUNTIMES, deferred_interrupt, find_runtime
from byzopt_model.errors import ScenarioError, match
from byzopt_model.scenario.schema import changed
from byzopt_model.scenario.toml import to_toml


class Sweep(Struct, kw_only=True):
    """What a sweep found."""

    rows: list[Row]
    """The rows of `sweep.csv`, in order: `pandas.DataFrame(rows)` takes them as they are."""
    runs: int
    """The number of combinations. Only an interrupted sweep has fewer rows."""
    folder: Path | None

    def __repr__(self) -> str:
        return f"<{tally(self.rows, self.runs)}>"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, once the rows so far are on disk."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep


def sweep(
    scenario: Source,
    vary: Mapping[str, Sequence[Any]],
    *,
    runtime: str = "sim",
    out: Out = None,
    force: bool = False,
    resume: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> Sweep:
    """Run every combination of the values in `vary`, and return a row for each.

    `vary` gives values by dotted key, as in `{"network.delay_ms": [10, 50], "seed": range(5)}`.
    A combination that is refused or fails is a row with that verdict and its reason. With `out`,
    the folder gets `sweep.csv` and `report.html`, and `resume` goes on with the sweep in it.
    Simulated runs go to `executor`, by default to all cores; real-time runs go one at a time.

    Raises `ScenarioError` if no combination could run even with `force`, as for a misspelt key.
    """
    find_runtime(runtime)  # refuses an unknown one
    runtime = match(runtime, RUNTIMES) or runtime
    _check_executor(executor, runtime)
    grid = make_grid(load(scenario), vary)
    manifest = Manifest(
        vary=grid.cells(),
        runtime=runtime,
        force=force,
        scenario=to_toml(grid.base),
        sha256=grid.hash_inputs(),
    )
    with claimed(out, resume, (*RESULTS, MANIFEST)) as folder:
        record, interrupted = SweepRecord(folder, manifest), False
        jobs = [Job(*job) for job in enumerate(grid, start=1) if job[0] not in record.figures]
        try:
            if runtime == "sim":
                _simulate(grid, jobs, record, executor, progress)
            else:
                _run_in_turn(grid, jobs, record, progress)
        except KeyboardInterrupt:
            interrupted = True
        record.sort_table()
        if out is not None:
            write_report(folder)
    result = Sweep(rows=record.rows(), runs=len(grid), folder=None if out is None else folder)
    if interrupted:
        raise Interrupted(result)
    return result


def _simulate(
    grid: Grid, jobs: list[Job], record: SweepRecord, executor: Executor | None, progress: bool
) -> None:
    with deferred_interrupt() as interrupted, showing("run", len(grid), progress) as update:
        runs = Simulations(grid.base, record.manifest.force, interrupted)
        finished = runs.on_executor(jobs, executor) if executor else runs.on_all_cores(jobs)
        update(len(record.figures))
        with closing(finished):
            for number, figures in finished:
                record.add(number, figures)
                update(len(record.figures))
    if interrupted.is_set():
        raise KeyboardInterrupt


def _run_in_turn(grid: Grid, jobs: list[Job], record: SweepRecord, progress: bool) -> None:
    """Each run shows its own progress, and has its own folder from which to go on."""
    runtime, force = record.manifest.runtime, record.manifest.force
    for job in jobs:
        if progress:
            print(f"run {job.run:,} of {len(grid):,}", file=sys.stderr, flush=True)
        try:
            scenario, out = changed(grid.base, job.changes), record.folder_of(job.run)
            outcome = run(scenario, runtime, out=out, force=force, resume=True, progress=progress)
        except Exception as error:
            record.add(job.run, figures_of_error(error))
            continue
        if outcome.verdict == "interrupted":
            raise KeyboardInterrupt
        record.add(job.run, figures_of(outcome))


def _check_executor(executor: Executor | None, runtime: str) -> None:
    if executor is None:
        return
    if not isinstance(executor, Executor):
        remedy = "Give a concurrent.futures.Executor; for Dask, client.get_executor()."
        raise ScenarioError(f"a {type(executor).__name__} is no executor", remedy, "executor")
    if runtime != "sim":
        cause = "real-time runs go one at a time, so that they do not disturb each other"
        raise ScenarioError(cause, 'Leave it out, or use runtime="sim".', "executor")
