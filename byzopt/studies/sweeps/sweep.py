"""Runs a scenario with every combination of some keys' values."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path
from typing import Any

from msgspec import Struct

from byzopt.api.folders import MANIFEST, RESULT_FILES, OutFolder, claim_folder, expand_path
from byzopt.api.inputs.recorded import locate_inputs
from byzopt.api.inputs.store import InputStore, input_store
from byzopt.api.load import Source, load
from byzopt.api.progress import print_progress, progress_display
from byzopt.api.run import run
from byzopt.report.figure_folder import check_format, request_figures
from byzopt.report.formatting import verdict_summary
from byzopt.report.write import write_report
from byzopt.studies.sweeps.combinations import Combinations, combine
from byzopt.studies.sweeps.curves import Curves, Point, points_of
from byzopt.studies.sweeps.folder import Manifest, SweepRecord, read_manifest
from byzopt.studies.sweeps.jobs import Job, Simulations, copy_all_inputs, pin
from byzopt.studies.sweeps.row import Histogram, SweepRow, figures_of, figures_of_error
from byzopt.studies.sweeps.summary import SummaryRow
from byzopt.studies.sweeps.tables import tables_of, write_tables
from byzopt_deploy.launch import RUNTIMES, deferred_interrupt, find_runtime
from byzopt_formats.runs.layout import PACKAGES
from byzopt_model.errors import ScenarioError, match
from byzopt_model.plugins.dependencies import changed_packages
from byzopt_planner.scenario.recorded import from_record, with_recorded_defaults
from byzopt_planner.scenario.toml import to_toml


class Sweep(Struct, kw_only=True):
    """The results of a sweep."""

    rows: list[SweepRow]
    """The rows of `sweep.csv`, in order: `pandas.DataFrame(rows)` takes them as they are."""
    runs: int
    """The number of combinations. Only an interrupted sweep has fewer rows."""
    folder: Path | None
    summary: list[SummaryRow] = []
    """The rows of `summary.csv`: each setting's means over seeds, with confidence intervals."""
    worst: list[SummaryRow] = []
    """The rows of `worst.csv`: the worst attack on each setting. Empty unless the attack varies."""
    curves: dict[int, dict[str, list[Point]]] = {}
    """By a row's `run` and a column of `history.csv`: `(round, seconds, value)`, downsampled."""
    round_times: dict[int, Histogram] = {}
    """By a row's `run`: a histogram of its round times, as `(ms, rounds)`."""

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<{verdict_summary(self.rows, self.runs)}>"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, raised after the completed rows are on disk."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep


