"""Keeps the record of who took part in each round, and which frames each used, for replay.

An agent that is cut off in a round that commits without it may have relayed frames that others
used. It accounts for those when it next catches up. But nobody can know how far it got with its
own arithmetic, so it then starts from its initial private state, as it will in a replay.
"""

from byzopt_coordinator.commands import Driver
from byzopt_coordinator.commit import Attempt, Reports
from byzopt_coordinator.fast_path import FastPath
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.state_transfer import StateTransfer
from byzopt_coordinator.store.base import Store
from byzopt_coordinator.store.record import Participation
from byzopt_model.bundle import CoordinatorBundle


class Bookkeeper:
    def __init__(
        self,
        bundle: CoordinatorBundle,
        membership: Membership,
        transfer: StateTransfer,
        fast_path: FastPath,
        store: Store,
        driver: Driver,
    ) -> None:
        self._bundle = bundle
        self._membership = membership
        self._peers = membership.peers
        self._transfer = transfer
        self._fast_path = fast_path
        self._store = store
        self._driver = driver
        self._follows_timing = bundle.recovery is not None and bundle.algorithm.synchronous
        """Whether agents can catch up, and timing can change a bit."""

    def committed(self, attempt: Attempt, in_sync: Reports) -> None:
        self._record(attempt, in_sync)
        if not self._follows_timing:
            return
        for peer in self._peers:
            if not (peer.is_accounted_for or peer.index in attempt.accounts):
                peer.forget_state()
            peer.is_accounted_for = True
        if self._bundle.algorithm.custom:
            self._drop_uncommitted_states(attempt, in_sync)

    def joined(self, optimistic: Attempt, fallback: Attempt) -> Attempt:
        """The two parts of a round as one attempt. An agent may have left between them."""
        for agent in optimistic.accounts.keys() - fallback.accounts.keys():
            self._peers[agent].forget_state()
        accounts = {**optimistic.accounts, **fallback.accounts}
        return fallback._replace(absent=optimistic.absent, accounts=accounts)

    def failed(self, attempt: Attempt | None) -> None:
        """The run ends in this round. Its last attempt is recorded too, for replay and traces."""
        if self._follows_timing:
            attempt = attempt or self._cut_short()
            self._record(attempt, attempt.reports)

    def finished(self) -> None:
        """An adversary's last lie may depend on whether it caught up without its own state."""
        self._add_late_accounts()
        participation = self._transfer.participation
        if self._follows_timing and participation.restarted:
            participation.absent = set(self._peers.absent)
            self._store.add_participation(self._membership.round, participation)

    def _drop_uncommitted_states(self, attempt: Attempt, in_sync: Reports) -> None:
        """An agent that finished a round which committed without it would keep its result."""
        for agent in attempt.reports.keys() - in_sync.keys() - {*self._bundle.script.adversaries}:
            if not attempt.reports[agent].undecodable:
                self._peers[agent].forget_state()

    def _add_late_accounts(self) -> None:
        for account in self._membership.late_accounts:
            self._store.add_account(*account)
        self._membership.late_accounts.clear()

    def _cut_short(self) -> Attempt:
        """The attempt that is under way, if any. Those that it was released to took part."""
        membership = self._membership
        released = {peer.index for peer in self._peers if not peer.is_accounted_for}
        accounts = membership.accounts if released else {}
        absent = self._peers.everyone - (released or self._peers.in_sync)
        return Attempt(membership.round, accounts, absent, accounts=accounts)

    def _record(self, attempt: Attempt, heard: Reports) -> None:
        self._add_late_accounts()
        participation = self._transfer.participation
        self._transfer.participation = Participation()
        participation.optimistic = self._fast_path.is_taken
        participation.absent = set(attempt.absent)
        participation.unheard = set(self._peers.everyone.difference(attempt.absent, heard))
        participation.unused = {
            agent: dict(each.unused) if each.unused else {}
            for agent, each in attempt.accounts.items()
        }
        if self._follows_timing:
            for agent in sorted(participation.unheard.difference(attempt.accounts)):
                self._note_unreported(agent, attempt.round, participation)
        self._store.add_participation(attempt.round, participation)

    def _note_unreported(self, agent: int, round: int, participation: Participation) -> None:
        peer = self._peers[agent]
        if (unused := self._driver.unused_by(agent)) is not None:
            participation.unused[agent] = unused
            return
        participation.unrecorded.add(agent)
        if not peer.needs_snapshot:  # otherwise a new process has already taken its place
            peer.unreported_round = round
