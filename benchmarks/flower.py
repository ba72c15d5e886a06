"""The median round on a complete graph at `f = 1`, against Flower's with FedMedian and as many
clients. Flower trusts its server and does less in a round: one message to each client and one back,
here without TLS, evaluation or logging."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness.federation import VERSION, federated_round_ms, install
from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import round_ms
from benchmarks.harness.scenarios import ALGORITHMS, scenario


def measure(quick: bool) -> Iterator[Figure]:
    install()
    sizes = [(4, 25, 1)] if quick else [(4, 100, 1), (7, 100, 1), (16, 30, None)]
    for n, rounds, most in sizes:
        trials = [partial(round_ms, scenario(algorithm, n, rounds)) for algorithm in ALGORITHMS]
        theirs, *ours = interleave(
            1 if quick else 3, partial(federated_round_ms, n, rounds), *trials
        )
        for algorithm, samples in zip(ALGORITHMS, ours, strict=True):
            name = f"`{algorithm}`, {n} agents, against Flower {VERSION}"
            yield Pairs(samples, theirs).figure(name, "ms", most)
