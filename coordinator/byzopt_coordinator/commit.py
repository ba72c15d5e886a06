"""Commit rules: given the reports of an attempt, whether the round commits and who is in sync.

A rule sees only what agents report. It does not know who is Byzantine.
"""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from byzopt_algorithms.invariants import Step
from byzopt_formats.runs.checkpoint import SavedCommit
from byzopt_model.packing import fill_outline, names_in
from byzopt_model.vectors import Matrix, from_bytes
from byzopt_proto.attestation import attestation
from byzopt_proto.wire_pb2 import Report

Reports = Mapping[int, Report]


class Attempt(NamedTuple):
    """One release of a round, and what came back."""

    round: int
    reports: Reports
    """In the order of their arrival."""
    absent: Collection[int]
    """The agents that were not expected to report."""
    took_s: Sequence[float] = ()
    """How long each report took: since the release, or in a pipeline since the last commit."""
    accounts: Reports = {}
    """Which frames each agent used, also if its report was false or invalid."""
    silent_s: Mapping[int, float] = {}
    """The wait after the last report, divided among the agents that gave none."""


class Commit(NamedTuple):
    """The last round that committed."""

    round: int
    states: dict[int, bytes]
    """What agents catch up from, by the agent that reported it. In lockstep one stands for all."""
    estimates: dict[int, bytes]
    """Likewise."""
    vectors: dict[bytes, bytes]
    """By digest, if the step refers to long vectors that way. `estimates` then holds a digest."""
    attesters: Sequence[int] = ()
    """In lockstep, in the order in which their reports arrived."""
    step: Step | None = None
    """In lockstep. It is not checkpointed."""

    @classmethod
    def restore(cls, saved: SavedCommit) -> "Commit":
        return cls(saved.round, saved.states, saved.estimates, saved.vectors, saved.attesters)

    def save(self) -> SavedCommit:
        return SavedCommit(
            self.round, self.states, self.estimates, self.vectors, list(self.attesters)
        )

    @property
    def common_estimate(self) -> bytes:
        """In lockstep."""
        (estimate,) = self.estimates.values()
        return self.vectors[estimate] if self.vectors else estimate


class CommitRule(ABC):
    def __init__(self, needed: int, last: Commit) -> None:
        self.needed = needed
        """The fewest reports with which a round can commit."""
        self.last = last

    @abstractmethod
    def decide(self, reports: Reports) -> Reports:
        """The reports of the agents that are in sync, or none if the round does not commit."""

    @abstractmethod
    def commit(self, round: int, in_sync: Reports) -> None:
        """Make the round the `last`, given what `decide` returned."""

    def witnesses(self, released: Sequence[int]) -> Sequence[int]:
        """The agents that must report all that their digest covers."""
        return ()

    def is_complete(self, witness: Report) -> bool:
        """Whether a commit can be made of this witness's report."""
        return True

    def estimates_from(self, released: Sequence[int]) -> Sequence[int]:
        """The agents that must report their estimate."""
        return ()

    def states_for(self, agent: int) -> list[bytes]:
        """What the agent catches up from."""
        return []

    def not_caught_up(self, round: int, reports: Reports) -> set[int]:
        """Of the agents that answered a catch-up: those known not to be ready for `round`."""
        return set()


class Always(CommitRule):
    """Without recovery, as in the paper: every round commits, with everyone who reported."""

    def decide(self, reports: Reports) -> Reports:
        return reports

    def commit(self, round: int, in_sync: Reports) -> None:
        self.last = Commit(round, {}, {}, {})


