"""A round on a complete graph at `f = 1`, against Flower's with FedMedian and as many clients, in
whichever version is faster. Flower trusts its server and does less in a round: one message to each
client and one back, here without TLS, evaluation or logging. Weights are doubles on both sides, and
a gradient costs one pass over them. With many weights each round halves the error, so that no
vector repeats."""

from collections.abc import Iterator, Mapping
from functools import partial
from statistics import median

from benchmarks.harness.federation import VERSIONS, federated_round_ms, install
from benchmarks.harness.figures import Figure, format_quantity
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import timer_for
from benchmarks.harness.scenarios import ALGORITHMS, halving, scenario
from byzopt import Scenario
from byzopt_model.errors import counted

_COMBINERS = "`quorum` with combiners"

_LONG_ROUNDS = 6
"""Flower's are steady from the second on, and take seconds with many weights."""


def measure(quick: bool) -> Iterator[Figure]:
    for version in VERSIONS:
        install(version)
    yield from _scalars(quick)
    yield from _long_vectors(quick)


def _scalars(quick: bool) -> Iterator[Figure]:
    cases = [(4, 25)] if quick else [(4, 100), (7, 100), (16, 100), (32, 100)]
    for n, rounds in cases:
        names = (*ALGORITHMS, "quorum") if n <= 16 else ()
        contenders = {f"`{name}`": scenario(name, n, rounds) for name in names}
        contenders[_COMBINERS] = scenario("quorum", n, rounds, combiners=True)
        yield from compare(contenders, n, rounds, 1, 1 if quick else 3)


def _long_vectors(quick: bool) -> Iterator[Figure]:
    weights = 20_000 if quick else 1_000_000
    for n in (4,) if quick else (4, 7, 16):
        names = ("robust", "quorum") if n <= 7 else ()
        contenders = {f"`{name}`": halving(name, n, weights) for name in names}
        contenders[_COMBINERS] = halving("quorum", n, weights, combiners=True)
        yield from compare(contenders, n, _LONG_ROUNDS, weights, 1 if quick else 3)


def compare(
    contenders: Mapping[str, Scenario], n: int, rounds: int, weights: int, repetitions: int
) -> Iterator[Figure]:
    """`rounds` are Flower's."""
    flowers = [partial(federated_round_ms, version, n, rounds, weights) for version in VERSIONS]
    trials = [partial(timer_for(each.algorithm), each) for each in contenders.values()]
    samples = interleave(repetitions, *flowers, *trials)
    flower_ms = dict(zip(VERSIONS, samples, strict=False))
    size = f"{n} agents, {counted(weights, 'weight')}"
    for version, milliseconds in flower_ms.items():
        yield Figure(f"Flower {version}, {size}", format_quantity(median(milliseconds), "ms"))
    faster = min(VERSIONS, key=lambda version: median(flower_ms[version]))
    for name, measured in zip(contenders, samples[len(VERSIONS) :], strict=True):
        has_target = name == _COMBINERS or (n <= 7 and weights == 1)
        pairs = Pairs(measured, flower_ms[faster])
        yield pairs.figure(f"{name}, {size}, against {faster}", "ms", 1 if has_target else None)
