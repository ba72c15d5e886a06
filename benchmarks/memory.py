"""Resident memory on a scalar problem, against a process that only imports grpc and numpy. Members
are forked from one parent, so most of what is resident is shared: the private part is what one more
agent costs. Growth compares the last tenth of a long run with its second tenth."""

from collections.abc import Iterator, Sequence
from statistics import median

from benchmarks.harness.bare import bare_processes
from benchmarks.harness.figures import Figure, Spoilt, size
from benchmarks.harness.pairs import Pairs
from benchmarks.harness.scenarios import ALGORITHMS, scenario
from benchmarks.harness.watching import memory_of, watch

FLAT = 1.02
"""Over 100,000 rounds, a leak of some fifteen bytes in each would exceed this."""


def measure(quick: bool) -> Iterator[Figure]:
    yield from _footprint(4 if quick else 7)
    yield from _growth(2_000 if quick else 100_000, every_s=0.02 if quick else 0.5)


def _footprint(n: int) -> Iterator[Figure]:
    with bare_processes(1) as (pid,):
        bare = memory_of(pid)
    for algorithm in ALGORITHMS:
        samples = watch(scenario(algorithm, n, rounds=200)).samples
        largest = max(agent for sample in samples for agent in sample.agents)
        name = f"The largest of {n} `{algorithm}` agents"
        yield Pairs([largest.resident / 1e6], [bare.resident / 1e6]).figure(name, "MB", 1.3)
        yield Figure(f"{name}, private part", size(largest.private))


def _growth(rounds: int, every_s: float) -> Iterator[Figure]:
    # Two agents run the same code in a round as any number do, and in the least time.
    samples = watch(scenario("trimmed", 2, rounds, f=0), every_s).samples
    members = {
        "An agent": [max(sample.agents).resident for sample in samples],
        "The coordinator": [sample.coordinator.resident for sample in samples],
    }
    for name, resident in members.items():
        yield late_and_early(resident).figure(f"{name}, growth in {rounds:,} rounds", "MB", FLAT)


def late_and_early(resident: Sequence[int]) -> Pairs:
    if not (tenth := len(resident) // 10):
        raise Spoilt("the run was too short to show a trend")
    return Pairs([median(resident[-tenth:]) / 1e6], [median(resident[tenth : 2 * tenth]) / 1e6])
