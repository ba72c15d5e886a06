"""Real processes on a sparse circulant graph, with one Byzantine agent and the default deadline."""

from collections.abc import Iterator

import byzopt
from benchmarks.harness.figures import Figure, format_quantity
from benchmarks.harness.runs import verified
from benchmarks.harness.scenarios import quadratics, scenario


def measure(quick: bool) -> Iterator[Figure]:
    n = 8 if quick else 48
    offsets = [1, 2, 3, 4, 5] if quick else [1, 2, 3, 5, 8, 13, 21, 34]
    keys = {
        "graph": {"kind": "circulant", "n": n, "offsets": offsets},
        "adversary": [{"kind": "split", "agent": n - 1}],
    }
    for case in (
        scenario("trimmed", n, rounds=50, **keys),
        scenario("coded", n, rounds=8, problem=quadratics(2), **keys),
    ):
        result = byzopt.run(case)
        # Late frames are what this benchmark measures, so they do not invalidate the run.
        if not result.late_frames:
            verified(result)
        round_time = format_quantity(result.round_ms["median"], "ms")
        startup = format_quantity(result.startup_s, "s")
        figure = f"{result.late_frames} late frames; {round_time} a round, {startup} to round 1"
        name = f"`{case.algorithm}`, {n} agents, {n * len(offsets)} edges"
        yield Figure(name, figure, "no late frame", not result.late_frames)
