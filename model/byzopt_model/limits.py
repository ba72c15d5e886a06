"""Every limit on input, with its reason. Input that exceeds one is rejected before it is built."""

from pathlib import Path
from typing import NamedTuple

from byzopt_model.errors import ScenarioError


class Limit(NamedTuple):
    most: int
    unit: str
    reason: str

    def enforce(
        self, amount: float, remedy: str, place: str = "", file: Path | str | None = None
    ) -> None:
        if amount > self.most:
            shown = f"{amount:,.0f}" if amount < 10**15 else "over 10^15"
            cause = f"{shown} is past the limit of {self.most:,} {self.unit}"
            raise ScenarioError(cause, remedy, place, file)


AGENTS = Limit(100_000, "agents", "Each takes memory in the launcher and the coordinator.")
EDGES = Limit(10_000_000, "edges", "Each is a stream, and a frame in every hop.")
COORDINATES = Limit(10_000_000, "coordinates", "A vector of this many takes 80 MB.")
FILE_BYTES = Limit(
    512 * 2**20, "bytes in a file", "A file is read into memory, after any decompression."
)
NESTING = Limit(64, "levels of nesting", "Parsers recurse.")
CELLS = Limit(100_000_000, "cells in a table or matrix", "They take 800 MB as numbers.")
SHEET_ROWS = Limit(1_048_576, "rows in a sheet", "Excel holds no more, and empty ones take time.")
FEATURES = Limit(5_000, "features", "The true optimum needs a square matrix of them.")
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
