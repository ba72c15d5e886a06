"""The median round with one faulty agent of five, against the round without. `slow` is left out,
since holding frames back until their deadline is all that it does."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks.harness.figures import Figure, Spoilt
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import solve
from benchmarks.harness.scenarios import ALGORITHMS, scenario
from byzopt_agent.adversaries import ADVERSARIES

_AGENTS, _CULPRIT, _ROUNDS = 5, "4", 40
_DEADLINE_MS = 250
"""Shorter than the default, since a miss costs a whole deadline."""
_GROUP = 5
"""So many attacks share each run without a fault."""

FAULTS: dict[str, dict[str, Any]] = {
    "a dead agent": {"fault": [{"kind": "kill", "agent": _CULPRIT, "round": 2}]}
} | {
    f"`{kind}`": {"adversary": [{"kind": kind, "agent": _CULPRIT}]}
    for kind in ADVERSARIES.built_in
    if kind != "slow"
}


def measure(quick: bool) -> Iterator[Figure]:
    names, turns = (list(FAULTS)[:3], 1) if quick else (list(FAULTS), 3)
    for algorithm in ALGORITHMS:
        for first in range(0, len(names), _GROUP):
            group = names[first : first + _GROUP]
            trials = [partial(_round_ms, algorithm, FAULTS[name]) for name in group]
            calm, *attacked = interleave(turns, partial(_round_ms, algorithm, {}), *trials)
            for name, samples in zip(group, attacked, strict=True):
                yield Pairs(samples, calm).figure(f"`{algorithm}` with {name}", "ms", 1.5)


def _round_ms(algorithm: str, fault: dict[str, Any]) -> float:
    network = {"deadline_ms": _DEADLINE_MS}
    result = solve(scenario(algorithm, _AGENTS, _ROUNDS, network=network, **fault))
    if result.faulty != ([_CULPRIT] if fault else []):
        raise Spoilt(f"the faulty agents were {result.faulty} under {fault}")
    return result.round_ms["median"]
