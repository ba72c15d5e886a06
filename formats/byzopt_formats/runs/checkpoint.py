"""The schema of `checkpoint.msgpack`: all that the next round and the final result depend on.

Each part of the coordinator saves and restores its own section, and documents the fields. A change
here needs a new `CHECKPOINT_FORMAT` and a migration in `legacy`. Agents are indices in agent
order, except in the event summary, which has their names as events do.
"""

from msgspec import Struct

from byzopt_formats.runs.events import Lost, Reason, Unreachable
from byzopt_formats.runs.result import Violation
from byzopt_model.vectors import Vector

CHECKPOINT_FORMAT = 2

Edge = tuple[int, int]


class SavedCommit(Struct, frozen=True):
    round: int = -1
    states: dict[int, bytes] = {}
    estimates: dict[int, bytes] = {}
    vectors: dict[bytes, bytes] = {}
    attesters: list[int] = []


class SavedTraffic(Struct, frozen=True):
    earlier: list[tuple[int, int]] = []
    latest: list[tuple[int, int]] = []


class SavedPeer(Struct, frozen=True):
    in_sync: bool = False
    lost: bool = False
    backoff: int = 0
    readmit_at: int = 0
    state: list[int] = []
    """Indices into `Checkpoint.pieces`."""
    traffic: SavedTraffic = SavedTraffic()


class SavedPolicy(Struct, frozen=True):
    hop_s: float = 0.0
    commits_in_a_row: int = 0
    heard_s: list[float] = []
    floor_s: float = 0.0


class SavedFastPath(Struct, frozen=True):
    gap: int = 0
    next_round: int = 0
    commits_in_a_row: int = 0


class SavedAbsence(Struct, frozen=True):
    reason: Reason
    spans: list[tuple[int, int]]
    merged: bool
    ongoing: bool


class SavedSummary(Struct, frozen=True):
    absences: dict[str, SavedAbsence] = {}
    losses: dict[str, Lost] = {}
    unreachable: dict[str, Unreachable] = {}
    detected: set[str] = set()
    retries: int = 0
    fallbacks: int = 0
    stragglers: set[str] = set()


class SavedEvidence(Struct, frozen=True):
    faulty: set[int] = set()
    accused: set[int] = set()
    accusers: dict[int, set[int]] = {}
    dissenters: set[int] = set()
    late: dict[Edge, int] = {}
    last_late: dict[Edge, int] = {}
    undecodable: int = 0
    slow: dict[int, int] = {}
    active: set[int] = set()
    tardy: set[int] = set()
    violation: Violation | None = None
    peak: float = 0.0


class SavedMeasurements(Struct, frozen=True):
    diverged: bool = False
    first_error: float | None = None
    error: float | None = None
    witnessed_error: float | None = None
    disagreement: float | None = None
    solved_at: int | None = None
    solved_s: float | None = None
    first_gradient: float | None = None
    gradient: float | None = None
    marks: list[tuple[int, float]] = []
    norm: float = 0.0
    growth_rounds: int = 0
    unsettled_until: int = 0


class Sample(Struct, frozen=True, array_like=True):
    """Some coordinates of an estimate."""

    time: float
    """The sum of the step sizes so far, in units of the first."""
    point: Vector
    pull: Vector
    """For a neural network, the integral of the negative gradient over that time."""


class Trajectory(Struct, frozen=True):
    samples: list[Sample] = []
    """From the start on, at least `stride` apart in time."""
    stride: float = 0.0
    recent: list[Sample] = []
    """One for each of the last rounds."""


class SavedConvergence(Struct, frozen=True):
    time: float = 0.0
    trajectories: dict[int, Trajectory] = {}


class SavedTimes(Struct, frozen=True):
    seconds: float = 0.0
    spent_s: dict[str, float] = {}
    round_ms: dict[float, int] = {}


class SavedPaths(Struct, frozen=True):
    seconds: float = 0.0
    spent_s: dict[Edge, float] = {}


class SavedAccount(Struct, frozen=True):
    part: int
    rows: int
    left_out: int
    guessed: tuple[int, ...]
    notes: int


class Checkpoint(Struct, kw_only=True):
    """The defaults are the state of a run that has not begun."""

    format: int = CHECKPOINT_FORMAT
    commit: SavedCommit = SavedCommit()
    peers: dict[int, SavedPeer] = {}
    pieces: list[bytes] = []
    """The distinct pieces of the agents' states. In lockstep, all share the large one."""
    policy: SavedPolicy = SavedPolicy()
    fast_path: SavedFastPath = SavedFastPath()
    elapsed_s: float = 0.0
    """The time on the event log's clock."""
    summary: SavedSummary = SavedSummary()
    evidence: SavedEvidence = SavedEvidence()
    measurements: SavedMeasurements = SavedMeasurements()
    convergence: SavedConvergence = SavedConvergence()
    times: SavedTimes = SavedTimes()
    critical_paths: SavedPaths = SavedPaths()
    accounts: dict[int, list[SavedAccount]] = {}
    """Of each agent's private tables."""
    lengths: dict[str, int] = {}
    """Of the files that grow by round, so that a resumed run can truncate them."""

    @property
    def in_sync(self) -> set[int]:
        return {agent for agent, peer in self.peers.items() if peer.in_sync}
