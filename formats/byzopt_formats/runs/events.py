"""What happens in a run, as typed events: the lines of `events.jsonl`.

Code decides by an event's type and fields. `describe` is the only place that turns one into text.
"""

from enum import StrEnum
from typing import NamedTuple, assert_never

from msgspec import Struct

from byzopt_formats.runs.result import Verdict
from byzopt_model.errors import counted
from byzopt_model.faults import COORDINATOR_NAME

_NAMES_SHOWN = 8


class Cause(StrEnum):
    """Why an agent is out of sync, unreachable or lost."""

    NEVER_CONNECTED = "never_connected"
    SCRIPTED = "scripted"
    STREAM_CLOSED = "stream_closed"
    RECONNECTED = "reconnected"
    RESTARTED = "restarted"
    TIMEOUT = "timeout"
    INVALID_MESSAGE = "invalid_message"
    FAILURE = "failure"
    EXITED = "exited"
    STOPPED = "stopped"
    OUT_OF_SYNC = "out_of_sync"
    LAGGING = "lagging"
    FAILED_CATCH_UP = "failed_catch_up"
    FRAMES_MISSING = "frames_missing"
    UNKNOWN = "unknown"


_CAUSES = {
    Cause.NEVER_CONNECTED: "it had not connected",
    Cause.SCRIPTED: "as scripted",
    Cause.STREAM_CLOSED: "its stream closed",
    Cause.RECONNECTED: "its stream broke",
    Cause.RESTARTED: "it was restarted",
    Cause.TIMEOUT: "it did not answer",
    Cause.INVALID_MESSAGE: "it sent an invalid message",
    Cause.FAILURE: "it reported a failure",
    Cause.EXITED: "it exited",
    Cause.STOPPED: "its process was stopped",
    Cause.OUT_OF_SYNC: "it was out of sync",
    Cause.LAGGING: "it fell behind",
    Cause.FAILED_CATCH_UP: "it did not adopt the committed state",
    Cause.FRAMES_MISSING: "its frames did not arrive",
    Cause.UNKNOWN: "the cause was not recorded",
}


class Reason(NamedTuple):
    """A cause, with a more specific text if there is one, such as a plugin's error."""

    cause: Cause
    detail: str = ""

    def __str__(self) -> str:
        return self.detail or _CAUSES[self.cause]


class BaseEvent(Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="kind"):
    """The event log fills in `round` and `time`. An agent is given by its name."""

    round: int = -1
    time: float = -1.0
    """Seconds since the first round began. The clock stands still while a run is interrupted."""


class Started(BaseEvent, frozen=True, tag="started"):
    pass


class Resumed(BaseEvent, frozen=True, tag="resumed"):
    """The run continues from the checkpoint of `round`. Any later rounds are run again."""


class FaultEvent(BaseEvent, frozen=True):
    """A member is an agent's name, or `coordinator`."""

    fault: str
    agent: str | None = None
    """The member affected. For a cut, the sender."""
    to: str | None = None
    groups: list[list[str]] | None = None
    """Of a partition."""
    id: int | None = None
    """Only an unannounced fault has one. Its `fault` and `healed` events share it."""
    for_s: float | None = None
    """The planned duration of an unannounced fault, if it has one."""
    injected: bool = False
    """Whether it came from `byzopt inject`, and not from the scenario."""


class Fault(FaultEvent, frozen=True, tag="fault"):
    """A fault begins."""


class Healed(FaultEvent, frozen=True, tag="healed"):
    """A fault ends."""


class Out(BaseEvent, frozen=True, tag="out"):
    """An agent no longer takes part in rounds."""

    agent: str
    cause: Cause
    detail: str = ""


class Recovered(BaseEvent, frozen=True, tag="recovered"):
    """An agent that was out takes part again."""

    agent: str


class Lost(BaseEvent, frozen=True, tag="lost"):
    """The coordinator no longer expects an agent back."""

    agent: str
    cause: Cause
    since: int
    """The round from which it is missing."""
    detail: str = ""


class Missed(BaseEvent, frozen=True, tag="missed"):
    """More than `f` agents did not get an agent's vector in a round that committed."""

    agent: str


class Unreachable(BaseEvent, frozen=True, tag="unreachable"):
    """More than `f` agents could not open their streams to an agent."""

    agent: str
    detail: str = ""


class Detected(BaseEvent, frozen=True, tag="detected"):
    """An agent has been shown to have lied."""

    agent: str


class Retry(BaseEvent, frozen=True, tag="retry"):
    """An attempt at the round did not commit."""

    attempt: int
    """Which one, counted from 1."""


class Fallback(BaseEvent, frozen=True, tag="fallback"):
    """An optimistic attempt did not commit, so the round goes on with full agreement."""

    gap: int
    """How many further rounds use full agreement."""


class Ended(BaseEvent, frozen=True, tag="ended"):
    verdict: Verdict
    detail: str = ""


Event = (
    Started
    | Resumed
    | Fault
    | Healed
    | Out
    | Recovered
    | Lost
    | Missed
    | Unreachable
    | Detected
    | Retry
    | Fallback
    | Ended
)


def reason_of(event: Out | Lost) -> Reason:
    return Reason(event.cause, event.detail)


def describe(event: Event) -> str:
    match event:
        case Started():
            return "the run started"
        case Resumed():
            return "the run resumed from its checkpoint"
        case Fault():
            return f"fault injected: {describe_fault(event)}{_duration(event)}"
        case Healed():
            return f"fault healed: {describe_fault(event)}"
        case Out():
            return f"agent {event.agent} is out ({reason_of(event)})"
        case Recovered():
            return f"agent {event.agent} is in sync again"
        case Lost():
            return f"agent {event.agent} was lost in round {event.since}: {reason_of(event)}"
        case Missed():
            return f"the frames of agent {event.agent} did not arrive"
        case Unreachable():
            return f"others could not reach agent {event.agent}: {event.detail}"
        case Detected():
            return f"agent {event.agent} was detected as Byzantine"
        case Retry():
            return f"attempt {event.attempt} at the round did not commit"
        case Fallback():
            further = counted(event.gap, "further round")
            return f"the round fell back to full agreement, which {further} will use"
        case Ended():
            outcome = f"the run ended as {event.verdict}"
            return f"{outcome}: {event.detail}" if event.detail else outcome
        case _:
            assert_never(event)


def describe_fault(event: FaultEvent) -> str:
    if event.groups:
        return f"{event.fault} into {' | '.join(map(_group, event.groups))}"
    if event.agent is None:
        return f"{event.fault} frames"
    if event.to is not None:
        return f"{event.fault} of the edge {event.agent} → {event.to}"
    noun = "isolation" if event.fault == "isolate" else event.fault
    if event.agent == COORDINATOR_NAME and event.id is not None:
        return f"{noun} of the coordinator"
    return f"{noun} of agent {event.agent}"


def _group(members: list[str]) -> str:
    shown = ", ".join(members[:_NAMES_SHOWN])
    others = len(members) - _NAMES_SHOWN
    return f"{shown} and {others} more" if others > 0 else shown


def _duration(event: Fault) -> str:
    return f", for {event.for_s:g} s" if event.for_s else ""
