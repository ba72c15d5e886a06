"""Synchronous rounds: an agent whose hops have deadlines.

Guarantee: if the network and processing take less than `Δ`, no honest agent misses another's frame.

Hop `h` ends, at the latest, `h·Δ` after the agent received the release. However long a Byzantine
agent keeps it waiting, it thus sends its frames for hop `h+1` a full `Δ` before they are due.
Computation comes after the last hop and before the report, where no deadline runs. A user's code
may also run between hops, and `Δ` then includes the time that it needs.

An optimistic attempt suspends the round at its tentative output. A fallback is a second release,
from which the deadlines of the remaining hops count in the same way.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from byzopt_agent.agent import Agent
from byzopt_agent.inbox import Inbox, InboxState
from byzopt_agent.outbox import Outbox, Send
from byzopt_algorithms.broadcast.optimistic import digest_of
from byzopt_algorithms.protocol import (
    Agreed,
    BaseProtocol,
    Flow,
    Hop,
    HopMessages,
    Message,
    Tentative,
    Value,
    Work,
)
from byzopt_model.bundle import AgentBundle
from byzopt_model.network.links import NOTICEABLE_S
from byzopt_model.packing import pack
from byzopt_proto.wire_pb2 import Arrival, Release, Report, Roster


class _Suspended(NamedTuple):
    """A round after its optimistic attempt."""

    flow: Flow[list[Value]]
    state: object
    """The protocol's, before the tentative step."""


