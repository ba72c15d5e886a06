"""The store that writes a run folder, the same from every runtime."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec import json

from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.checker.verdict import honest_estimates
from byzopt_coordinator.commit import Reports
from byzopt_coordinator.control import Progress
from byzopt_coordinator.store import tables
from byzopt_coordinator.store.base import Statuses, Store, checkpoint_interval_s
from byzopt_coordinator.store.live import LiveFiles
from byzopt_coordinator.store.record import Participation, Recorder
from byzopt_formats.runs import layout
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.environment import own_environment
from byzopt_formats.runs.events import Event
from byzopt_formats.runs.faults import FaultLog
from byzopt_formats.runs.layout import HistoryRow
from byzopt_formats.runs.result import RunResult
from byzopt_formats.runs.storage import (
    NO_ROOM,
    GrowingFile,
    csv_lines,
    release_room,
    replace_file,
    reserve_room,
    unwritable,
)
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.bundle_folder import container_name
from byzopt_model.packing import pack
from byzopt_proto.wire_pb2 import Greeting

_FLUSH_S = 0.2
_TIMELINE_ROUND = 3
"""Late enough for the streams to be warm."""


class FolderStore(Store):
    def __init__(
        self,
        bundle: CoordinatorBundle,
        folder: Path,
        progress: Callable[[Progress], None],
        began: float,
    ) -> None:
        self.address = ""
        """The coordinator's own, for `cluster.json`."""
        self._bundle = bundle
        self._folder = folder
        self._progress = progress
        self._began = began
        folder.mkdir(parents=True, exist_ok=True)
        replace_file(folder / layout.SCENARIO, bundle.scenario.encode())
        self._write_json(layout.INPUTS, layout.Inputs(bundle.inputs, bundle.forced))
        (folder / layout.CLUSTER).unlink(missing_ok=True)
        self._live = LiveFiles(folder, bundle.rounds)
        self.last_event_s = self._live.last_event_s
        self.faults = layout.read_faults(folder)
        self._columns: list[str] = []
        self._interval_s = checkpoint_interval_s(bundle)
        self.roll_back(layout.read_checkpoint(folder, bundle))

    def roll_back(self, checkpoint: Checkpoint | None) -> None:
        folder = self._folder
        self.resumed = checkpoint
        if not checkpoint:  # the run starts over, and its files must not grow to fit that one
            (folder / layout.CHECKPOINT).unlink(missing_ok=True)
        lengths = checkpoint.lengths if checkpoint else {}
        headers = {
            layout.MISSES: b"",
            layout.PATHS: csv_lines([tables.PATH_COLUMNS]),
            layout.HISTORY: b"",
        }
        self._files = {
            name: GrowingFile(folder / name, lengths.get(name, 0), header)
            for name, header in headers.items()
        }
        if not (checkpoint and (folder / layout.EDGES).exists()):
            replace_file(folder / layout.EDGES, csv_lines(tables.edges(self._bundle, None)))
        self._rows: list[HistoryRow] = []
        self._paths: list[tuple[object, ...]] = []
        self._recorder = Recorder(self._bundle)
        self._draft = b""
        self._flushed = self._checkpointed = time.monotonic()

    def checkpoint_due(self, round: int) -> bool:
        return time.monotonic() - self._checkpointed >= self._interval_s

    def wants_arrivals(self, round: int) -> bool:
        return round == min(_TIMELINE_ROUND, self._bundle.rounds)

    def set_columns(self, columns: Sequence[str]) -> None:
        """A resumed history keeps the columns that it began with."""
        history = self._files[layout.HISTORY]
        if not history.length:
            history.append(csv_lines([[*tables.HISTORY_COLUMNS, *columns]]))
        with history.file.open() as lines:
            self._columns = lines.readline().strip().split(",")[len(tables.HISTORY_COLUMNS) :]

    def begin_rounds(self, greetings: Mapping[int, Greeting]) -> None:
        self.save_cluster(greetings)
        self._live.begin_rounds()
        self.startup_s = self.startup_s or time.time() - self._began
        self._checkpointed = time.monotonic()
        self._progress(Progress(self.resumed.commit.round if self.resumed else 0, None))

    def save_cluster(self, greetings: Mapping[int, Greeting]) -> None:
        own = Greeting(address=self.address, pid=os.getpid(), container=container_name())
        cluster = tables.cluster(self._bundle, own, greetings)
        if environment := own_environment():
            cluster["environment"] = environment
        self._write_json(layout.CLUSTER, cluster)

    def add_event(self, event: Event) -> None:
        self._live.add(event)
        self._recorder.add_event(event)

    def add_participation(self, round: int, participation: Participation) -> None:
        self._recorder.add_participation(round, participation)

    def add_account(self, round: int, agent: int, unused: dict[int, int]) -> None:
        self._recorder.add_account(round, agent, unused)

    def add_round(self, row: HistoryRow, reports: Reports, checker: Checker) -> None:
        if row.round:
            self._rows.append(row)
            self._paths += tables.path_rows(self._bundle, row, checker)
        if self.wants_arrivals(row.round):
            timeline = tables.timeline(self._bundle, row.round, reports)
            replace_file(self._folder / layout.TIMELINE, csv_lines(timeline))
        if time.monotonic() - self._flushed >= _FLUSH_S or row.round == self._bundle.rounds:
            self._flush()
            self._progress(Progress(row.round, row.error))

    def show(self, rounds: int, statuses: Callable[[], Statuses], waiting: str = "") -> None:
        self._live.show(statuses, waiting)
        if waiting:
            with suppress(OSError):  # a full disk is reported when the next round is written
                self._flush()  # so that a stalled run's history is complete
            self._progress(Progress(rounds, None, waiting))

    def draft_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._flush()
        checkpoint.lengths = {name: file.length for name, file in self._files.items()}
        self._draft = pack(checkpoint)
        self._checkpointed = time.monotonic()

    def keep_checkpoint(self) -> None:
        replace_file(self._folder / layout.CHECKPOINT, self._draft)
        self._draft = b""

    def save_faults(self, faults: FaultLog) -> None:
        self.faults = faults
        faults.zero = time.time() - faults.saved_s
        self._live.write()
        with suppress(OSError):  # a full disk is reported when the history is next written
            self._write_json(layout.FAULTS, faults)

    def save_result(self, result: RunResult) -> None:
        file = self._folder / layout.RESULT
        data = json.encode(result) + b"\n"
        reserve_room(file, len(data))  # to say that the run failed, if the disk fills
        replace_file(file, data)

    def save_final_files(self, checker: Checker) -> None:
        self._flush()
        estimates = honest_estimates(self._bundle, checker)
        for name, content in checker.accuracy.files(estimates).items():
            replace_file(self._folder / name, content)
        replace_file(self._folder / layout.EDGES, csv_lines(tables.edges(self._bundle, checker)))

    def close(self, result: RunResult, statuses: Statuses) -> None:
        self._live.write()  # whoever sees the result can read the whole log
        release_room(self._folder / layout.RESULT)
        try:
            self._write_json(layout.RESULT, result)
        except OSError as error:
            if error.errno not in NO_ROOM or not (self._folder / layout.RESULT).exists():
                raise
            reason = result.reason if result.verdict == "failed" else None
            layout.mark_failed(self._folder, reason or unwritable(error))
        self._live.end(statuses)

    def _flush(self) -> None:
        """In this order, so that no round is in the history before its misses are on disk."""
        lines = {
            layout.MISSES: json.Encoder().encode_lines(self._recorder.lines),
            layout.PATHS: csv_lines(self._paths),
            layout.HISTORY: csv_lines(tables.history(self._rows, self._columns)),
        }
        self._recorder.lines.clear()
        self._paths = []
        self._rows = []
        self._live.flush_events()
        for name, data in lines.items():
            self._files[name].append(data)
        self._flushed = time.monotonic()

    def _write_json(self, name: str, content: object) -> None:
        replace_file(self._folder / name, json.encode(content) + b"\n")
