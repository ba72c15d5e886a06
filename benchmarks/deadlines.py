"""Whole runs of `coded` on processes, with `deadline_ms = "adaptive"` and 20 ms on every link. One
slow reporter answers just before the barrier's timeout, and the other always after it."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import byzopt
from benchmarks.harness.figures import Figure, InvalidRun
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.scenarios import scenario
from byzopt_formats.runs.result import RunResult

_DELAY_MS = 20
_HOPS = 2
_REPORTER = f"{Path(__file__).parent / 'harness' / 'slow_reporter.py'}:SlowReporter"

_ADVERSARIES: dict[str, dict[str, Any]] = {
    "`slow`": {"kind": "slow"},
    "`drop`": {"kind": "drop"},
    "a reporter that is just in time": {
        "kind": _REPORTER,
        "deadlines": _HOPS + 1,
        "elapsed_ms": (_HOPS + 1) * _DELAY_MS,
    },
    "a reporter that is too late": {"kind": _REPORTER, "deadlines": 1000, "elapsed_ms": 0},
}

_NETWORKS: dict[str, dict[str, Any]] = {
    "no delay": {"delay_ms": 0},
    "Pareto jitter of shape 1.5": {"jitter": {"kind": "pareto", "scale_ms": 1, "shape": 1.5}},
    "lognormal jitter of sigma 1": {"jitter": {"kind": "lognormal", "median_ms": 2, "sigma": 1}},
}


def measure(quick: bool) -> Iterator[Figure]:
    n = 4 if quick else 7
    rounds = 15 if quick else 300
    adversaries = {"`drop`": _ADVERSARIES["`drop`"]} if quick else _ADVERSARIES
    attacked = [
        partial(_run, n, rounds, {}, [keys | {"agent": 1}]) for keys in adversaries.values()
    ]
    fault_free, *others = interleave(1, partial(_run, n, rounds, {}, []), *attacked)
    for name, results in zip(adversaries, others, strict=True):
        pairs = Pairs([each.seconds for each in results], [each.seconds for each in fault_free])
        yield pairs.figure(f"A run under {name}, against one without", "s", 4)
    yield _retries(f"{_DELAY_MS} ms links", fault_free[0])
    for name, network in () if quick else _NETWORKS.items():
        yield _retries(name, _run(n, rounds, network, []))


def _run(n: int, rounds: int, network: dict[str, Any], adversary: list[Any]) -> RunResult:
    """Late frames are what is measured, so they do not invalidate a run."""
    network = {"delay_ms": _DELAY_MS, "deadline_ms": "adaptive"} | network
    result = byzopt.run(scenario("coded", n, rounds, network=network, adversary=adversary))
    if result.verdict != "solved":
        raise InvalidRun(f"a run ended {result.verdict}: {result.reason}")
    return result


def _retries(name: str, result: RunResult) -> Figure:
    counts = f"{result.repeated} in {result.rounds}, with {result.late_frames} late frames"
    met = result.repeated < result.rounds / 100
    return Figure(f"Retried rounds with no adversary, {name}", counts, "under 1%", met)
