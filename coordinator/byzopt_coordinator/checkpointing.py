"""When a checkpoint is taken, and when it is safe to resume from.

Agents add a snapshot of their state to the report of a round that is to be checkpointed. Frames
that nobody waited for may be in flight at that moment, and a resumed run would never get them. So
a checkpoint is a draft until the next round has shown that none of them mattered.
"""

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commit import Commit, Reports
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.store.base import Store
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_model.bundle import CoordinatorBundle


class Checkpointer:
    def __init__(
        self, bundle: CoordinatorBundle, membership: Membership, checker: Checker, store: Store
    ) -> None:
        self._bundle = bundle
        self._peers = membership.peers
        self._events = membership.events
        self._checker = checker
        self._store = store
        self._planned: set[int] = set()
        """Released rounds that are to be checkpointed."""
        self._has_draft = False

    def plan(self, round: int) -> bool:
        """The round is about to be released. Returns whether its reports must hold snapshots."""
        is_due = not self._planned and self._store.checkpoint_due(round)
        if is_due or round == self._bundle.rounds:
            self._planned.add(round)
            return True
        # An agent may need its own state back after an outage.
        return any(outage.first == round + 1 for outage in self._bundle.script.outages)

    def abort(self) -> None:
        """The released rounds will not commit."""
        self._planned.clear()

    def committed(self, commit: Commit, reports: Reports) -> bool:
        """Returns whether a checkpoint was taken."""
        if self._has_draft:
            self._settle_draft(reports)
        if commit.round not in self._planned:
            return False
        self._planned.remove(commit.round)
        self._draft(commit)
        if commit.round == self._bundle.rounds:
            # There is no next round to ask, so every frame of this one must have been awaited.
            awaited = all(reports.keys().isdisjoint(each.unused) for each in reports.values())
            self._settle_draft(reports, awaited)
        return True

    def _draft(self, commit: Commit) -> None:
        checkpoint = Checkpoint(
            commit=commit.save(),
            elapsed_s=self._events.elapsed_s,
            summary=self._events.summary.save(),
        )
        self._peers.save(checkpoint)
        self._checker.save(checkpoint)
        self._store.draft_checkpoint(checkpoint)
        self._has_draft = True

    def _settle_draft(self, reports: Reports, awaited: bool = True) -> None:
        self._has_draft = False
        is_current = awaited and not any(report.state_outdated for report in reports.values())
        # With recovery such frames matter only to a scripted attack, and an unscripted Byzantine
        # agent must not be able to prevent checkpoints.
        if is_current or (self._bundle.recovery and not self._checker.adversaries):
            self._store.keep_checkpoint()
