"""The coordinator's end of its streams, in the emulated network.

As on an edge, the sender of a message waits until it is due, and the receiver has it pass its
downlink. Before the first round nothing is emulated.
"""

import time
from collections.abc import Iterator, Mapping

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

    def send(self, orders: Mapping[int, Order]) -> Iterator[tuple[int, bytes, float]]:
        """Each agent's message, with the run's time in it, and when it is due.

        Most agents share an order and a link's delay, and then the message is made once.
        """
        has_begun = self._events.has_begun
        now = time.monotonic()
        elapsed_s = self._events.elapsed_s
        if has_begun:
            self._host.clock.set(now, elapsed_s)
        last_order = last_due = None
        for agent, order in orders.items():
            if order is not last_order:
                last_order = order
                last_due = None
                encoded = order.SerializeToString()
                size = order_size(order) if has_begun and self._bundle.counts_bytes else 0
                key = draw_key(order)
            if not has_begun:
                yield agent, encoded, 0.0
                continue
            due = self._links[agent].arrival(now, size, *key)
            if due != last_due:
                last_due = due
                # Protobuf merges messages that are concatenated, so the order is not encoded again.
                stamp = Order(run_time=RunTime(seconds=elapsed_s + due - now))
                stamped = encoded + stamp.SerializeToString()
            yield agent, stamped, due

    async def receive(self, agent: int, notice: bytes) -> None:
        if self._gate and self._events.has_begun:
            await self._gate.admit(agent, notice_size(notice))
