"""What a run ends with: `result.json`."""

from typing import Literal

from msgspec import Struct

FORMAT = 1

Verdict = Literal["solved", "unsolved", "violated", "interrupted", "failed"]

EXIT_STATUS: dict[Verdict, int] = {
    "solved": 0,
    "unsolved": 1,
    "violated": 1,
    "failed": 3,
    "interrupted": 130,
}


class Violation(Struct):
    round: int
    agents: list[str]
    what: str


class Outcome(Struct, kw_only=True):
    """A figure that is unknown, or not finite, is null."""

    format: int = FORMAT
    verdict: Verdict
    reason: str | None
    """Why it failed, or which guarantee broke."""
    violation: Violation | None
    unmet: list[str]
    notes: list[str]
    algorithm: str
    guaranteed: bool
    """Whether everything held that the algorithm's invariants assume."""
    rounds: int
    solved_at: int | None
    solved_s: float | None
    resumed_from: int | None
    estimates: dict[str, list[float | None]]
    coordinates: list[str]
    optimum: list[float | None]
    error: float | None
    disagreement: float | None
    faulty: list[str]
    accused: list[str]
    lost: list[str]
    """Those of the faulty that nobody scripted to go."""
    late_frames: int
    round_ms: dict[str, float | None]
    spent_s: dict[str, float]
    startup_s: float | None
    seconds: float
    frames: int
    bytes: int
