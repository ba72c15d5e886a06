"""Resident memory on a scalar problem, against a process that only imports grpc and numpy. Members
are forked from one parent, so most resident memory is shared: the private part is the cost of one
more agent. Growth compares the last tenth of a long run with its second tenth."""

from collections.abc import Iterator, Sequence
from statistics import median

from benchmarks.harness.bare import bare_processes
from benchmarks.harness.figures import Figure, InvalidRun, format_bytes
from benchmarks.harness.pairs import Pairs
from benchmarks.harness.scenarios import ALGORITHMS, scenario
from benchmarks.harness.watching import memory_of, watch

MAX_GROWTH = 1.02
"""Over 100,000 rounds, a leak of about 15 bytes per round would exceed this ratio."""


def measure(quick: bool) -> Iterator[Figure]:
    yield from _footprint(4 if quick else 7)
    yield from _growth(2_000 if quick else 100_000, interval_s=0.02 if quick else 0.5)


def _footprint(n: int) -> Iterator[Figure]:
    with bare_processes(1) as (pid,):
        bare = memory_of(pid)
    for algorithm in ALGORITHMS:
        samples = watch(scenario(algorithm, n, rounds=200)).samples
        largest = max(agent for sample in samples for agent in sample.agents)
        name = f"The largest of {n} `{algorithm}` agents"
        yield Pairs([largest.resident / 1e6], [bare.resident / 1e6]).figure(name, "MB", 1.3)
        yield Figure(f"{name}, private part", format_bytes(largest.private))


def _growth(rounds: int, interval_s: float) -> Iterator[Figure]:
    # Two agents exercise the same code as a larger cluster, and finish soonest.
    samples = watch(scenario("trimmed", 2, rounds, f=0), interval_s).samples
    members = {
        "An agent": [max(sample.agents).resident for sample in samples],
        "The coordinator": [sample.coordinator.resident for sample in samples],
    }
    for name, resident in members.items():
        yield late_against_early(resident).figure(
            f"{name}, growth in {rounds:,} rounds", "MB", MAX_GROWTH
        )


def late_against_early(resident: Sequence[int]) -> Pairs:
    """The median memory in the last tenth of the samples, against that in the second tenth."""
    tenth = len(resident) // 10
    if not tenth:
        raise InvalidRun("the run was too short to show a trend")
    late_mb = median(resident[-tenth:]) / 1e6
    early_mb = median(resident[tenth : 2 * tenth]) / 1e6
    return Pairs([late_mb], [early_mb])
