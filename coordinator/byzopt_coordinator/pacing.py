"""Flow control: how far releases run ahead of commits, and whose reports are waited for."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Generator

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commands import Command, Commands, RunStopped
from byzopt_coordinator.commit import Attempt, CommitRule, Reports
from byzopt_coordinator.holders import Gradients
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.peers import PeerState
from byzopt_coordinator.recovery import RecoveryPolicy, RetryAndReadmit
from byzopt_coordinator.timeouts import MARGIN_S
from byzopt_formats.runs.events import Cause, Reason, Retry
from byzopt_model.bundle import CoordinatorBundle, Recovery
from byzopt_proto.wire_pb2 import Report


class Pacing(ABC):
    depth = 0
    """How many rounds are released beyond the next one to commit."""
    least_released = 0
    """With fewer agents in sync, a round is not even attempted."""

    def __init__(self, membership: Membership, checker: Checker) -> None:
        self._membership = membership
        self._peers = membership.peers
        self._checker = checker

    @abstractmethod
    def round_began(self, after_fault: bool) -> float:
        """The moment from which the next round to commit is timed."""

    @abstractmethod
    def collect(self, round: int) -> Generator[Command, None, Attempt]:
        """Wait for the reports of a round that has been released."""

    @abstractmethod
    def evict(self, agent: int) -> None:
        """Its report is not in sync with the commit."""

    @abstractmethod
    def retry(
        self, attempt: Attempt, number: int, released_at: float
    ) -> Generator[Command, None, bool]:
        """Get ready for another attempt. Returns False if that would only fail again."""

    def hear(self, agent: int, round: int, report: Report) -> None:  # noqa: B027
        """A valid report of a round has arrived."""

    def committed(self, attempt: Attempt, in_sync: Reports, released: int) -> None:  # noqa: B027
        """`released` is the last round that has been released."""

    def drain(self) -> Commands:
        """After the last round."""
        yield from ()


class OneRoundAtATime(Pacing):
    """The barrier: every released agent is waited for, until it times out.

    If `n − f` reports were enough, a Byzantine agent could push an honest one out at will.
    """

    def __init__(
        self, membership: Membership, checker: Checker, rule: CommitRule, policy: RecoveryPolicy
    ) -> None:
        super().__init__(membership, checker)
        self.least_released = rule.needed
        self._policy = policy

    def round_began(self, after_fault: bool) -> float:
        return self._membership.clock()

    def collect(self, round: int) -> Generator[Command, None, Attempt]:
        released = self._peers.in_sync
        yield from self._membership.await_reports(released)
        barrier = self._membership.barrier
        absent = self._peers.everyone - released
        silent = sorted(released - barrier.reports.keys())
        waited_s = self._membership.clock() - barrier.opened - max(barrier.took_s, default=0.0)
        silent_s = {agent: waited_s / len(silent) for agent in silent}
        accounts = self._membership.accounts
        return Attempt(round, barrier.reports, absent, barrier.took_s, accounts, silent_s)

    def evict(self, agent: int) -> None:
        self._peers[agent].fall_out(Reason(Cause.OUT_OF_SYNC))

    def retry(
        self, attempt: Attempt, number: int, released_at: float
    ) -> Generator[Command, None, bool]:
        if self._checker.is_final(attempt):
            return False
        self._checker.count_late_frames(attempt)
        self._membership.events.emit(Retry(number))
        yield from self._policy.prepare_retry(attempt.reports, released_at)
        return True


class Pipelined(Pacing):
    """For an algorithm without deadlines: a round commits as soon as it can.

    An agent that falls a window behind is dismissed, so that nothing piles up for it. If the
    pipeline stalls, all agents start over from the last commit, so a straggler that is needed
    after all takes part again.
    """

    def __init__(
        self,
        membership: Membership,
        checker: Checker,
        rule: CommitRule,
        policy: RetryAndReadmit,
        bundle: CoordinatorBundle,
        settings: Recovery,
    ) -> None:
        super().__init__(membership, checker)
        self.depth = settings.lead
        self._rule = rule
        self._policy = policy
        self._bundle = bundle
        self._settings = settings
        self._reports: dict[int, dict[int, Report]] = defaultdict(dict)
        """Of each round that has not committed yet."""
        self._heard_at: dict[int, dict[int, float]] = defaultdict(dict)
        """When those arrived."""
        self._digests: dict[int, bytes] = {}
        """Of the committed rounds, as far back as a straggler can be."""
        self._committed_at: float | None = None

    def round_began(self, after_fault: bool) -> float:
        if after_fault or self._committed_at is None:
            return self._membership.clock()
        return self._committed_at

    def hear(self, agent: int, round: int, report: Report) -> None:
        if round > self._rule.last.round:
            self._reports[round][agent] = report
            self._heard_at[round][agent] = self._membership.clock()
        elif report.attestation == self._digests.get(round):
            self._checker.observe_straggler(agent, report)
        elif agent not in self._checker.adversaries:
            self._checker.observe_mismatch(round, agent)
            self.evict(agent)

    def collect(self, round: int) -> Generator[Command, None, Attempt]:
        membership = self._membership
        reports = self._reports[round]
        needed = self._rule.needed
        began = membership.clock()

        def outstanding() -> set[int]:
            return self._peers.in_sync - reports.keys()

        def is_decided() -> bool:
            if len(reports) >= needed and self._rule.decide(reports):
                return True
            # Asked after every report, so the usual answer must not take a look at every agent.
            if self._peers.count(PeerState.IN_SYNC) >= max(needed, len(reports) + 1):
                return False
            to_come = len(outstanding())
            return not to_come or to_come + len(reports) < needed

        yield from membership.settle()
        if not is_decided():
            stall_s = max(membership.timeouts.report_s, self._backlog_s)
            yield from membership.await_condition(is_decided, stall_s, outstanding)
        del self._reports[round]
        heard_at = self._heard_at.pop(round, {})
        took_s = [max(0.0, heard_at[agent] - began) for agent in reports]
        return Attempt(round, reports, self._peers.everyone - reports.keys(), took_s)

    def committed(self, attempt: Attempt, in_sync: Reports, released: int) -> None:
        round = attempt.round
        self._committed_at = self._membership.clock()
        self._digests[round] = next(iter(in_sync.values())).attestation
        self._digests.pop(round - self._settings.span - 1, None)
        self._dismiss_lagging(self._settings.window + released - round)

    def evict(self, agent: int) -> None:
        """It must also abandon the later rounds that it has been given."""
        self._membership.dismiss(agent, Reason(Cause.OUT_OF_SYNC))

    def retry(
        self, attempt: Attempt, number: int, released_at: float
    ) -> Generator[Command, None, bool]:
        """The verdict waits for the restart, in which the holders report their gradients."""
        policy = self._policy
        if self._checker.has_overflowed(attempt):
            return False
        in_sync = self._peers.in_sync
        attempt = attempt._replace(absent=self._peers.everyone - in_sync)
        may_retry = policy.retries or self._was_outrun(attempt.round)
        yield from self._recall()
        is_last = not may_retry or policy.timed_out
        yield from policy.start_over() if is_last else policy.prepare_retry({}, released_at)
        gradients = Gradients(self._bundle, self._membership.barrier.reports)
        if reason := gradients.diagnosis():
            raise RunStopped("failed", reason)
        if in_sync <= attempt.reports.keys() and self._checker.is_final(attempt):
            return False
        if is_last:
            raise RunStopped("failed", f"{policy.give_up().reason}{gradients.suspicion()}")
        self._membership.events.emit(Retry(number))
        self._membership.timeouts.double()
        yield from policy.readmit()
        return True

    def drain(self) -> Commands:
        limit_s = max(self._membership.timeouts.deadlines_s + MARGIN_S, self._backlog_s)
        yield from self._membership.await_condition(lambda: not self._behind(0), limit_s)
        self._dismiss_lagging(0)

    @property
    def _backlog_s(self) -> float:
        """How long a round may take if, on every hop, a pipeline of later ones is ahead of it, and
        it needs a planned straggler that has fallen behind."""
        timing = self._bundle.timing
        queued_s = (self.depth + 1) * timing.hops * timing.transmit_s
        behind_s = self._settings.span * timing.compute_s
        return self._membership.timeouts.deadlines_s + queued_s + behind_s

    def _was_outrun(self, round: int) -> bool:
        """Whether an agent is behind only because others, perhaps Byzantine, did not need it."""
        for peer in self._peers:
            if peer.state is PeerState.OUT_OF_SYNC and peer.reason.cause is Cause.LAGGING:
                return True
            owed = (order.release.round for order in peer.pending if order.HasField("release"))
            if peer.state is PeerState.IN_SYNC and next(owed, round) < round:
                return True
        return False

    def _behind(self, rounds: int) -> list[int]:
        """The agents that owe more reports than that."""
        in_sync = sorted(self._peers.in_sync)
        return [agent for agent in in_sync if len(self._peers[agent].pending) > rounds]

    def _dismiss_lagging(self, rounds: int) -> None:
        for agent in self._behind(rounds):
            self._membership.dismiss(agent, Reason(Cause.LAGGING))

    def _recall(self) -> Commands:
        """Have every agent abandon the rounds that it is in."""
        busy = self._behind(0)
        for agent in busy:
            self._peers[agent].recall()
        self._reports.clear()
        self._heard_at.clear()
        yield from self._membership.await_greetings(busy, self._membership.timeouts.deadlines_s)
