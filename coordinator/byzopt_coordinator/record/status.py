"""`status.json`: how each agent stands right now, and what has just happened.

It is there to be watched. No result, resume or replay depends on it.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from msgspec import MsgspecError, Struct, json

from byzopt_coordinator.record.layout import STATUS
from byzopt_coordinator.record.storage import replace_file
from byzopt_coordinator.result import FORMAT
from byzopt_coordinator.standing import Standing, State

_EVENTS = 50
_NEWS_S, _ALIVE_S = 0.2, 1.0
"""The file is written at most this often if something has changed, and if nothing has."""


class Event(Struct):
    round: int
    text: str


class Status(Struct):
    rounds: int
    """How many the run is to have."""
    phase: Literal["starting", "running", "ended"] = "starting"
    waiting: str = ""
    """For whom, in words, if the run stands still."""
    agents: dict[str, State] = {}
    """Those that are not in step."""
    events: list[Event] = []
    """The latest, oldest first."""
    format: int = FORMAT


class StatusFile:
    def __init__(self, folder: Path, names: Sequence[str], rounds: int) -> None:
        self._file, self._names = folder / STATUS, names
        self._status, self._standing = Status(rounds), Standing({}, frozenset(), 0)
        self._written, self._changed = 0.0, False
        self._write()

    def begin(self, resumed_from: int | None) -> None:
        self._status.phase = "running"
        self._standing = self._standing._replace(away={})  # whoever is still missing is news
        self._status.agents = self._states(self._standing)
        text = "the run began" if resumed_from is None else "the run went on from its checkpoint"
        self._add(resumed_from or 0, text)
        self._write()

    def note(self, round: int, standing: Standing, waiting: str) -> None:
        status = self._status
        if standing != self._standing:
            if status.phase == "running":
                self._add_changes(round, self._standing, standing)
            status.agents, self._standing, self._changed = self._states(standing), standing, True
        if waiting != status.waiting:
            status.waiting, self._changed = waiting, True
        if time.monotonic() - self._written >= (_NEWS_S if self._changed else _ALIVE_S):
            self._write()

    def end(self) -> None:
        self._status.phase, self._status.waiting = "ended", ""
        self._write()

    def _states(self, standing: Standing) -> dict[str, State]:
        states = {agent: state for agent, (state, _) in standing.away.items()}
        states |= dict.fromkeys(standing.caught, "caught")
        return {self._names[agent]: states[agent] for agent in sorted(states)}

    def _add_changes(self, round: int, before: Standing, now: Standing) -> None:
        for agent in sorted(now.caught - before.caught):
            self._add(round, f"agent {self._names[agent]} was caught")
        if now.repeated > before.repeated:
            self._add(round, "an attempt at the round did not count")
        # A liar can go out and come back at will, and must not crowd out the other news.
        for agent in sorted({*before.away, *now.away} - now.caught):
            was, _ = before.away.get(agent, ("in step", ""))
            state, why = now.away.get(agent, ("in step", ""))
            if state != was:
                reason = f" ({why})" if was == "in step" else " again" * (state == "in step")
                self._add(round, f"agent {self._names[agent]} is {state}{reason}")

    def _add(self, round: int, text: str) -> None:
        self._status.events.append(Event(round, text))
        del self._status.events[:-_EVENTS]

    def _write(self) -> None:
        self._written, self._changed = time.monotonic(), False
        with suppress(OSError):  # a full disk is reported by the files that matter
            replace_file(self._file, json.encode(self._status) + b"\n")


def read_status(folder: Path) -> Status | None:
    """None if it is damaged, or missing as in a folder of the first release."""
    with suppress(OSError, MsgspecError, ValueError):
        return json.decode((folder / STATUS).read_bytes(), type=Status)
    return None
