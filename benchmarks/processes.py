"""Real processes on a sparse circulant graph, with one liar and the default deadline."""

from collections.abc import Iterator

import byzopt
from benchmarks.harness.figures import Figure, amount
from benchmarks.harness.runs import verified
from benchmarks.harness.scenarios import quadratics, scenario


def measure(quick: bool) -> Iterator[Figure]:
    n, offsets = (8, [1, 2, 3, 4, 5]) if quick else (48, [1, 2, 3, 5, 8, 13, 21, 34])
    keys = {
        "graph": {"kind": "circulant", "n": n, "offsets": offsets},
        "adversary": [{"kind": "split", "agent": n - 1}],
    }
    for each in (
        scenario("trimmed", n, rounds=50, **keys),
        scenario("coded", n, rounds=8, problem=quadratics(2), **keys),
    ):
        result = byzopt.run(each)
        if not result.late_frames:  # here they are the finding, and spoil nothing
            verified(result)
        figure = (
            f"{result.late_frames} late frames; {amount(result.round_ms['median'], 'ms')} a round, "
            f"{amount(result.startup_s, 's')} to round 1"
        )
        name = f"`{each.algorithm}`, {n} agents, {n * len(offsets)} edges"
        yield Figure(name, figure, "no late frame", not result.late_frames)
