"""Asynchronous rounds: an agent that is driven by arriving frames, with no deadlines.

Guarantee: whatever a neighbour sends, the agent's memory is bounded, and its links carry at most
`lead + 1` rounds ahead of its own; and no frame of an honest agent that is in sync is dropped while
it may be needed.

The coordinator keeps all agents that are in sync within a *span* of rounds. Frames for older rounds
are dropped. Those more than `lead + 1` rounds ahead, or beyond the run's end, are held, a span's
worth per edge, until the agent has advanced. If they were forwarded at once, a Byzantine agent
could fill a link with future rounds, and the current one would queue behind them.
"""

from collections import deque

from byzopt_agent.agent import Agent
from byzopt_agent.frames import Received, parse
from byzopt_agent.inbox import InboxState
from byzopt_agent.outbox import Outbox, Send
from byzopt_algorithms.protocol import ArrivalProtocol
from byzopt_model.bundle import AgentBundle
from byzopt_proto.wire_pb2 import Arrival, Release, Report, Roster


class ArrivalAgent(Agent):
    """Forwards copies as they arrive, and steps as soon as it has enough of them."""

    _protocol: ArrivalProtocol

    def __init__(self, bundle: AgentBundle, protocol: ArrivalProtocol, outbox: Outbox) -> None:
        super().__init__(bundle, protocol, outbox)
        self._span = bundle.recovery.span if bundle.recovery else 1
        self._ahead = bundle.recovery.lead + 1 if bundle.recovery else 1
        capacity = (self._span + 1) * bundle.timing.max_frames
        self._early = {sender: deque[Received](maxlen=capacity) for sender in bundle.senders}
        self._window = range(0)
        self._awaited_round: int | None = None
        self._last_begun = -1
        self._first_round = 0
        """That of its latest catch-up. Older copies would be forwarded again after each retry."""
        self._last_round = 0
        """Of the run; 0 until a release has said."""
        self._released = self._edges_s = 0.0
        self._arrivals: dict[tuple[int, int], float] | None = None

    @property
    def idle(self) -> bool:
        return self._awaited_round is None

    def receive(self, sender: int, data: bytes, now: float) -> list[Send]:
        frame = parse(data) if len(data) <= self._bundle.timing.frame_bytes else None
        if frame is None or frame.round < self._window.start:
            return []
        if frame.round >= self._window.stop:
            self._early[sender].append(frame)
            return []
        sends = self._process(sender, frame, now)
        if frame.round == self._awaited_round:
            self._waits.note(sender, now)
            if self._arrivals is not None and 1 <= frame.hop <= self._bundle.timing.hops:
                self._arrivals.setdefault((sender, frame.hop), now - self._released)
            sends += self._finish_if_delivered(frame.round, now)
        return sends

    def _begin(self, release: Release, now: float) -> list[Send]:
        round = release.round
        self._awaited_round = round
        self._last_begun = round
        self._last_round = release.last_round
        self._released = now
        self._waits.begin(round, now)
        self._arrivals = {(self._bundle.index, 1): 0.0} if self._wanted.arrivals else None
        self._move_window(round, again=False)
        sends = self.outbox.send(round, 1, self._protocol.begin(round), now)
        for sender, frame in self._take_held():
            sends += self._process(sender, frame, now)
        return sends + self._finish_if_delivered(round, now)

    def _move_to(self, roster: Roster, inbox_state: InboxState | None) -> None:
        if roster.sync:
            if roster.round <= self._last_begun:
                # A retry: the values that it accepted may be why the round did not commit.
                self._protocol.retain(range(0), again=True)
            self._awaited_round = None
            self._first_round = roster.round
            self._move_window(roster.round, again=True)

    def _describe_edges(self, report: Report) -> None:
        arrivals = self._arrivals
        self._arrivals = None
        report.edges_s = self._edges_s
        report.accused.extend(self._protocol.take_accused())
        for (sender, hop), seconds in (arrivals or {}).items():
            report.arrivals.append(Arrival(sender=sender, hop=hop, seconds=seconds))

    def _take_held(self) -> list[tuple[int, Received]]:
        """The held frames that are now within the window, with their senders, oldest first."""
        due = []
        for sender, early in self._early.items():
            for _ in range(len(early)):
                frame = early.popleft()
                if frame.round in self._window:
                    due.append((sender, frame))
                elif frame.round >= self._window.stop:
                    early.append(frame)
        return sorted(due, key=lambda held: held[1].round)

    def _move_window(self, round: int, again: bool) -> None:
        newest = max(round, min(round + self._ahead, self._last_round))
        self._window = range(max(round - self._span, self._first_round), newest + 1)
        self._protocol.retain(self._window, again)

    def _process(self, sender: int, frame: Received, now: float) -> list[Send]:
        legs = frame.legs
        messages = frame.messages(len(legs), 1, *self._protocol.value_sizes)
        if not messages or max(legs) >= self._protocol.legs_from(sender):
            return []
        copies = zip(legs, (value for (value,) in messages), strict=True)
        onward = self._protocol.receive(sender, frame.round, copies)
        return self.outbox.send(frame.round, *onward, now) if onward else []

    def _finish_if_delivered(self, round: int, now: float) -> list[Send]:
        if (values := self._protocol.delivered(round)) is None:
            return []
        self._awaited_round = None
        self._values = values
        self._edges_s = now - self._released
        self._waits.end_hop(now)  # the whole round counts as one
        if not (last := self._protocol.conclude(round)):
            return []
        number, hop = last
        if self._arrivals is not None:
            self._arrivals[self._bundle.index, number] = self._edges_s
        return self.outbox.send(round, number, hop, now)
