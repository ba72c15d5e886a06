"""Watches every outbox and inbox of a simulation during one round, and changes nothing.

It records facts only: what was to be sent, what left, when it arrived, and what was taken.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from byzopt_agent.agent import Agent
from byzopt_agent.assembly import assemble
from byzopt_agent.frames import parse
from byzopt_agent.inbox import Inbox
from byzopt_agent.outbox import Send
from byzopt_agent.rounds import TimedAgent
from byzopt_algorithms.protocol import ArrivalProtocol, Hop, HopMessages, Message, Value
from byzopt_model.bundle import AgentBundle
from byzopt_proto.wire_pb2 import Order

Edge = tuple[int, int]


@dataclass(eq=False)
class Packet:
    """One byte string on one edge. Only an adversary sends any but the honest frame."""

    data: bytes
    departed: float
    due: float | None = None
    """When the link will deliver it. None if the link is cut."""
    arrived: float | None = None
    needed: set[int] = field(default_factory=set)
    """Without deadlines: the legs whose copies the receiver forwarded or counted."""


class Sending(NamedTuple):
    """One agent's frames of one hop."""

    sender: int
    number: int
    honest: Hop
    time: float
    packets: dict[int, list[Packet]]
    """By receiver."""


class Posting(NamedTuple):
    """One agent's part in an ideal broadcast."""

    sender: int
    number: int
    honest: Hop
    time: float
    message: Message | None


class Taking(NamedTuple):
    """The end of a hop with a deadline, at one receiver."""

    time: float
    received: HopMessages
    ignored: frozenset[int]
    """The senders that it did not wait for."""
    waited: bool
    """False if it needed no frame at all."""


@dataclass
class Attempt:
    epoch: int
    released: set[int] = field(default_factory=set)
    sendings: list[Sending] = field(default_factory=list)
    takings: dict[tuple[int, int], Taking] = field(default_factory=dict)
    """By receiver and hop."""
    postings: list[Posting] = field(default_factory=list)
    answers: dict[tuple[int, int], float] = field(default_factory=dict)
    """By receiver and hop: when an ideal broadcast delivered."""


class Observer:
    """Pass its `assemble` to a simulation."""

    def __init__(self, round: int, n: int) -> None:
        self.round = round
        self.now = 0.0
        self.packets: dict[Edge, list[Packet]] = defaultdict(list)
        """Those of the round, and any that an adversary sent earlier with its number."""
        self._attempts: dict[int, Attempt] = {}
        self._behind = set(range(n))

    @property
    def attempts(self) -> list[Attempt]:
        return [attempt for attempt in self._attempts.values() if attempt.released]

    @property
    def is_complete(self) -> bool:
        """Whether every agent has moved on, and no frame of the round is on its way."""
        packets = (packet for edge in self.packets.values() for packet in edge)
        in_flight = any(each.due is not None and each.arrived is None for each in packets)
        return not (self._behind or in_flight)

    def assemble(self, bundle: AgentBundle) -> Agent:
        agent = assemble(bundle)
        _Probe(self, bundle, agent)
        return agent

    def attempt_in(self, epoch: int) -> Attempt:
        """Each retry, and each start of the coordinator, has an epoch of its own."""
        return self._attempts.setdefault(epoch, Attempt(epoch))

    def note_release(self, agent: int, round: int, epoch: int) -> None:
        if round == self.round:
            self.attempt_in(epoch).released.add(agent)
            self._behind.add(agent)
        elif round > self.round:
            self._behind.discard(agent)


def _intercept(owner: object, method: str, hook: Callable[..., Any]) -> None:
    """From now on, calls go to `hook`, which gets the original method as its first argument."""
    setattr(owner, method, partial(hook, getattr(owner, method)))


