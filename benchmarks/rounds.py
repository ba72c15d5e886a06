"""The median round on a complete graph, with TLS, at `f = 1`. The floor is as many processes with
bare gRPC streams, a barrier and no TLS. Members ask Linux for batch scheduling, so the floor is
timed both without and with it."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.harness.figures import Figure, Spoilt
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import round_ms
from benchmarks.harness.scenarios import scenario
from byzopt_deploy.member import batch_scheduling


def measure(quick: bool) -> Iterator[Figure]:
    n, rounds, turns = (4, 20, 1) if quick else (7, 200, 5)
    for algorithm, exchanges, most in (("trimmed", 1, 1.5), ("coded", 2, 1.8)):
        ours = partial(round_ms, scenario(algorithm, n, rounds))
        floors = [partial(floor_ms, n, exchanges, rounds, batch) for batch in (False, True)]
        measured, plain, batched = interleave(turns, ours, *floors)
        name = f"`{algorithm}`, {n} agents, against the floor"
        yield Pairs(measured, plain).figure(name, "ms", most)
        yield Pairs(measured, batched).figure(f"{name} in batch", "ms", None)


def floor_ms(n: int, exchanges: int, rounds: int, batch: bool = False) -> float:
    command = [
        sys.executable,
        "-m",
        "benchmarks.yardsticks.floor",
        *map(str, (n, exchanges, rounds)),
    ]
    done = subprocess.run(
        command, capture_output=True, text=True, preexec_fn=batch_scheduling if batch else None
    )
    if done.returncode:
        raise Spoilt(f"the floor failed: {done.stderr[-500:]}")
    return float(done.stdout)
