"""The median `coded` round on a complete graph of real processes: the protocol that `auto` picks,
against the other."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness.figures import Figure, format_quantity
from benchmarks.harness.pairs import compare
from benchmarks.harness.runs import round_ms
from benchmarks.harness.scenarios import scenario
from byzopt import ScenarioError
from byzopt_planner.plan import make_plan, resolved

_GRID = [(7, 2), (10, 3), (16, 3), (13, 4), (16, 4), (16, 5)]
"""Pairs `(n, f)`, mostly near the threshold of `auto`, where it could pick the slower protocol."""
_ROUNDS = 3


def measure(quick: bool) -> Iterator[Figure]:
    for n, f in [(4, 1)] if quick else _GRID:
        make_scenario = partial(scenario, "coded", n, _ROUNDS, f)
        picked = resolved(make_plan(make_scenario())).agreement
        other = "king" if picked == "eig" else "eig"
        name = f"n = {n}, f = {f}: `{picked}`"
        try:
            make_plan(make_scenario(agreement=other))
        except ScenarioError:
            figure = format_quantity(round_ms(make_scenario()), "ms")
            yield Figure(f"{name}, with `{other}` over the size limits", figure)
        else:
            trials = [partial(round_ms, make_scenario(agreement=kind)) for kind in (picked, other)]
            yield compare(1 if quick else 3, *trials).figure(f"{name} against `{other}`", "ms", 1)
