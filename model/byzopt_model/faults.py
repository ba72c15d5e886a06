"""Unannounced faults: what each does to members and links, and for how long.

Only the transport knows of them. Every runtime imposes them by this one model.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NoReturn

from msgspec import Struct

from byzopt_model.network.packet_loss import RETRANSMISSION_FLOOR_S

THE_COORDINATOR = -1
"""Stands for the coordinator where an agent's index is expected."""

COORDINATOR_NAME = "coordinator"
"""Its name as the target of a fault, unless an agent has that name."""

FaultKind = Literal["partition", "cut", "isolate", "pause", "kill", "restart"]
ProcessState = Literal["running", "paused", "down"]

Crash = Callable[[bool], NoReturn]
"""Ends this member's process as a kill would. Given True, a new one takes its place."""

KEEPALIVE_S = 10.0
"""gRPC's ping interval and timeout. A stream that is silent for so long is dialled again."""

RECONNECT_GRACE_S = 0.5
"""With recovery, a sender has this long to reopen a broken stream before it counts as closed."""

REDIAL_S = 0.5
"""The mean wait for a connection once packets pass again: TCP repeats its SYN every second."""


class UnannouncedFault(Struct, frozen=True, omit_defaults=True):
    kind: FaultKind
    member: int | None = None
    """The member affected. For a cut, the sender."""
    to: int | None = None
    groups: tuple[tuple[int, ...], ...] = ()
    at_s: float | None = None
    """Seconds from the start of the first round."""
    round: int | None = None
    """Or else the round at whose first release it begins."""
    for_s: float | None = None
    """None if it lasts to the end of the run."""

    @property
    def stops_process(self) -> bool:
        return self.kind in ("pause", "kill", "restart")

    @property
    def members(self) -> set[int]:
        named = {self.member, self.to}.union(*self.groups)
        return {member for member in named if member is not None}

    @property
    def effect_s(self) -> float:
        """How long its effect lasts. Traffic flows again only once TCP next retransmits it."""
        if self.for_s is None:
            return math.inf
        if self.stops_process:
            return self.for_s
        redialled_s = max(self.for_s, KEEPALIVE_S) + REDIAL_S
        retransmitted_s = 0.0
        while retransmitted_s < self.for_s:
            retransmitted_s = round(2 * retransmitted_s + RETRANSMISSION_FLOOR_S, 6)
        return min(retransmitted_s, redialled_s)

    def blocks(self, sender: int, receiver: int) -> bool:
        match self.kind:
            case "cut":
                return sender == self.member and receiver == self.to
            case "isolate":
                return self.member in (sender, receiver)
            case "partition":
                sides = [group for group in self.groups if sender in group or receiver in group]
                return len(sides) == 2
        return False


class Span(Struct, frozen=True):
    """When a fault is in effect, on the clock of whoever holds this."""

    id: int
    fault: UnannouncedFault
    begins: float
    ends: float | None

    def covers(self, now: float) -> bool:
        return self.begins <= now and (self.ends is None or now < self.ends)

    def shifted(self, seconds: float) -> "Span":
        ends = None if self.ends is None else self.ends + seconds
        return Span(self.id, self.fault, self.begins + seconds, ends)


class Conditions:
    """The state of processes and links that a set of spans adds up to."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self.spans: Sequence[Span] = list(spans)

    def blocks(self, sender: int, receiver: int, now: float) -> bool:
        return any(span.covers(now) and span.fault.blocks(sender, receiver) for span in self.spans)

    def state_of(self, member: int, now: float) -> ProcessState:
        kinds = {span.fault.kind for span in self.stopping(member) if span.covers(now)}
        if not kinds:
            return "running"
        return "paused" if kinds == {"pause"} else "down"

    def running_from(self, member: int, now: float) -> float:
        """The first moment from `now` on at which the member's process runs."""
        for span in sorted(self.stopping(member), key=lambda span: span.begins):
            if span.covers(now):
                now = math.inf if span.ends is None else span.ends
        return now

    def crashes(self, member: int, now: float) -> set[int]:
        """The ids of the kills and restarts of the member that have begun, however brief."""
        spans = self.stopping(member)
        return {span.id for span in spans if span.fault.kind != "pause" and span.begins <= now}

    def shifted(self, seconds: float) -> "Conditions":
        """On a clock that reads so much more. Members exchange spans relative to the present."""
        return Conditions(span.shifted(seconds) for span in self.spans)

    def stopping(self, member: int) -> list[Span]:
        """The spans that stop the member's process, at any time."""
        return [
            span for span in self.spans if span.fault.member == member and span.fault.stops_process
        ]

    def next_change(self, now: float) -> float:
        moments = (moment for span in self.spans for moment in (span.begins, span.ends))
        return min((each for each in moments if each is not None and each > now), default=math.inf)
