"""For a replay with recovery: a policy and a commit rule that follow the record.

Attempts that did not commit are left out, since a retry undoes them. Nothing is decided anew, so a
folder replays whatever the rules for catching up have become.
"""

from collections.abc import Iterable, Sequence

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commands import Commands
from byzopt_coordinator.commit import CommitRule, Reports, attested, without
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.recovery import RecoveryPolicy
from byzopt_coordinator.state_transfer import StateTransfer
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import Cause, Reason
from byzopt_formats.runs.layout import Misses
from byzopt_model.bundle import CoordinatorBundle
from byzopt_proto.wire_pb2 import Order, Release, Roster, State, Wanted


class RecordedCommits(CommitRule):
    """Commits with the agents that were heard. The run's own rule says what a commit holds."""

    def __init__(self, rule: CommitRule, lockstep: bool) -> None:
        super().__init__(1, rule.last)
        self.unheard: Sequence[int] = ()
        self._rule = rule
        self._lockstep = lockstep

    def decide(self, reports: Reports) -> Reports:
        heard = without(reports, self.unheard)
        return attested(heard, 1) if self._lockstep else heard

    def commit(self, round: int, in_sync: Reports) -> None:
        self._rule.commit(round, in_sync)
        self.last = self._rule.last

    def witnesses(self, released: Sequence[int]) -> Sequence[int]:
        return released if self._lockstep else ()

    def estimates_from(self, released: Sequence[int]) -> Sequence[int]:
        return self._rule.estimates_from(released)

    def states_for(self, agent: int) -> list[bytes]:
        return self._rule.states_for(agent)


class RecordedRecovery(RecoveryPolicy):
    """Syncs and releases exactly the agents that the run did."""

    def __init__(
        self,
        bundle: CoordinatorBundle,
        membership: Membership,
        transfer: StateTransfer,
        startup_s: float,
        rule: RecordedCommits,
        checker: Checker,
        misses: Iterable[Misses],
    ) -> None:
        super().__init__(bundle, membership, transfer, startup_s)
        self._rule = rule
        self._checker = checker
        self._lines = {line.round: line for line in misses if line.absent is not None}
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
            yield from self._sync(line)
        for agent in self._peers.connected:
            if agent in self._absent:
                self._peers[agent].fall_out(Reason(Cause.UNKNOWN))
            else:
                self._peers[agent].sync()

    def release(self, round: int, attempt: int) -> Release:
        # A scripted `late` fault hits only a first attempt, and the record has its misses.
        return Release(round=round, attempt=1, absent=self._absent)

    def _sync(self, line: Misses) -> Commands:
        self._transfer.epoch = line.epoch or self._transfer.epoch
        wanted = Wanted(estimate=True, value=bool(self._bundle.script.omniscient))
        orders = {
            agent: Order(roster=self._roster(agent, line), wanted=wanted)
            for agent in sorted(self._peers.everyone - self._peers.lost)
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
