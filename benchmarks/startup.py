"""From starting `byzopt run` until `cluster.json` is written, against starting a process for each
agent and the coordinator that only imports grpc and numpy."""

import time
from collections.abc import Iterator
from functools import partial

from benchmarks.harness.bare import bare_processes
from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import compare
from benchmarks.harness.scenarios import ALGORITHMS, scenario
from benchmarks.harness.watching import watch


def measure(quick: bool) -> Iterator[Figure]:
    for n in (4,) if quick else (4, 7):
        for algorithm in ALGORITHMS:
            ours = partial(_startup_s, algorithm, n)
            pairs = compare(1 if quick else 3, ours, partial(_bare_startup_s, n + 1))
            yield pairs.figure(f"`{algorithm}`, {n} agents", "s", 2)


def _startup_s(algorithm: str, n: int) -> float:
    return watch(scenario(algorithm, n, rounds=10)).startup_s


def _bare_startup_s(count: int) -> float:
    began = time.perf_counter()
    with bare_processes(count):
        return time.perf_counter() - began
