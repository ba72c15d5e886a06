"""The median round with one faulty agent of five, against a fault-free round. `slow` is
excluded, since all that it does is to delay frames until their deadline."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.harness.figures import Figure, InvalidRun
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import solve
from benchmarks.harness.scenarios import ALGORITHMS, scenario
from byzopt_agent.adversaries import ADVERSARIES

_AGENTS = 5
_FAULTY_AGENT = "4"
_ROUNDS = 40
_DEADLINE_MS = 250
"""Shorter than the default, since a missed frame costs a full deadline."""
_GROUP_SIZE = 5
"""The number of faults that share one fault-free baseline run."""

FAULTS: dict[str, dict[str, Any]] = {
    "a crashed agent": {"fault": [{"kind": "kill", "agent": _FAULTY_AGENT, "round": 2}]}
} | {
    f"`{kind}`": {"adversary": [{"kind": kind, "agent": _FAULTY_AGENT}]}
    for kind in ADVERSARIES.built_in
    if kind != "slow"
}


def measure(quick: bool) -> Iterator[Figure]:
    names = list(FAULTS)[:3] if quick else list(FAULTS)
    repetitions = 1 if quick else 3
    for algorithm in ALGORITHMS:
        for first in range(0, len(names), _GROUP_SIZE):
            group = names[first : first + _GROUP_SIZE]
            trials = [partial(_round_ms, algorithm, FAULTS[name]) for name in group]
            fault_free, *attacked = interleave(
                repetitions, partial(_round_ms, algorithm, {}), *trials
            )
            for name, samples in zip(group, attacked, strict=True):
                yield Pairs(samples, fault_free).figure(f"`{algorithm}` with {name}", "ms", 1.5)


def _round_ms(algorithm: str, fault: dict[str, Any]) -> float:
    network = {"deadline_ms": _DEADLINE_MS}
    result = solve(scenario(algorithm, _AGENTS, _ROUNDS, network=network, **fault))
    expected_faulty = [_FAULTY_AGENT] if fault else []
    if result.faulty != expected_faulty:
        raise InvalidRun(f"the faulty agents were {result.faulty} under {fault}")
    return result.round_ms["median"]
