"""The runs of a sweep as jobs: each is pinned to the inputs as they were when the sweep began.

Simulated runs are spread over workers, and the sweep survives a worker that dies.
"""

import os
from collections import deque
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

from byzopt.api.inputs.fingerprint import fingerprint_of, sha256_of
from byzopt.api.inputs.recorded import runnable
from byzopt.api.inputs.store import InputStore
from byzopt.studies.sweeps.combinations import Combinations, dimensions
from byzopt.studies.sweeps.curves import Curves
from byzopt.studies.sweeps.row import Figures, figures_of, figures_of_error
from byzopt.studies.workers import workers
from byzopt_deploy.sim.runtime import simulation_of
from byzopt_formats.runs.layout import KEPT
from byzopt_model.errors import RunError, ScenarioError
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.keys import input_files
from byzopt_planner.scenario.schema import Scenario, changed, keys_of

_INTERRUPT_POLL_S = 0.2
"""How soon Ctrl-C is noticed while workers compute."""

_MAX_IN_FLIGHT_ON_EXECUTOR = 1024
"""The size of a user's executor is unknown, so it gets enough to keep a large one busy."""

_WORKER_DIED = "its process died: a plugin crashed, or memory ran out"


class Job(NamedTuple):
    run: int
    changes: Mapping[str, Any]


Finished = Generator[tuple[int, Figures], None, None]


class PinnedScenario(NamedTuple):
    stored: Scenario
    given: Scenario
    sha256: dict[Path, str]
    copies: Path

    def verified(self) -> Scenario:
        """The scenario on the stored copies, or on the originals for a worker on another machine.

        Any original that is used, such as a file too large to copy, must be unchanged.
        """
        named = input_files(keys_of(self.stored))
        if all(file.exists() for file in named):
            large = (file for file in named if file in self.sha256)
            originals = [
                (file, sha256_of(file)) for file in large if not file.is_relative_to(self.copies)
            ]
            scenario = self.stored
        else:
            scenario = self.given
            originals = fingerprint_of(self.given).files
        for file, digest in originals:
            if digest not in self.sha256.values():
                raise OSError(f"{file} has changed since the sweep began. Restore it, and --resume")
        return scenario


def copy_all_inputs(combinations: Combinations, store: InputStore) -> Scenario:
    """Copy the files that the base or any value names. Return the base with paths to the copies."""
    for choices in dimensions(combinations.values, combinations.together):
        for changes in choices:
            if not all(isinstance(value, int | float) for value in changes.values()):
                with suppress(ScenarioError):
                    store.add(changed(combinations.base, changes))
    return store.add(combinations.base)


def pin(base: Scenario, changes: Mapping[str, Any], store: InputStore) -> PinnedScenario:
    given = changed(base, changes)
    stored = store.add(given)
    return PinnedScenario(stored, given, store.sha256_by_file(), store.folder / KEPT)


class Simulations(NamedTuple):
    base: Scenario
    store: InputStore
    force: bool
    interrupted: Event

    def on_executor(self, jobs: Iterable[Job], executor: Executor) -> Finished:
        in_flight: dict[Future[Figures], Job] = {}
        try:
            yield from self._dispatch(deque(jobs), executor, _MAX_IN_FLIGHT_ON_EXECUTOR, in_flight)
        except BrokenExecutor as error:
            raise RunError(f"the executor broke ({error}). Resume with a new one.") from error
        finally:
            for future in in_flight:
                future.cancel()

    def on_all_cores(self, jobs: Iterable[Job]) -> Finished:
        """A dying worker breaks the pool. A run fails only if it also breaks a pool when alone."""
        waiting = deque(jobs)
        while waiting and not self.interrupted.is_set():
            suspects = yield from self._on_new_pool(waiting)
            for suspect in suspects:
                crashed = yield from self._on_new_pool(deque([suspect]))
                if crashed:
                    yield suspect.run, Figures(verdict="failed", reason=_WORKER_DIED)

    def _on_new_pool(self, waiting: deque[Job]) -> Generator[tuple[int, Figures], None, list[Job]]:
        """Return the jobs that were in flight if the pool broke."""
        in_flight: dict[Future[Figures], Job] = {}
        try:
            with workers(None) as pool:
                yield from self._dispatch(waiting, pool, 2 * (os.cpu_count() or 1), in_flight)
        except BrokenExecutor:
            return list(in_flight.values())
        return []

    def _dispatch(
        self,
        waiting: deque[Job],
        pool: Executor,
        max_in_flight: int,
        in_flight: dict[Future[Figures], Job],
    ) -> Finished:
        while (waiting or in_flight) and not self.interrupted.is_set():
            while waiting and len(in_flight) < max_in_flight:
                try:
                    # Paths are resolved here, since the worker's working directory may differ.
                    scenario = pin(self.base, waiting[0].changes, self.store)
                except ScenarioError as refusal:
                    yield waiting.popleft().run, figures_of_error(refusal)
                else:
                    future = pool.submit(_simulate, scenario, self.force)
                    in_flight[future] = waiting.popleft()
            for future in wait(in_flight, _INTERRUPT_POLL_S, FIRST_COMPLETED).done:
                figures = _collect(future)
                yield in_flight.pop(future).run, figures


def _collect(future: Future[Figures]) -> Figures:
    if future.cancelled():
        return Figures(verdict="failed", reason="the executor cancelled it")
    error = future.exception()
    if isinstance(error, BrokenExecutor):
        raise error
    return figures_of_error(error) if error else future.result()


def _simulate(scenario: PinnedScenario, force: bool) -> Figures:
    """Writes nothing, since the worker may be on another machine."""
    try:
        with runnable(scenario.verified()) as ready:
            cluster = build_cluster(make_plan(ready.scenario), force, recorded=False)
            curves = Curves()
            cluster.coordinator.notes.extend(ready.notes)
            return curves.attach_to(figures_of(simulation_of(cluster, curves).run()))
    except Exception as error:
        return figures_of_error(error)
