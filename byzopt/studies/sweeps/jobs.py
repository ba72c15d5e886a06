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
from byzopt.api.inputs.store import Store
from byzopt.studies.sweeps.combinations import Combinations
from byzopt.studies.sweeps.curves import Curves
from byzopt.studies.sweeps.row import Figures, figures_of, figures_of_error
from byzopt.studies.workers import workers
from byzopt_deploy.simulator import Simulation
from byzopt_formats.runs.layout import KEPT
from byzopt_model.errors import RunError, ScenarioError
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.keys import input_files
from byzopt_planner.scenario.schema import Scenario, changed, keys_of

_INTERRUPT_S = 0.2
"""How soon Ctrl-C is noticed while workers compute."""

_QUEUED_REMOTELY = 1024
"""The size of a user's executor is unknown, so it gets enough to keep a large one busy."""

_DIED = "its process died: a plugin crashed, or memory ran out"


class Job(NamedTuple):
    run: int
    changes: Mapping[str, Any]


Finished = Generator[tuple[int, Figures], None, None]


class PinnedScenario(NamedTuple):
    kept: Scenario
    given: Scenario
    sha256: dict[Path, str]
    copies: Path

    def checked(self) -> Scenario:
        """A worker on another machine has no copies, and no large file is copied. Originals then
        serve, as long as they are unchanged."""
        named = input_files(keys_of(self.kept))
        if all(file.exists() for file in named):
            large = (file for file in named if file in self.sha256)
            originals = [(at, sha256_of(at)) for at in large if not at.is_relative_to(self.copies)]
            scenario = self.kept
        else:
            scenario, originals = self.given, fingerprint_of(self.given).files
        for file, digest in originals:
            if digest not in self.sha256.values():
                raise OSError(f"{file} has changed since the sweep began. Restore it, and --resume")
        return scenario


def keep_all(combinations: Combinations, store: Store) -> Scenario:
    """Keeps the files that the base names, or any of the values. Returns the base on its copies."""
    for key, values in combinations.values.items():
        for value in values:
            if not isinstance(value, int | float):
                with suppress(ScenarioError):
                    store.keep(changed(combinations.base, {key: value}))
    return store.keep(combinations.base)


def pin(base: Scenario, changes: Mapping[str, Any], store: Store) -> PinnedScenario:
    given = changed(base, changes)
    kept = store.keep(given)
    return PinnedScenario(kept, given, store.sha256_by_file(), store.folder / KEPT)


class Simulations(NamedTuple):
    base: Scenario
    store: Store
    force: bool
    interrupted: Event

    def on_executor(self, jobs: Iterable[Job], executor: Executor) -> Finished:
        under_way: dict[Future[Figures], Job] = {}
        try:
            yield from self._spread(deque(jobs), executor, _QUEUED_REMOTELY, under_way)
        except BrokenExecutor as error:
            raise RunError(f"the executor broke ({error}). Resume with a new one.") from error
        finally:
            for future in under_way:
                future.cancel()

    def on_all_cores(self, jobs: Iterable[Job]) -> Finished:
        """A worker's death takes the pool along. Only a run that also dies alone is blamed."""
        waiting = deque(jobs)
        while waiting and not self.interrupted.is_set():
            for suspect in (yield from self._on_new_pool(waiting)):
                if (yield from self._on_new_pool(deque([suspect]))):
                    yield suspect.run, Figures(verdict="failed", reason=_DIED)

    def _on_new_pool(self, waiting: deque[Job]) -> Generator[tuple[int, Figures], None, list[Job]]:
        """Returns the jobs that were under way if the pool broke."""
        under_way: dict[Future[Figures], Job] = {}
        try:
            with workers(None) as pool:
                yield from self._spread(waiting, pool, 2 * (os.cpu_count() or 1), under_way)
        except BrokenExecutor:
            return list(under_way.values())
        return []

    def _spread(
        self, waiting: deque[Job], pool: Executor, most: int, under_way: dict[Future[Figures], Job]
    ) -> Finished:
        while (waiting or under_way) and not self.interrupted.is_set():
            while waiting and len(under_way) < most:
                try:
                    # Here and not on the worker, whose working directory may be another.
                    scenario = pin(self.base, waiting[0].changes, self.store)
                except ScenarioError as refusal:
                    yield waiting.popleft().run, figures_of_error(refusal)
                else:
                    future = pool.submit(_simulate, scenario, self.force)
                    under_way[future] = waiting.popleft()
            for future in wait(under_way, _INTERRUPT_S, FIRST_COMPLETED).done:
                figures = _collect(future)
                yield under_way.pop(future).run, figures


def _collect(future: Future[Figures]) -> Figures:
    if future.cancelled():
        return Figures(verdict="failed", reason="the executor cancelled it")
    if isinstance(error := future.exception(), BrokenExecutor):
        raise error
    return figures_of_error(error) if error else future.result()


def _simulate(scenario: PinnedScenario, force: bool) -> Figures:
    """Writes nothing, since the worker may be on another machine."""
    try:
        with runnable(scenario.checked()) as ready:
            cluster, curves = build_cluster(make_plan(ready.scenario), force, False), Curves()
            cluster.coordinator.notes.extend(ready.notes)
            return figures_of(Simulation(cluster, curves).run(), curves.by_column())
    except Exception as error:
        return figures_of_error(error)
