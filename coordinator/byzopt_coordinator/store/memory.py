"""The store that keeps in memory what a replay and a resumed run need."""

from collections.abc import Collection

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commit import Reports
from byzopt_coordinator.store.base import Store
from byzopt_coordinator.store.record import Participation, Recorder
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import Event
from byzopt_formats.runs.layout import HistoryRow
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
        self._recorder = Recorder(bundle)
        self.misses = self._recorder.lines
        self._checkpoint_rounds = checkpoint_rounds
        self._draft = b""

    def checkpoint_due(self, round: int) -> bool:
        return round in self._checkpoint_rounds

    def add_event(self, event: Event) -> None:
        self.events.append(event)
        self._recorder.add_event(event)

    def add_participation(self, round: int, participation: Participation) -> None:
        self._recorder.add_participation(round, participation)

    def add_round(self, row: HistoryRow, reports: Reports, checker: Checker) -> None:
        if row.round:
            self.rows.append(row)

    def draft_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._draft = pack(checkpoint)  # it shares objects that the run goes on changing

    def keep_checkpoint(self) -> None:
        self.checkpoints.append(unpack(self._draft, Checkpoint))
