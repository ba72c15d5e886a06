"""The median round on a complete graph, with TLS, at `f = 1`. The floor is a baseline with the
same number of processes, bare gRPC streams, a barrier and no TLS. Both use Linux's batch
scheduling policy."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.harness.figures import Figure, InvalidRun
from benchmarks.harness.pairs import compare
from benchmarks.harness.runs import timer_for
from benchmarks.harness.scenarios import scenario
from byzopt_deploy.member import batch_scheduling

_CASES = (("trimmed", 1, 1.35), ("coded", 2, 1.35), ("quorum", 1, 1.2))
"""An algorithm, its exchanges per round, and its target ratio."""


def measure(quick: bool) -> Iterator[Figure]:
    n = 4 if quick else 7
    rounds = 20 if quick else 400
    repetitions = 1 if quick else 9
    for algorithm, exchanges, max_ratio in _CASES:
        byzopt_ms = partial(timer_for(algorithm), scenario(algorithm, n, rounds))
        pairs = compare(repetitions, byzopt_ms, partial(floor_ms, n, exchanges, rounds))
        yield pairs.figure(f"`{algorithm}`, {n} agents, against the floor", "ms", max_ratio)


def floor_ms(n: int, exchanges: int, rounds: int) -> float:
    arguments = [str(n), str(exchanges), str(rounds)]
    command = [sys.executable, "-m", "benchmarks.baselines.floor", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=batch_scheduling)
    if done.returncode:
        raise InvalidRun(f"the floor failed: {done.stderr[-500:]}")
    return float(done.stdout)
