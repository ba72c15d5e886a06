"""The same scenario under this checkout and under the first release. A round is that of seven
agents on a complete graph, with TLS and no fault. Here rounds are attested and recovery is on,
which that release had not. The trials are on the campaign's first graphs that both can run."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from benchmarks.dimension import long_scenario, peak_mb
from benchmarks.harness.figures import Figure, InvalidRun
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.release import CHECKOUT, check_out, environment
from benchmarks.harness.scenarios import ALGORITHMS, scenario, write
from benchmarks.harness.watching import watch
from byzopt import Scenario
from byzopt_planner.scenario.schema import keys_of
from tools.campaign import scenarios

_SIMULATED = CHECKOUT / "benchmarks" / "baselines" / "simulated.py"

Compare = Callable[[int, Callable[[Path], float]], Pairs]


def measure(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        check_out(released := scratch / "released")

        def compare(repetitions: int, trial: Callable[[Path], float]) -> Pairs:
            trials = (partial(trial, root) for root in (CHECKOUT, released))
            return Pairs(*interleave(1 if quick else repetitions, *trials))

        yield from _rounds(compare, scratch, 20 if quick else 400)
        yield from _long_vectors(compare, scratch, 20_000 if quick else 1_000_000)
        yield from _simulator(compare, scratch, *((30, 1) if quick else (200, 6)))


def _rounds(compare: Compare, scratch: Path, rounds: int) -> Iterator[Figure]:
    for algorithm in ALGORITHMS:
        file = write(scenario(algorithm, 7, rounds), scratch / "short.toml")
        yield compare(9, partial(_round_ms, file)).figure(f"A round of `{algorithm}`", "ms", 1.05)


def _long_vectors(compare: Compare, scratch: Path, dimension: int) -> Iterator[Figure]:
    long = long_scenario("coded", dimension)
    name = f"`coded` at {dimension:,} coordinates"
    file = write(long, scratch / "long.toml")
    yield compare(3, partial(_round_ms, file)).figure(f"A round of {name}", "ms", 0.35)
    peaks = compare(1, lambda root: peak_mb(watch(long, interval_s=0.03, root=root)))
    yield peaks.figure(f"Memory of {name}", "MB", 0.5)


def _simulator(compare: Compare, scratch: Path, n: int, graphs: int) -> Iterator[Figure]:
    file = write(scenario("trimmed", n, 5), scratch / "dense.toml")
    edges = n * (n - 1)
    each = compare(3, lambda root: 1e6 * float(_python(root, _SIMULATED, "rounds", file)) / edges)
    yield each.figure(f"A simulated edge, among {n} agents", "µs", 0.5)
    files = [
        write(target, scratch / f"{algorithm}{number}.toml")
        for algorithm in ALGORITHMS
        for number, target in enumerate(
            islice(filter(_first_release_supports, scenarios(algorithm)), graphs)
        )
    ]
    each = compare(3, lambda root: 1e3 * float(_python(root, _SIMULATED, "trials", *files)))
    yield each.figure("A trial of the campaign", "ms", 0.5)


def _first_release_supports(target: Scenario) -> bool:
    keys = keys_of(target)
    return "digests" not in keys and keys.get("step", {}).get("method") != "lbfgs"


def _round_ms(file: Path, root: Path) -> float:
    result = json.loads(_python(root, "-m", "byzopt", "run", file, "--json"))
    return float(result["round_ms"]["median"])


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
