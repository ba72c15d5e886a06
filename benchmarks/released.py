"""The same scenarios under this checkout and under the revision that the environment variable
`BASELINE` names. The default is the first release, which had neither attestation nor recovery; both
are on here. Against any other revision, the target is to be no worse. Rounds and start-up are those
of seven agents on a complete graph, with TLS and no fault. The trials are on the campaign's first
graphs that the first release can run."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import byzopt_algorithms
from benchmarks.dimension import long_scenario, peak_mb
from benchmarks.harness.figures import Figure, InvalidRun
from benchmarks.harness.pairs import Pairs, compare
from benchmarks.harness.release import (
    CHECKOUT,
    FIRST_RELEASE,
    baseline_commit,
    check_out,
    environment,
)
from benchmarks.harness.scenarios import ALGORITHMS, scenario, write
from benchmarks.harness.watching import watch
from benchmarks.startup import startup_s
from byzopt import Scenario
from byzopt_planner.scenario.schema import keys_of
from tools.campaign import scenarios

_SIMULATED = CHECKOUT / "benchmarks" / "baselines" / "simulated.py"

_AGENTS = 7
_PARITY = 1.05
"""The highest ratio that counts as no worse."""


class _Baseline(NamedTuple):
    root: Path
    is_first_release: bool
    quick: bool

    def compare(self, repetitions: int, trial: Callable[[Path], float]) -> Pairs:
        """Interleaves `trial` on this checkout's source tree and on the baseline's."""
        repetitions = 1 if self.quick else repetitions
        return compare(repetitions, partial(trial, CHECKOUT), partial(trial, self.root))

    def target(self, against_first_release: float | None) -> float | None:
        return against_first_release if self.is_first_release else _PARITY


def measure(quick: bool) -> Iterator[Figure]:
    commit = baseline_commit()
    yield Figure("The baseline", f"commit `{commit[:7]}`")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        baseline = _Baseline(scratch / "baseline", commit.startswith(FIRST_RELEASE), quick)
        check_out(commit, baseline.root)
        yield from _rounds(baseline, scratch, 20 if quick else 400)
        yield from _startup(baseline)
        yield from _long_vectors(baseline, scratch, 20_000 if quick else 1_000_000)
        yield from _simulated_edge(baseline, scratch, 30 if quick else 200)
        yield from _attack_trial(baseline, scratch, 1 if quick else 6)


def _rounds(baseline: _Baseline, scratch: Path, rounds: int) -> Iterator[Figure]:
    algorithms = ALGORITHMS if baseline.is_first_release else (*ALGORITHMS, "quorum", "robust")
    for algorithm in algorithms:
        file = write(scenario(algorithm, _AGENTS, rounds), scratch / "short.toml")
        times = baseline.compare(9, partial(_round_ms, file))
        yield times.figure(f"A round of `{algorithm}`", "ms", _PARITY)


def _startup(baseline: _Baseline) -> Iterator[Figure]:
    for algorithm in ALGORITHMS:
        times = baseline.compare(9, partial(startup_s, algorithm, _AGENTS))
        yield times.figure(f"Start-up of `{algorithm}`", "s", baseline.target(None))


def _long_vectors(baseline: _Baseline, scratch: Path, dimension: int) -> Iterator[Figure]:
    long = long_scenario("coded", dimension)
    name = f"`coded` at {dimension:,} coordinates"
    file = write(long, scratch / "long.toml")
    times = baseline.compare(3, partial(_round_ms, file))
    yield times.figure(f"A round of {name}", "ms", baseline.target(0.35))
    peaks = baseline.compare(1, lambda root: peak_mb(watch(long, interval_s=0.03, root=root)))
    yield peaks.figure(f"Memory of {name}", "MB", baseline.target(0.5))


def _simulated_edge(baseline: _Baseline, scratch: Path, n: int) -> Iterator[Figure]:
    file = write(scenario("trimmed", n, 5), scratch / "dense.toml")
    edges = n * (n - 1)

    def edge_us(root: Path) -> float:
        return 1e6 * float(_python(root, _SIMULATED, "rounds", file)) / edges

    times = baseline.compare(3, edge_us)
    yield times.figure(f"A simulated edge, among {n} agents", "µs", baseline.target(0.5))


def _attack_trial(baseline: _Baseline, scratch: Path, graphs: int) -> Iterator[Figure]:
    files = []
    for algorithm in ALGORITHMS:
        supported = filter(_first_release_supports, scenarios(algorithm))
        for number, target in enumerate(islice(supported, graphs)):
            files.append(write(target, scratch / f"{algorithm}{number}.toml"))

    def trial_ms(root: Path) -> float:
        return 1e3 * float(_python(root, _SIMULATED, "trials", *files))

    times = baseline.compare(3, trial_ms)
    yield times.figure("A trial of the campaign", "ms", baseline.target(0.5))


def _first_release_supports(target: Scenario) -> bool:
    keys = keys_of(target)
    step = keys.get("step", {})
    is_newer = "digests" in keys or "recover" in keys or "momentum" in step
    return not is_newer and step.get("method") != "lbfgs"


def _round_ms(file: Path, root: Path) -> float:
    """Pipelined rounds commit in bursts, so their median would understate the time."""
    result = json.loads(_python(root, "-m", "byzopt", "run", file, "--json"))
    if byzopt_algorithms.ALGORITHMS[result["algorithm"]].synchronous:
        return float(result["round_ms"]["median"])
    return float(1e3 * result["seconds"] / result["rounds"])


def _python(root: Path, *arguments: str | Path) -> str:
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env=environment(root),
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise InvalidRun(f"a run under {root.name} failed: {done.stderr[-500:]}")
    return done.stdout
