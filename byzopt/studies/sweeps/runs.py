"""Spreads a sweep's simulated runs over workers, and survives those that die."""

import os
from collections import deque
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from threading import Event
from typing import Any, NamedTuple

from byzopt.api.inputs.keeping import Store
from byzopt.api.inputs.using import runnable
from byzopt.studies.sweeps.curves import Curves
from byzopt.studies.sweeps.inputs import PinnedScenario, pin
from byzopt.studies.sweeps.row import Figures, figures_of, figures_of_error
from byzopt.studies.workers import workers
from byzopt_deploy.simulator import Simulation
from byzopt_model.errors import RunError, ScenarioError
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.schema import Scenario

_INTERRUPT_S = 0.2
"""How soon Ctrl-C is noticed while workers compute."""

_QUEUED_REMOTELY = 1024
"""The size of a user's executor is unknown, so it gets enough to keep a large one busy."""

_DIED = "its process died: a plugin crashed, or memory ran out"


class Job(NamedTuple):
    run: int
    changes: Mapping[str, Any]


Finished = Generator[tuple[int, Figures], None, None]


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
            return figures_of(Simulation(cluster, curves).run(), curves)
    except Exception as error:
        return figures_of_error(error)
