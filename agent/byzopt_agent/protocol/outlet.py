"""An agent's outgoing edges: from the messages of a hop to frames, and to when each arrives."""

from collections.abc import Iterable

from byzopt_agent.protocol import frames
from byzopt_agent.protocol.flow import Hop, Message
from byzopt_model.bundle import AgentBundle
from byzopt_model.links import Line
from byzopt_model.packing import pack, unpack
from byzopt_model.vectors import Vector
from byzopt_proto.wire_pb2 import Release

Send = tuple[int, bytes, float]
"""The receiver, the frame, and the moment before which the emulated link does not deliver it."""


class Outlet:
    def __init__(self, bundle: AgentBundle) -> None:
        self._lines = {
            to: Line(link, bundle.seed, bundle.index, to) for to, link in bundle.links.items()
        }
        self.frames = 0
        self.bytes = dict.fromkeys(bundle.links, 0)

    def save(self) -> bytes:
        return pack((self.frames, self.bytes))

    def restore(self, saved: bytes) -> None:
        traffic = unpack(saved, tuple[int, dict[int, int]])
        self.frames, self.bytes = traffic

    def begin(self, release: Release, estimate: Vector, now: float) -> None:
        """A round begins."""

    def send(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        self.frames += 1
        sends = []
        for to, data, leaves in self._frames(round, number, hop, now):
            self.bytes[to] += len(data)
            if (arrival := self._lines[to].arrival(leaves, len(data), round, number)) is not None:
                sends.append((to, data, arrival))
        return sends

    def _frames(self, round: int, number: int, hop: Hop, now: float) -> Iterable[Send]:
        """Each frame with its receiver, and the moment at which it leaves."""
        last: tuple[Message, ...] | None = None
        data = b""
        for to, messages in hop.messages.items():
            if messages != last:  # most neighbours get the same frame
                last, data = messages, frames.encode(round, number, messages)
            yield to, data, now