class MatchingDigests(CommitRule):
    """In lockstep: a round commits when `n − f` agents attest the same step.

    More than `f` of them are honest, so the step is the honest one, and its bytes may come from
    anyone. `f+1` witnesses are asked for them, so any `n − f` agents include one.
    """

    def __init__(self, needed: int, last: Commit, f: int, by_digest: bool) -> None:
        super().__init__(needed, last)
        self._f = f
        self._by_digest = by_digest

    def decide(self, reports: Reports) -> Reports:
        return attested(reports, self.needed, self.is_complete)

    def commit(self, round: int, in_sync: Reports) -> None:
        agent, witness = next(iter(in_sync.items()))
        step = Step(witness.estimate, witness.base, witness.gradient)
        vectors = self._vectors_of(witness) if self._by_digest else {}
        if vectors:
            step = Step(*(name and vectors[name] for name in step))
        states = {agent: witness.shared}
        self.last = Commit(round, states, {agent: witness.estimate}, vectors, list(in_sync), step)

    def witnesses(self, released: Sequence[int]) -> Sequence[int]:
        """Those that attested the last round come first, so that no straggler is waited for."""
        candidates = set(released)
        preferred = (agent for agent in self.last.attesters if agent in candidates)
        return list(dict.fromkeys([*preferred, *released]))[: self._f + 1]

    def states_for(self, agent: int) -> list[bytes]:
        states = self.last.states.values()
        if vectors := self.last.vectors:
            return [fill_outline(outline, vectors) for outline in states]
        return list(states)

    def not_caught_up(self, round: int, reports: Reports) -> set[int]:
        if not self.last.states:
            return set()
        expected = attestation(round, *self.last.states.values())
        return {agent for agent, report in reports.items() if report.attestation != expected}

    def is_complete(self, witness: Report) -> bool:
        """Whether each vector that it refers to came with it, or with the last commit."""
        if not self._by_digest:
            return True
        return self.last.vectors.keys() | set(witness.names) >= _referenced(witness)

    def _vectors_of(self, witness: Report) -> dict[bytes, bytes]:
        known = self.last.vectors
        position = {name: at for at, name in enumerate(witness.names)}
        return {
            name: known.get(name) or witness.vectors[position[name]]
            for name in sorted(_referenced(witness))
        }


class Availability(CommitRule):
    """Outside lockstep: a round commits when `n − f` agents heard all but `f` of their senders.

    Nothing can be attested. An agent that catches up is given all committed estimates, and takes
    their median.
    """

    def __init__(self, needed: int, last: Commit, f: int, limit: float | None) -> None:
        """Up to `f` agents with an estimate beyond `limit` are taken to be out of sync."""
        super().__init__(needed, last)
        self._f = f
        self._limit = limit

    def decide(self, reports: Reports) -> Reports:
        heard = {agent: each for agent, each in reports.items() if len(each.unused) <= self._f}
        if heard and self._limit is not None:
            sizes = np.abs(matrix_of(each.estimate for each in heard.values())).max(axis=1)
            sized = zip(heard, sizes, strict=True)
            outliers = [agent for agent, size in sized if not size < self._limit]
            if 0 < len(outliers) <= self._f:  # if the run diverges, more will say so next round
                heard = without(heard, outliers)
        return heard if len(heard) >= self.needed else {}

    def commit(self, round: int, in_sync: Reports) -> None:
        estimates = {agent: report.estimate for agent, report in in_sync.items()}
        self.last = Commit(round, estimates, estimates, {})

    def estimates_from(self, released: Sequence[int]) -> Sequence[int]:
        return released

    def states_for(self, agent: int) -> list[bytes]:
        states = self.last.states
        return [states[agent]] if agent in states else list(states.values())


class MatchingBroadcasts(Availability):
    """For a user's algorithm outside lockstep: those `n − f` must also attest the same broadcasts.

    So a round in which late frames have split a broadcast does not commit.
    """

    def decide(self, reports: Reports) -> Reports:
        return super().decide(attested(reports, self.needed))


def attested(
    reports: Reports, needed: int, is_complete: Callable[[Report], bool] = bool
) -> dict[int, Report]:
    """The reports of one step, if there are `needed` of them. The first holds the step's bytes.

    Validation has checked those bytes against the digest.
    """
    by_digest: dict[bytes, dict[int, Report]] = defaultdict(dict)
    for agent, report in reports.items():
        by_digest[report.attestation][agent] = report
    by_digest.pop(b"", None)
    for group in sorted(by_digest.values(), key=len, reverse=True):
        if len(group) < needed:
            break
        for agent, report in group.items():
            if report.estimate and is_complete(report):
                return {agent: report} | group
    return {}


def named_by(needed: int, lists: Iterable[Iterable[int]]) -> set[int]:
    """The agents that are in at least `needed` of the lists."""
    tally: Counter[int] = Counter()
    for each in filter(None, lists):
        tally.update(list(each))
    return {agent for agent, count in tally.items() if count >= needed}


def without(reports: Reports, agents: Collection[int]) -> dict[int, Report]:
    """In agent order."""
    return {agent: reports[agent] for agent in sorted(reports) if agent not in agents}


def matrix_of(estimates: Iterable[bytes]) -> Matrix:
    rows = list(estimates)
    return from_bytes(b"".join(rows)).reshape(len(rows), -1)


def _referenced(witness: Report) -> set[bytes]:
    return {witness.estimate, witness.base, witness.gradient, *names_in(witness.shared)} - {b""}
