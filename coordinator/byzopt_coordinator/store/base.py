"""What the run loop tells a store. This one keeps nothing, as suits a trial in an attack search."""

from collections.abc import Callable, Mapping, Sequence

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commit import Reports
from byzopt_coordinator.store.record import Participation
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import Event
from byzopt_formats.runs.faults import FaultLog
from byzopt_formats.runs.layout import HistoryRow
from byzopt_formats.runs.result import RunResult
from byzopt_formats.runs.status import AgentStatus
from byzopt_model.bundle import CoordinatorBundle
from byzopt_proto.wire_pb2 import Greeting

Statuses = dict[str, AgentStatus]

CHECKPOINT_S = 1.0
_CHECKPOINT_S_PER_NUMBER = 4e-6


def checkpoint_interval_s(bundle: CoordinatorBundle) -> float:
    """With long vectors or many agents, checkpoints come less often, and so stay a small share."""
    numbers = len(bundle.agents) * bundle.goal.dimension
    return max(CHECKPOINT_S, numbers * _CHECKPOINT_S_PER_NUMBER)


class Store:
    resumed: Checkpoint | None = None
    """The checkpoint that the run continues from."""
    last_event_s = 0.0
    """The time of the last event that an earlier part of the run logged."""
    startup_s: float | None = None
    faults = FaultLog()
    """As last saved."""

    def checkpoint_due(self, round: int) -> bool:
        return False

    def wants_arrivals(self, round: int) -> bool:
        return False

    def set_columns(self, columns: Sequence[str]) -> None:
        """The history will have these columns, beside the usual ones."""

    def begin_rounds(self, greetings: Mapping[int, Greeting]) -> None:
        """Every stream is open, and the first round is about to begin."""

    def save_cluster(self, greetings: Mapping[int, Greeting]) -> None:
        """Agents are back, perhaps as new processes. These are the latest greetings of all."""

    def add_event(self, event: Event) -> None:
        """It may be called while an agent's message is handled, so it must not raise."""

    def add_participation(self, round: int, participation: Participation) -> None:
        """A round has committed."""

    def add_account(self, round: int, agent: int, unused: dict[int, int]) -> None:
        """An agent has said which frames it did not use in a round that committed without it."""

    def add_round(self, row: HistoryRow, reports: Reports, checker: Checker) -> None:
        """A round has committed, and has been checked."""

    def show(self, rounds: int, statuses: Callable[[], Statuses], waiting: str = "") -> None:
        """After each round, and in between. `waiting` says for what, if the run is stalled."""

    def draft_checkpoint(self, checkpoint: Checkpoint) -> None:
        """Set this aside, in place of any draft that was not kept."""

    def keep_checkpoint(self) -> None:
        """The draft is the one to resume from."""

    def save_faults(self, faults: FaultLog) -> None:
        """These and the events so far must survive, since the coordinator may be killed next."""
        self.faults = faults

    def roll_back(self, checkpoint: Checkpoint | None) -> None:
        """In the simulator: the coordinator restarts, from the checkpoint that was last kept."""
        self.resumed = checkpoint

    def save_result(self, result: RunResult) -> None:
        """This is the result, should the run get no further."""

    def save_final_files(self, checker: Checker) -> None:
        """The rounds are over. If this fails, so does the run."""

    def close(self, result: RunResult, statuses: Statuses) -> None:
        """The run has ended."""
