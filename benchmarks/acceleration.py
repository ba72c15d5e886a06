"""Rounds of `coded` until least squares on the red wine quality data is within 1e-6 of its
optimum, on seven simulated agents of which one is Byzantine."""

import os
from collections.abc import Iterator

from benchmarks.harness.figures import Figure, Skipped
from benchmarks.harness.runs import solve
from benchmarks.harness.scenarios import scenario

_TARGET_ROUNDS = 120


def measure(quick: bool) -> Iterator[Figure]:
    table = os.environ.get("WINE")
    if not table:
        raise Skipped("set WINE to the CSV file of red wines from the UCI Wine Quality data set.")
    rounds = _solved_at(table, "accelerated", 300)
    met = rounds <= _TARGET_ROUNDS
    yield Figure("`accelerated`", f"{rounds} rounds", f"at most {_TARGET_ROUNDS}", met)
    if not quick:
        yield Figure("`gradient`", f"{_solved_at(table, 'gradient', 1_000)} rounds")


def _solved_at(table: str, method: str, rounds: int) -> int:
    """Runs all rounds, so that a method gains nothing from being within tolerance briefly."""
    keys = {
        "problem": {"data": table, "target": "quality"},
        "start": 0.0,
        "tolerance": 1e-6,
        "step": {"method": method},
        "adversary": [{"kind": "split", "agent": 6}],
    }
    return solve(scenario("coded", 7, rounds, **keys), "sim").solved_at
