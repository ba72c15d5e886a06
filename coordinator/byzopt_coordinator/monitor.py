"""The monitor: measures each round against the optimum, and checks what the guarantee assumes.

It only watches. Nothing that it knows reaches an honest agent.
"""

import math
from collections.abc import Mapping
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple

import numpy as np

from byzopt_coordinator.findings import Findings
from byzopt_coordinator.invariants import Invariants, OutOfRange, Transition
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.functions.terms import Mixture, function_of
from byzopt_model.vectors import Matrix, from_bytes
from byzopt_proto.wire_pb2 import Report

DIVERGED = 1e100
"""An estimate this large ends the run, well before anything overflows."""

_SMALL_VECTOR = 1024
"""Longer estimates that have the same digest are fetched from one agent only."""


class Row(NamedTuple):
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


class Monitor:
    def __init__(self, bundle: CoordinatorBundle, findings: Findings) -> None:
        self._bundle, self.findings = bundle, findings
        functions = [function_of(term, Path(bundle.folder)) for term in bundle.goal.terms]
        self._total = Mixture((1.0, function) for function in functions)
        self.optimum = bundle.goal.optimum
        self._invariants = Invariants(bundle, functions)
        self._invariants.peak = max(self._invariants.peak, findings.peak)
        self._coded = bundle.algorithm == "coded"
        self.reports: dict[int, Report] = {}
        """Each agent's latest."""
        self.estimates: dict[int, bytes] = {}
        """Each honest agent's latest that is known."""
        self._current = self._in_step = False

    @property
    def guaranteed(self) -> bool:
        findings = self.findings
        timely = not (findings.late or findings.last_late)
        return self._bundle.guaranteed and timely and len(findings.faulty) <= self._bundle.f

    def witnesses(self, present: list[int]) -> list[int]:
        """The agents that must report their estimate in full."""
        honest = [agent for agent in present if agent not in self.findings.faulty]
        large = len(self._bundle.goal.coordinates) > _SMALL_VECTOR
        return honest[:1] if self._coded and large and self._in_step and self.guaranteed else honest

    def lose(self, agent: int, why: str) -> None:
        findings = self.findings
        findings.faulty.add(agent)
        findings.lost[agent] = why
        findings.last_late = {
            edge: count for edge, count in findings.last_late.items() if agent not in edge
        }

    def muster(self, reports: Mapping[int, Report]) -> None:
        """Take note of where the agents stand, outside a round."""
        if (estimates := self._take(reports, self._honest(reports))) is not None:
            self._measure(estimates)
        if self.findings.first_error is None:
            self.findings.first_error = self.findings.error

    def observe(self, round: int, reports: Mapping[int, Report], seconds: float) -> Row:
        findings, honest = self.findings, self._honest(reports)
        findings.round = round
        late = self._hear_complaints(honest)
        self._note_held_back(reports, honest)
        earlier = self.estimates if self._current else None
        after = self._take(reports, honest)
        if after is None:
            findings.error = findings.disagreement = None
        else:
            self._measure(after)
            if earlier and self.guaranteed and not (findings.violation or findings.diverged):
                before = self._matrix([earlier[agent] for agent in honest])
                self._verify(Transition(round, honest, before, after))
        if not findings.diverged:
            for report in honest.values():
                findings.accused.update(report.accused)
        return self._account(round, reports, honest, seconds, late)

    def _honest(self, reports: Mapping[int, Report]) -> dict[int, Report]:
        faulty = self.findings.faulty
        return {agent: reports[agent] for agent in sorted(reports) if agent not in faulty}

    def _hear_complaints(self, honest: Mapping[int, Report]) -> int:
        findings, hops = self.findings, self._bundle.timing.hops
        if findings.last_late:
            findings.late, findings.last_late = findings.late_frames(), {}
        for receiver, report in honest.items():
            for sender, hop in report.unused.items() if report.unused else ():
                if sender not in findings.faulty:
                    findings.last_late[sender, receiver] = hops - hop + 1
            if report.tardy:
                findings.tardy.update(set(report.tardy) & set(self._bundle.script.adversaries))
        if self._coded:
            findings.undecodable += any(report.undecodable for report in honest.values())
        return sum(findings.last_late.values())

    def _note_held_back(self, reports: Mapping[int, Report], honest: Mapping[int, Report]) -> None:
        """A frame that is held back for long may not arrive before the run ends."""
        for agent in self._bundle.script.adversaries:
            admitted = agent in reports and agent in reports[agent].tardy
            if admitted and any(agent in report.unused for report in honest.values()):
                self.findings.tardy.add(agent)

    def _take(self, reports: Mapping[int, Report], honest: Mapping[int, Report]) -> Matrix | None:
        """The honest estimates, unless one is known by its digest alone."""
        self.reports.update(reports)
        known = {report.digest: report.estimate for report in honest.values() if report.estimate}
        digests = {agent: report.digest for agent, report in honest.items()}
        self._in_step = len(set(digests.values())) == 1
        self._current = bool(honest) and known.keys() >= set(digests.values())
        if not self._current:
            return None
        self.estimates = {agent: known[digest] for agent, digest in digests.items()}
        return self._matrix(list(self.estimates.values()))

    def _matrix(self, estimates: list[bytes]) -> Matrix:
        if self._coded and estimates.count(estimates[0]) == len(estimates):
            estimates = estimates[:1]
        return from_bytes(b"".join(estimates)).reshape(len(estimates), -1)

    def _measure(self, estimates: Matrix) -> None:
        findings = self.findings
        self.optimum = self.optimum.towards(estimates[0], self._total, self._bundle.goal.curvature)
        nearest = self.optimum.nearest(estimates)
        findings.error = float(np.abs(estimates - nearest).max())
        findings.disagreement = (
            float(np.ptp(estimates, axis=0).max()) if len(estimates) > 1 else 0.0
        )
        findings.diverged = not findings.error + findings.disagreement < DIVERGED

    def _verify(self, transition: Transition) -> None:
        try:
            self.findings.violation = self._invariants.check(transition)
        except OutOfRange:
            self.findings.diverged = True
        self.findings.peak = self._invariants.peak

    def _account(
        self,
        round: int,
        reports: Mapping[int, Report],
        honest: Mapping[int, Report],
        seconds: float,
        late: int,
    ) -> Row:
        findings = self.findings
        last = next(reversed(list(reports)))
        compute_s, edges_s = reports[last].compute_s, reports[last].edges_s
        spent = {"computing": compute_s, "edges": edges_s}
        spent["barrier"] = max(0.0, seconds - compute_s - edges_s)
        for part, part_s in spent.items():
            findings.spent_s[part] = findings.spent_s.get(part, 0.0) + part_s
        findings.seconds += seconds
        if round:
            duration = float(f"{seconds * 1e3:.4g}")
            findings.round_ms[duration] = findings.round_ms.get(duration, 0) + 1
            self._judge(round)
        digest = blake2b(b"".join([report.digest for report in honest.values()]), digest_size=8)
        return Row(
            round,
            findings.seconds,
            findings.error,
            findings.disagreement,
            seconds * 1e3,
            compute_s * 1e3,
            edges_s * 1e3,
            spent["barrier"] * 1e3,
            self._bundle.agents[last],
            late,
            digest.hexdigest(),
        )

    def _judge(self, round: int) -> None:
        findings = self.findings
        figures = (findings.error, findings.disagreement)
        tolerance = self._bundle.goal.tolerance
        if not all((math.inf if each is None else each) <= tolerance for each in figures):
            findings.solved_at = findings.solved_s = None
        elif findings.solved_at is None:
            findings.solved_at, findings.solved_s = round, findings.seconds
