"""Every limit on input, with its reason. Input that exceeds one is rejected before it is built."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from byzopt_model.errors import ScenarioError

_RULES = ContextVar[float]("rules", default=math.inf)
_MEMORY_VARIABLE = "BYZOPT_MEMORY_GB"


class Limit(NamedTuple):
    most: int
    unit: str
    reason: str

    def enforce(
        self,
        amount: float,
        remedy: str,
        place: str = "",
        file: Path | str | None = None,
        at_least: bool = False,
    ) -> None:
        """With `at_least`, the amount is only a lower bound, and the error says so."""
        if amount > self.most:
            shown = f"{amount:,.0f}" if amount < 10**15 else "over 10^15"
            if at_least:
                shown += " or more"
            cause = f"{shown} is past the limit of {self.most:,} {self.unit}"
            raise ScenarioError(cause, remedy, place, file)

    def since(self, rules: int) -> "Limit":
        """This limit, for a check that scenarios with earlier `rules` are exempt from."""
        return self if _RULES.get() >= rules else self._replace(most=sys.maxsize)


@contextmanager
def under_rules(rules: int) -> Iterator[None]:
    """Lifts the checks that later rules added, so that a stored run can still be planned."""
    token = _RULES.set(rules)
    try:
        yield
    finally:
        _RULES.reset(token)


def enforce_memory(estimate: float, work: str, remedy: str, place: str = "") -> None:
    """Refuses `work`, such as "reading 5 rows", if its estimated peak in bytes is too high."""
    most = MEMORY._replace(most=_allowed_bytes()).since(2).most
    if estimate > most:
        cause = (
            f"{work} needs about {estimate / 1e9:,.1f} GB of memory, "
            f"past the limit of {most / 1e9:g} GB"
        )
        larger = f"If the machine has that much, set {_MEMORY_VARIABLE}={estimate // 1e9 + 1:.0f}."
        raise ScenarioError(cause, f"{remedy} {larger}", place)


def _allowed_bytes() -> int:
    given = os.environ.get(_MEMORY_VARIABLE)
    if not given:
        return MEMORY.most
    try:
        allowed = round(float(given) * 1e9)
    except (ValueError, OverflowError):
        allowed = 0
    if allowed <= 0:
        cause = f"{_MEMORY_VARIABLE} is {given!r}, which is not a positive number"
        raise ScenarioError(cause, "Give it in gigabytes, such as 16.")
    return allowed


MEMORY = Limit(
    4_000_000_000,
    "bytes of memory, as estimated, to read a file, fit a table or simulate a graph",
    f"Most machines can spare this much. `{_MEMORY_VARIABLE}` sets another limit.",
)
AGENTS = Limit(100_000, "agents", "Each takes memory in the launcher and the coordinator.")
EDGES = Limit(10_000_000, "edges", "Each is a stream, and a frame in every hop.")
COORDINATES = Limit(10_000_000, "coordinates", "A vector of this many takes 80 MB.")
FILE_BYTES = Limit(
    512 * 2**20, "bytes in a file", "A file is read into memory, after any decompression."
)
NESTING = Limit(64, "levels of nesting", "Parsers recurse.")
CELLS = Limit(100_000_000, "cells in a table or matrix", "They take 800 MB as numbers.")
SHEET_ROWS = Limit(1_048_576, "rows in a sheet", "Excel holds no more, and empty ones take time.")
FEATURES = Limit(
    5_000, "features", "With as many rows, the true optimum needs a square matrix of them."
)
NONSMOOTH_COORDINATES = Limit(
    100, "coordinates coupled by non-smooth functions", "Finding the true optimum takes cubic time."
)
LEVELS = Limit(100, "levels in a text column", "Each becomes a coordinate.")
PROCESSES = Limit(256, "agents outside the simulator", "Each is a process with its own server.")
AGREEMENT_ENTRIES = Limit(
    20_000_000, "agreement entries in a round", "Each is handled in Python, within a deadline."
)
FRAME_BYTES = Limit(2**31 - 2**20, "bytes in a frame", "gRPC counts a message's bytes in 31 bits.")
SUBSETS = Limit(20_000, "subsets for the decoder to search", "It may search them in any round.")
CERTIFICATE_WORK = Limit(
    2_000_000_000, "operations to certify a code", "Every way to lose 2f columns is examined."
)
RUNS = Limit(100_000, "runs in a sweep", "Each is a row in memory.")
FAULTS = Limit(20_000, "faults that a nemesis draws", "Each is a table in the run's scenario.")
LEGS = Limit(1_000_000, "edges along all routes", "Each carries a message in every exchange.")
SWARM_BUNDLE_BYTES = Limit(
    48_000_000, "bytes in a bundle on a Swarm", "Every manager keeps secrets in memory."
)
KUBERNETES_BUNDLE_BYTES = Limit(
    16_000_000, "bytes in a bundle on Kubernetes", "Secrets are stored in the cluster's database."
)
REQUIREMENTS_BYTES = Limit(
    32_000, "bytes of requirements", "They are a build argument, and so on a command line."
)
SUBSET_DISTANCES = Limit(
    10_000_000, "distances in all subsets of n − f vectors", "mda and smea search them every round."
)
