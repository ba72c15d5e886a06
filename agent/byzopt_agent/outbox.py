"""An agent's outgoing edges: encodes a hop's frames, and computes when each arrives."""

import math

from msgspec import ValidationError

from byzopt_agent import frames
from byzopt_algorithms.protocol import Hop, Message, Value
from byzopt_model.bundle import AgentBundle
from byzopt_model.network.host import EmulatedHost
from byzopt_model.packing import pack, unpack
from byzopt_proto.wire_pb2 import Notice, Release, Roster

Send = tuple[int, bytes, float]
"""The receiver, the frame, and the earliest time at which the emulated link delivers it."""


class Outbox:
    def __init__(self, bundle: AgentBundle) -> None:
        self._bundle = bundle
        self._epoch = 0
        self._attempt = 0
        self._late_s = 0.0
        self._encode = frames.encoder(bundle.timing.frame_bytes)
        self.host = EmulatedHost(bundle.host, bundle.index)
        self._links = {to: self.host.open(link, to) for to, link in bundle.links.items()}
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
        """With recovery, links are reset, so that an old stream's frames do not delay a new one."""
        # Without deadlines, an honest copy is valid in any attempt at its round.
        self._epoch = roster.epoch if self._bundle.algorithm.synchronous else 0
        if self._bundle.recovery:
            links = self._bundle.links
            self._links |= {to: self.host.open(links[to], to) for to in roster.addresses}
        if roster.sync and self.host.uplink:
            self.host.uplink.clear()

    def begin(self, release: Release, deadline_s: float, now: float) -> None:
        self._attempt = release.attempt
        self._late_s = 0.0 if release.attempt else deadline_s + self._bundle.timing.work_s

    def send(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        counts = self.frames
        sizes = self.bytes
        links = self._links
        for to in hop.messages:
            counts[to] += 1
        sends = []
        late_s = (number + 1) * self._late_s
        departures = self._frames(round, number, hop, now)
        if self.host.uplink:
            departures = sorted(departures, key=self._turn)
        for to, data, departure in departures:
            size = len(data)
            sizes[to] += size
            arrival = links[to].arrival(departure, size, round, number, self._attempt, late_s)
            if arrival < math.inf:
                sends.append((to, data, arrival))
        return sends

    def as_delivered(self, value: Value) -> Value:
        """Its own value of this round, as receivers got it. An adversary may have changed it."""
        return value

    def post(self, round: int, number: int, hop: Hop, now: float) -> Message | None:
        """What an ideal broadcast gives everyone from this agent, if anything."""
        ((message,),) = hop.messages.values()
        return message

    def notify(self, notice: Notice) -> Notice | bytes:
        """The notice as it is sent to the coordinator. An adversary may replace it."""
        return notice

    def _frames(self, round: int, number: int, hop: Hop, now: float) -> list[Send]:
        """Each frame with its receiver, and its departure time."""
        sends = []
        numbers = hop.numbers
        data = b""
        last_messages = last_legs = None
        for to, messages in hop.messages.items():
            legs = tuple(numbers[to]) if numbers else ()
            if messages != last_messages or legs != last_legs:  # most neighbours get the same frame
                last_messages = messages
                last_legs = legs
                data = self._encode(round, number, messages, self._epoch, legs)
            sends.append((to, data, now))
        return sends

    def _turn(self, send: Send) -> tuple[float, bool, int]:
        """Each agent starts with its successor, or all would crowd one downlink after another."""
        to, _, departure = send
        return departure, to < self._bundle.index, to
