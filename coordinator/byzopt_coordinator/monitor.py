"""The monitor: decides what to believe of each round, and checks the algorithm's invariants.

It only watches. Nothing that it knows about liars or the optimum reaches an honest agent.

In the simulator nobody lies unless scripted, so there it is *trusting*: it takes the word of every
other agent, and any that strays is a bug. Elsewhere, and in a `blind` run, a broken invariant needs
the word of more than `f` agents.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from byzopt_algorithms import part_of
from byzopt_algorithms.invariants import BaseInvariants, Breach, OutOfRange, Step, Transition
from byzopt_coordinator.accuracy import Accuracy
from byzopt_coordinator.attestation import named_by
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.result import Violation
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.links import NOTICEABLE_S
from byzopt_model.vectors import Matrix, from_bytes
from byzopt_proto.wire_pb2 import Report

Reports = Mapping[int, Report]


class HistoryRow(NamedTuple):
    """A line of `history.csv`. The parts of the time are those of the last agent to report."""

    round: int
    seconds: float
    error: float | None
    disagreement: float | None
    round_ms: float
    compute_ms: float
    edges_ms: float
    barrier_ms: float
    last: str
    late_frames: int
    digest: str
    figures: Mapping[str, float | None]
    """Further columns."""


class Monitor(ABC):
    def __init__(self, bundle: CoordinatorBundle, findings: Findings, simulated: bool) -> None:
        self._bundle, self.findings, self._f = bundle, findings, bundle.f
        self._lockstep = bundle.algorithm.lockstep
        self.trusting = simulated and not bundle.blind
        self.accuracy = Accuracy(bundle, findings)
        invariants = part_of(bundle.algorithm, "invariants").Invariants
        self._invariants: BaseInvariants = invariants(bundle, self.accuracy.functions)
        self._invariants.peak = max(self._invariants.peak, findings.peak)
        self.reports: dict[int, Report] = {}
        """Each agent's latest."""

    @property
    def faulty(self) -> set[int]:
        return self.findings.faulty | self.findings.lost.keys()

    @property
    @abstractmethod
    def guaranteed(self) -> bool: ...

    @property
    @abstractmethod
    def estimates(self) -> dict[int, bytes]:
        """Each honest agent's latest that is known."""

    @property
    def recovered(self) -> set[int]:
        return set()

    @abstractmethod
    def shown(self, present: Sequence[int]) -> Sequence[int]:
        """The agents that must report their estimate."""

    @abstractmethod
    def witnesses(self, present: Sequence[int]) -> Sequence[int]:
        """The agents that must report all that their attestation covers."""

    @abstractmethod
    def unmet(self) -> Iterator[str]: ...

    @abstractmethod
    def notes(self) -> Iterator[str]: ...

    def violate(self, round: int, breach: Breach) -> None:
        names = [self._bundle.agents[agent] for agent in breach.agents]
        self.findings.violation = self.findings.violation or Violation(round, names, breach.what)

    def traffic(self, agent: int) -> list[tuple[int, int]]:
        """The frames and bytes on each of its edges: its own word, up to what is possible."""
        timing, findings, report = self._bundle.timing, self.findings, self.reports.get(agent)
        if report is None:
            return [(0, 0)] * len(self._bundle.receivers[agent])
        counts = zip(report.frames, report.bytes, strict=True)
        most = timing.most_frames * (self._bundle.rounds + 1) * (findings.repeated + 1)
        most_bytes = (
            2**63 if agent in self._bundle.script.adversaries else most * timing.frame_bytes
        )
        return [(min(frames, most), min(size, most_bytes)) for frames, size in counts]

    def _measure(self, estimates: Matrix | None, step: Step | None) -> None:
        if step and step.gradient:
            self.accuracy.observe(estimates, from_bytes(step.gradient), from_bytes(step.base))
        else:
            self.accuracy.observe(estimates, None)

    def _verify(self, transition: Transition) -> None:
        """Where trusting, the reports are those of all honest agents; else those of one step."""
        findings, reports = self.findings, transition.reports
        if findings.violation or findings.diverged:
            return
        try:
            breach = self._invariants.check(transition)
        except OutOfRange:
            findings.diverged = any(report.undecodable for report in reports.values())
            return
        findings.peak = self._invariants.peak
        if self.trusting and self._lockstep and reports:
            breach = self._stray(reports) or breach
        if breach and (self.trusting or self._lockstep or len(breach.agents) > self._f):
            self.violate(transition.round, breach)

    def _stray(self, honest: Reports) -> Breach | None:
        """What shows that honest agents are not in lockstep."""
        if stuck := [agent for agent, each in honest.items() if each.undecodable]:
            return Breach(stuck, "honest agents could not decode")
        (first, model), *others = honest.items()
        if apart := [agent for agent, each in others if each.attestation != model.attestation]:
            return Breach([first, *apart], "honest agents hold different estimates")
        if wronged := named_by(1, (each.accused for each in honest.values())) & honest.keys():
            return Breach(sorted(wronged), "honest agents were accused")
        return None

    def _watch_adversaries(self, reports: Reports, honest: Reports) -> None:
        """Whether each attack was really tried."""
        findings = self.findings
        for agent in self._bundle.script.adversaries:
            own = reports.get(agent)
            if own and not own.idle_adversary:
                findings.acted.add(agent)
            # A frame that is held back for long may not arrive before the run ends.
            held_back = own and agent in own.tardy
            for report in honest.values():
                if agent in report.tardy or (held_back and agent in report.unused):
                    findings.tardy.add(agent)

    def _watch_slow(self, reports: Reports, took_s: Sequence[float]) -> None:
        if max(took_s, default=0.0) < NOTICEABLE_S:
            return
        slow = named_by(self._f + 1, [report.slow for report in reports.values()])
        if self._f and len(took_s) > self._f:
            usual_s = took_s[-1 - self._f]
            limit_s = 2 * usual_s + self._bundle.round_trip_s + NOTICEABLE_S
            if took_s[-1] > limit_s:
                # An agent that was itself kept waiting on its edges is not the cause.
                timed = zip(reports.items(), took_s, strict=True)
                slow |= {agent for (agent, each), took in timed if took - each.edges_s > limit_s}
        for agent in slow:
            self.findings.slow[agent] = self.findings.slow.get(agent, 0) + 1

    def _row(self, reports: Reports, seconds: float, late: int, digest: bytes) -> HistoryRow:
        findings, last = self.findings, next(reversed(list(reports)))
        edges_s = min(reports[last].edges_s, seconds)
        compute_s = min(reports[last].compute_s, seconds - edges_s)
        spent = {"computing": compute_s, "edges": edges_s, "barrier": seconds - edges_s - compute_s}
        for part, part_s in spent.items():
            findings.spent_s[part] = findings.spent_s.get(part, 0.0) + part_s
        if findings.round:
            duration = float(f"{seconds * 1e3:.4g}")
            findings.round_ms[duration] = findings.round_ms.get(duration, 0) + 1
        return HistoryRow(
            findings.round,
            findings.seconds,
            findings.error,
            findings.disagreement,
            seconds * 1e3,
            compute_s * 1e3,
            edges_s * 1e3,
            spent["barrier"] * 1e3,
            self._bundle.agents[last],
            late,
            digest.hex(),
            self.accuracy.figures(),
        )


def without(reports: Reports, agents: Collection[int]) -> dict[int, Report]:
    return {agent: reports[agent] for agent in sorted(reports) if agent not in agents}


def matrix_of(estimates: Iterable[bytes]) -> Matrix:
    rows = list(estimates)
    return from_bytes(b"".join(rows)).reshape(len(rows), -1)
