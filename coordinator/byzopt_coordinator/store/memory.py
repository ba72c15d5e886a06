"""The store that keeps in memory what a replay and a resumed run need."""

from collections.abc import Collection

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commit import Reports
from byzopt_coordinator.store.base import Store
from byzopt_coordinator.store.record import Participation, Recorder
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import Event
from byzopt_formats.runs.layout import HistoryRow, Misses
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.packing import pack, unpack


class MemoryStore(Store):
    def __init__(
        self,
        bundle: CoordinatorBundle,
        resumed: Checkpoint | None = None,
        checkpoint_rounds: Collection[int] = (),
    ) -> None:
        """Checkpoints are taken in `checkpoint_rounds`, and as always in the last round."""
        self.resumed = resumed
        self.rows: list[HistoryRow] = []
        self.events: list[Event] = []
        self.checkpoints: list[Checkpoint] = []
        """Those that were kept, since they are safe to resume from."""
        self._bundle = bundle
        self._recorder = Recorder(bundle)
        self._checkpoint_rounds = checkpoint_rounds
        self._draft = b""

    @property
    def misses(self) -> list[Misses]:
        return self._recorder.lines

    def checkpoint_due(self, round: int) -> bool:
        return round in self._checkpoint_rounds

    def add_event(self, event: Event) -> None:
        self.events.append(event)
        self._recorder.add_event(event)

    def add_participation(self, round: int, participation: Participation) -> None:
        self._recorder.add_participation(round, participation)

    def add_account(self, round: int, agent: int, unused: dict[int, int]) -> None:
        self._recorder.add_account(round, agent, unused)

    def add_round(self, row: HistoryRow, reports: Reports, checker: Checker) -> None:
        if row.round:
            self.rows.append(row)

    def draft_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._draft = pack(checkpoint)  # it shares objects that the run goes on changing

    def keep_checkpoint(self) -> None:
        self.checkpoints.append(unpack(self._draft, Checkpoint))

    def roll_back(self, checkpoint: Checkpoint | None) -> None:
        self.resumed = checkpoint
        last = checkpoint.commit.round if checkpoint else -1
        self.rows[:] = [row for row in self.rows if row.round <= last]
        kept = [line for line in self.misses if line.round <= last]
        self._recorder = Recorder(self._bundle)
        self._recorder.lines += kept
