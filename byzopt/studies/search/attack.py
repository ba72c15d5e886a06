"""Searches for an attack that breaks a scenario, and shrinks the first one found."""

import os
import shlex
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from msgspec import Struct

from byzopt.api.folders import OutFolder, claim_folder
from byzopt.api.load import Source, load
from byzopt.api.progress import progress_display
from byzopt.studies.search.generate import Attack
from byzopt.studies.search.shrink import shrink
from byzopt.studies.search.trials import EXTENDED_ROUNDS_FACTOR, Target, TrialOutcome
from byzopt.studies.workers import workers
from byzopt_formats.runs.storage import replace_file
from byzopt_model.errors import ScenarioError
from byzopt_planner.assessment import assess
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.schema import Scenario, changed, file_of
from byzopt_planner.scenario.toml import to_toml

COUNTEREXAMPLE = "counterexample.toml"

_ROUNDS_PER_BATCH = 400
"""Trials go to the workers in batches of about this much work."""


class Search(Struct, kw_only=True):
    """What a search found. `scenario`, `counterexample` and `command` each reproduce the attack."""

    found: bool
    trials: int
    """The number of trials run, up to and including the one that broke the scenario."""
    void: int
    """Trials that prove nothing, because an assumption or an adversary failed in them."""
    seed: int
    guaranteed: bool
    """Whether trials were judged by the invariants, and not by ending solved."""
    reason: str | None = None
    adversaries: list[dict[str, Any]] = []
    faults: list[dict[str, Any]] = []
    counterexample: str | None = None
    command: str | None = None
    scenario: Scenario | None = None


def attack(
    scenario: Source,
    *,
    trials: int = 200,
    seed: int = 0,
    out: OutFolder = None,
    force: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> Search:
    """Try seeded attacks by at most `f` agents in the simulator, until one breaks the scenario.

    A trial is broken if it crashes an honest agent or an invariant fails; or, where none is
    guaranteed, if it is unsolved after ten times the rounds. The result says whether one was
    `found`, and holds it, shrunk, as `scenario`. With `out`, it is also written there. Trials run
    on `executor`, by default on all cores.
    """
    if trials < 1:
        raise ScenarioError(f"{trials} trials would try nothing", "Ask for at least one.")
    with claim_folder(out) as folder:
        target = _target(load(scenario), force)
        search = Search(found=False, trials=0, void=0, seed=seed, guaranteed=target.guaranteed)
        with progress_display("trial", trials, progress) as update:
            with workers(executor) as pool:
                for outcome in _outcomes(target, seed, trials, pool):
                    search.trials += 1
                    if outcome.status == "void":
                        search.void += 1
                    update(search.trials)
                    if outcome.status == "broken":
                        break
                else:
                    return search
            update(None, f"trial {search.trials} broke it; shrinking the attack")
            smallest, outcome = shrink(target, target.draw(seed, search.trials - 1), outcome)
        search.found = True
        search.reason = outcome.reason
        search.adversaries = smallest.adversary
        search.faults = smallest.fault
        search.scenario = changed(target.plan.scenario, target.changes(smallest, outcome.rounds))
        if out is not None:
            forced = bool(target.plan.design.failed_conditions)
            _write_counterexample(search, search.scenario, folder / COUNTEREXAMPLE, forced)
        return search


def _target(scenario: Scenario, force: bool) -> Target:
    plan = make_plan(scenario)
    build_cluster(plan, force, recorded=False)  # refuses what `run` would
    without_faults = changed(scenario, {"adversary": [], "fault": []})
    recovers = assess(replace(plan, scenario=without_faults)).recovers
    trial = Target(plan, False, recovers).simulate(Attack([], []), scenario.rounds)
    unattacked = trial.result
    diverged = unattacked.verdict == "unsolved" and unattacked.rounds < scenario.rounds
    if (
        diverged
        or (unattacked.late_frames and not recovers)
        or unattacked.lost
        or unattacked.verdict == "failed"
    ):
        reason = unattacked.reason or trial.loss_of(unattacked.lost) or unattacked.unmet[-1]
        cause = f"it fails even without faults: {reason}"
        remedy = "Fix the scenario so that `byzopt run` succeeds, then search."
        raise ScenarioError(cause, remedy, file=file_of(scenario))
    target = Target(plan, unattacked.guaranteed, recovers)
    if not target.guaranteed and target.judge(Attack([], [])).status == "broken":
        cause = (
            f"it has no guarantee to check, and is unsolved after {EXTENDED_ROUNDS_FACTOR} times "
            "its rounds even without faults, so a failure could not be attributed to an attack"
        )
        raise ScenarioError(cause, "Raise rounds or tolerance.", file=file_of(scenario))
    return target


def _outcomes(target: Target, seed: int, trials: int, pool: Executor) -> Iterator[TrialOutcome]:
    """Outcomes in trial order, so that the first broken trial is the same on any core count."""
    size = max(1, min(_ROUNDS_PER_BATCH // target.plan.scenario.rounds, trials // 8))
    batches = (range(first, min(first + size, trials)) for first in range(0, trials, size))
    futures = (pool.submit(_run_batch, target, seed, batch) for batch in batches)
    in_flight: deque[Future[list[TrialOutcome]]] = deque(islice(futures, 2 * (os.cpu_count() or 1)))
    while in_flight:
        yield from in_flight.popleft().result()
        in_flight.extend(islice(futures, 1))


def _run_batch(target: Target, seed: int, batch: range) -> list[TrialOutcome]:
    return [target.judge(target.draw(seed, trial)) for trial in batch]


def _write_counterexample(search: Search, scenario: Scenario, file: Path, forced: bool) -> None:
    replace_file(file, to_toml(scenario).encode())
    search.counterexample = str(file)
    command = ["byzopt", "run", str(file), "--runtime", "sim"]
    if forced:
        command.append("--force")
    search.command = shlex.join(command)
