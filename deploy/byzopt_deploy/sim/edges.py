"""The streams between agents under unannounced faults: how they open, and how a crash ends them."""

import random
from collections import Counter
from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import NamedTuple

from byzopt_agent.outbox import Send
from byzopt_deploy.process_faults import ProcessFaults
from byzopt_deploy.sim.clock import Clock
from byzopt_deploy.sim.links import Link, Links
from byzopt_model.bundle import AgentBundle
from byzopt_model.faults import RECONNECT_GRACE_S
from byzopt_proto.wire_pb2 import Roster

Batch = tuple[float, list[Send]]
"""Frames that one agent has sent, and when they are due."""


class Edges:
    def __init__(self, clock: Clock, links: Links, set_open: Callable[[Link, bool], None]) -> None:
        """`set_open` tells an edge's receiver that its stream has opened, or closed."""
        self._clock = clock
        self._links = links
        self._set_open = set_open
        self._dials = Counter[Link]()

    def dial(self, sender: AgentBundle, receiver: int) -> None:
        link = sender.index, receiver
        self._dials[link] += 1
        if sender.algorithm.synchronous:  # otherwise the sender keeps its frames, and resends them
            self._links.reset(link)
        self._links.carry(link, partial(self._set_open, link, True))

    def crash(self, sender: AgentBundle, in_flight: Sequence[Batch]) -> None:
        """On each edge a prefix of the frames `in_flight` arrives, and then the stream closes."""
        last_arrival = self._keep_prefixes(sender, in_flight)
        self._links.reset_all(sender.index)
        for receiver in sender.links:
            link = sender.index, receiver
            closes_at = last_arrival.get(receiver, self._clock.now) + RECONNECT_GRACE_S
            close = partial(self._close, link, self._dials[link])
            self._clock.call_at(closes_at, self._links.carry, link, close)

    def _keep_prefixes(self, sender: AgentBundle, in_flight: Sequence[Batch]) -> dict[int, float]:
        """Removes the other frames. Returns when the last one arrives, by receiver."""
        rng = random.Random(f"{sender.seed} {sender.index} {self._clock.now!r}")
        counts = Counter(receiver for _, batch in in_flight for receiver, _, _ in batch)
        to_keep = Counter[int]()
        for receiver, count in sorted(counts.items()):
            if not self._links.is_holding((sender.index, receiver)):  # or earlier ones are lost
                to_keep[receiver] = rng.randint(0, count)
        last_arrival = {}
        for due, batch in in_flight:
            kept = []
            for send in batch:
                receiver = send[0]
                if to_keep[receiver]:
                    to_keep[receiver] -= 1
                    last_arrival[receiver] = due
                    kept.append(send)
            batch[:] = kept
        return last_arrival

    def _close(self, link: Link, dials: int) -> None:
        if self._dials[link] == dials:  # otherwise a newer stream has taken its place
            self._set_open(link, False)


class _Handshake(NamedTuple):
    receivers: list[int]
    deadline: float
    done: Callable[[list[int]], None]


class Handshakes:
    """An agent answers a roster once its edges are open, or it has waited long enough."""

    def __init__(
        self, clock: Clock, links: Links, processes: ProcessFaults, started: Container[int]
    ) -> None:
        """`started` is a live view of the agents whose process exists."""
        self._clock = clock
        self._links = links
        self._processes = processes
        self._started = started
        self._pending: dict[int, _Handshake] = {}

    def is_pending(self, agent: int) -> bool:
        return agent in self._pending

    def begin(self, agent: int, roster: Roster, done: Callable[[list[int]], None]) -> None:
        """`done` is given the receivers that could not be reached."""
        deadline = self._clock.now + roster.limit_s
        self._pending[agent] = _Handshake(sorted(roster.addresses), deadline, done)
        self._clock.call_at(deadline, self._poll, agent)
        self._poll(agent)

    def cancel(self, agent: int) -> None:
        self._pending.pop(agent, None)

    def poll_all(self) -> None:
        for agent in sorted(self._pending):
            self._poll(agent)

    def _poll(self, agent: int) -> None:
        handshake = self._pending.get(agent)
        if handshake is None or self._processes.state_of(agent) != "running":
            return
        closed = [
            receiver
            for receiver in handshake.receivers
            if receiver not in self._started or not self._links.is_clear((agent, receiver))
        ]
        if not closed or self._clock.now >= handshake.deadline:
            del self._pending[agent]
            handshake.done(closed)
