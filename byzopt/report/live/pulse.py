"""Whether a run that has not ended is committing rounds, is stalled, or has lost its coordinator.

The status, the metrics and the live page all take this from here, so they agree.
"""

import math
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from statistics import median
from typing import Literal, NamedTuple

from byzopt.report.spans import pending_round
from byzopt_formats.runs import layout
from byzopt_formats.runs.events import Event, Fault
from byzopt_formats.runs.result import RunResult
from byzopt_formats.runs.status import Status
from byzopt_model.faults import COORDINATOR_NAME

Phase = Literal["starting", "running", "unresponsive", "ended"]

_STATUS_TIMEOUT_S = 15.0
"""A coordinator writes its status every second. After this long, it is presumed stopped."""

_STALL_ROUNDS = 2
"""A wait is a stall once it has taken this many times the median of the recent rounds."""

_STOPPED = {"restart": "is restarting", "pause": "is paused"}
"""The faults that suspend the coordinator, with the graver first. A kill ends the run."""

UNRESPONSIVE = "the coordinator is paused, busy or dead; if it is dead, use --resume"


class Pulse(NamedTuple):
    phase: Phase
    headline: str
    stalled_s: float | None = None
    """The time since the last commit, if the run is stalled or its coordinator unresponsive."""


def has_ended(status: Status, result: RunResult) -> bool:
    """The launcher of a coordinator that died changes only the result."""
    return status.phase == "ended" or result.verdict != "interrupted"


def take_pulse(
    folder: Path,
    status: Status,
    *,
    rounds: int,
    recent_s: Collection[float],
    agents: Collection[str],
    events: Sequence[Event],
    faults: Sequence[Fault],
) -> Pulse:
    """`rounds` have committed, the last ones in `recent_s` each, and `faults` are in effect."""
    idle_s = _idle_s(folder, rounds)
    stops = [] if COORDINATOR_NAME in agents else _stopping_the_coordinator(faults)
    progress = f"round {rounds:,} of {status.rounds:,}"
    pending = min(pending_round(rounds, events), status.rounds)
    stalled = f"Stalled for {_whole_seconds(idle_s)} in round {pending:,} of {status.rounds:,}"
    # A coordinator that stays silent for longer than its faults explain has died of something else.
    if _age_s(folder / layout.STATUS) > _STATUS_TIMEOUT_S + max(map(_planned_s, stops), default=0):
        return Pulse("unresponsive", f"No update since {progress}", idle_s)
    if stops:
        return Pulse("running", f"{stalled}: the coordinator {_STOPPED[stops[0].fault]}", idle_s)
    if status.phase == "starting":
        doing = f"Resuming after {progress}" if rounds else "Starting"
        stalled_s = idle_s if rounds and status.waiting else None
        return Pulse("starting", ", ".join(filter(None, [doing, status.waiting])), stalled_s)
    if status.waiting and idle_s >= _STALL_ROUNDS * median(recent_s or [0.0]):
        return Pulse("running", f"{stalled}: {status.waiting}", idle_s)
    return Pulse("running", f"Running: {progress}")


def _stopping_the_coordinator(faults: Sequence[Fault]) -> list[Fault]:
    own = [fault for fault in faults if fault.agent == COORDINATOR_NAME]
    return [fault for kind in _STOPPED for fault in own if fault.fault == kind]


def _planned_s(fault: Fault) -> float:
    """Without a duration, a restart returns at once and a pause never ends."""
    return fault.for_s or (0.0 if fault.fault == "restart" else math.inf)


def _idle_s(folder: Path, rounds: int) -> float:
    """The time since the history last grew. `cluster.json` is written as the first round begins."""
    if not rounds and (folder / layout.CLUSTER).exists():
        return _age_s(folder / layout.CLUSTER)
    return _age_s(folder / layout.HISTORY)


def _age_s(file: Path) -> float:
    return max(0.0, time.time() - file.stat().st_mtime)


def _whole_seconds(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes:,} min {rest} s" if minutes else f"{rest} s"
