"""Recovery policies: whether to retry a round and readmit an agent, and how long to wait.

A policy sees only connections and reports. It does not know who is Byzantine.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Generator

from byzopt_coordinator.commands import Command, Commands, RunStopped
from byzopt_coordinator.commit import Reports, named_by
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.peers import PeerState
from byzopt_coordinator.state_transfer import StateTransfer
from byzopt_coordinator.timeouts import MARGIN_S
from byzopt_formats.runs.checkpoint import Checkpoint, SavedPolicy
from byzopt_formats.runs.events import Cause, Reason
from byzopt_model.bundle import CoordinatorBundle, Recovery
from byzopt_proto.wire_pb2 import Release

RESUME_S = 10.0
"""Agents keep redialling a coordinator that is gone, so a resumed one need not wait long."""

_LARGE_FRAME_MB = 1
"""From this size on, a slow link is a likely cause of rounds that do not commit."""


class RecoveryPolicy(ABC):
    """The defaults are those of a policy that never retries and never readmits."""

    retries = False
    stops_at_violation = False
    """Otherwise the run continues, since a later fault may still void the guarantee."""

    def __init__(
        self,
        bundle: CoordinatorBundle,
        membership: Membership,
        transfer: StateTransfer,
        startup_s: float,
    ) -> None:
        self._bundle = bundle
        self._membership = membership
        self._peers = membership.peers
        self._timeouts = membership.timeouts
        self._transfer = transfer
        self._startup_s = startup_s

    @abstractmethod
    def start(self, saved: Checkpoint) -> Commands:
        """Gather the agents, and bring them in sync."""

    @abstractmethod
    def await_return(self, agents: set[int]) -> Commands:
        """Their scripted outages have ended."""

    def save(self) -> SavedPolicy:
        return SavedPolicy()

    def returning(self) -> set[int]:
        """The agents that may catch up now."""
        return set()

    def readmit(self) -> Commands:
        """No round is under way, so agents can catch up."""
        yield from ()

    def begin_round(self) -> None:  # noqa: B027
        """The next round to commit has changed."""

    def release(self, round: int, attempt: int) -> Release:
        return Release(round=round)

    def committed(self, reports: Reports) -> None:  # noqa: B027
        """The round has committed."""

    def prepare_retry(self, reports: Reports, released_at: float) -> Commands:
        raise RunStopped("failed", f"round {self._membership.round} did not commit")

    def finish(self) -> Generator[Command, None, set[int]]:
        """After the last round. Returns the agents that caught up only now."""
        yield from ()
        return set()


class FailStop(RecoveryPolicy):
    """As in the paper: no round is retried, and only a scripted outage can end."""

    def start(self, saved: Checkpoint) -> Commands:
        yield from self._gather(self._peers.everyone)
        away = {
            each.agent for each in self._bundle.script.outages if each.covers(saved.commit.round)
        }
        yield from self._transfer.start(self._peers.connected - away, self._startup_s)

    def await_return(self, agents: set[int]) -> Commands:
        """Nothing would repair a stream that is missing, so each is waited for."""
        if agents:
            yield from self._gather(agents)
            yield from self._transfer.sync(agents & self._peers.connected, self._startup_s)
            yield from self._transfer.await_streams(self._startup_s)

    def _gather(self, agents: Collection[int]) -> Commands:
        yield from self._membership.await_greetings(agents, self._startup_s)
        timeout = Reason(Cause.TIMEOUT, f"no greeting came within {self._startup_s:.3g} s")
        for agent in self._peers.in_state(PeerState.UNREACHABLE).intersection(agents):
            self._peers[agent].disconnect(timeout)
        yield from self._membership.settle()


class RetryAndReadmit(RecoveryPolicy):
    """Guarantee: after any trouble that ends, the run continues from the last committed round.

    A retry starts from nothing but the committed state: a new epoch, fresh streams, and no backoff.
    So it can fail only because of trouble that is still there, or because `Δ` is too short, which
    then doubles.

    The overall timeout never cuts an attempt short, since a Byzantine agent decides how long one
    takes. The run fails only if a retry that began after the timeout fails too, or if too few
    agents are connected to begin one.
    """

    stops_at_violation = True

    def __init__(
        self,
        bundle: CoordinatorBundle,
        membership: Membership,
        transfer: StateTransfer,
        startup_s: float,
        settings: Recovery,
        restarted: bool = False,
    ) -> None:
        """If only the coordinator has `restarted`, the agents that are alive have long started."""
        super().__init__(bundle, membership, transfer, startup_s)
        self._restarted = restarted
        self.retries = settings.repeats
        self._patience_s = settings.patience_s
        self._round_timeout_s = self._timeouts.deadlines_s + bundle.plugin_limit_s
        self._give_up_at = math.inf
        self._attempt_began = 0.0

    def start(self, saved: Checkpoint) -> Commands:
        membership = self._membership
        everyone = self._peers.everyone
        self._timeouts.restore(saved.policy)
        if saved.commit.states or self._restarted:
            yield from membership.await_enough(self._startup_s)
            if membership.has_enough:
                yield from membership.await_greetings(everyone, RESUME_S)
                # Some may have dropped out again meanwhile.
                yield from membership.await_enough(self._startup_s)
        else:
            yield from membership.await_greetings(everyone, self._startup_s)
        if not membership.has_enough:
            if self._restarted:
                raise self.give_up()
            raise self._no_commit(f"within {self._startup_s:.3g} s of the start")
        ready = self._peers.connected
        if saved.commit.states:
            ready &= saved.in_sync  # the others keep their backoff
        yield from self._transfer.start(ready, self._startup_s)

    def await_return(self, agents: set[int]) -> Commands:
        yield from self._membership.await_greetings(agents, self._startup_s)

    def save(self) -> SavedPolicy:
        return self._timeouts.save()

    def returning(self) -> set[int]:
        waiting = (self._peers[agent] for agent in self._peers.in_state(PeerState.OUT_OF_SYNC))
        if not self.retries:
            return {peer.index for peer in waiting if peer.reason.cause is Cause.SCRIPTED}
        return {peer.index for peer in waiting if peer.readmit_at <= self._membership.round}

    def readmit(self) -> Commands:
        if not (returning := self.returning()):
            return
        if self._bundle.algorithm.synchronous:
            yield from self._transfer.sync(returning)
        else:
            yield from self._transfer.sync_without_waiting(returning)

    def begin_round(self) -> None:
        self._attempt_began = self._membership.clock()
        self._give_up_at = self._attempt_began + self._round_timeout_s + self._patience_s

    def release(self, round: int, attempt: int) -> Release:
        return Release(
            round=round,
            attempt=attempt,
            last_round=self._bundle.rounds,
            deadline_s=self._timeouts.hop_s,
            absent=self._peers.absent,
            returned=self._transfer.participation.synced,
        )

    def committed(self, reports: Reports) -> None:
        self._timeouts.committed(reports)

    def prepare_retry(self, reports: Reports, released_at: float) -> Commands:
        """Wait until `Δ` has passed and `n − f` agents are connected, and then start over."""
        membership = self._membership
        f = self._bundle.f
        pause_s = self._time_until(released_at + self._timeouts.hop_s)
        yield from membership.await_condition(
            lambda: membership.hopeless, pause_s, lambda: self._peers.disconnected
        )
        if not self.timed_out:
            # Agents that the last attempt dismissed need a moment to reconnect.
            wait_s = max(
                self._time_until(self._give_up_at), self._bundle.round_trip_s * 2 + MARGIN_S
            )
            yield from membership.await_enough(wait_s)
        if self.timed_out or not membership.has_enough:
            raise self.give_up(named_by(f + 1, [report.unused for report in reports.values()]))
        self._timeouts.retrying(reports)
        yield from self.start_over()

    def start_over(self) -> Commands:
        self._attempt_began = self._membership.clock()
        self._transfer.new_epoch()
        for peer in self._peers:
            peer.clear_backoff()
        yield from self._transfer.sync(self._peers.connected)

    @property
    def timed_out(self) -> bool:
        """Whether the latest attempt began after the overall timeout, and so was the last."""
        return self._attempt_began >= self._give_up_at

    def give_up(self, suspects: Collection[int] = ()) -> RunStopped:
        if not self.retries:
            return self._no_commit("without a retry, and recover is off")
        stop = self._no_commit(f"within {self._patience_s:g} s (network.patience_s)", suspects)
        if (frame_mb := self._bundle.timing.frame_bytes / 1e6) < _LARGE_FRAME_MB:
            return stop
        advice = f"A frame has up to {frame_mb:.0f} MB, so on a slow link raise that timeout"
        return RunStopped("failed", f"{stop.reason}. {advice}")

    def finish(self) -> Generator[Command, None, set[int]]:
        """Give the last state to everyone who answers."""
        yield from self._membership.await_greetings(self._peers.everyone, MARGIN_S)
        returning = self._peers.in_state(PeerState.OUT_OF_SYNC) if self.retries else set()
        if returning:
            yield from self._transfer.sync(returning, dial=False)
        return returning & self._peers.in_sync

    def _time_until(self, moment: float) -> float:
        return max(0.0, min(moment, self._give_up_at) - self._membership.clock())

    def _no_commit(self, when: str, suspects: Collection[int] = ()) -> RunStopped:
        named = self._membership.named
        missing = self._peers.disconnected - self._peers.in_outage
        for agent in sorted(missing):
            self._peers[agent].lose(self._peers[agent].reason)
        if missing:
            verb = "is" if len(missing) == 1 else "are"
            reason = f"no round committed {when}: {named(missing)} {verb} unreachable"
        else:
            reason = f"no round committed {when}, although every agent is connected"
            if suspects:
                reason += f"; frames of {named(suspects)} do not arrive"
        return RunStopped("failed", reason)
