"""When a checkpoint is taken, and when it is safe to resume from.

Agents add a snapshot of their state to the report of a round that is to be checkpointed. Frames
that nobody waited for may be in flight at that moment, and a resumed run would never get them. So
a checkpoint is a draft until the next round has shown that none of them mattered.

A simulated run keeps only checkpoints from which it would continue exactly as it does. A real run
with recovery never repeats exactly, and no agent may be able to prevent its checkpoints. With
unannounced faults the simulator does as a real run does, since a restart goes back to one of them.
"""

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commands import Commands, Driver
from byzopt_coordinator.commit import Commit, Reports
from byzopt_coordinator.fast_path import FastPath
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.peers import PeerState
from byzopt_coordinator.recovery import RecoveryPolicy
from byzopt_coordinator.store.base import Store, checkpoint_interval_s
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.packing import pack


class Checkpointer:
    def __init__(
        self,
        bundle: CoordinatorBundle,
        membership: Membership,
        policy: RecoveryPolicy,
        fast_path: FastPath,
        checker: Checker,
        store: Store,
        driver: Driver,
    ) -> None:
        self._bundle = bundle
        self._membership = membership
        self._peers = membership.peers
        self._policy = policy
        self._fast_path = fast_path
        self._checker = checker
        self._store = store
        self._driver = driver
        self._planned: set[int] = set()
        """Released rounds that are to be checkpointed."""
        self._has_draft = False
        self.kept = pack(store.resumed) if driver.restarts_in_memory and store.resumed else b""
        """The checkpoint that a simulated restart goes back to, whatever the store keeps."""
        self._drafted = b""
        self._is_exact = driver.simulated and not driver.restarts_in_memory
        self._drafted_at = driver.clock()

    def plan(self, round: int) -> bool:
        """The round is about to be released. Returns whether its reports must hold snapshots."""
        is_due = not self._planned and self._is_due(round)
        if is_due or round == self._bundle.rounds:
            self._planned.add(round)
        return self.is_planned(round)

    def is_planned(self, round: int) -> bool:
        return round in self._planned

    def ask_absent(self) -> Commands:
        """Agents that sit the round out have a state too."""
        waiting = sorted(self._peers.in_state(PeerState.OUT_OF_SYNC))
        idle = (agent for agent in waiting if not self._peers[agent].pending)
        yield from self._membership.request_snapshots(idle)

    def abort(self) -> None:
        """The released rounds will not commit."""
        self._planned.clear()

    def committed(self, commit: Commit, accounts: Reports) -> bool:
        """Returns whether a checkpoint was taken."""
        if self._has_draft:
            self._settle_draft(accounts)
        if commit.round not in self._planned:
            return False
        self._planned.remove(commit.round)
        self._draft(commit)
        if self._has_draft and commit.round == self._bundle.rounds:
            # There is no next round to ask, so every frame of this one must have arrived.
            awaited = all(accounts.keys().isdisjoint(each.unused) for each in accounts.values())
            self._settle_draft(accounts, awaited or not self._driver.has_stray_frames())
        return True

    def _is_due(self, round: int) -> bool:
        if self._driver.checkpoints_by_clock:
            return self._driver.clock() - self._drafted_at >= checkpoint_interval_s(self._bundle)
        return self._store.checkpoint_due(round)

    def _draft(self, commit: Commit) -> None:
        self._drafted_at = self._driver.clock()
        events = self._membership.events
        checkpoint = Checkpoint(
            commit=commit.save(),
            policy=self._policy.save(),
            fast_path=self._fast_path.save(),
            elapsed_s=events.elapsed_s,
            summary=events.summary.save(),
        )
        self._peers.save(checkpoint)
        self._checker.save(checkpoint)
        self._store.draft_checkpoint(checkpoint)
        if self._driver.restarts_in_memory:
            self._drafted = pack(checkpoint)
        self._has_draft = not self._is_exact or self._is_complete()

    def _is_complete(self) -> bool:
        """A resumed run has empty links, and with recovery brings back any agent that is away."""
        if self._bundle.algorithm.synchronous and self._driver.has_frames_in_flight():
            return False
        if self._has_adversary_in_outage():
            return False
        if self._membership.fail_stop:
            return True
        away = self._peers.in_state(PeerState.UNREACHABLE, PeerState.LOST)
        waiting = self._peers.in_state(PeerState.OUT_OF_SYNC)
        return not (away or any(self._peers[agent].has_moved for agent in waiting))

    def _has_adversary_in_outage(self) -> bool:
        """It will greet with the context of its last round, which a resumed one does not have."""
        return any(map(self._driver.runs_adversary, self._peers.in_outage))

    def _settle_draft(self, accounts: Reports, arrived: bool = True) -> None:
        self._has_draft = False
        if self._has_adversary_in_outage():
            return
        is_current = arrived and not any(each.state_outdated for each in accounts.values())
        is_scripted = self._is_exact or self._checker.adversaries
        if is_current or (self._bundle.recovery and not is_scripted):
            self._store.keep_checkpoint()
            self.kept = self._drafted