class TimedAgent(Agent):
    """Its rounds are a fixed number of hops, each with a deadline."""

    _protocol: BaseProtocol

    def __init__(self, bundle: AgentBundle, protocol: BaseProtocol, outbox: Outbox) -> None:
        self.inbox = Inbox(bundle.senders, bundle.timing, bundle.start.nbytes)
        super().__init__(bundle, protocol, outbox)
        self.min_deadline_s = 0.0
        """A floor on `Δ`, so that a replay awaits every frame. Adversaries see the true `Δ`."""
        self.offload: Callable[[Work], None] | None = None
        """If set, it runs a protocol's work elsewhere, and then calls `finish_work`."""
        self.post: Callable[[Message | None], None] | None = None
        """The simulator's ideal broadcast, which answers by calling `finish_post`."""
        self._paused: Flow[list[Value]] | None = None
        """A round that waits for either of those to call back."""
        self._deadline = math.inf
        self._hop_number = 0
        self._hops_before_release = 0
        self._is_optimistic = False
        self._suspended: _Suspended | None = None
        self._received_digest = b""
        self._released = self._edges_s = 0.0
        self._is_adaptive = bool(bundle.recovery and bundle.recovery.adaptive)
        self._heard_s = 0.0
        """When the first hop awaited only `f` senders. Byzantine ones cannot delay that."""
        self._running: tuple[Flow[list[Value]], Hop] | None = None
        self._arrivals: dict[tuple[int, int], float] | None = None
        """Arrival times by sender and hop, if the coordinator wants them."""
        self._timed_out = False
        self._slow_after = math.inf
        self._slow: set[int] = set()

    @property
    def idle(self) -> bool:
        return self._running is None and self._paused is None

    @property
    def protocol(self) -> BaseProtocol:
        return self._protocol

    @property
    def broadcasts(self) -> Sequence[Agreed]:
        """Those of the round whose hops are over, until it is computed."""
        return () if self._values is None else self._protocol.broadcasts(self._values)

    def next_timeout(self, now: float) -> float:
        """While `Δ` stays the same, no deadline that is set later falls before this.

        So a driver needs one timer, and seldom moves it. The hop's own deadline would not work:
        that of a late hop can fall after the first deadline of the next round.
        """
        return min(self._deadline, now + self._hop_s)

    def receive(self, sender: int, data: bytes, now: float) -> list[Send]:
        awaited = sender in self.inbox.awaited
        frame = self.inbox.receive(sender, data)
        if self._arrivals is not None and frame is not None and frame.round == self._round:
            self._arrivals.setdefault((sender, frame.hop), now - self._released)
        if awaited and now > self._released:
            self._waits.note(sender, now)
            if self._hop_number == 1:
                self._time_first_frame(sender, now)
        return [] if self.inbox.awaited else self._advance(now)

    def set_open(self, sender: int, open: bool, now: float) -> list[Send]:
        if not open and sender in self.inbox.awaited:
            self._waits.note(sender, now)
        self.inbox.set_open(sender, open)
        return self._advance(now)

    def expire(self, now: float) -> list[Send]:
        if now >= self._deadline:
            self._timed_out = True
            if self._hop_number == 1 and len(self.inbox.awaited) > self._bundle.f:
                self._heard_s = now - self._released
            for sender in self.inbox.awaited:
                self._waits.note(sender, now)
            self.inbox.awaited.clear()
        return self._advance(now)

    def finish_work(self, now: float) -> list[Send]:
        return self._unpause({}, now)

    def finish_post(self, received: HopMessages, last: int, now: float) -> list[Send]:
        """`last` is the agent that the broadcast waited for. A report may name only neighbours."""
        if last in self._bundle.senders:
            self._waits.note(last, now)
        self._waits.end_hop(now)
        return self._unpause(received, now)

    def compute(self) -> None:
        if self._suspended and self._values is not None:
            self._received_digest = digest_of(self._values)
        super().compute()

    def _begin(self, release: Release, now: float) -> list[Send]:
        self._released = now
        self._is_optimistic = release.optimistic
        self._waits.begin(self._round, now)
        self._arrivals = {} if self._wanted.arrivals else None
        suspended = self._suspended
        self._suspended = None
        if release.fallback:
            assert suspended
            return self._fall_back(suspended, release, now)
        self._hop_number = self._hops_before_release = 0
        self._timed_out = False
        self._heard_s = 0.0
        self._slow_after = now + self._bundle.timing.transit_s + NOTICEABLE_S
        self.inbox.begin(self._round, release.absent, release.returned)
        return self._resume(self._protocol.communicate(), None, now) + self._advance(now)

    def _fall_back(self, suspended: _Suspended, release: Release, now: float) -> list[Send]:
        self._protocol.restore(pack(suspended.state))
        self._step_reporter.forget()
        self._hops_before_release = self._hop_number
        self.inbox.exclude(release.absent, self._hop_number + 1)
        return self._resume(suspended.flow, {}, now) + self._advance(now)

    def _move_to(self, roster: Roster, inbox_state: InboxState | None) -> None:
        self.inbox.epoch = roster.epoch
        if roster.sync:
            self._running = self._paused = self._suspended = None
            self._deadline = math.inf
            self.inbox.clear()
        if inbox_state:
            self.inbox.restore(inbox_state)
        self.inbox.skip_to(roster.round)

    @property
    def snapshot_outdated(self) -> bool:
        return self.inbox.snapshot_outdated

    def _save_inbox(self) -> InboxState:
        return self.inbox.save()

    def _describe_edges(self, report: Report) -> None:
        inbox = self.inbox
        arrivals = self._arrivals
        self._arrivals = None
        report.edges_s = self._edges_s
        report.waited_out = self._timed_out
        if self._suspended:
            report.received = self._received_digest
        if self._is_adaptive:
            report.heard_s = self._heard_s
        if inbox.unused or inbox.tardy or self._slow:
            report.unused.update(inbox.unused)
            report.tardy.extend(inbox.tardy)
            # If more than f seem slow, it was this agent that was early.
            if len(self._slow) <= self._bundle.f:
                report.slow.extend(self._slow)
            inbox.tardy = set()
            self._slow = set()
        for (sender, hop), seconds in (arrivals or {}).items():
            report.arrivals.append(Arrival(sender=sender, hop=hop, seconds=seconds))

    @property
    def _hop_s(self) -> float:
        return max(self.deadline_s, self.min_deadline_s) + self._bundle.timing.work_s

    def _time_first_frame(self, sender: int, now: float) -> None:
        """Only the first hop shows who is slow: later, a sender may itself have waited."""
        awaited = self.inbox.awaited
        # The last f senders could otherwise set this time, by a late frame that settles nothing.
        if sender not in awaited and len(awaited) >= self._bundle.f:
            self._heard_s = now - self._released
        if now > self._slow_after:
            self._slow.add(sender)
        else:
            self._slow_after = max(self._slow_after, 2 * now - self._released)

    def _unpause(self, received: HopMessages, now: float) -> list[Send]:
        flow = self._paused
        self._paused = None
        return self._resume(flow, received, now) + self._advance(now) if flow else []

    def _advance(self, now: float) -> list[Send]:
        sends: list[Send] = []
        while self._running and not self.inbox.awaited:
            flow, hop = self._running
            self._waits.end_hop(now)
            sends += self._resume(flow, self.inbox.take(hop), now)
        return sends

    def _resume(
        self, flow: Flow[list[Value]], received: HopMessages | None, now: float
    ) -> list[Send]:
        """Up to its next hop, or to a step that the round must stop at."""
        self._running = None
        self._deadline = math.inf
        try:
            step = next(flow) if received is None else flow.send(received)
        except StopIteration as end:
            self._end_hops(end.value, now)
            return []
        if isinstance(step, Tentative):
            if not self._is_optimistic:
                return self._resume(flow, {}, now)
            self._suspend(flow, step.values, now)
        elif isinstance(step, Work):
            if not self.offload:
                step.run()
                return self._resume(flow, {}, now)
            self._paused = flow
            self.offload(step)
        elif step.is_posted:
            self._post(flow, step, now)
        else:
            return self._open_hop(flow, step, now)
        return []

    def _end_hops(self, values: list[Value], now: float) -> None:
        self._values = values
        self._edges_s = now - self._released

    def _suspend(self, flow: Flow[list[Value]], values: list[Value], now: float) -> None:
        me = self._bundle.index
        values[me] = self.outbox.as_delivered(values[me])
        self._end_hops(values, now)
        self._suspended = _Suspended(flow, self._protocol.state)

    def _post(self, flow: Flow[list[Value]], hop: Hop, now: float) -> None:
        """It needs no deadline, since no agent can delay its own post."""
        assert self.post, "only the simulator has an ideal broadcast"
        self._hop_number += 1
        message = self.outbox.post(self._round, self._hop_number, hop, now)
        self._paused = flow
        self.post(message)

    def _open_hop(self, flow: Flow[list[Value]], hop: Hop, now: float) -> list[Send]:
        self._running = (flow, hop)
        self._hop_number += 1
        hops = self._hop_number - self._hops_before_release
        self._deadline = self._released + hops * self._hop_s
        self.inbox.expect(self._hop_number, bool(hop.expected))
        if self._arrivals is not None:
            self._arrivals[self._bundle.index, self._hop_number] = now - self._released
        sends = self.outbox.send(self._round, self._hop_number, hop, now)
        for _, _, arrival in sends:
            if arrival > self._deadline:
                self.inbox.tardy.add(self._bundle.index)
        return sends
