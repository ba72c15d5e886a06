"""Measures every agent that is not known to be faulty, and checks that no honest frame was late.

An agent that lies unscripted can spoil this verdict, with a false estimate or false misses. It
cannot forge `solved`, which needs the honest agents' own estimates too, nor `violated`.
"""

from collections.abc import Iterator, Sequence

from byzopt_algorithms.invariants import Step, Transition
from byzopt_coordinator.attestation import attested, named_by
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.monitor import HistoryRow, Monitor, Reports, matrix_of, without
from byzopt_coordinator.words import late_edges, names_of
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import counted
from byzopt_model.vectors import Matrix
from byzopt_proto.attestation import short_digest

_SMALL_VECTOR = 1024
"""Longer estimates that have the same digest are fetched from the witnesses only."""


class SynchronousMonitor(Monitor):
    def __init__(self, bundle: CoordinatorBundle, findings: Findings, simulated: bool) -> None:
        super().__init__(bundle, findings, simulated)
        self._estimates: dict[int, bytes] = {}
        self._current = self._in_step = False

    @property
    def guaranteed(self) -> bool:
        findings = self.findings
        timely = not (findings.late or findings.last_late)
        return self._bundle.guaranteed and timely and len(findings.faulty) <= self._f

    @property
    def estimates(self) -> dict[int, bytes]:
        faulty = self.findings.faulty
        return {agent: held for agent, held in self._estimates.items() if agent not in faulty}

    def shown(self, present: Sequence[int]) -> Sequence[int]:
        large = self._bundle.goal.dimension > _SMALL_VECTOR
        if self._lockstep and large and self._in_step and self.guaranteed:
            return self.witnesses(present)
        return [agent for agent in present if agent not in self.findings.faulty]

    def witnesses(self, present: Sequence[int]) -> Sequence[int]:
        honest = [agent for agent in present if agent not in self.findings.faulty]
        return honest[: self._f + 1] if self._lockstep else []

    def lose(self, agent: int, why: str) -> None:
        findings = self.findings
        findings.faulty.add(agent)
        findings.lost[agent] = why
        findings.last_late = {
            edge: count for edge, count in findings.last_late.items() if agent not in edge
        }

    def note_positions(self, reports: Reports) -> None:
        """Take note of where the agents stand, outside a round."""
        self.accuracy.begin(self._take(reports, without(reports, self.findings.faulty)))

    def observe(
        self, round: int, reports: Reports, seconds: float, took_s: Sequence[float] = ()
    ) -> HistoryRow:
        findings, honest = self.findings, without(reports, self.findings.faulty)
        findings.round, findings.seconds = round, findings.seconds + seconds
        late = self._hear_complaints(honest)
        self._watch_adversaries(reports, honest)
        self._watch_slow(reports, took_s)
        earlier = self._estimates if self._current else None
        after = self._take(reports, honest)
        needed = 1 if self.trusting else min(self._f + 1, len(honest))
        step = attested(honest, needed) if self._lockstep else {}
        taken = next(
            (Step(each.estimate, each.base, each.gradient) for each in step.values()), None
        )
        self._measure(after, taken)
        if sum(report.overflow for report in honest.values()) >= needed and self.guaranteed:
            findings.diverged = True
        if earlier and after is not None and self.guaranteed:
            believed = step if self._lockstep and not self.trusting else honest
            if believed:
                before = self._matrix([earlier[agent] for agent in believed])
                self._verify(Transition(round, believed, before, after, taken))
            if self._lockstep and not (self.trusting or findings.diverged):
                findings.apart |= honest.keys() - step.keys()
        if not findings.diverged:
            self._hear_accusations(honest, needed)
        digest = short_digest(b"".join([report.digest for report in honest.values()]))
        return self._row(reports, seconds, late, digest)

    def unmet(self) -> Iterator[str]:
        if late := self.findings.late_frames():
            yield (
                f"synchrony broke: {counted(sum(late.values()), 'late honest frame')}, on "
                f"{late_edges(self._bundle, late)}; give network.deadline_ms more time, or set "
                "recover = true"
            )
        if apart := self.findings.apart - self.findings.faulty:
            yield f"not all agents reported the same step: {names_of(self._bundle, apart)} did not"

    def notes(self) -> Iterator[str]:
        if self.findings.undecodable and not self.findings.diverged:
            rounds = counted(self.findings.undecodable, "round")
            yield f"in {rounds}, honest agents could not decode and kept their estimates"

    def _hear_accusations(self, honest: Reports, needed: int) -> None:
        findings = self.findings
        liars = named_by(needed, [report.accused for report in honest.values()])
        missing = named_by(needed, [report.missing for report in honest.values()])
        findings.accused |= liars | (missing & findings.faulty)
        if not self.trusting and self.guaranteed:
            findings.faulty |= liars

    def _hear_complaints(self, honest: Reports) -> int:
        findings, hops = self.findings, self._bundle.timing.hops
        if findings.last_late:
            findings.late, findings.last_late = findings.late_frames(), {}
        for receiver, report in honest.items():
            for sender, hop in report.unused.items() if report.unused else ():
                if sender not in findings.faulty:
                    findings.last_late[sender, receiver] = hops - hop + 1
        findings.undecodable += any(report.undecodable for report in honest.values())
        return sum(findings.last_late.values())

    def _take(self, reports: Reports, honest: Reports) -> Matrix | None:
        """The honest estimates, unless one is known by its digest alone."""
        self.reports.update(reports)
        known = {report.digest: report.estimate for report in honest.values() if report.estimate}
        digests = {agent: report.digest for agent, report in honest.items()}
        self._in_step = len(set(digests.values())) == 1
        self._current = bool(honest) and known.keys() >= set(digests.values())
        if not self._current:
            return None
        self._estimates = {agent: known[digest] for agent, digest in digests.items()}
        return self._matrix(list(self._estimates.values()))

    def _matrix(self, estimates: list[bytes]) -> Matrix:
        alike = self._lockstep and estimates.count(estimates[0]) == len(estimates)
        return matrix_of(estimates[:1] if alike else estimates)
