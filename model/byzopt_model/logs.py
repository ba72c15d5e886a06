"""A member's log: a line for each event on standard error, as text or as JSON.

Whatever a peer puts into a message stays on that line. A thread writes the lines, so a slow reader
or disk never delays a round: once too many lines are waiting, further ones are dropped and counted.
"""

import json
import logging
import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from byzopt_model.errors import ScenarioError, match, printable

FORMAT_VARIABLE = "BYZOPT_LOG"

_MAX_WAITING = 10_000
_FLUSH_TIMEOUT_S = 2.0

_logger = logging.getLogger("byzopt")


def log_event(kind: str, message: str, /, level: int = logging.INFO, **fields: Any) -> None:
    """The text format shows only the message. JSON also has the kind and the fields."""
    _logger.log(level, "%s", message, extra={"byzopt_event": {"kind": kind, **fields}})


def log_error(error: BaseException | str, traceback_of: BaseException | None = None) -> None:
    _logger.error("%s", error, exc_info=traceback_of, extra={"byzopt_event": {"kind": "error"}})


def log_format() -> str:
    chosen = os.environ.get(FORMAT_VARIABLE) or "text"
    if known := match(chosen, _FORMATS):
        return known
    raise ScenarioError(f"unknown format {chosen!r}", "Set it to text or json.", FORMAT_VARIABLE)


def start_log(member: str) -> "MemberLog":
    """Send all of this process's logging and warnings to its log. Call this after any fork."""
    log = MemberLog(member, _FORMATS[log_format()])
    logging.basicConfig(level=logging.INFO, handlers=[log], force=True)
    logging.captureWarnings(True)
    return log


def started_log() -> "MemberLog | None":
    return next((each for each in logging.root.handlers if isinstance(each, MemberLog)), None)


def flush_log() -> None:
    """For a process that is about to end without its exit handlers, or to print something else."""
    if log := started_log():
        log.flush()


class MemberLog(logging.Handler):
    def __init__(self, member: str, render: Callable[[dict[str, Any]], str]) -> None:
        super().__init__()
        self._member = member
        self._render = render
        self._descriptors = [2]
        self._dropped = 0
        self._pid = os.getpid()
        # A `SimpleQueue`, since a signal handler may flush while a line is being added.
        self._waiting = queue.SimpleQueue[str | threading.Event]()
        # Started by the first line, since `reuse_memory` must come before any thread.
        self._writer = threading.Thread(target=self._write_all, daemon=True)

    def copy_to(self, file: Path) -> None:
        self._descriptors.insert(0, os.open(file, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666))

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = self._line(record)
        except Exception:  # a plugin's malformed call must not end the run
            self.handleError(record)
            return
        if self._writer.ident is None:
            with suppress(RuntimeError):  # Python may be exiting
                self._writer.start()
        if not self._has_writer:
            self._write(line)
        elif self._waiting.qsize() >= _MAX_WAITING:
            self._dropped += 1
        else:
            self._admit_dropped()
            self._waiting.put(line)

    def flush(self) -> None:
        if self._has_writer:
            self._admit_dropped()
            written = threading.Event()
            self._waiting.put(written)
            written.wait(_FLUSH_TIMEOUT_S)

    @property
    def _has_writer(self) -> bool:
        """A plugin's forked child inherits none."""
        return self._writer.ident is not None and os.getpid() == self._pid

    def _admit_dropped(self) -> None:
        if self._dropped:
            message = f"the log was read too slowly, and lost {self._dropped:,} lines"
            event = {"kind": "dropped", "lines": self._dropped}
            keys = {"msg": message, "levelname": "WARNING", "byzopt_event": event}
            self._waiting.put(self._line(logging.makeLogRecord(keys)))
            self._dropped = 0

    def _line(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {
            "timestamp": moment.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "member": self._member,
            "message": record.getMessage(),
            **getattr(record, "byzopt_event", {"kind": "log", "logger": record.name}),
        }
        if record.exc_info:
            entry["traceback"] = logging.Formatter().formatException(record.exc_info)
        return self._render(entry)

    def _write_all(self) -> None:
        while True:
            item = self._waiting.get()
            if isinstance(item, str):
                self._write(item)
            else:
                item.set()

    def _write(self, line: str) -> None:
        """Not through `sys.stderr`: a thread that is stuck with its lock aborts Python's exit."""
        for descriptor in tuple(self._descriptors):
            data = f"{line}\n".encode()
            with suppress(OSError):
                while data:
                    data = data[os.write(descriptor, data) :]


def _as_text(entry: dict[str, Any]) -> str:
    """A traceback is indented, so that none of its lines passes for an event."""
    line = "{timestamp} {level:<7} {member}: {message}".format_map(entry)
    return "\n    ".join(map(printable, [line, *entry.get("traceback", "").splitlines()]))


_FORMATS: dict[str, Callable[[dict[str, Any]], str]] = {"text": _as_text, "json": json.dumps}
