"""The median round on a complete graph, with TLS, at `f = 1`. The floor is as many processes with
bare gRPC streams, a barrier and no TLS. Members ask Linux for batch scheduling, and so does the
floor."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.harness.figures import Figure, Spoilt
from benchmarks.harness.pairs import compare
from benchmarks.harness.runs import timer_for
from benchmarks.harness.scenarios import scenario
from byzopt_deploy.member import batch_scheduling


def measure(quick: bool) -> Iterator[Figure]:
    n, rounds, turns = (4, 20, 1) if quick else (7, 400, 9)
    for algorithm, exchanges, most in (("trimmed", 1, 1.3), ("coded", 2, 1.2), ("quorum", 1, 1.2)):
        ours = partial(timer_for(algorithm), scenario(algorithm, n, rounds))
        pairs = compare(turns, ours, partial(floor_ms, n, exchanges, rounds))
        yield pairs.figure(f"`{algorithm}`, {n} agents, against the floor", "ms", most)


def floor_ms(n: int, exchanges: int, rounds: int) -> float:
    command = [
        sys.executable,
        "-m",
        "benchmarks.yardsticks.floor",
        *map(str, (n, exchanges, rounds)),
    ]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=batch_scheduling)
    if done.returncode:
        raise Spoilt(f"the floor failed: {done.stderr[-500:]}")
    return float(done.stdout)
