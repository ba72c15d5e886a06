"""The median round on a complete graph, with TLS, at `f = 1`. The floor is as many processes with
bare gRPC streams, a barrier and no TLS."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.harness.figures import Figure, Spoilt
from benchmarks.harness.pairs import compare
from benchmarks.harness.runs import round_ms
from benchmarks.harness.scenarios import scenario


def measure(quick: bool) -> Iterator[Figure]:
    n, rounds, turns = (4, 20, 1) if quick else (7, 200, 5)
    for algorithm, exchanges, most in (("trimmed", 1, 1.5), ("coded", 2, 1.8)):
        ours = partial(round_ms, scenario(algorithm, n, rounds))
        pairs = compare(turns, ours, partial(floor_ms, n, exchanges, rounds))
        yield pairs.figure(f"`{algorithm}`, {n} agents, against the floor", "ms", most)


def floor_ms(n: int, exchanges: int, rounds: int) -> float:
    command = [
        sys.executable,
        "-m",
        "benchmarks.yardsticks.floor",
        *map(str, (n, exchanges, rounds)),
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise Spoilt(f"the floor failed: {done.stderr[-500:]}")
    return float(done.stdout)
