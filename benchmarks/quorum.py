"""`quorum` on a complete graph of real processes, with TLS. Times are a run's `seconds`, since a
median would hide the waits that a liar causes."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import mean_round_ms
from benchmarks.harness.scenarios import quadratics, scenario
from benchmarks.harness.watching import watch
from benchmarks.memory import FLAT, late_and_early
from byzopt import Scenario

_MOST = 1.15


def measure(quick: bool) -> Iterator[Figure]:
    rounds, turns = (10, 1) if quick else (100, 3)
    # So many functions that no agent holds them all: such an agent would wait for nobody.
    for n, f, k in ((7, 1, 2), (10, 3, 4)):
        delayed = scenario("quorum", n, rounds, f, problem=quadratics(k), network={"delay_ms": 50})
        name = f"A round of {n} agents at `f = {f}`, against the delay"
        yield Pairs([mean_round_ms(delayed)], [50.0]).figure(name, "ms", _MOST)
    yield from _faults(rounds, turns)
    yield from _growth(2_000 if quick else 100_000, every_s=0.02 if quick else 0.5)


def _faults(rounds: int, turns: int) -> Iterator[Figure]:
    def of(*adversary: dict[str, object]) -> Scenario:
        return scenario("quorum", 7, rounds, network={"delay_ms": 20}, adversary=list(adversary))

    kinds = ("slow", "drop", "silent", "garbage")
    trials = {f"`{kind}`": partial(mean_round_ms, of({"agent": 0, "kind": kind})) for kind in kinds}
    trials["a frozen agent"] = lambda: 1e3 * watch(of(), frozen="0").result.seconds / rounds
    calm, *troubled = interleave(turns, partial(mean_round_ms, of()), *trials.values())
    for name, samples in zip(trials, troubled, strict=True):
        yield Pairs(samples, calm).figure(f"With {name}, against without", "ms", _MOST)


def _growth(rounds: int, every_s: float) -> Iterator[Figure]:
    samples = watch(scenario("quorum", 4, rounds), every_s, frozen="0").samples
    members = {
        "An agent": [max(sample.agents).resident for sample in samples],
        "The coordinator": [sample.coordinator.resident for sample in samples],
    }
    for name, resident in members.items():
        measure = f"{name}, growth in {rounds:,} rounds with an agent frozen"
        yield late_and_early(resident).figure(measure, "MB", FLAT)
