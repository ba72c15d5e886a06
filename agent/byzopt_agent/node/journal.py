"""Logs what an agent sees of its rounds. No peer can make it log more than a few lines a second."""

import logging
import math
import time
from collections.abc import Iterable, Sequence

from byzopt_model.errors import named_agents
from byzopt_model.logs import log_event
from byzopt_proto.wire_pb2 import Report, Roster

_QUIET_S = 1.0
"""A sender can change whether its frames are used in every round. That is logged this rarely."""


class Journal:
    def __init__(self, agents: Sequence[str]) -> None:
        self._agents = agents
        self._unused: set[int] = set()
        self._accused: set[int] = set()
        self._synced_for: int | None = None
        self._quiet_until = -math.inf

    def connected(self, roster: Roster, report: Report) -> None:
        round = roster.round
        if roster.sync and round != self._synced_for:  # each retry of a round syncs again
            self._synced_for = round
            log_event("synced", f"round {round}: starting from the committed state", round=round)
        if report.unreachable:
            names = self._names(report.unreachable)
            message = f"round {round}: cannot reach {named_agents(names)}"
            log_event("cannot_reach", message, logging.WARNING, round=round, agents=names)

    def finished(self, round: int, report: Report) -> None:
        if report.accused and not self._accused.issuperset(report.accused):
            names = self._names(set(report.accused) - self._accused)
            self._accused.update(report.accused)
            message = f"round {round}: accuses {named_agents(names)} of sending a false vector"
            log_event("accusing", message, logging.WARNING, round=round, agents=names)
        if (report.unused or self._unused) and set(report.unused) != self._unused:
            self._note_unused(round, set(report.unused))

    def _note_unused(self, round: int, unused: set[int]) -> None:
        if time.monotonic() < self._quiet_until:
            return
        self._quiet_until = time.monotonic() + _QUIET_S
        self._unused = unused
        names = self._names(unused)
        what = f"not using frames from {named_agents(names)}" if names else "using all frames again"
        log_event("unused", f"round {round}: {what}", round=round, agents=names)

    def _names(self, agents: Iterable[int]) -> list[str]:
        return [self._agents[agent] for agent in sorted(agents)]
