"""An agent's outgoing edges: from the messages of a hop to frames, and to when each arrives."""

from msgspec import ValidationError

from byzopt_agent import frames
from byzopt_algorithms.protocol import Hop
from byzopt_model.bundle import AgentBundle
from byzopt_model.network.links import EmulatedLink
from byzopt_model.packing import pack, unpack
from byzopt_proto.wire_pb2 import Notice, Release, Roster

Send = tuple[int, bytes, float]
"""The receiver, the frame, and the moment before which the emulated link does not deliver it."""


class Outbox:
    def __init__(self, bundle: AgentBundle) -> None:
        self._bundle, self._epoch, self._late_s = bundle, 0, 0.0
        self._encode = frames.encoder(bundle.timing.frame_bytes)
        self._links = {to: self._link_to(to) for to in bundle.links}
        self.frames = dict.fromkeys(bundle.links, 0)
        self.bytes = dict.fromkeys(bundle.links, 0)

    def save(self) -> bytes:
        return pack((self.frames, self.bytes))

    def restore(self, saved: bytes) -> None:
        try:
            self.frames, self.bytes = unpack(saved, tuple[dict[int, int], dict[int, int]])
        except ValidationError:
            from byzopt_formats.runs.legacy import migrate_outbox

            self.frames, self.bytes = migrate_outbox(saved)

    def connect(self, roster: Roster) -> None:
        """With recovery, a stream that is opened anew is not held up by the old one's frames."""
        # Without deadlines, an honest copy is true in any attempt at its round.
        self._epoch = roster.epoch if self._bundle.algorithm.synchronous else 0
        if self._bundle.recovery:
            self._links |= {to: self._link_to(to) for to in roster.addresses}

    def begin(self, release: Release, deadline_s: float, now: float) -> None:
        self._late_s = 0.0 if release.attempt else deadline_s

    def send(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        counts, sizes, links = self.frames, self.bytes, self._links
        for to in hop.messages:
            counts[to] += 1
        sends, late_s = [], (number + 1) * self._late_s
        for to, data, leaves in self._frames(round, number, hop, now):
            sizes[to] += (size := len(data))
            if (arrival := links[to].arrival(leaves, size, round, number, late_s)) is not None:
                sends.append((to, data, arrival))
        return sends

    def notify(self, notice: Notice) -> Notice | bytes:
        """What goes to the coordinator."""
        return notice

    def _frames(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        """Each frame with its receiver, and the moment at which it leaves."""
        sends, numbers, data = [], hop.numbers, b""
        last_messages = last_legs = None
        for to, messages in hop.messages.items():
            legs = tuple(numbers[to]) if numbers else ()
            if messages != last_messages or legs != last_legs:  # most neighbours get the same frame
                last_messages, last_legs = messages, legs
                data = self._encode(round, number, messages, self._epoch, legs)
            sends.append((to, data, now))
        return sends

    def _link_to(self, to: int) -> EmulatedLink:
        bundle = self._bundle
        return EmulatedLink(bundle.links[to], bundle.seed, bundle.index, to)
