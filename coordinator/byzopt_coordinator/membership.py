"""The conversation with the agents: orders go out here, and all that agents do comes in here.

Each message is validated, and then drives a transition of its sender's `Peer`. So a Byzantine agent
can put nobody out but itself.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping

from byzopt_coordinator.adaptive_timeouts import AdaptiveTimeouts
from byzopt_coordinator.barrier import Barrier
from byzopt_coordinator.commands import Commands, Dismiss, RunStopped, SendOrders, Wait
from byzopt_coordinator.event_log import EventLog
from byzopt_coordinator.peers import Peer, Peers, PeerState
from byzopt_coordinator.timeouts import Timeouts
from byzopt_coordinator.validation import AgentFailure, InvalidMessage, Validator
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import Cause, Reason, describe
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import named_agents
from byzopt_proto.wire_pb2 import Nothing, Notice, Order, Report, Wanted


class Membership:
    def __init__(
        self,
        bundle: CoordinatorBundle,
        clock: Callable[[], float],
        events: EventLog,
        saved: Checkpoint,
    ) -> None:
        self.clock = clock
        self.events = events
        self.fail_stop = bundle.recovery is None
        """Whether an agent that drops out is lost for good."""
        self.peers = Peers(bundle.agents, events)
        self.peers.restore(saved, keep_losses=self.fail_stop)
        self.timeouts = _timeouts_for(bundle)
        self.barrier = Barrier(self.timeouts)
        self.round = max(bundle.first_round, saved.commit.round + 1)
        """The next round to commit."""
        self.accounts: dict[int, Report] = {}
        """Of the round that is awaited: what each agent used, for the record and nothing else."""
        self.late_accounts: list[tuple[int, int, dict[int, int]]] = []
        """Likewise of rounds that committed without the agent's report: round, agent and unused."""
        self.stopped_by: RunStopped | None = None
        """Set from outside the run loop, which then ends at its next step."""
        self._bundle = bundle
        self._validator = Validator(bundle)

    # What agents do.

    def greet(
        self, agent: int, notice: Notice | bytes, address: Callable[[int], str]
    ) -> Dismiss | None:
        peer = self.peers[agent]
        if refusal := self._refusal(peer):
            return refusal
        self.barrier.forget(agent)
        try:
            greeting = self._validator.greeting(agent, notice)
        except (InvalidMessage, AgentFailure) as error:
            # It exits when it is refused, so nobody should wait for another greeting.
            self._fail(peer, _reason_for(error), final=True)
            return Dismiss(agent, str(error))
        greeting.address = address(greeting.port)
        peer.connect(greeting)
        return None

    def hear(self, agent: int, notice: Notice | bytes) -> tuple[Order, Report] | None:
        """The order that the notice answers and the validated report; None if it is rejected."""
        peer = self.peers[agent]
        try:
            if not peer.pending:
                raise InvalidMessage("it sent a report when none was pending")
            order = peer.pending.popleft()
            notice, account = self._validator.unwrap(agent, notice, order)
            if account is not None:
                self._note_account(peer, order, account)
            report = self._validator.report(agent, notice, order)
        except (InvalidMessage, AgentFailure) as error:
            self._reject(peer, error)
            return None
        if account is None:
            self._note_account(peer, order, report)
        peer.traffic.hear(report)
        self.timeouts.note_computing(agent, report.compute_s, order.HasField("release"))
        if not peer.pending:  # the barrier waits for the answer to the latest order
            self.barrier.hear(agent, report, self.clock())
        return order, report

    def closed(self, agent: int) -> None:
        if (peer := self.peers[agent]).connected:
            self.barrier.forget(agent)
            peer.disconnect(Reason(Cause.STREAM_CLOSED))

    def exited(self, agent: int, detail: str, for_good: bool) -> None:
        if (peer := self.peers[agent]).killed:
            return
        self.barrier.forget(agent)
        if for_good:
            self._fail(peer, Reason(Cause.EXITED, detail))
        else:
            peer.stop(Reason(Cause.STOPPED, detail))

    def stop(self, why: RunStopped) -> None:
        self.stopped_by = self.stopped_by or why
        self.barrier.abandon()

    # What the run loop does.

    def send(self, orders: Mapping[int, Order]) -> Commands:
        self._check_stop()
        for agent, order in orders.items():
            peer = self.peers[agent]
            peer.pending.append(order)
            peer.has_moved = peer.has_moved or order.HasField("release")
            peer.is_accounted_for &= not (order.HasField("release") or order.roster.sync)
        yield SendOrders(orders)

    def request_snapshots(self, agents: Iterable[int]) -> Commands:
        """From those whose last one is stale. Nobody waits for the answers."""
        if stale := [agent for agent in agents if self.peers[agent].has_moved]:
            order = Order(snapshot=Nothing(), wanted=Wanted(state=True))
            yield from self.send(dict.fromkeys(stale, order))

    def ask(self, orders: Mapping[int, Order], limit_s: float | None = None) -> Commands:
        """Send the orders, and wait for the reports, which are then in the barrier."""
        yield from self.send(orders)
        yield from self.await_reports(orders, limit_s)

    def await_reports(self, agents: Iterable[int], limit_s: float | None = None) -> Commands:
        self.accounts = {}
        self.barrier.expect_reports(agents, self.clock(), limit_s)
        yield from self._wait()

    def await_condition(
        self,
        until: Callable[[], bool],
        limit_s: float,
        awaited: Callable[[], Collection[int]] = tuple,
    ) -> Commands:
        """When this returns, the condition holds or the time is up."""
        began = self.clock()
        while True:
            self.barrier.expect(until, began, limit_s, awaited)
            yield from self._wait()
            # A driver may run for a while after the wait, and an agent drop out again meanwhile.
            if until() or self.clock() >= began + limit_s:
                return

    def await_greetings(self, agents: Collection[int], limit_s: float) -> Commands:
        """Until each of them has connected, or is known not to be coming."""

        def awaited() -> list[int]:
            return [agent for agent in agents if self._may_connect(self.peers[agent])]

        def are_all_here() -> bool:
            """It is asked after every greeting, so it looks at everyone only when it may hold."""
            while remaining and not self._may_connect(self.peers[remaining[-1]]):
                remaining.pop()
            if not remaining:
                remaining.extend(awaited())
            return not remaining

        yield from self.settle()  # an agent greets again only once it has been dismissed
        if remaining := awaited():
            yield from self.await_condition(are_all_here, limit_s, awaited)

    def await_enough(self, limit_s: float) -> Commands:
        """Until `n − f` agents are connected. One that is not coming still counts against `f`."""
        yield from self.await_condition(
            lambda: self.has_enough or self.hopeless, limit_s, lambda: self.peers.disconnected
        )

    def dismiss(self, agent: int, reason: Reason) -> None:
        self.barrier.forget(agent)
        self.peers[agent].dismiss(reason)

    def settle(self) -> Commands:
        """Carry out the dismissals that are due, and fail the run if too many agents are gone."""
        self._check_stop()
        newly_lost = self._lose_dropouts() if self.fail_stop else False
        for peer in self.peers:
            if dismissal := peer.dismissal:
                peer.dismissal = None
                yield dismissal
        # Without recovery, a scripted outage on top of a loss only voids the guarantee.
        if (newly_lost or not self.fail_stop) and self.hopeless:
            raise self.too_many_gone()

    @property
    def has_enough(self) -> bool:
        """Whether enough agents are connected for a round to commit."""
        connected = self.peers.count(PeerState.IN_SYNC, PeerState.OUT_OF_SYNC)
        return connected >= len(self._bundle.agents) - self._bundle.f

    @property
    def hopeless(self) -> bool:
        """Whether too many agents are known to be gone for a round to commit."""
        if self.round > self._bundle.rounds or not (lost := self.peers.lost):
            return False
        return len(lost | self.peers.in_outage) > self._bundle.f

    def too_many_gone(self) -> RunStopped:
        lost = self.peers.lost
        gone = self.named(lost | self.peers.in_outage)
        reason = f"more than f = {self._bundle.f} agents are gone or faulty. Gone: {gone}"
        losses = [self.events.summary.losses[self.peers[agent].name] for agent in sorted(lost)]
        if losses:
            reason += f"; {describe(max(losses, key=lambda loss: loss.time))}"
        return RunStopped("failed", reason)

    def named(self, agents: Iterable[int]) -> str:
        return named_agents(self._bundle.names_of(agents))

    def _wait(self) -> Commands:
        self._check_stop()
        yield Wait()
        self._check_stop()
        for agent in self.barrier.overdue:
            waited_s = self.clock() - self.barrier.opened
            self.dismiss(agent, Reason(Cause.TIMEOUT, f"no report came within {waited_s:.3g} s"))
        yield from self.settle()

    def _check_stop(self) -> None:
        if self.stopped_by:
            raise self.stopped_by

    def _may_connect(self, peer: Peer) -> bool:
        if peer.state is not PeerState.UNREACHABLE or peer.stopped:
            return False
        return peer.excused or not self.fail_stop

    def _refusal(self, peer: Peer) -> Dismiss | None:
        if self.fail_stop and peer.state is PeerState.LOST:
            loss = describe(self.events.summary.losses[peer.name])
            return Dismiss(peer.index, f"{loss}, and only a run with recover takes it back")
        if peer.outage:
            return Dismiss(peer.index, "it is scripted to be out", final=False)
        if self.fail_stop and not self._may_connect(peer):
            return Dismiss(peer.index, "it is not expected", final=False)
        return None

    def _note_account(self, peer: Peer, order: Order, account: Report) -> None:
        if order.HasField("release"):
            self.accounts[peer.index] = account
        elif order.roster.sync or order.roster.HasField("state"):
            peer.needs_snapshot = False
            peer.is_accounted_for = True
            if peer.unreported_round is not None:
                self.late_accounts.append((peer.unreported_round, peer.index, dict(account.unused)))
                peer.unreported_round = None
        if order.wanted.state and not peer.needs_snapshot:
            peer.set_snapshot(account.state.pieces[:])

    def _reject(self, peer: Peer, error: InvalidMessage | AgentFailure) -> None:
        if peer.outage:
            return
        self.barrier.forget(peer.index)
        if isinstance(error, AgentFailure):
            self._fail(peer, _reason_for(error), final=True)
        else:
            peer.dismiss(_reason_for(error))

    def _fail(self, peer: Peer, reason: Reason, final: bool = False) -> None:
        peer.dismiss(reason, final)
        if not self.fail_stop:
            peer.lose(reason)

    def _lose_dropouts(self) -> bool:
        """Not at once, since agents that are interrupted with the coordinator are not lost."""
        dropouts = [
            peer
            for peer in self.peers
            if not (peer.connected or peer.excused or peer.state is PeerState.LOST)
        ]
        for peer in dropouts:
            peer.lose(peer.reason)
            peer.dismissal = Dismiss(peer.index, str(peer.reason))
        return bool(dropouts)


def _timeouts_for(bundle: CoordinatorBundle) -> Timeouts:
    patience_s = bundle.recovery.patience_s if bundle.recovery else math.inf
    if bundle.adaptive:
        return AdaptiveTimeouts(bundle, patience_s)
    return Timeouts(bundle.timing, bundle.round_trip_s, bundle.f, bundle.plugin_limit_s, patience_s)


def _reason_for(error: InvalidMessage | AgentFailure) -> Reason:
    cause = Cause.FAILURE if isinstance(error, AgentFailure) else Cause.INVALID_MESSAGE
    return Reason(cause, str(error))
