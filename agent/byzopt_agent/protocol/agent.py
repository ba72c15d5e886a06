"""One agent's rounds, against the clock.

Guarantee: if the network and processing take less than `Δ`, no honest agent misses another's frame.

Hop `h` ends, at the latest, `h·Δ` after the agent heard the release. However long a liar keeps it
waiting, it thus sends its frames for hop `h+1` a whole `Δ` before they are due. Arithmetic comes
after the last hop and before the report, where no deadline runs.
"""

import math
from hashlib import blake2b

from msgspec import Struct

from byzopt_agent.protocol.flow import Algorithm, Flow, Hop, Outcome, Value
from byzopt_agent.protocol.inbox import Inbox, Memory
from byzopt_agent.protocol.outlet import Outlet, Send
from byzopt_model.packing import pack, unpack
from byzopt_model.vectors import to_bytes
from byzopt_proto.wire_pb2 import Arrival, Order, Report, Wanted


class _EdgeState(Struct):
    inbox: Memory
    outlet: bytes


class Agent:
    """A driver gives it an order, then frames until it is `idle`, and has it compute and report."""

    def __init__(
        self, index: int, algorithm: Algorithm, inbox: Inbox, outlet: Outlet, deadline_s: float
    ) -> None:
        self._index, self._algorithm, self._outlet = index, algorithm, outlet
        self.inbox, self.deadline_s = inbox, deadline_s
        self._deadline = math.inf
        self._wanted = Wanted()
        self._round = self._number = 0
        self._released = self._edges_s = 0.0
        self._running: tuple[Flow[list[Value]], Hop] | None = None
        self._values: list[Value] | None = None
        self._outcome = Outcome()
        self._arrivals: list[Arrival] | None = None
        self._start = self._save()

    @property
    def idle(self) -> bool:
        return self._running is None

    def alarm(self, now: float) -> float:
        """When to call `expire`. No deadline that is set later falls before it.

        So a driver needs one timer, and never moves it. The hop's own deadline would not do: that
        of a late hop can lie beyond the first of the next round.
        """
        return min(self._deadline, now + self.deadline_s)

    def obey(self, order: Order, now: float) -> list[Send]:
        self._wanted, self._outcome = order.wanted, Outcome()
        self._arrivals = [] if self._wanted.arrivals else None
        if order.HasField("roster"):
            self._round = order.roster.round
            if order.roster.HasField("state"):
                self._restore(*(order.roster.state.pieces or self._start))
            self.inbox.skip_to(self._round)
            return []
        self._round, self._number, self._released = order.release.round, 0, now
        self.inbox.begin(self._round)
        self._outlet.begin(order.release, self._algorithm.estimate, now)
        flow = self._algorithm.communicate()
        sends = self._open_hop(flow, next(flow), now)
        return sends if self.inbox.awaited else sends + self._advance(now)

    def receive(self, sender: int, data: bytes, now: float) -> list[Send]:
        frame = self.inbox.receive(sender, data)
        if self._arrivals is not None and frame is not None and frame.round == self._round:
            self._note(sender, frame.hop, now)
        return [] if self.inbox.awaited else self._advance(now)

    def closed(self, sender: int, now: float) -> list[Send]:
        self.inbox.set_open(sender, False)
        return self._advance(now)

    def expire(self, now: float) -> list[Send]:
        if now >= self._deadline:
            self.inbox.awaited.clear()
        return self._advance(now)

    def compute(self) -> None:
        """All of a round's arithmetic. It touches no edge, so a driver may give it a thread."""
        if self._values is not None:
            values, self._values = self._values, None
            self._outcome = self._algorithm.update(self._round, values)
            self._round += 1
        self._algorithm.prepare(self._round)

    def report(self, compute_s: float) -> Report:
        wanted, outcome, inbox = self._wanted, self._outcome, self.inbox
        estimate = to_bytes(self._algorithm.estimate)
        report = Report(
            digest=blake2b(estimate, digest_size=8).digest(),
            accused=outcome.accused,
            undecodable=outcome.undecodable,
            unused=inbox.unused,
            tardy=inbox.tardy,
            edges_s=self._edges_s,
            compute_s=compute_s,
            frames=self._outlet.frames,
            bytes=self._outlet.bytes.values(),
            arrivals=self._arrivals,
            state_outdated=inbox.surprised,
        )
        inbox.tardy.clear()
        self._arrivals = None
        if wanted.estimate:
            report.estimate = estimate
            if outcome.base is not None:
                report.base = to_bytes(outcome.base)
        if wanted.value:
            report.value = to_bytes(self._algorithm.value)
        if wanted.state:
            report.state.pieces[:], inbox.surprised = self._save(), False
        return report

    def _advance(self, now: float) -> list[Send]:
        sends: list[Send] = []
        while self._running and not self.inbox.awaited:
            flow, hop = self._running
            try:
                sends += self._open_hop(flow, flow.send(self.inbox.take(hop)), now)
            except StopIteration as end:
                self._running, self._values = None, end.value
                self._deadline, self._edges_s = math.inf, now - self._released
        return sends

    def _open_hop(self, flow: Flow[list[Value]], hop: Hop, now: float) -> list[Send]:
        self._running, self._number = (flow, hop), self._number + 1
        self._deadline = self._released + self._number * self.deadline_s
        self.inbox.expect(self._number)
        self._note(self._index, self._number, now)
        sends = self._outlet.send(self._round, self._number, hop, now)
        for _, _, arrival in sends:
            if arrival > self._deadline:
                self.inbox.tardy.add(self._index)
        return sends

    def _note(self, sender: int, hop: int, now: float) -> None:
        if self._arrivals is not None:
            self._arrivals.append(Arrival(sender=sender, hop=hop, seconds=now - self._released))

    def _save(self) -> list[bytes]:
        return [self._algorithm.save(), pack(_EdgeState(self.inbox.save(), self._outlet.save()))]

    def _restore(self, algorithm: bytes, edges: bytes) -> None:
        saved = unpack(edges, _EdgeState)
        self._algorithm.restore(algorithm)
        self.inbox.restore(saved.inbox)
        self._outlet.restore(saved.outlet)
