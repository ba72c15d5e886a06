"""The median round on a complete graph at `f = 1`, against Flower's with FedMedian and as many
clients. Flower trusts its server and does less in a round: one message to each client and one back,
here without TLS, evaluation or logging. Weights are doubles on both sides, and a gradient costs one
pass over them."""

from collections.abc import Iterator, Mapping
from functools import partial

from benchmarks.harness.federation import VERSION, federated_round_ms, install
from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import timer_for
from benchmarks.harness.scenarios import ALGORITHMS, scenario
from byzopt_model.errors import counted


def measure(quick: bool) -> Iterator[Figure]:
    install()
    yield from _scalars(quick)
    yield from _long_vectors(quick)


def _scalars(quick: bool) -> Iterator[Figure]:
    cases = [(4, 25, 1)] if quick else [(4, 100, 1), (7, 100, 1), (16, 30, None)]
    for n, rounds, max_ratio in cases:
        targets = dict.fromkeys((*ALGORITHMS, "quorum"), max_ratio)
        yield from _compare(targets, n, rounds, 1, quick)


def _long_vectors(quick: bool) -> Iterator[Figure]:
    for n in (4,) if quick else (4, 7):
        weights = 20_000 if quick else 1_000_000
        yield from _compare({"robust": None, "quorum": 1}, n, 30, weights, quick)


def _compare(
    targets: Mapping[str, float | None], n: int, rounds: int, weights: int, quick: bool
) -> Iterator[Figure]:
    trials = [
        partial(timer_for(name), scenario(name, n, rounds, dimension=weights)) for name in targets
    ]
    flower = partial(federated_round_ms, n, rounds, weights)
    flower_ms, *byzopt_ms = interleave(1 if quick else 3, flower, *trials)
    for (algorithm, max_ratio), samples in zip(targets.items(), byzopt_ms, strict=True):
        name = f"`{algorithm}`, {n} agents, {counted(weights, 'weight')}, against Flower {VERSION}"
        yield Pairs(samples, flower_ms).figure(name, "ms", max_ratio)
