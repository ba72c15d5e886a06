"""Bringing agents in sync: each gets the committed state, and streams to and from it are opened."""

from collections.abc import Collection

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commands import Commands
from byzopt_coordinator.commit import CommitRule, named_by
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.peers import Peer
from byzopt_coordinator.store.base import Store
from byzopt_coordinator.store.record import Participation
from byzopt_coordinator.timeouts import CEILING_S, DIAL_S
from byzopt_formats.runs.events import Cause, Reason, Unreachable
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.vectors import HUGE
from byzopt_proto.wire_pb2 import Order, Roster, State, Wanted

_FEW_CLOSED_S = 5.0
"""How long to wait for streams that at most `f` agents say are closed."""


class StateTransfer:
    def __init__(
        self,
        bundle: CoordinatorBundle,
        membership: Membership,
        rule: CommitRule,
        checker: Checker,
        store: Store,
        epoch: int,
    ) -> None:
        """An `epoch` of 0 means that the run has no epochs, since it has no recovery."""
        self.epoch = epoch
        self.participation = Participation(epoch=epoch)
        """What has been done to agents since the last commit."""
        self._bundle = bundle
        self._membership = membership
        self._peers = membership.peers
        self._rule = rule
        self._checker = checker
        self._store = store

    def new_epoch(self) -> None:
        self.epoch += 1
        self.participation.epoch = self.epoch

    def start(self, agents: set[int], limit_s: float) -> Commands:
        """Before the first round: each continues from its own snapshot, if there is one."""
        yield from self._ask(agents, self._orders(agents, initial=True), limit_s)
        self.participation = Participation(epoch=self.epoch)
        yield from self.await_streams(limit_s)

    def sync(self, agents: set[int], limit_s: float | None = None, dial: bool = True) -> Commands:
        limit_s = limit_s or self._membership.timeouts.report_s + 2 * DIAL_S
        yield from self._ask(agents, self._orders(agents, dial=dial), limit_s)
        self._store.save_cluster(self._peers.greetings)

    def sync_without_waiting(self, agents: set[int]) -> Commands:
        """An agent takes its orders in sequence, so releases can simply follow."""
        yield from self._membership.send(self._orders(agents))
        self._store.save_cluster(self._peers.greetings)

    def await_streams(self, startup_s: float) -> Commands:
        """After a sync: have agents keep dialling the streams that did not open."""
        membership = self._membership
        began = membership.clock()
        tries = 0
        while closed := self._closed_streams():
            many = len(closed) > self._bundle.f
            limit_s = min(startup_s, CEILING_S) / 2 if many else _FEW_CLOSED_S
            tries += 1  # a Byzantine agent may answer at once, so time alone is no bound
            if max(membership.clock() - began, tries * DIAL_S) >= limit_s:
                break
            orders = {
                agent: Order(
                    roster=Roster(addresses=self._addresses(agent, to), limit_s=DIAL_S, again=True)
                )
                for agent, to in closed.items()
            }
            yield from membership.ask(orders, membership.timeouts.report_s + DIAL_S)
        for receiver in sorted(named_by(self._bundle.f + 1, closed.values())):
            errors = [each[receiver] for each in closed.values() if receiver in each]
            most_common = max(errors, key=errors.count)
            membership.events.emit(Unreachable(self._peers[receiver].name, most_common))

    def _ask(self, agents: set[int], orders: dict[int, Order], limit_s: float) -> Commands:
        membership = self._membership
        yield from membership.ask(orders, limit_s)
        answers = membership.barrier.reports.items()
        reports = {agent: report for agent, report in answers if agent in agents}
        failed = self._rule.not_caught_up(membership.round, reports) - self._checker.adversaries
        self._checker.observe_sync(membership.round, reports, failed)
        for agent in sorted(failed):
            self._peers[agent].fall_out(Reason(Cause.FAILED_CATCH_UP))

    def _orders(
        self, agents: set[int], initial: bool = False, dial: bool = True
    ) -> dict[int, Order]:
        """Those that join dial everyone in sync, and everyone in sync dials them."""
        in_sync = self._peers.in_sync | agents
        located = self._checker.positions_from(agents)
        # The holders' gradients serve to diagnose a stall, and there is none at the start.
        is_spared = initial and self._bundle.goal.dimension >= HUGE
        wants_value = bool(self._bundle.script.omniscient or (self._bundle.held and not is_spared))
        is_private = self._bundle.goal.private is not None
        orders = {}
        for agent in sorted(in_sync):
            joins = agent in agents
            roster = Roster(round=self._membership.round, epoch=self.epoch)
            roster.limit_s = DIAL_S if initial else 2 * DIAL_S
            if dial:
                roster.addresses.update(self._addresses(agent, in_sync if joins else agents))
            if joins:
                self._add_state(roster, self._peers[agent], initial)
                wanted = Wanted(estimate=agent in located, value=wants_value, tables=is_private)
                orders[agent] = Order(roster=roster, wanted=wanted)
            elif roster.addresses:
                orders[agent] = Order(roster=roster)
        return orders

    def _add_state(self, roster: Roster, peer: Peer, initial: bool) -> None:
        roster.sync = bool(self.epoch)
        roster.resume = initial
        if self._rule.last.round < 0:
            peer.set_snapshot([])
        if peer.needs_snapshot or self._rule.last.round < 0:
            roster.state.CopyFrom(State(pieces=peer.snapshot))
            if not peer.snapshot:
                peer.traffic.restart()
        # Pipelined agents took their snapshots in different rounds, so theirs do not suffice.
        suffices = initial and any(peer.snapshot[:1]) and self._bundle.algorithm.synchronous
        if not suffices:
            roster.shared.extend(self._rule.states_for(peer.index))
        self.participation.synced.add(peer.index)
        if peer.needs_snapshot and not peer.snapshot:
            self.participation.restarted.add(peer.index)
        peer.sync()

    def _addresses(self, agent: int, among: Collection[int]) -> dict[int, str]:
        receivers = (self._peers[to] for to in self._bundle.receivers[agent] if to in among)
        return {peer.index: peer.greeting.address for peer in receivers if peer.greeting}

    def _closed_streams(self) -> dict[int, dict[int, str]]:
        """By sender and receiver, among the agents in sync: the error of each."""
        in_sync = self._peers.in_sync
        closed = {
            agent: {to: error for to, error in report.unreachable.items() if to in in_sync}
            for agent, report in self._membership.barrier.reports.items()
            if agent in in_sync
        }
        return {agent: errors for agent, errors in closed.items() if errors}
