"""For a replay with recovery: a policy and a commit rule that follow the record.

Attempts that did not commit are left out, since a retry undoes them. Nothing is decided anew, so a
folder replays whatever the rules for catching up have become.
"""

from collections.abc import Collection, Generator, Sequence
from typing import NamedTuple

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commands import Command, Commands
from byzopt_coordinator.commit import CommitRule, Reports, attested, without
from byzopt_coordinator.fast_path import FastPath
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.recovery import RecoveryPolicy
from byzopt_coordinator.state_transfer import StateTransfer
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import Cause, Reason
from byzopt_formats.runs.layout import Misses
from byzopt_model.bundle import CoordinatorBundle
from byzopt_proto.wire_pb2 import Order, Release, Roster, State, Wanted


class Record(NamedTuple):
    misses: Sequence[Misses]
    rounds: int
    """How many committed."""
    in_sync: Collection[int]
    """Agents that ended in sync, perhaps by a catch-up after the last round."""
    lost: Collection[int]


class RecordedCommits(CommitRule):
    """Commits with the agents that were heard. The run's own rule says what a commit holds."""

    def __init__(self, rule: CommitRule, lockstep: bool, rounds: int) -> None:
        super().__init__(1, rule.last)
        self.unheard: Sequence[int] = ()
        self._rule = rule
        self._lockstep = lockstep
        self._rounds = rounds

    def decide(self, reports: Reports) -> Reports:
        if max(self.last.round, 0) >= self._rounds:  # this may be the attempt that ended the run
            return self._rule.decide(reports)
        heard = without(reports, self.unheard)
        return attested(heard, 1, self._rule.is_complete) if self._lockstep else heard

    def commit(self, round: int, in_sync: Reports) -> None:
        self._rule.commit(round, in_sync)
        self.last = self._rule.last

    def witnesses(self, released: Sequence[int]) -> Sequence[int]:
        return released if self._lockstep else ()

    def estimates_from(self, released: Sequence[int]) -> Sequence[int]:
        return self._rule.estimates_from(released)

    def states_for(self, agent: int) -> list[bytes]:
        return self._rule.states_for(agent)


class RecordedFastPath(FastPath):
    """A round that fell back sent the frames of full agreement, and so is replayed as that."""

    def __init__(self, record: Record) -> None:
        lines = (line for line in record.misses if line.absent is not None)
        self._changes = {line.round: line.optimistic for line in lines}

    def begin(self, round: int) -> None:
        self.is_taken = self._changes.get(round, self.is_taken)


class RecordedRecovery(RecoveryPolicy):
    """Syncs and releases exactly the agents that the run did."""

    stops_at_violation = True

    def __init__(
        self,
        bundle: CoordinatorBundle,
        membership: Membership,
        transfer: StateTransfer,
        startup_s: float,
        rule: RecordedCommits,
        checker: Checker,
        record: Record,
    ) -> None:
        super().__init__(bundle, membership, transfer, startup_s)
        self._rule = rule
        self._checker = checker
        self._lines = {line.round: line for line in record.misses if line.absent is not None}
        self._record = record
        self._absent: Sequence[int] = ()

    def start(self, saved: Checkpoint) -> Commands:
        yield from self._membership.await_greetings(self._peers.everyone, self._startup_s)
        yield from self._transfer.start(self._peers.connected, self._startup_s)

    def await_return(self, agents: set[int]) -> Commands:
        yield from ()

    def readmit(self) -> Commands:
        if line := self._lines.get(self._membership.round):
            self._absent = line.absent or ()
            self._rule.unheard = line.unheard or ()
            if line.synced or line.epoch:
                yield from self._sync(line, self._peers.everyone)
        for agent in self._peers.connected:
            if agent in self._absent:
                self._peers[agent].fall_out(Reason(Cause.UNKNOWN))
            else:
                self._peers[agent].sync()

    def release(self, round: int, attempt: int) -> Release:
        # A scripted `late` fault hits only a first attempt, and the record has its misses.
        return Release(round=round, attempt=1, absent=self._absent)

    def finish(self) -> Generator[Command, None, set[int]]:
        returning = set(self._record.in_sync) - self._peers.in_sync
        if returning and not self._bundle.algorithm.lockstep:  # its answer is then measured
            round = self._membership.round
            restarted = self._lines[round].restarted if round in self._lines else []
            line = Misses(round, synced=sorted(returning), restarted=restarted)
            yield from self._sync(line, returning)
            returning.intersection_update(self._membership.barrier.reports)
        for agent in sorted(returning):
            self._peers[agent].sync()
        for agent in self._record.lost:
            self._peers[agent].lose(Reason(Cause.UNKNOWN))
        return returning

    def _sync(self, line: Misses, agents: Collection[int]) -> Commands:
        self._transfer.epoch = line.epoch or self._transfer.epoch
        wanted = Wanted(estimate=True, value=bool(self._bundle.script.omniscient))
        orders = {
            agent: Order(roster=self._roster(agent, line), wanted=wanted)
            for agent in sorted(set(agents) - self._peers.lost)
        }
        yield from self._membership.ask(orders)
        answers = self._membership.barrier.reports.items()
        synced = {agent: report for agent, report in answers if agent in line.synced}
        self._checker.observe_sync(line.round, synced, failed=())

    def _roster(self, agent: int, line: Misses) -> Roster:
        roster = Roster(round=line.round, epoch=self._transfer.epoch, sync=agent in line.synced)
        if roster.sync:
            roster.shared.extend(self._rule.states_for(agent))
            if agent in line.restarted or not roster.shared:
                roster.state.CopyFrom(State())
        among = self._peers.everyone if roster.sync else line.synced
        roster.addresses.update({to: "" for to in self._bundle.receivers[agent] if to in among})
        return roster
