"""Rounds of `coded` until least squares on the red wine quality data is within 1e-6, with one liar
among seven simulated agents."""

import os
from collections.abc import Iterator

from benchmarks.harness.figures import Figure, Skipped
from benchmarks.harness.runs import solve
from benchmarks.harness.scenarios import scenario

_MOST_ROUNDS = 120


def measure(quick: bool) -> Iterator[Figure]:
    if not (table := os.environ.get("WINE")):
        raise Skipped("set WINE to the CSV file of red wines from the UCI Wine Quality data set.")
    rounds = _solved_at(table, "accelerated", 300)
    met = rounds <= _MOST_ROUNDS
    yield Figure("`accelerated`", f"{rounds} rounds", f"at most {_MOST_ROUNDS}", met)
    if not quick:
        yield Figure("`gradient`", f"{_solved_at(table, 'gradient', 1_000)} rounds")


def _solved_at(table: str, method: str, rounds: int) -> int:
    """It runs on, so that a method that only passes through the tolerance gains nothing."""
    keys = {
        "problem": {"data": table, "target": "quality"},
        "start": 0.0,
        "tolerance": 1e-6,
        "step": {"method": method},
        "adversary": [{"kind": "split", "agent": 6}],
    }
    return solve(scenario("coded", 7, rounds, **keys), "sim").solved_at
