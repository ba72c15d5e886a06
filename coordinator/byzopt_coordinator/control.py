"""What a coordinator and its launcher say to each other: one JSON object to a line."""

from typing import Literal

from msgspec import Struct, json

from byzopt_formats.runs.injections import Answer
from byzopt_model.fault_requests import FaultRequest
from byzopt_model.faults import Span

Verb = Literal["start", "kill", "pause", "resume", "isolate", "rejoin"]


class Listening(Struct, tag=True):
    """From the coordinator: agents may start now."""

    address: str


class Progress(Struct, tag=True):
    """From the coordinator."""

    round: int
    error: float | None
    waiting: str = ""
    """What the run is waiting for, as text, if it is stalled."""


class Act(Struct, tag=True):
    """From the coordinator: do this to an agent's process or container. It waits for `Done`."""

    verb: Verb
    agent: int


class Spans(Struct, tag=True):
    """From the coordinator: all unannounced faults, in seconds from now. It waits for `Done`."""

    spans: list[Span]


class Inject(Struct, tag=True):
    """From the launcher: a request of `byzopt inject`."""

    token: str
    fault: FaultRequest


class Injected(Struct, tag=True):
    """From the coordinator."""

    token: str
    answer: Answer


class Failed(Struct, tag=True):
    """From the coordinator: it is exiting, and could not write why into the run's folder."""

    reason: str


class Done(Struct, tag=True):
    """From the launcher: the act, or the spans, have taken effect."""


class Gone(Struct, tag=True):
    """From the launcher: an agent has exited unexpectedly, or has been stopped for too long."""

    agent: int
    why: str
    exited: bool = True


class Stop(Struct, tag=True):
    """From the launcher: end the run as interrupted. The end of its input means the same."""


ControlMessage = (
    Listening | Progress | Act | Spans | Inject | Injected | Failed | Done | Gone | Stop
)


def to_line(message: ControlMessage) -> bytes:
    return json.encode(message) + b"\n"


def from_line(line: bytes) -> ControlMessage:
    message: ControlMessage = json.decode(line, type=ControlMessage)
    return message
