"""The time that five real processes spend in rounds on an emulated network, against the simulator's
virtual time. The barrier is as far away as a neighbour."""

from collections.abc import Iterator

from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import Pairs
from benchmarks.harness.runs import solve
from benchmarks.harness.scenarios import ALGORITHMS, scenario

_NETWORKS = {
    "50 ms": {"delay_ms": 50},
    "50 ms with 20 ms of jitter": {"delay_ms": 50, "jitter_ms": 20},
    "100 ms": {"delay_ms": 100},
}


def measure(quick: bool) -> Iterator[Figure]:
    for name in list(_NETWORKS)[: 1 if quick else None]:
        for algorithm in ALGORITHMS:
            each = scenario(algorithm, 5, 5 if quick else 12, network=_NETWORKS[name])
            real = [solve(each).seconds for _ in range(1 if quick else 3)]
            times = Pairs(real, [solve(each, "sim").seconds] * len(real))
            met = min(real) >= times.baseline[0] and times.ratio <= 1.1
            yield Figure(f"`{algorithm}`, {name}", times.described("s"), "1× to 1.1×", met)
