"""`coded` on a complete graph, with and without `optimistic`. Delays are counted in the simulator,
where only links take time. The runs under `split`, which always equivocates, are on processes."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness.figures import Figure
from benchmarks.harness.pairs import compare
from benchmarks.harness.runs import solve
from benchmarks.harness.scenarios import scenario

_DELAY_MS = 10


def measure(quick: bool) -> Iterator[Figure]:
    for f in (1,) if quick else (1, 2, 3, 5):
        delays, full = (_delays(f, optimistic) for optimistic in (True, False))
        name = f"Delays in a round, {3 * f + 1} agents at `f = {f}`"
        yield Figure(name, f"{delays:.3g}, against {full:.3g}", "3", round(delays, 6) == 3)
    n = 4 if quick else 7
    rounds = 20 if quick else 200
    for delay_ms in (0, _DELAY_MS):
        runs = [partial(_attacked_s, n, rounds, delay_ms, each) for each in (True, False)]
        pairs = compare(1 if quick else 3 if delay_ms else 9, *runs)
        name = f"Under `split`, {n} agents, {delay_ms} ms links, against a run without the option"
        yield pairs.figure(name, "s", 1.1)


def _delays(f: int, optimistic: bool) -> float:
    network = {"delay_ms": _DELAY_MS}
    result = solve(
        scenario("coded", 3 * f + 1, 5, f, optimistic=optimistic, network=network), "sim"
    )
    return result.round_ms["median"] / _DELAY_MS


def _attacked_s(n: int, rounds: int, delay_ms: float, optimistic: bool) -> float:
    keys = {"adversary": [{"agent": 1, "kind": "split"}], "network": {"delay_ms": delay_ms}}
    return solve(scenario("coded", n, rounds, optimistic=optimistic, **keys)).seconds
