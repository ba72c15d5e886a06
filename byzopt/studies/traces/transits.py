"""Turns what the observer saw on the edges into messages, and says what became of each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NamedTuple

from byzopt_agent.frames import parse
from byzopt_algorithms.broadcast.chains import Chain, chains_of
from byzopt_algorithms.protocol import NOTHING, Content, Hop, Leg, Message, Value
from byzopt_deploy.sim.observer import Attempt, Observer, Packet, Posting, Sending
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.vectors import COORDINATE

Kind = Literal["own", "echoes", "digests", "votes", "supplies"]


class Outcome(StrEnum):
    USED = "used"
    SURPLUS = "surplus"
    LATE = "late"
    BACKOFF = "backoff"
    MISSED = "missed"
    LOST = "lost"
    ABSENT = "absent"
    WITHHELD = "withheld"
    UNREADABLE = "unreadable"
    MISDATED = "misdated"
    DISPLACED = "displaced"


class Digest(bytes):
    """Stands for a vector that no agent holds."""


@dataclass(frozen=True, slots=True)
class Transit:
    """One message on one edge. Agents are indices, and times are in seconds."""

    hop: int
    exchange: int
    sender: int
    receiver: int
    leg: Leg
    kind: Kind
    chains: Sequence[Chain]
    values: Message
    """With each digest replaced by its vector. Empty for a frame that holds no message."""
    honest: Message
    changed: bool
    outcome: Outcome
    sent: float
    delayed: float
    """For how long an adversary held it back."""
    arrived: float | None
    is_digest: bool = False
    """Whether it only vouches for a vector that other paths of its fan carry."""

    @property
    def route(self) -> tuple[int, ...]:
        return self.leg.route or (self.sender, self.receiver)


def transits_of(
    observer: Observer, attempt: Attempt, bundle: CoordinatorBundle, replayed: bool
) -> list[Transit]:
    """By hop, sender and receiver."""
    reader = _Reader(observer, attempt, bundle, replayed)
    transits = [
        transit
        for sending in attempt.sendings
        for receiver in sending.packets
        for transit in reader.read_edge(sending, receiver)
    ]
    for posting in attempt.postings:
        transits += _posted(posting, attempt, len(bundle.agents))
    return sorted(transits, key=lambda each: (each.hop, each.sender, each.receiver))


def _posted(posting: Posting, attempt: Attempt, n: int) -> Iterator[Transit]:
    """An ideal broadcast is shown as a message to each other agent."""
    hop = posting.honest
    ((honest,),) = hop.messages.values()
    for receiver, (leg,) in hop.legs.items():
        arrived = attempt.answers.get((receiver, posting.number))
        outcome = Outcome.ABSENT if arrived is None else Outcome.USED
        yield Transit(
            hop=posting.number,
            exchange=hop.exchange(posting.number),
            sender=posting.sender,
            receiver=receiver,
            leg=leg,
            kind="own",
            chains=chains_of(hop, posting.number, n, posting.sender),
            values=posting.message or (NOTHING,) * hop.width,
            honest=honest,
            changed=posting.message != honest,
            outcome=outcome if posting.message else Outcome.WITHHELD,
            sent=posting.time,
            delayed=0.0,
            arrived=arrived if posting.message else None,
        )


class _Contents(NamedTuple):
    """What a packet holds, as its receiver would read it."""

    messages: Sequence[tuple[int, Message]] | None
    """Each with the number of its leg on the edge. None if it is unreadable."""
    misdated: bool = False


class _Reader:
    def __init__(
        self, observer: Observer, attempt: Attempt, bundle: CoordinatorBundle, replayed: bool
    ) -> None:
        self._observer = observer
        self._attempt = attempt
        self._bundle = bundle
        self._replayed = replayed
        self._vectors: dict[Value, Value] = {}
        """By digest."""
        self._legs: dict[tuple[int, int], dict[int, Leg]] = defaultdict(dict)
        """Without deadlines: by edge and number, since an adversary may send on any of them."""
        for sending in attempt.sendings:
            hop = sending.honest
            self._vectors |= hop.vectors or {}
            for to, numbers in (hop.numbers or {}).items():
                self._legs[sending.sender, to] |= zip(numbers, hop.legs[to], strict=True)

    def read_edge(self, sending: Sending, receiver: int) -> Iterator[Transit]:
        hop = sending.honest
        numbers = hop.numbers[receiver] if hop.numbers else range(len(hop.legs[receiver]))
        legs = self._legs[sending.sender, receiver] or dict(enumerate(hop.legs[receiver]))
        honest = dict(zip(numbers, hop.messages[receiver], strict=True))
        blank = (NOTHING,) * hop.width
        packets = sending.packets[receiver]
        taken = self._taken(sending, receiver, honest)
        if taken and taken not in packets:  # it was sent ahead of its hop
            packets = [taken, *packets]
        unsent = dict(honest)

        def transit(
            number: int | None, values: Message, outcome: Outcome, packet: Packet | None
        ) -> Transit:
            leg = Leg(sending.sender, receiver) if number is None else legs[number]
            truth = () if number is None else honest.get(number, blank)
            exchange = hop.exchange(sending.number)
            chains = (
                chains_of(hop, sending.number, len(self._bundle.agents), leg.source)
                if truth
                else ()
            )
            departed = packet.departed if packet else sending.time
            is_extra = packet is not None and packet is not packets[0]
            return Transit(
                hop=sending.number,
                exchange=exchange,
                sender=sending.sender,
                receiver=receiver,
                leg=leg,
                kind=self._kind(hop.content, hop.stage(sending.number)),
                chains=chains,
                values=self._resolved(values, hop),
                honest=self._resolved(truth, hop),
                changed=values != truth or outcome in _FORGED or is_extra,
                outcome=outcome,
                sent=departed,
                delayed=max(0.0, departed - sending.time),
                arrived=self._arrival(packet),
                is_digest=hop.some_digests and any(map(hop.is_digest, values)),
            )

        for packet in packets:
            contents = self._contents(sending, receiver, packet, honest)
            messages = contents.messages
            if messages is None:
                messages = [(number, blank) for number in honest]
            for number, values in messages:
                unsent.pop(number, None)
                used = packet is taken or number in packet.needed
                outcome = (
                    Outcome.USED if used else self._why_unused(sending, receiver, packet, contents)
                )
                yield transit(number, values, outcome, packet)
            if not messages and packet is not taken:
                # A frame without messages matters only if it makes its sender miss the hop.
                outcome = self._why_unused(sending, receiver, packet, contents)
                if outcome in (*_FORGED, Outcome.LATE, Outcome.LOST):
                    yield transit(None, (), outcome, packet)
        for number in unsent:
            yield transit(number, blank, Outcome.WITHHELD, None)
        if not packets and not honest:
            yield transit(None, (), Outcome.WITHHELD, None)

    def _taken(self, sending: Sending, receiver: int, honest: dict[int, Message]) -> Packet | None:
        """With deadlines: the packet that the receiver used for this hop."""
        taking = self._attempt.takings.get((receiver, sending.number))
        if taking is None or sending.sender not in taking.received:
            return None
        if sending.sender not in self._bundle.script.adversaries:
            return sending.packets[receiver][0]
        messages = list(enumerate(taking.received[sending.sender]))
        packets = self._observer.packets[sending.sender, receiver]
        arrived = (packet for packet in packets if packet.arrived is not None)
        wanted = _Contents(messages)
        matching = (p for p in arrived if self._contents(sending, receiver, p, honest) == wanted)
        return next(matching, None)

    def _contents(
        self, sending: Sending, receiver: int, packet: Packet, honest: dict[int, Message]
    ) -> _Contents:
        bundle = self._bundle
        if sending.sender not in bundle.script.adversaries:
            return _Contents(list(honest.items()))  # which saves a copy of every long vector
        hop = sending.honest
        frame = parse(packet.data) if len(packet.data) <= bundle.timing.frame_bytes else None
        if frame is None:
            return _Contents(None)
        misdated = frame.round != self._observer.round
        if bundle.algorithm.synchronous:
            numbers = list(honest)
            readable = 1 <= frame.hop <= bundle.timing.hops
            epoch = self._attempt.epoch
            misdated |= frame.hop != sending.number or (epoch > 0 and frame.epoch not in (0, epoch))
        else:
            numbers = frame.legs
            readable = bool(numbers) and self._legs[sending.sender, receiver].keys() >= {*numbers}
        if not readable:
            return _Contents(None)
        sizes = hop.value_sizes(bundle.goal.dimension * COORDINATE.itemsize)
        messages = frame.messages(len(numbers), hop.width, *sizes)
        if messages is None:
            return _Contents(None, misdated)
        return _Contents(list(zip(numbers, messages, strict=True)), misdated)

    def _why_unused(
        self, sending: Sending, receiver: int, packet: Packet, contents: _Contents
    ) -> Outcome:
        if contents.misdated:
            return Outcome.MISDATED
        if contents.messages is None:
            return Outcome.UNREADABLE
        if receiver not in self._attempt.released:
            return Outcome.ABSENT
        arrived = self._arrival(packet)
        if arrived is None:
            return Outcome.LOST
        if not self._bundle.algorithm.synchronous:
            return Outcome.SURPLUS
        taking = self._attempt.takings.get((receiver, sending.number))
        if taking is None:
            return Outcome.ABSENT
        if not taking.waited:
            return Outcome.SURPLUS
        if sending.sender in taking.ignored:
            return Outcome.MISSED if self._replayed else Outcome.BACKOFF
        if packet is not sending.packets[receiver][0] or sending.sender in taking.received:
            return Outcome.DISPLACED
        is_honest = sending.sender not in self._bundle.script.adversaries
        return Outcome.LATE if is_honest or arrived > taking.time else Outcome.DISPLACED

    def _arrival(self, packet: Packet | None) -> float | None:
        """A frame that was still on its link when the observation ended arrives when it is due."""
        if packet is None:
            return None
        if packet.arrived is None and packet.due is not None and packet.due > self._observer.now:
            return packet.due
        return packet.arrived

    def _kind(self, content: Content, stage: int) -> Kind:
        if stage == 1 and content is not Content.VOTES:
            return "own"
        if content is Content.ECHOES and self._vectors:
            return "supplies"
        return _KINDS[content]

    def _resolved(self, message: Message, hop: Hop) -> Message:
        return tuple(
            self._vectors.get(value) or Digest(value) if value and hop.is_digest(value) else value
            for value in message
        )


_FORGED = (Outcome.WITHHELD, Outcome.UNREADABLE, Outcome.MISDATED)
_KINDS: dict[Content, Kind] = {
    Content.ECHOES: "echoes",
    Content.DIGESTS: "digests",
    Content.VOTES: "votes",
}
