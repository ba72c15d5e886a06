"""The files for someone who watches the run: `events.jsonl` and `status.json`."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from msgspec import MsgspecError, json

from byzopt_coordinator.store.base import Statuses
from byzopt_formats.runs import layout
from byzopt_formats.runs.events import Event, describe
from byzopt_formats.runs.status import Status, StatusLine
from byzopt_formats.runs.storage import GrowingFile, replace_file

_STATUS_EVENTS = 50

_NEWS_S = 0.2
"""The files are written at most this often."""

_HEARTBEAT_S = 1.0
"""The status is written this often although nothing has happened, to show that the run is alive."""


class LiveFiles:
    def __init__(self, folder: Path, rounds: int) -> None:
        """A resumed run appends to the log, also where it runs rounds again."""
        self._folder = folder
        self._status = Status(rounds)
        self._latest: deque[Event] = deque(maxlen=_STATUS_EVENTS)
        self._unwritten: list[Event] = []
        file = folder / layout.EVENTS
        logged = file.read_bytes() if file.exists() else b""
        self._log = GrowingFile(file, logged.rfind(b"\n") + 1)
        for line in logged[: self._log.length].splitlines()[-_STATUS_EVENTS:]:
            with suppress(MsgspecError, ValueError):  # a damaged log must not prevent a resume
                self._latest.append(json.decode(line, type=Event))
        self.last_event_s = self._latest[-1].time if self._latest else 0.0
        self.write()

    def add(self, event: Event) -> None:
        self._latest.append(event)
        self._unwritten.append(event)

    def begin_rounds(self) -> None:
        self._status.phase = "running"
        self._status.waiting = ""
        self._status.agents = {}
        self.write()

    def show(self, statuses: Callable[[], Statuses], waiting: str) -> None:
        if self._status.phase == "ended":
            return
        has_news = self._unwritten or waiting != self._status.waiting
        if time.monotonic() - self._written >= (_NEWS_S if has_news else _HEARTBEAT_S):
            self._status.agents = statuses()
            self._status.waiting = waiting
            self.write()

    def end(self, statuses: Statuses) -> None:
        self._status.phase = "ended"
        self._status.waiting = ""
        self._status.agents = statuses
        self.write()

    def flush_events(self) -> None:
        self._log.append(json.Encoder().encode_lines(self._unwritten))
        self._unwritten = []

    def write(self) -> None:
        self._written = time.monotonic()
        self._status.events = [StatusLine(event.round, describe(event)) for event in self._latest]
        with suppress(OSError):  # a full disk is reported when the history is next written
            self.flush_events()
        with suppress(OSError):
            replace_file(self._folder / layout.STATUS, json.encode(self._status) + b"\n")
