"""Decides whether an attempt at a round counts, and believes only what `f` liars cannot make up.

In lockstep, a round counts when `n − f` agents attest the same step. More than `f` of them are
honest, so the step is the honest one, and its bytes may come from anyone. An accusation, or a late
frame, needs the word of `f+1`.

Otherwise nothing can be attested. A round counts when `n − f` agents heard all but `f` of their
senders. All of them are measured, so a false estimate can spoil `solved` but not forge it.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np

from byzopt_algorithms.invariants import Breach, Transition
from byzopt_coordinator.accuracy import DIVERGED
from byzopt_coordinator.attestation import attested, named_by
from byzopt_coordinator.findings import Absence, Findings
from byzopt_coordinator.monitor import HistoryRow, Monitor, Reports, matrix_of, without
from byzopt_coordinator.recovering.steps import is_whole, step_of, vectors_of
from byzopt_coordinator.words import late_edges, when
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import counted
from byzopt_model.packing import filled_in
from byzopt_proto.attestation import attestation, short_digest
from byzopt_proto.wire_pb2 import Report


class RecoveringMonitor(Monitor):
    def __init__(self, bundle: CoordinatorBundle, findings: Findings, simulated: bool) -> None:
        super().__init__(bundle, findings, simulated)
        self._n, self._adversaries = len(bundle.agents), set(bundle.script.adversaries)
        self.needed = self._n - bundle.f
        self._witnesses: list[int] = []
        self._positions: dict[int, bytes] = {}
        """Outside lockstep: where each agent says that it is."""

    @property
    def liars(self) -> set[int]:
        accusers = self.findings.accusers.items()
        return self._adversaries | {agent for agent, who in accusers if len(who) > self._f}

    @property
    def guaranteed(self) -> bool:
        return self._bundle.guaranteed and len(self.liars | self.findings.lost.keys()) <= self._f

    @property
    def estimates(self) -> dict[int, bytes]:
        findings, held = self.findings, self.findings.estimates
        honest = findings.in_step - self.liars - findings.lost.keys()
        if not self._lockstep:
            return {agent: held[agent] for agent in sorted(honest) if agent in held}
        if len(findings.faulty) <= self._f:
            honest -= findings.faulty
        return dict.fromkeys(sorted(honest), self._common_estimate) if held else {}

    @property
    def recovered(self) -> set[int]:
        findings = self.findings
        return (findings.in_step & findings.absences.keys()) - self.liars - findings.lost.keys()

    @property
    def _common_estimate(self) -> bytes:
        (held,), vectors = self.findings.estimates.values(), self.findings.vectors
        return vectors[held] if vectors else held

    def shown(self, present: Sequence[int]) -> Sequence[int]:
        return [] if self._lockstep else present

    def witnesses(self, present: Sequence[int]) -> Sequence[int]:
        """Some that were in step last time, so that a round need not wait for a straggler."""
        if not self._lockstep:
            return []
        ordered = dict.fromkeys([*(each for each in self._witnesses if each in present), *present])
        return list(ordered)[: self._f + 1]

    def states_for(self, agent: int) -> list[bytes]:
        """What it catches up from."""
        shared = self.findings.shared
        if vectors := self.findings.vectors:
            return [filled_in(outline, vectors) for outline in shared.values()]
        return [shared[agent]] if agent in shared else list(shared.values())

    def note_positions(self, round: int, reports: Reports) -> set[int]:
        """After a sync. Returns the agents that are not where they were told to be."""
        self.reports.update(reports)
        findings, honest = self.findings, without(reports, self._adversaries)
        if not findings.shared:
            self._begin(honest)
        if not self._lockstep:
            self._check_caught_up(round, honest)
            self._positions |= {agent: report.estimate for agent, report in reports.items()}
        if not (self._lockstep and findings.shared):
            return set()
        expected = attestation(round, *findings.shared.values())
        astray = {agent for agent, report in honest.items() if report.attestation != expected}
        if astray and self.trusting:
            self.violate(round, Breach(sorted(astray), "honest agents did not catch up"))
        return astray

    def weigh(self, reports: Reports) -> dict[int, Report]:
        """The reports that are in step, if the attempt counts."""
        if self._lockstep and self._bundle.digests:
            return attested(reports, self.needed, partial(is_whole, known=self.findings.vectors))
        if self._lockstep:
            return attested(reports, self.needed)
        heard = {agent: each for agent, each in reports.items() if len(each.unused) <= self._f}
        if heard and self._bundle.guaranteed and not self.trusting:
            sizes = np.abs(matrix_of(each.estimate for each in heard.values())).max(axis=1)
            absurd = [
                agent for agent, size in zip(heard, sizes, strict=True) if not size < DIVERGED
            ]
            if 0 < len(absurd) <= self._f:  # if it is true, more agents will say so next
                heard = without(heard, absurd)
        return heard if len(heard) >= self.needed else {}

    def is_final(self, round: int, reports: Reports, excused: Collection[int]) -> bool:
        """Whether an attempt that did not count would fail again, which ends the run."""
        if sum(report.overflow for report in reports.values()) >= self.needed:
            self.findings.diverged = True
        elif honest := self._undisturbed(reports, excused):
            what = "no step was attested, although no frame was missed"
            self.violate(
                round, (self.trusting and self._stray(honest)) or Breach(list(honest), what)
            )
        return self.findings.diverged or self.findings.violation is not None

    def observe(
        self,
        round: int,
        reports: Reports,
        in_step: Reports,
        excused: Collection[int],
        seconds: float,
        took_s: Sequence[float] = (),
    ) -> HistoryRow:
        """Of an attempt that counts. The `excused` were not released, or have a scripted cut."""
        findings, honest = self.findings, without(in_step, self._adversaries)
        findings.round, findings.seconds = round, findings.seconds + seconds
        self.reports.update(reports)
        late = self.count_late(reports, excused)
        self._watch_adversaries(reports, honest)
        self._watch_slow(reports, took_s)
        if self._lockstep:
            digest = self._observe_lockstep(round, reports, in_step, excused)
        else:
            digest = self._observe_apart(round, in_step, honest, excused)
        return self._row(reports, seconds, late, digest)

    def hear_straggler(self, agent: int, report: Report) -> None:
        """A report of a round that has counted without it, and that attests the same step."""
        self.reports[agent] = report
        self._watch_adversaries({agent: report}, {})
        if report.accused:
            self._hear_accusations(self.findings.round, {agent: report})

    def conclude(self, returned: Collection[int]) -> None:
        """Outside lockstep, the agents that caught up after the last round are measured too."""
        if returned and not self._lockstep:
            self.findings.estimates |= {agent: self._positions[agent] for agent in returned}
            self._measure(matrix_of(self.estimates.values()), None)

    def count_late(self, reports: Reports, excused: Collection[int]) -> int:
        complaints = {agent: each.unused for agent, each in reports.items() if each.unused}
        if not complaints:
            return 0
        findings, hops, total = self.findings, self._bundle.timing.hops, 0
        timely = reports.keys() - findings.faulty - set(excused)
        complaints = {agent: each for agent, each in complaints.items() if agent in timely}
        for sender in named_by(1 if self.trusting else self._f + 1, complaints.values()) & timely:
            for receiver, unused in complaints.items():
                if sender in unused:
                    total += (frames := hops - unused[sender] + 1)
                    findings.late[sender, receiver] = (
                        findings.late.get((sender, receiver), 0) + frames
                    )
        return total

    def mark_out(self, agent: int, round: int, why: str) -> None:
        self.findings.absences.setdefault(agent, Absence(why)).add(round)

    def unmet(self) -> Iterator[str]:
        yield from ()

    def notes(self) -> Iterator[str]:
        findings, recovered = self.findings, self.recovered
        for agent, absence in sorted(findings.absences.items()):
            if agent not in findings.lost:
                end = ", and caught up" if agent in recovered else ""
                name = self._bundle.agents[agent]
                yield f"agent {name} was out in {when(absence)} ({absence.why}){end}"
        if findings.repeated:
            yield f"{counted(findings.repeated, 'attempt')} at a round did not count"
        if late := findings.late_frames():
            frames = counted(sum(late.values()), "frame")
            yield f"{frames} came late or not at all, on {late_edges(self._bundle, late)}"

    def _begin(self, honest: Reports) -> None:
        starts = Counter(report.estimate for report in honest.values() if report.estimate)
        if self._lockstep:
            starts = Counter({start: count for start, count in starts.items() if count > self._f})
        if starts:
            self.accuracy.begin(matrix_of(starts))

    def _check_caught_up(self, round: int, honest: Reports) -> None:
        held = [
            each for agent, each in self.findings.shared.items() if agent not in self._adversaries
        ]
        if self.trusting and self.guaranteed and held and honest:
            before, now = matrix_of(held), matrix_of(each.estimate for each in honest.values())
            inside = ((before.min(axis=0) <= now) & (now <= before.max(axis=0))).all(axis=1)
            if outside := [agent for agent, fine in zip(honest, inside, strict=True) if not fine]:
                self.violate(round, Breach(outside, "agents caught up outside the honest range"))

    def _undisturbed(self, reports: Reports, excused: Collection[int]) -> dict[int, Report]:
        """The honest agents' reports, if it is certain that all of their frames were used."""
        faulty = self._adversaries.union(excused) if self.trusting else set()
        honest = without(reports, faulty)
        whole = len(faulty) <= self._f and len(honest) + len(faulty) == self._n
        missed = (sender not in faulty for report in honest.values() for sender in report.unused)
        return honest if whole and not any(missed) else {}

    def _observe_lockstep(
        self, round: int, reports: Reports, in_step: Reports, excused: Collection[int]
    ) -> bytes:
        findings, (agent, witness) = self.findings, next(iter(in_step.items()))
        earlier = findings.estimates and self._common_estimate
        if self._bundle.digests:
            findings.vectors = vectors_of(witness, findings.vectors)
        findings.shared, findings.estimates = {agent: witness.shared}, {agent: witness.estimate}
        self._witnesses, step = list(in_step), step_of(witness, findings.vectors)
        before, after = matrix_of([earlier or step.estimate]), matrix_of([step.estimate])
        self._measure(after, step)
        if self.guaranteed:
            believed = self._undisturbed(reports, excused) if self.trusting else {}
            believed = believed or without(in_step, self._adversaries)
            self._verify(Transition(round, believed, before, after, step))
        # A false accusation that is known for one must not be taken for a liar too many.
        if not (findings.diverged or (self.trusting and findings.violation)):
            self._hear_accusations(round, in_step)
        return witness.attestation[:8]

    def _observe_apart(
        self, round: int, in_step: Reports, honest: Reports, excused: Collection[int]
    ) -> bytes:
        findings, positions = self.findings, self._positions
        # One that sent its value and did not report has still widened the honest range.
        others = positions.keys() - honest.keys() - self._adversaries - set(excused)
        before = matrix_of(positions[agent] for agent in [*honest, *others])
        findings.shared = {agent: report.estimate for agent, report in in_step.items()}
        findings.estimates = dict(findings.shared)
        positions |= findings.shared
        self._measure(after := matrix_of(findings.shared[agent] for agent in honest), None)
        if self.guaranteed:
            self._verify(Transition(round, honest, before, after))
        return short_digest(after.tobytes())

    def _hear_accusations(self, round: int, in_step: Reports) -> None:
        findings = self.findings
        for accuser, report in in_step.items():
            for agent in report.accused:
                findings.accusers.setdefault(agent, set()).add(accuser)
        liars = {agent for agent, who in findings.accusers.items() if len(who) > self._f}
        findings.faulty |= liars
        missing = named_by(self._f + 1, [report.missing for report in in_step.values()])
        if self._bundle.algorithm.accuses:
            findings.accused |= liars | (missing & findings.faulty)
        for agent in missing - liars - self._adversaries:
            self.mark_out(agent, round, "its frames did not arrive")
