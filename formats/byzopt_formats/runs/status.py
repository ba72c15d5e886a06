"""`status.json`: each agent's current status, and the latest events as text.

It exists to be watched. No result, resume or replay depends on it.
"""

from enum import StrEnum
from typing import Literal

from msgspec import Struct

from byzopt_formats.runs.result import FORMAT


class AgentStatus(StrEnum):
    """The values are part of the released format."""

    IN_SYNC = "in step"
    OUT = "out"
    CATCHING_UP = "catching up"
    DETECTED = "caught"


STATUS_LABELS = {
    AgentStatus.IN_SYNC: "in sync",
    AgentStatus.OUT: "out",
    AgentStatus.CATCHING_UP: "catching up",
    AgentStatus.DETECTED: "detected",
}
"""What the reader sees, as opposed to the stored values."""


class StatusLine(Struct):
    round: int
    text: str


class Status(Struct):
    rounds: int
    """How many the run is to have."""
    phase: Literal["starting", "running", "ended"] = "starting"
    waiting: str = ""
    """What the run is waiting for, as text, if it is stalled."""
    agents: dict[str, AgentStatus] = {}
    """Those that are detected, or not in sync."""
    events: list[StatusLine] = []
    """The latest, oldest first."""
    format: int = FORMAT
