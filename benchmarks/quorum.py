"""`quorum` on a complete graph of real processes, with TLS. Round times are means, since a
median would hide the stalls that a Byzantine agent causes."""

from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import mean_round_ms
from benchmarks.harness.scenarios import quadratics, scenario
from benchmarks.harness.watching import watch
from benchmarks.memory import MAX_GROWTH, late_against_early
from byzopt import Scenario

_MAX_RATIO = 1.15


def measure(quick: bool) -> Iterator[Figure]:
    rounds = 10 if quick else 100
    repetitions = 1 if quick else 3
    # Enough functions that no agent holds them all, since such an agent would never wait.
    for n, f, k in ((7, 1, 2), (10, 3, 4)):
        delayed = scenario("quorum", n, rounds, f, problem=quadratics(k), network={"delay_ms": 50})
        name = f"A round of {n} agents at `f = {f}`, against the delay"
        yield Pairs([mean_round_ms(delayed)], [50.0]).figure(name, "ms", _MAX_RATIO)
    yield from _faults(rounds, repetitions)
    yield from _growth(2_000 if quick else 100_000, interval_s=0.02 if quick else 0.5)


def _faults(rounds: int, repetitions: int) -> Iterator[Figure]:
    def delayed(*adversaries: dict[str, object]) -> Scenario:
        return scenario("quorum", 7, rounds, network={"delay_ms": 20}, adversary=list(adversaries))

    def frozen_round_ms() -> float:
        return 1e3 * watch(delayed(), frozen="0").result.seconds / rounds

    trials: dict[str, Callable[[], float]] = {
        f"`{kind}`": partial(mean_round_ms, delayed({"agent": 0, "kind": kind}))
        for kind in ("slow", "drop", "silent", "garbage")
    }
    trials["a frozen agent"] = frozen_round_ms
    baseline = partial(mean_round_ms, delayed())
    fault_free, *faulty = interleave(repetitions, baseline, *trials.values())
    for name, samples in zip(trials, faulty, strict=True):
        yield Pairs(samples, fault_free).figure(f"With {name}, against no fault", "ms", _MAX_RATIO)


def _growth(rounds: int, interval_s: float) -> Iterator[Figure]:
    samples = watch(scenario("quorum", 4, rounds), interval_s, frozen="0").samples
    members = {
        "An agent": [max(sample.agents).resident for sample in samples],
        "The coordinator": [sample.coordinator.resident for sample in samples],
    }
    for name, resident in members.items():
        measure = f"{name}, growth in {rounds:,} rounds with an agent frozen"
        yield late_against_early(resident).figure(measure, "MB", MAX_GROWTH)
