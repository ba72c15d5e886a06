"""Replays a recorded run in the simulator, with the recorded misses in place of timers."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from msgspec import structs

from byzopt_agent.agent import Agent
from byzopt_agent.inbox import Inbox
from byzopt_agent.outbox import Send
from byzopt_agent.rounds import TimedAgent
from byzopt_coordinator.commands import Dismiss
from byzopt_coordinator.replay import Record
from byzopt_coordinator.store.base import Store
from byzopt_deploy.sim.hosts import CoordinatorStream
from byzopt_deploy.sim.simulation import Simulation
from byzopt_formats.runs import layout, legacy
from byzopt_model.bundle import AgentBundle
from byzopt_planner.bundles import Cluster
from byzopt_proto.wire_pb2 import Greeting, Notice, Order, Roster

_NO_TIMER_S = 1e7


class ReplaySimulation(Simulation):
    def __init__(self, cluster: Cluster, record: Record, store: Store, simulated: bool) -> None:
        """The checker believes what it believed in the run, which depends on where that ran."""
        self._misses = record.misses
        self._scripted = {each.index for each in cluster.agents if each.corruption}
        self._has_accounts = legacy.has_true_accounts(cluster.coordinator)
        self._recovers = cluster.coordinator.recovery is not None
        self._was_real = not simulated
        self._was_faulty_simulation = simulated and bool(cluster.coordinator.script.unannounced)
        self._changes: dict[int, dict[int, dict[int, int]]] = {}
        self._lost_in: dict[int, int] = {}
        for line in record.misses:
            self._lost_in |= dict.fromkeys(line.lost, line.round)
            for receiver, unused in line.unused.items():
                self._changes.setdefault(receiver, {})[line.round] = unused
        script = structs.replace(cluster.coordinator.script, unannounced=[])
        # Its times are not the run's, so snapshots by the clock would fall in other rounds.
        coordinator = structs.replace(cluster.coordinator, script=script, counts_bytes=False)
        if coordinator.algorithm.synchronous:
            timing = structs.replace(coordinator.timing, deadline_s=_NO_TIMER_S)
            coordinator = structs.replace(coordinator, timing=timing)
        else:
            self._recovers = False  # its result does not depend on timing, so it is just run again
        cluster = replace(cluster, coordinator=coordinator)
        super().__init__(cluster, store, record if self._recovers else None, simulated)

    def is_unverifiable(self, round: int | None) -> bool:
        """Whether an agent took part in that round, and what it received was not recorded."""
        if round in self._lost_in.values() or self._unrecorded_in(round):
            return True
        lines = (line for line in self._misses if round and line.round <= round)
        on_its_word = (agent for line in lines for agent in line.unused if line.unused[agent])
        return not self._has_accounts and not self._scripted.isdisjoint(on_its_word)

    def _unrecorded_in(self, round: int | None) -> set[int]:
        agents: set[int] = set()
        for line in self._misses:
            if line.round == round:
                agents -= line.unused.keys()
                agents |= legacy.unrecorded(line.unrecorded, line.unheard, self._scripted)
        return agents

    def _assemble(self, index: int) -> Agent:
        agent = super()._assemble(index)
        if isinstance(agent, TimedAgent):
            agent.inbox = _ReplayInbox(self._bundles[index], self._changes.get(index, {}))
            agent.min_deadline_s = _NO_TIMER_S
        return agent

    def _open_edges(self, index: int, roster: Roster) -> None:
        """A replay skips timeouts, so frames that were long gone may still be on their way."""
        if self._recovers and (self._was_real or self._was_faulty_simulation):
            self._drop_in_flight(index, roster)
        if self._was_faulty_simulation:
            self._forget_earlier_frames(index, roster)
        super()._open_edges(index, roster)

    def _dismiss(self, dismissal: Dismiss) -> None:
        if self._recovers and dismissal.agent in self._agents:
            self._reconnect(dismissal.agent)
        else:
            super()._dismiss(dismissal)

    def _reconnect(self, index: int) -> list[Send]:
        """Whatever it has said: the record alone decides whether it is released."""
        self.coordinator.greet(index, Notice(greeting=Greeting()), lambda _: layout.SIMULATED)
        self._streams[index] = self._hosts.connect(self._bundles[index])
        return []

    def _fail(self, index: int, why: str) -> None:
        """A plugin may fail again midway through sending frames that the recorded run used."""
        if stream := self._streams.get(index):
            stream.current_order = None
        self._withdraw(index)
        if self._recovers:
            self.coordinator.closed(index)
            self._schedule(self._clock.now, index, self._reconnect)
            return
        self.coordinator.exited(index, why)
        if index not in self._lost_in:
            self._remove(index)

    def _complete_order(
        self, index: int, agent: Agent, stream: CoordinatorStream, order: Order
    ) -> None:
        if order.HasField("release") and self._lost_in.get(index) == order.release.round:
            # Its frames stay in flight: the record says which of them were used.
            stream.current_order = None
            self.coordinator.exited(index, "as recorded")
        else:
            super()._complete_order(index, agent, stream, order)


class _ReplayInbox(Inbox):
    """Waits for exactly the frames that were used, and uses no others."""

    def __init__(self, bundle: AgentBundle, changes: Mapping[int, dict[int, int]]) -> None:
        super().__init__(bundle.senders, bundle.timing, bundle.start.nbytes)
        self._changes = sorted(changes.items(), reverse=True)
        self._recorded: dict[int, int] = {}

    def begin(self, round: int, absent: Iterable[int] = (), returned: Iterable[int] = ()) -> None:
        while self._changes and self._changes[-1][0] <= round:
            self._recorded = self._changes.pop()[1]
        self.backoffs.clear()
        super().begin(round, absent)

    def expect(self, hop: int, waits: bool = True) -> None:
        self.unused |= {sender: at for sender, at in self._recorded.items() if at <= hop}
        super().expect(hop, waits)
