"""The time that five real processes spend in rounds on an emulated network, against the simulator's
virtual time. Links to the coordinator have the same delay as links between agents."""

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
    names = list(_NETWORKS)[:1] if quick else list(_NETWORKS)
    rounds = 5 if quick else 12
    repetitions = 1 if quick else 3
    for name in names:
        for algorithm in ALGORITHMS:
            delayed = scenario(algorithm, 5, rounds, network=_NETWORKS[name])
            real = [solve(delayed).seconds for _ in range(repetitions)]
            simulated = solve(delayed, "sim").seconds
            times = Pairs(real, [simulated] * len(real))
            met = min(real) >= simulated and times.ratio <= 1.1
            yield Figure(f"`{algorithm}`, {name}", times.summary("s"), "1× to 1.1×", met)
