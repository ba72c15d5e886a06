"""The members' hosts on the virtual clock: their downlinks and their streams to the coordinator."""

from collections import deque

from byzopt_deploy.sim.clock import Clock
from byzopt_model.bundle import AgentBundle, CoordinatorBundle
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.network.downlink import Deliver, Downlink
from byzopt_model.network.host import EmulatedHost
from byzopt_model.network.links import EmulatedLink
from byzopt_proto.wire_pb2 import Order


class CoordinatorStream:
    """The stream between an agent and the coordinator. Both directions are FIFO."""

    def __init__(self, up: EmulatedLink, down: EmulatedLink) -> None:
        self.up = up
        self.down = down
        self.orders: deque[Order] = deque()
        self.current_order: Order | None = None
        """The one whose hops are under way."""
        self.is_computing = False


class Hosts:
    def __init__(self, clock: Clock, bundle: CoordinatorBundle) -> None:
        self.downlinks: dict[int, Downlink] = {}
        """Of the members that are running and have one."""
        self._clock = clock
        self._links = bundle.links
        self._hosts: dict[int, EmulatedHost] = {}
        self.attach(THE_COORDINATOR, EmulatedHost(bundle.host, THE_COORDINATOR))

    @property
    def has_waiting(self) -> bool:
        """Whether anything has yet to pass a downlink."""
        return not all(downlink.is_empty for downlink in self.downlinks.values())

    def attach(self, member: int, host: EmulatedHost) -> None:
        self._hosts[member] = host
        if host.downlink:
            self.downlinks[member] = host.downlink

    def detach(self, member: int) -> None:
        """Its process has ended, and whatever waits in its downlink is lost."""
        self.downlinks.pop(member, None)

    def connect(self, agent: AgentBundle) -> CoordinatorStream:
        return CoordinatorStream(
            self._hosts[agent.index].open(agent.to_coordinator, THE_COORDINATOR),
            self._hosts[THE_COORDINATOR].open(self._links[agent.index], agent.index),
        )

    def set_clock(self, member: int, elapsed_s: float) -> None:
        self._hosts[member].clock.set(self._clock.now, elapsed_s)

    def pass_downlink(self, sender: int, receiver: int, size: int, deliver: Deliver) -> None:
        if downlink := self.downlinks.get(receiver):
            downlink.add(sender, size, deliver, self._clock.now)
            self._poll(receiver, downlink)
        else:
            deliver()

    def drop(self, sender: int, receiver: int) -> None:
        if downlink := self.downlinks.get(receiver):
            downlink.drop(sender, self._clock.now)
            self._clock.call_after(0, self._poll, receiver, downlink)

    def _poll(self, receiver: int, downlink: Downlink) -> None:
        if downlink is self.downlinks.get(receiver):
            due = downlink.poll(self._clock.now)
            if due is not None:
                self._clock.call_at(due, self._poll, receiver, downlink)
