"""Repeats a recorded run in the simulator, with the recorded misses in place of timers."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from msgspec import structs

from byzopt_agent.protocol.agent import Agent
from byzopt_agent.protocol.inbox import Inbox
from byzopt_coordinator.record.base import Record
from byzopt_coordinator.record.layout import Misses
from byzopt_deploy.cluster import Cluster
from byzopt_deploy.simulator import Simulation
from byzopt_model.bundle import AgentBundle

_NO_TIMER_S = 1e7


class Replay(Simulation):
    def __init__(self, cluster: Cluster, misses: Iterable[Misses], record: Record) -> None:
        timing = structs.replace(cluster.coordinator.timing, deadline_s=_NO_TIMER_S)
        coordinator = structs.replace(cluster.coordinator, timing=timing)
        super().__init__(replace(cluster, coordinator=coordinator), record)
        self._changes: dict[int, dict[int, dict[int, int]]] = {}
        self.lost_in: dict[int, int] = {}
        for line in misses:
            self.lost_in |= dict.fromkeys(line.lost, line.round)
            for receiver, unused in line.unused.items():
                self._changes.setdefault(receiver, {})[line.round] = unused

    def _assemble(self, index: int) -> Agent:
        agent = super()._assemble(index)
        agent.inbox = _ImposedInbox(self._bundles[index], self._changes.get(index, {}))
        agent.deadline_s = _NO_TIMER_S
        return agent

    def _fail(self, index: int, why: str) -> None:
        """A plugin that breaks again may do so in the middle of frames that were used."""
        self._barrier.lose(index, why)
        self._busy.discard(index)
        if index not in self.lost_in:
            self._remove(index)

    def _finish(self, index: int, agent: Agent) -> None:
        if self._in_round and self.lost_in.get(index) == agent.inbox.round:
            # Its frames stay on their way: the record says which of them were used.
            self._barrier.lose(index, "as recorded")
        else:
            super()._finish(index, agent)


class _ImposedInbox(Inbox):
    """Waits for exactly the frames that were used, and uses no others."""

    def __init__(self, bundle: AgentBundle, changes: Mapping[int, dict[int, int]]) -> None:
        super().__init__(bundle.senders, bundle.timing, bundle.start.nbytes)
        self._changes = sorted(changes.items(), reverse=True)
        self._recorded: dict[int, int] = {}

    def begin(self, round: int) -> None:
        while self._changes and self._changes[-1][0] <= round:
            self._recorded = self._changes.pop()[1]
        self.standings.clear()
        super().begin(round)

    def expect(self, hop: int) -> None:
        self.unused |= {sender: at for sender, at in self._recorded.items() if at <= hop}
        super().expect(hop)
