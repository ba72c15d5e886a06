"""What a coordinator and its launcher say to each other: one JSON object to a line."""

from typing import Literal

from msgspec import Struct, json

Verb = Literal["start", "kill", "pause", "resume", "isolate", "rejoin"]


class Listening(Struct, tag=True):
    """From the coordinator: agents may start now."""

    address: str


class Progress(Struct, tag=True):
    """From the coordinator."""

    round: int
    error: float | None


class Act(Struct, tag=True):
    """From the coordinator: do this to an agent's process or container. It waits for `Done`."""

    verb: Verb
    agent: int


class Done(Struct, tag=True):
    """From the launcher: the act has taken effect."""


class Gone(Struct, tag=True):
    """From the launcher: an agent has exited unasked."""

    agent: int
    why: str


class Stop(Struct, tag=True):
    """From the launcher: end the run as interrupted. The end of its input means the same."""


Line = Listening | Progress | Act | Done | Gone | Stop


def to_line(message: Line) -> bytes:
    return json.encode(message) + b"\n"


def from_line(line: bytes) -> Line:
    message: Line = json.decode(line, type=Line)
    return message
