"""All agents' frames and their bytes, before gRPC and TLS, on a complete graph with ten coordinates
and, under `coded`, `n // (2f+1)` functions. A round takes `n(n−1)` frames for each exchange:
`trimmed` has one, `eig` has `f+1`, and `king` has `3f+6`. Small sizes are measured in the simulator
and must equal the formula, which gives the rest."""

from collections.abc import Iterator

from benchmarks.harness.figures import Figure, format_bytes
from benchmarks.harness.formula import Traffic, predicted
from benchmarks.harness.runs import simulate
from benchmarks.harness.scenarios import max_functions, scenario
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan

PROTOCOLS = ("trimmed", "eig", "king")

_DIMENSION = 10
_ROUNDS = 5
_MEASURED = [(4, 1), (7, 1), (7, 2), (10, 3), (16, 1), (16, 3), (31, 2)]
_EXTRAPOLATED = [(16, 5), (100, 1), (100, 5), (256, 1), (256, 5), (1_000, 5)]


def measure(quick: bool) -> Iterator[Figure]:
    for protocol in PROTOCOLS:
        for n, f in _MEASURED[:2] if quick else _MEASURED:
            traffic = measured(protocol, n, f)
            name = f"`{protocol}`, n = {n}, f = {f}"
            met = traffic == by_formula(protocol, n, f)
            yield Figure(name, _summary(traffic), "equals the formula", met)
        for n, f in _EXTRAPOLATED:
            name = f"`{protocol}`, n = {n:,}, f = {f}, by formula"
            yield Figure(name, _summary(by_formula(protocol, n, f)))


def measured(protocol: str, n: int, f: int) -> Traffic:
    if protocol == "trimmed":
        case = scenario("trimmed", n, _ROUNDS, f, dimension=_DIMENSION)
    else:
        keys = {"agreement": protocol, "assignment": {"kind": "repetition"}}
        case = scenario("coded", n, _ROUNDS, f, dimension=_DIMENSION, **keys)
    result = simulate(build_cluster(make_plan(case), recorded=False))
    return Traffic(result.frames // _ROUNDS, result.bytes // _ROUNDS)


def by_formula(protocol: str, n: int, f: int) -> Traffic:
    return predicted(protocol, n, f, max_functions(n, f), _DIMENSION)


def _summary(traffic: Traffic) -> str:
    return f"{traffic.frames:,} frames, {format_bytes(traffic.bytes)}"