class _Probe:
    """The observer's hooks in one agent."""

    def __init__(self, observer: Observer, bundle: AgentBundle, agent: Agent) -> None:
        self._observer = observer
        self._me = bundle.index
        self._is_byzantine = bundle.corruption is not None
        self._agent = agent
        self._inbox: Inbox | None = None
        self._epoch = 0
        self._round = -1
        self._hop = 0
        self._departures: list[Send] = []
        _intercept(agent, "execute", self._execute)
        _intercept(agent, "receive", self._receive)
        _intercept(agent, "expire", self._on_clock)
        _intercept(agent, "set_open", self._on_clock)
        _intercept(agent.outbox, "send", self._send)
        _intercept(agent.outbox, "_frames", self._frames)
        if isinstance(agent, TimedAgent):
            _intercept(agent.outbox, "post", self._post)
            _intercept(agent, "finish_post", self._finish_post)
        if isinstance(protocol := agent._protocol, ArrivalProtocol):
            _intercept(protocol, "receive", partial(self._receive_copies, protocol))

    def _on_clock(self, call: Callable[..., list[Send]], *arguments: Any) -> list[Send]:
        """A driver passes the time last."""
        self._observer.now = arguments[-1]
        return call(*arguments)

    def _execute(self, execute: Callable[..., list[Send]], order: Order, now: float) -> list[Send]:
        # Not at assembly, after which a replay puts in an inbox of its own.
        if isinstance(self._agent, TimedAgent) and self._agent.inbox is not self._inbox:
            self._inbox = self._agent.inbox
            _intercept(self._inbox, "take", partial(self._take, self._inbox))
        if order.HasField("roster"):
            self._epoch = order.roster.epoch
        else:
            self._observer.note_release(self._me, order.release.round, self._epoch)
        return self._on_clock(execute, order, now)

    def _frames(self, frames: Callable[..., list[Send]], *arguments: Any) -> list[Send]:
        """Here frames have passed the adversary, but no link has dropped or delayed them yet."""
        self._departures = frames(*arguments)
        return self._departures

    def _send(
        self, send: Callable[..., list[Send]], round: int, number: int, hop: Hop, now: float
    ) -> list[Send]:
        observer = self._observer
        self._hop = number
        sends = send(round, number, hop, now)
        if round == observer.round:
            packets: dict[int, list[Packet]] = {to: [] for to in hop.messages}
            for to, packet in _packets(self._departures, sends):
                packets[to].append(packet)
                observer.packets[self._me, to].append(packet)
            sending = Sending(self._me, number, hop, now, packets)
            observer.attempt_in(self._epoch).sendings.append(sending)
        elif self._is_byzantine and round < observer.round:
            for to, packet in _packets(self._departures, sends):
                if (frame := parse(packet.data)) and frame.round == observer.round:
                    observer.packets[self._me, to].append(packet)
        return sends

    def _post(
        self, post: Callable[..., Message | None], round: int, number: int, hop: Hop, now: float
    ) -> Message | None:
        self._round = round
        self._hop = number
        message = post(round, number, hop, now)
        if round == self._observer.round:
            posting = Posting(self._me, number, hop, now, message)
            self._observer.attempt_in(self._epoch).postings.append(posting)
        return message

    def _finish_post(self, finish: Callable[..., list[Send]], *arguments: Any) -> list[Send]:
        if self._round == self._observer.round:
            self._observer.attempt_in(self._epoch).answers[self._me, self._hop] = arguments[-1]
        return self._on_clock(finish, *arguments)

    def _receive(
        self, receive: Callable[..., list[Send]], sender: int, data: bytes, now: float
    ) -> list[Send]:
        packets = self._observer.packets.get((sender, self._me), ())
        waiting = (each for each in packets if each.arrived is None and each.data == data)
        due = (each for each in waiting if each.due is not None and each.due <= now)
        # Without deadlines, attempts send the same bytes. The earlier one's may have been lost.
        if packet := max(due, key=lambda each: each.departed, default=None):
            packet.arrived = now
        return self._on_clock(receive, sender, data, now)

    def _take(self, inbox: Inbox, take: Callable[[Hop], HopMessages], hop: Hop) -> HopMessages:
        observer = self._observer
        if inbox.round != observer.round:
            return take(hop)
        ignored = frozenset(inbox.unused)
        received = take(hop)
        taking = Taking(observer.now, received, ignored, bool(hop.expected))
        observer.attempt_in(self._epoch).takings[self._me, self._hop] = taking
        return received

    def _receive_copies(
        self,
        protocol: ArrivalProtocol,
        receive: Callable[..., object],
        sender: int,
        round: int,
        copies: Iterable[tuple[int, Value]],
    ) -> object:
        if round == self._observer.round:
            copies = list(copies)
            for number, value in copies:
                if value and protocol.needs(sender, round, number):
                    self._mark_needed(sender, number, value, protocol.value_sizes)
        return receive(sender, round, copies)

    def _mark_needed(self, sender: int, number: int, value: Value, sizes: Sequence[int]) -> None:
        """An agent may hold a frame back, so this need not be the one that arrived last."""
        for packet in self._observer.packets[sender, self._me]:
            frame = parse(packet.data) if packet.arrived is not None else None
            if frame is None or frame.round != self._observer.round or number in packet.needed:
                continue
            messages = frame.messages(len(frame.legs), 1, *sizes) or ()
            if (number, (value,)) in zip(frame.legs, messages, strict=False):
                packet.needed.add(number)
                return


def _packets(departures: Sequence[Send], sends: Sequence[Send]) -> Iterable[tuple[int, Packet]]:
    """Each with its receiver. A link carries all of a hop's frames, in order, or none."""
    arrivals: dict[int, deque[float]] = defaultdict(deque)
    for to, _, due in sends:
        arrivals[to].append(due)
    for to, data, departed in departures:
        yield to, Packet(data, departed, arrivals[to].popleft() if arrivals[to] else None)
