"""Watches every attempt: measures the estimates, and checks the algorithm's invariants.

In the simulator nobody lies unless scripted, so there the checker is *trusting*: it takes the word
of every other agent, and any that deviates is a bug. Elsewhere, and in a `blind` run, a broken
invariant needs the word of more than `f` agents.
"""

from collections.abc import Collection, Sequence

from byzopt_algorithms import part_of
from byzopt_algorithms.invariants import BaseInvariants, Breach, OutOfRange, Transition
from byzopt_coordinator.checker.accuracy import Accuracy
from byzopt_coordinator.checker.claims import Claims
from byzopt_coordinator.checker.convergence import Convergence
from byzopt_coordinator.checker.critical_path import CriticalPaths
from byzopt_coordinator.checker.evidence import Evidence
from byzopt_coordinator.checker.private_tables import TableAccounts
from byzopt_coordinator.checker.round_times import RoundTimes
from byzopt_coordinator.checker.system_models import (
    Observation,
    PartialSynchrony,
    Synchrony,
    SystemModel,
    known_faulty,
    undisturbed,
)
from byzopt_coordinator.commands import Inspect
from byzopt_coordinator.commit import Attempt, Commit, Reports, matrix_of, named_by, without
from byzopt_coordinator.event_log import EventLog
from byzopt_coordinator.peers import Peers
from byzopt_formats.runs import legacy
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.layout import HistoryRow
from byzopt_model.bundle import CoordinatorBundle
from byzopt_proto.wire_pb2 import Order, Report


