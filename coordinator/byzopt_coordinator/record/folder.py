"""The record that writes a run's folder, the same from every runtime."""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec import MsgspecError, json, structs

from byzopt_coordinator.control import Progress
from byzopt_coordinator.monitor import HistoryRow, Monitor
from byzopt_coordinator.record import layout, views
from byzopt_coordinator.record.base import Checkpoint, Record, Turnout
from byzopt_coordinator.record.status import StatusFile
from byzopt_coordinator.record.storage import GrowingFile, csv_lines, replace_file, unwritable
from byzopt_coordinator.result import RunResult
from byzopt_coordinator.standing import Standing
from byzopt_coordinator.verdict import honest_estimates
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.bundle_folder import container_name
from byzopt_model.packing import pack, unpack
from byzopt_proto.wire_pb2 import Greeting, Report

CHECKPOINT_S = 1.0
_CHECKPOINT_S_PER_NUMBER = 4e-6
"""With long vectors or many agents, checkpoints come less often, and so stay a small share."""

_FLUSH_S = 0.2
_TIMELINE_ROUND = 3
"""Late enough for the streams to be warm."""


class FolderRecord(Record):
    def __init__(
        self,
        bundle: CoordinatorBundle,
        folder: Path,
        progress: Callable[[Progress], None],
        began: float,
    ) -> None:
        self._bundle, self._folder, self._progress, self._began = bundle, folder, progress, began
        self.address = ""
        """The coordinator's own, for `cluster.json`."""
        folder.mkdir(parents=True, exist_ok=True)
        replace_file(folder / layout.SCENARIO, bundle.scenario.encode())
        self._write_json(layout.INPUTS, layout.Inputs(bundle.inputs, bundle.forced))
        (folder / layout.CLUSTER).unlink(missing_ok=True)
        self._status = StatusFile(folder, bundle.agents, bundle.rounds)
        self._resumed = self._read_checkpoint()
        lengths = self._resumed.lengths if self._resumed else {}
        # In the order of writing: no round is in the history before its misses are on disk.
        headers = {
            layout.MISSES: b"",
            layout.PATHS: csv_lines([views.PATH_COLUMNS]),
            layout.HISTORY: b"",
        }
        self._files = {
            name: GrowingFile(folder / name, lengths.get(name, 0), header)
            for name, header in headers.items()
        }
        if not (self._resumed and (folder / layout.EDGES).exists()):
            replace_file(folder / layout.EDGES, csv_lines(views.edges(bundle, None)))
        self._rows: list[HistoryRow] = []
        self._paths: list[tuple[object, ...]] = []
        self._misses: list[layout.Misses] = []
        self._unused: dict[int, dict[int, int]] = {}
        self._columns: list[str] = []
        self._away: tuple[set[int], set[int]] = set(), set()
        self._draft = b""
        numbers = len(bundle.agents) * bundle.goal.dimension
        self._interval_s = max(CHECKPOINT_S, numbers * _CHECKPOINT_S_PER_NUMBER)
        self._flushed = self._checkpointed = time.monotonic()

    def begin(self, columns: Sequence[str]) -> None:
        """A resumed history keeps the columns that it began with."""
        history = self._files[layout.HISTORY]
        if not history.length:
            history.append(csv_lines([[*views.HISTORY_COLUMNS, *columns]]))
        with history.file.open() as lines:
            self._columns = lines.readline().strip().split(",")[len(views.HISTORY_COLUMNS) :]

    def last_checkpoint(self) -> Checkpoint | None:
        return self._resumed

    def checkpoint_due(self) -> bool:
        return time.monotonic() - self._checkpointed >= self._interval_s

    def wants_arrivals(self, round: int) -> bool:
        return round == min(_TIMELINE_ROUND, self._bundle.rounds)

    def connected(self, greetings: Mapping[int, Greeting]) -> None:
        self._write_cluster(greetings)
        self._status.begin(self._resumed.findings.round if self._resumed else None)
        self.startup_s = time.time() - self._began
        self._checkpointed = time.monotonic()
        self._progress(Progress(self._resumed.findings.round if self._resumed else 0, None))

    def returned(self, greetings: Mapping[int, Greeting]) -> None:
        self._write_cluster(greetings)

    def lose(self, agent: int, round: int) -> None:
        self._misses.append(layout.Misses(round, lost=[agent]))

    def took_part(self, round: int, turnout: Turnout) -> None:
        away = turnout.absent, turnout.unheard
        if turnout.epoch or turnout.synced or away != self._away:
            synced, restarted = sorted(turnout.synced), sorted(turnout.restarted)
            line = layout.Misses(round, epoch=turnout.epoch, synced=synced, restarted=restarted)
            line.absent, line.unheard = map(sorted, away)
            self._misses.append(line)
            self._away = away

    def stand(self, round: int, standing: Standing, waiting: str = "") -> None:
        self._status.note(round, standing, waiting)
        if waiting:
            self._progress(Progress(max(0, round - 1), None, waiting))

    def add(self, row: HistoryRow, reports: Mapping[int, Report], monitor: Monitor) -> None:
        unused = {
            agent: dict(each.unused) if each.unused else {} for agent, each in reports.items()
        }
        if changed := {at: now for at, now in unused.items() if now != self._unused.get(at)}:
            self._misses.append(layout.Misses(row.round, changed))
            self._unused |= changed
        if row.round:
            self._rows.append(row)
            self._paths += views.path_rows(self._bundle, row.round, monitor)
        if self.wants_arrivals(row.round):
            timeline = views.timeline(self._bundle, row.round, reports)
            replace_file(self._folder / layout.TIMELINE, csv_lines(timeline))
        if time.monotonic() - self._flushed >= _FLUSH_S or row.round == self._bundle.rounds:
            self._flush()
            self._progress(Progress(row.round, row.error))

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        self._flush()
        checkpoint.lengths = {name: file.length for name, file in self._files.items()}
        self._draft, self._checkpointed = pack(checkpoint), time.monotonic()

    def keep_checkpoint(self) -> None:
        draft, self._draft = self._draft, b""
        replace_file(self._folder / layout.CHECKPOINT, draft)

    def conclude(self, result: RunResult) -> None:
        self._write_json(layout.RESULT, result)

    def close(self, result: RunResult, monitor: Monitor) -> None:
        try:
            self._flush()
            estimates = honest_estimates(self._bundle, monitor)
            for name, content in monitor.accuracy.files(estimates).items():
                replace_file(self._folder / name, content)
            replace_file(self._folder / layout.EDGES, csv_lines(views.edges(self._bundle, monitor)))
        except OSError as error:
            result = structs.replace(result, verdict="failed", reason=unwritable(error))
        self.conclude(result)
        self._status.end()

    def _flush(self) -> None:
        misses, paths, rows = self._misses, self._paths, self._rows
        self._misses, self._paths, self._rows = [], [], []
        self._files[layout.MISSES].append(json.Encoder().encode_lines(misses))
        self._files[layout.PATHS].append(csv_lines(paths))
        self._files[layout.HISTORY].append(csv_lines(views.history(rows, self._columns)))
        self._flushed = time.monotonic()

    def _write_cluster(self, greetings: Mapping[int, Greeting]) -> None:
        own = Greeting(address=self.address, pid=os.getpid(), container=container_name())
        self._write_json(layout.CLUSTER, views.cluster(self._bundle, own, greetings))

    def _write_json(self, name: str, content: object) -> None:
        replace_file(self._folder / name, json.encode(content) + b"\n")

    def _read_checkpoint(self) -> Checkpoint | None:
        """One that is damaged, or ahead of the files, counts as none: the run starts over."""
        with suppress(OSError, MsgspecError, ValueError):
            checkpoint = unpack((self._folder / layout.CHECKPOINT).read_bytes(), Checkpoint)
            lengths = checkpoint.lengths.items()
            if all((self._folder / name).stat().st_size >= length for name, length in lengths):
                return checkpoint
        (self._folder / layout.CHECKPOINT).unlink(missing_ok=True)  # or the files would catch up
        return None
