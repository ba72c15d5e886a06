"""From starting `byzopt run` until `cluster.json` is written, against starting a process for each
agent and the coordinator that only imports grpc and numpy."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness.bare import bare_processes
from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import compare
from benchmarks.harness.release import CHECKOUT
from benchmarks.harness.scenarios import ALGORITHMS, scenario
from benchmarks.harness.watching import watch


def measure(quick: bool) -> Iterator[Figure]:
    for n in (4,) if quick else (4, 7):
        for algorithm in ALGORITHMS:
            byzopt_s = partial(startup_s, algorithm, n)
            pairs = compare(1 if quick else 3, byzopt_s, partial(_bare_startup_s, n + 1))
            yield pairs.figure(f"`{algorithm}`, {n} agents", "s", 2)


def startup_s(algorithm: str, n: int, root: Path = CHECKOUT) -> float:
    return watch(scenario(algorithm, n, rounds=10), root=root).startup_s


def _bare_startup_s(count: int) -> float:
    start_time = time.perf_counter()
    with bare_processes(count):
        return time.perf_counter() - start_time