class Checker:
    def __init__(
        self,
        bundle: CoordinatorBundle,
        peers: Peers,
        events: EventLog,
        saved: Checkpoint,
        trusting: bool,
        inspect: Inspect,
    ) -> None:
        self.peers = peers
        self.events = events
        self.trusting = trusting
        self.adversaries = frozenset(bundle.script.adversaries)
        self.evidence = Evidence(bundle, events, saved.evidence)
        believes_all = trusting or legacy.believes_every_estimate(bundle)
        self._claims = Claims(false=0 if believes_all else bundle.f)
        self.accuracy = Accuracy(bundle, saved.measurements, saved.commit.round, self._claims)
        self.convergence = Convergence(bundle, saved.convergence)
        self.times = RoundTimes(saved.times)
        self.critical_paths = CriticalPaths(bundle, saved.critical_paths)
        self.accounts = TableAccounts(bundle, saved.accounts)
        self.model: SystemModel = (
            PartialSynchrony(bundle, peers, self.evidence, trusting, events, saved)
            if bundle.recovery
            else Synchrony(bundle, peers, self.evidence, trusting)
        )
        self.in_sync = saved.in_sync
        """As of the last commit, which is what the result of an unfinished run describes."""
        self._bundle = bundle
        self._inspect = inspect
        self._latest: dict[int, Report] = {}
        invariants = part_of(bundle.algorithm, "invariants").Invariants
        self._invariants: BaseInvariants = invariants(bundle, self.accuracy.functions)
        self._invariants.peak = max(self._invariants.peak, self.evidence.peak)

    # What it has found.

    @property
    def rounds(self) -> int:
        return max(0, self.accuracy.round)

    @property
    def is_over(self) -> bool:
        return self.accuracy.is_over

    @property
    def faulty(self) -> set[int]:
        return self.evidence.faulty | self.peers.lost

    @property
    def estimates(self) -> dict[int, bytes]:
        return self.model.estimates(self.in_sync)

    @property
    def idle_adversaries(self) -> set[int]:
        """By their own latest word, which is all that a blind run has."""
        return {agent for agent, report in self._latest.items() if report.idle_adversary}

    def has_honest(self, reports: Reports) -> bool:
        return not self.model.distrusted.issuperset(reports)

    def traffic(self, agent: int) -> list[tuple[int, int]]:
        """The frames and bytes on each of its edges: its own word, up to what is possible."""
        bundle = self._bundle
        if not (counts := self.peers[agent].traffic.totals()):
            return [(0, 0)] * len(bundle.receivers[agent])
        attempts = (bundle.rounds + 1) * (self.events.summary.retries + 1)
        max_frames = bundle.timing.max_frames * attempts
        max_bytes = 2**63 if agent in self.adversaries else max_frames * bundle.timing.frame_bytes
        return [(min(frames, max_frames), min(size, max_bytes)) for frames, size in counts]

    def save(self, checkpoint: Checkpoint) -> None:
        checkpoint.evidence = self.evidence.save()
        checkpoint.measurements = self.accuracy.save()
        checkpoint.convergence = self.convergence.save()
        checkpoint.times = self.times.save()
        checkpoint.critical_paths = self.critical_paths.save()
        checkpoint.accounts = dict(self.accounts.by_agent)

    # What it adds to orders.

    def estimates_from(self, released: Sequence[int]) -> Sequence[int]:
        return self.model.estimates_from(released)

    def witnesses(self, released: Sequence[int]) -> Sequence[int]:
        return self.model.witnesses(released)

    def positions_from(self, syncing: set[int]) -> Collection[int]:
        return self.model.positions_from(syncing)

    def adapt_to_adversaries(self, orders: dict[int, Order], snapshots: bool) -> dict[int, Order]:
        bundle = self._bundle
        if snapshots and bundle.recovery and bundle.algorithm.lockstep:
            # The commit holds the common state. An adversary may have deviated from it.
            copies: dict[int, Order] = {}  # shared, since after a retry an order lists every agent
            for agent, order in list(orders.items()):
                if agent not in self.adversaries:
                    if id(order) not in copies:
                        copies[id(order)] = _copy_of(order)
                        copies[id(order)].wanted.own_state = True
                    orders[agent] = copies[id(order)]
        if omniscient := orders.keys() & bundle.script.omniscient:
            values = {agent: self._latest[agent].value for agent in orders.keys() - self.faulty}
            informed: dict[bytes, Order] = {}  # colluders share one, since it holds `n` vectors
            for agent in omniscient:
                plain = orders[agent].SerializeToString()
                if plain not in informed:
                    informed[plain] = _copy_of(orders[agent])
                    informed[plain].release.honest_values.update(values)
                orders[agent] = informed[plain]
        return orders

    # What it is told.

    def begin_round(self, round: int) -> None:
        scripted = self._bundle.script.faulty_from.items()
        self.evidence.faulty.update(agent for agent, first in scripted if first <= round)

    def note_in_sync(self) -> None:
        self.in_sync = self.peers.in_sync

    def observe_sync(self, round: int, reports: Reports, failed: Collection[int]) -> None:
        """`failed` are those of the reporting agents that did not adopt the committed state."""
        self._latest.update(reports)
        self.accounts.observe(reports)
        if (starts := self.model.observe_sync(round, reports)) is not None:
            self.accuracy.begin(starts)
        if failed and self.trusting:
            self.evidence.violate(round, Breach(sorted(failed), "honest agents did not catch up"))

    def observe_commit(
        self, attempt: Attempt, in_sync: Reports, commit: Commit, seconds: float
    ) -> HistoryRow:
        reports = attempt.reports
        honest = without(in_sync, self.model.distrusted)
        last = next(reversed(list(reports)))
        self._latest.update(reports)
        self.note_in_sync()
        breakdown = self.times.add(attempt.round, seconds, reports[last])
        late = self.model.count_late_frames(attempt, honest)
        self.evidence.watch_adversaries(reports, honest)
        self.critical_paths.add(attempt, seconds)
        if self._bundle.algorithm.synchronous:  # otherwise nobody waits for the slowest
            self.evidence.watch_slow(reports, attempt.took_s)

        self._look_inside(attempt, in_sync)
        seen = self.model.observe_commit(attempt, in_sync, honest, commit)
        self.accuracy.observe(attempt.round, self.times.seconds, seen.estimates, seen.step)
        self._follow(attempt.round, seen)
        measured = self.accuracy.measured
        measured.diverged |= seen.overflowed
        if seen.transition:
            self._verify(seen.transition)
        if not measured.diverged:
            self.evidence.dissenters.update(seen.dissenters)
            self.model.hear_accusations(in_sync, honest)
        return HistoryRow(
            round=attempt.round,
            seconds=self.times.seconds,
            error=measured.error,
            disagreement=measured.disagreement,
            round_ms=seconds * 1e3,
            compute_ms=breakdown.computing * 1e3,
            edges_ms=breakdown.edges * 1e3,
            barrier_ms=breakdown.barrier * 1e3,
            last=self._bundle.agents[last],
            late_frames=late,
            digest=seen.digest.hex(),
            figures=self.accuracy.figures(),
        )

    def observe_straggler(self, agent: int, report: Report) -> None:
        """A report that matches a round that committed without it."""
        self._latest[agent] = report
        self.evidence.watch_adversaries({agent: report}, {})
        if report.accused:
            self.model.hear_accusations({agent: report}, {})

    def observe_mismatch(self, round: int, agent: int) -> None:
        """A straggler's report that does not match."""
        if self.trusting and self.model.guaranteed:
            self.evidence.violate(round, Breach([agent], "honest agents hold different estimates"))

    def count_late_frames(self, attempt: Attempt) -> None:
        """Of an attempt that did not commit."""
        self.model.count_late_frames(attempt, {})

    def has_overflowed(self, attempt: Attempt) -> bool:
        """Whether `n − f` agents say that the gradients are not finite, which is divergence."""
        overflows = sum(report.overflow for report in attempt.reports.values())
        if overflowed := overflows >= len(self._bundle.agents) - self._bundle.f:
            self.accuracy.measured.diverged = True
        return overflowed

    def is_final(self, attempt: Attempt) -> bool:
        """Whether an attempt that did not commit would fail again, which ends the run."""
        if self.has_overflowed(attempt):
            return True
        self._look_inside(attempt, {})
        faulty = known_faulty(self._bundle, attempt) if self.trusting else set()
        if honest := undisturbed(self._bundle, attempt, faulty):
            breach = _broken_lockstep(honest) if self.trusting else None
            unexplained = Breach(list(honest), "no step was attested, although no frame was missed")
            self.evidence.violate(attempt.round, breach or unexplained)
        return self.evidence.violation is not None

    def finish(self, returned: Collection[int]) -> None:
        """Agents that caught up after the last round are measured too."""
        self.note_in_sync()
        if self.model.observe_return(returned):
            estimates = matrix_of(self.estimates.values())
            self.accuracy.observe(self.accuracy.round, self.times.seconds, estimates, None)

    def _follow(self, round: int, seen: Observation) -> None:
        if self._bundle.goal.tolerance is not None:
            return
        if self._bundle.algorithm.has_step_rule:
            if seen.step:
                self.convergence.observe_step(round, seen.step)
        elif seen.estimates is not None:
            self.convergence.observe_estimates(round, self.estimates)

    def _look_inside(self, attempt: Attempt, in_sync: Reports) -> None:
        distrusted = self.model.distrusted if self.model.guaranteed else None
        if breach := self._inspect(attempt, in_sync, distrusted):
            self.evidence.violate(attempt.round, breach)

    def _verify(self, transition: Transition) -> None:
        """If trusting, the reports are those of all honest agents; otherwise those of one step."""
        measured = self.accuracy.measured
        reports = transition.reports
        lockstep = self._bundle.algorithm.lockstep
        if self.evidence.violation or measured.diverged:
            return
        try:
            breach = self._invariants.check(transition)
        except OutOfRange:
            stuck = sum(report.undecodable for report in reports.values())
            measured.diverged = stuck > self._claims.false
            return
        self.evidence.peak = self._invariants.peak
        if self.trusting and lockstep and reports:
            breach = _broken_lockstep(reports) or breach
        if breach and (self.trusting or lockstep or len(breach.agents) > self._bundle.f):
            self.evidence.violate(transition.round, breach)


def _broken_lockstep(honest: Reports) -> Breach | None:
    if stuck := [agent for agent, report in honest.items() if report.undecodable]:
        return Breach(stuck, "honest agents could not decode")
    (first, reference), *others = honest.items()
    if differing := [agent for agent, each in others if each.attestation != reference.attestation]:
        return Breach([first, *differing], "honest agents hold different estimates")
    if wronged := named_by(1, (report.accused for report in honest.values())) & honest.keys():
        return Breach(sorted(wronged), "honest agents were accused")
    return None


def _copy_of(order: Order) -> Order:
    return Order(release=order.release, wanted=order.wanted)
