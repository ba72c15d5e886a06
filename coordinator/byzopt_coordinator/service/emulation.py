"""The coordinator's end of its streams, in the emulated network.

As on an edge, the sender of a message waits until it is due, and the receiver has it pass its
downlink. Before the first round nothing is emulated.
"""

import time

from byzopt_coordinator.event_log import EventLog
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.network.host import EmulatedHost
from byzopt_model.network.links import EmulatedLink
from byzopt_model.network.real_time import DownlinkGate
from byzopt_proto.emulation import draw_key, notice_size, order_size
from byzopt_proto.wire_pb2 import Order, RunTime


class Emulation:
    def __init__(self, bundle: CoordinatorBundle, events: EventLog) -> None:
        self._bundle = bundle
        self._events = events
        self._host = EmulatedHost(bundle.host, THE_COORDINATOR)
        self._gate = DownlinkGate(self._host.downlink) if self._host.downlink else None
        self._links: dict[int, EmulatedLink] = {}

    def open(self, agent: int) -> None:
        self._links[agent] = self._host.open(self._bundle.links[agent], agent)

    def send(self, agent: int, order: Order, encoded: bytes) -> tuple[bytes, float]:
        """The message with the run's time in it, and when it is due."""
        if not self._events.has_begun:
            return encoded, 0.0
        now = time.monotonic()
        elapsed_s = self._events.elapsed_s
        self._host.clock.set(now, elapsed_s)
        size = order_size(order) if self._bundle.counts_bytes else 0
        due = self._links[agent].arrival(now, size, *draw_key(order))
        # Protobuf merges messages that are concatenated, so the order need not be encoded again.
        stamp = Order(run_time=RunTime(seconds=elapsed_s + due - now))
        return encoded + stamp.SerializeToString(), due

    async def receive(self, agent: int, notice: bytes) -> None:
        if self._gate and self._events.has_begun:
            await self._gate.admit(agent, notice_size(notice))
