"""Logs the run's events as they happen, and its progress every few seconds."""

import logging
import math
import time

from msgspec import to_builtins

from byzopt_coordinator.control import Progress
from byzopt_formats.runs import events
from byzopt_model.logs import log_event

_PROGRESS_S = 5.0

_WARNINGS = events.Out | events.Missed | events.Unreachable | events.Detected | events.Retry


def log_run_event(event: events.Event) -> None:
    """In JSON, it has the keys of its line in `events.jsonl`."""
    fields = to_builtins(event)
    message = f"round {event.round}: {events.describe(event)}"
    log_event(fields.pop("kind"), message, _level_of(event), **fields)


def _level_of(event: events.Event) -> int:
    match event:
        case events.Lost() | events.Ended(verdict="failed" | "violated"):
            return logging.ERROR
    return logging.WARNING if isinstance(event, _WARNINGS) else logging.INFO


class ProgressLog:
    def __init__(self, rounds: int) -> None:
        self._rounds = rounds
        self._logged_at = time.monotonic()

    def add(self, progress: Progress) -> None:
        if time.monotonic() - self._logged_at < _PROGRESS_S:
            return
        self._logged_at = time.monotonic()
        done = f"round {progress.round:,} of {self._rounds:,}"
        if progress.waiting:
            log_event("waiting", f"{done}, {progress.waiting}", round=progress.round)
        elif progress.error is None or not math.isfinite(progress.error):
            log_event("progress", done, round=progress.round)
        else:
            message = f"{done}, error {progress.error:.1e}"
            log_event("progress", message, round=progress.round, error=progress.error)
