"""The schema of `result.json`."""

from typing import Literal, TypedDict

from msgspec import Struct

from byzopt_model.decided import Decided
from byzopt_model.errors import listed
from byzopt_model.faults import COORDINATOR_NAME

FORMAT = 1

Verdict = Literal["solved", "finished", "unsolved", "violated", "interrupted", "failed"]

EXIT_STATUS: dict[Verdict, int] = {
    "solved": 0,
    "finished": 0,
    "unsolved": 1,
    "violated": 1,
    "failed": 3,
    "interrupted": 130,
}


class Violation(Struct):
    round: int
    agents: list[str]
    what: str

    def __str__(self) -> str:
        agents = f": {listed(self.agents)}" if self.agents else ""
        return f"in round {self.round}, {self.what}{agents}"


class HoldUp(Struct, frozen=True):
    """The member, or else the link, on which the rounds' critical paths spent the most time."""

    agent: str | None
    """Or the coordinator."""
    edge: tuple[str, str] | None
    """The sender and the receiver. Either may be the coordinator."""
    share: float
    """Of the time in rounds, from 0 to 1."""

    def __str__(self) -> str:
        if self.edge:
            return f"edge {' → '.join(self.edge)}"
        return (
            "the coordinator's links" if self.agent == COORDINATOR_NAME else f"agent {self.agent}"
        )


Figures = dict[str, float | None]
"""On the test rows: `loss`, and `accuracy` or `r2`."""


class Score(TypedDict, total=False):
    """The figures of the run's answer, and outside lockstep those of the honest agents' models."""

    loss: float | None
    accuracy: float | None
    r2: float | None
    worst: Figures
    mean: Figures
    by_agent: dict[str, Figures]


def figures_in(score: Score | None) -> Figures:
    """Those of the run's answer."""
    return {name: each for name, each in (score or {}).items() if isinstance(each, float | None)}


class PrivateTable(Struct, frozen=True):
    """What `agents` report of one. Nothing checks it."""

    file: str
    agents: list[str]
    rows: int
    """Those in use."""
    left_out: int


class RunResult(Struct, kw_only=True):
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
    """Whether everything held that the algorithm's invariants assume, and they are byzopt's own."""
    rounds: int
    solved_at: int | None
    solved_s: float | None
    resumed_from: int | None
    estimates: dict[str, list[float | None]]
    coordinates: list[str]
    answer: list[float | None] = []
    """The one vector that the run arrived at, in the units of the input."""
    audited: bool = True
    """Whether `optimum` and `error` are known."""
    optimum: list[float | None] | None
    error: float | None
    gradient: float | None = None
    """The largest coordinate of the last total gradient; with `l1` or bounds, the proximal one."""
    score: Score | None = None
    decided: Decided | None = None
    private_tables: list[PrivateTable] = []
    disagreement: float | None
    faulty: list[str]
    accused: list[str]
    """The detected, and agents that were missed in a scripted outage."""
    detected: list[str] = []
    """Agents that were shown to have lied."""
    lost: list[str]
    """Agents that dropped out without a script, and did not come back."""
    recovered: list[str] = []
    """Agents that were out, and ended in sync."""
    repeated: int = 0
    """Attempts at a round that did not commit."""
    late_frames: int
    round_ms: dict[str, float | None]
    """`median`, `mean`, `p90`, `p99` and `max`. An old folder has only `median` and `p99`."""
    spent_s: dict[str, float]
    held_up_by: HoldUp | None = None
    startup_s: float | None
    seconds: float
    frames: int
    bytes: int