def sweep(
    scenario: Source,
    vary: Mapping[Any, Sequence[Any]],
    *,
    runtime: str = "sim",
    out: OutFolder = None,
    force: bool = False,
    resume: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
    figures: str | None = None,
) -> Sweep:
    """Run every combination of the values in `vary`, and return a row for each.

    `vary` gives values by dotted key, as in `{"network.delay_ms": [10, 50], "seed": range(5)}`.
    Keys in a tuple vary together, as in `{("f", "graph.n"): [(1, 4), (2, 7)]}`.
    A combination that is refused or fails is a row with that verdict and its reason. With `out`,
    the folder gets `sweep.csv`, `summary.csv` and `report.html`, and `resume` continues the sweep
    in it, which may be extended with more values. `figures`, "svg" or "pdf", adds `figures/`.
    Simulated runs go to `executor`, by default to all cores; real-time runs go one at a time.

    Raises `ScenarioError` if no combination could run even with `force`, as for a misspelt key.
    """
    find_runtime(runtime)  # refuses an unknown one
    runtime = match(runtime, RUNTIMES) or runtime
    _check_executor(executor, runtime)
    _check_figures(figures, out)
    base = load(scenario)
    recorded_keys: list[str] = []
    if resume and out is not None and (file := expand_path(out) / MANIFEST).exists():
        recorded = read_manifest(file)
        recorded_keys = list(recorded.vary)
        base = with_recorded_defaults(base, from_record(recorded.scenario, file))
    combinations = combine(base, vary, recorded_keys)
    with (
        claim_folder(out, resume, (*RESULT_FILES, MANIFEST)) as folder,
        input_store(folder, MANIFEST) as store,
    ):
        text = store.record(to_toml(copy_all_inputs(combinations, store)), {})
        manifest = Manifest(
            vary=combinations.cells(),
            runtime=runtime,
            force=force,
            scenario=text,
            sha256=store.sha256,
            together=combinations.together,
            outlines=combinations.outlines(),
        )
        record = SweepRecord(folder, manifest, base)
        if figures:
            request_figures(folder, figures)
        interrupted = False
        if resume:
            locate_inputs(folder, store.sha256)  # refuses a copy that was tampered with
            for change in changed_packages(folder / PACKAGES):
                warnings.warn(change, stacklevel=2)
        jobs = [
            Job(number, changes)
            for number, changes in enumerate(combinations, start=1)
            if number not in record.figures
        ]
        try:
            if runtime == "sim":
                _simulate(combinations, jobs, record, store, executor, progress)
            else:
                _run_sequentially(combinations, jobs, record, store, progress)
        except KeyboardInterrupt:
            interrupted = True
        record.sort_table()
        tables = tables_of(manifest.planned_rows(record.figures), list(manifest.vary))
        if out is not None:
            write_tables(folder, tables)
            write_report(folder)
    finished = sorted(record.figures.items())
    result = Sweep(
        rows=record.rows(),
        runs=len(combinations),
        folder=None if out is None else folder,
        summary=tables.summary,
        worst=tables.worst,
        curves={number: points_of(each) for number, each in finished},
        round_times={number: each.round_times for number, each in finished},
    )
    if interrupted:
        raise Interrupted(result)
    return result


def _simulate(
    combinations: Combinations,
    jobs: list[Job],
    record: SweepRecord,
    store: InputStore,
    executor: Executor | None,
    progress: bool,
) -> None:
    with (
        deferred_interrupt() as interrupted,
        progress_display("run", len(combinations), progress) as update,
    ):
        runs = Simulations(combinations.base, store, record.manifest.force, interrupted)
        finished = runs.on_executor(jobs, executor) if executor else runs.on_all_cores(jobs)
        update(len(record.figures))
        with closing(finished):
            for number, figures in finished:
                figures.reason = store.with_original_paths(figures.reason)
                record.add(number, figures)
                update(len(record.figures))
    if interrupted.is_set():
        raise KeyboardInterrupt


def _run_sequentially(
    combinations: Combinations,
    jobs: list[Job],
    record: SweepRecord,
    store: InputStore,
    progress: bool,
) -> None:
    """Each run shows its own progress, and has its own folder to resume from."""
    runtime = record.manifest.runtime
    force = record.manifest.force
    for job in jobs:
        if progress:
            print_progress(f"run {job.run:,} of {len(combinations):,}")
        out = record.folder_of(job.run)
        try:
            scenario = pin(combinations.base, job.changes, store).verified()
            result = run(scenario, runtime, out=out, force=force, resume=True, progress=progress)
        except Exception as error:
            figures = figures_of_error(error)
            figures.reason = store.with_original_paths(figures.reason)
            record.add(job.run, figures)
            record.remove_unused_folder(job.run)
            continue
        if result.verdict == "interrupted":
            raise KeyboardInterrupt
        curves = Curves()
        for row in result.history:
            curves.add_row(row)
        record.add(job.run, curves.attach_to(figures_of(result)))


def _check_figures(figures: str | None, out: OutFolder) -> None:
    if figures is None:
        return
    check_format(figures)
    if out is None:
        raise ScenarioError("there is no folder to write them to", "Give `out`.", "figures")


def _check_executor(executor: Executor | None, runtime: str) -> None:
    if executor is None:
        return
    if not isinstance(executor, Executor):
        remedy = "Give a concurrent.futures.Executor; for Dask, client.get_executor()."
        raise ScenarioError(f"a {type(executor).__name__} is not an executor", remedy, "executor")
    if runtime != "sim":
        cause = "real-time runs go one at a time, so that they do not disturb each other"
        raise ScenarioError(cause, 'Leave it out, or use runtime="sim".', "executor")
