"""All agents' frames and their bytes, before gRPC and TLS, on a complete graph with ten coordinates
and, under `coded`, `n // (2f+1)` functions. A round takes `n(n−1)` frames for each exchange:
`trimmed` has one, `eig` has `f+1`, and `king` has `3f+6`. Small sizes are measured in the simulator
and must equal the formula, which gives the rest."""

from collections.abc import Iterator

from benchmarks.harness.figures import Figure, size
from benchmarks.harness.formula import Traffic, predicted
from benchmarks.harness.runs import simulate
from benchmarks.harness.scenarios import functions, scenario
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan

PROTOCOLS = ("trimmed", "eig", "king")

_DIMENSION, _ROUNDS = 10, 5
_MEASURED = [(4, 1), (7, 1), (7, 2), (10, 3), (16, 1), (16, 3), (31, 2)]
_EXTENDED = [(16, 5), (100, 1), (100, 5), (256, 1), (256, 5), (1_000, 5)]


def measure(quick: bool) -> Iterator[Figure]:
    for protocol in PROTOCOLS:
        for n, f in _MEASURED[:2] if quick else _MEASURED:
            found = measured(protocol, n, f)
            name, met = f"`{protocol}`, n = {n}, f = {f}", found == by_formula(protocol, n, f)
            yield Figure(name, _described(found), "equals the formula", met)
        for n, f in _EXTENDED:
            name = f"`{protocol}`, n = {n:,}, f = {f}, by formula"
            yield Figure(name, _described(by_formula(protocol, n, f)))


def measured(protocol: str, n: int, f: int) -> Traffic:
    if protocol == "trimmed":
        each = scenario("trimmed", n, _ROUNDS, f, dimension=_DIMENSION)
    else:
        keys = {"agreement": protocol, "assignment": {"kind": "repetition"}}
        each = scenario("coded", n, _ROUNDS, f, dimension=_DIMENSION, **keys)
    result = simulate(build_cluster(make_plan(each), recorded=False))
    return Traffic(result.frames // _ROUNDS, result.bytes // _ROUNDS)


def by_formula(protocol: str, n: int, f: int) -> Traffic:
    return predicted(protocol, n, f, functions(n, f), _DIMENSION)


def _described(traffic: Traffic) -> str:
    return f"{traffic.frames:,} frames, {size(traffic.bytes)}"
