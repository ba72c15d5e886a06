"""What the run loop is waiting for, and until when. A driver runs until it is `settled`."""

from collections.abc import Callable, Collection, Iterable

from byzopt_coordinator.timeouts import Timeouts
from byzopt_proto.wire_pb2 import Report


class Barrier:
    def __init__(self, timeouts: Timeouts) -> None:
        self.settled = True
        self.opened = 0.0
        self.reports: dict[int, Report] = {}
        """In the order of their arrival."""
        self.took_s: list[float] = []
        """How long each of them took."""
        self.overdue: list[int] = []
        """The agents whose report timed out."""
        self._timeouts = timeouts
        self._waiting: set[int] = set()
        self._until: Callable[[], bool] | None = None
        self._awaited: Callable[[], Collection[int]] = tuple
        self._limit_s: float | None = None

    @property
    def deadline(self) -> float:
        if self._limit_s is None:
            return self.opened + self._timeouts.round_timeout_s(self.took_s)
        return self.opened + self._limit_s

    @property
    def awaited(self) -> Collection[int]:
        """The agents that hold the run up, to tell the user."""
        return self._waiting or self._awaited()

    def expect_reports(self, agents: Iterable[int], now: float, limit_s: float | None) -> None:
        """Wait for a report from each: for `limit_s`, or else for a round's timeout."""
        self._open(now, limit_s)
        self._waiting = set(agents)
        self.update()

    def expect(
        self,
        until: Callable[[], bool],
        now: float,
        limit_s: float,
        awaited: Callable[[], Collection[int]] = tuple,
    ) -> None:
        """Wait for a condition. It may depend only on what agents do, not on the time."""
        self._open(now, limit_s)
        self._until = until
        self._awaited = awaited
        self.update()

    def hear(self, agent: int, report: Report, now: float) -> None:
        if agent in self._waiting:
            self._waiting.remove(agent)
            self.reports[agent] = report
            self.took_s.append(now - self.opened)

    def forget(self, agent: int) -> None:
        """Its report will not come."""
        self._waiting.discard(agent)

    def update(self) -> None:
        """An agent has done something."""
        self.settled = self._until() if self._until else not self._waiting

    def expire(self, now: float) -> None:
        if now >= self.deadline:
            self.overdue += sorted(self._waiting)
            self.abandon()

    def abandon(self) -> None:
        self._waiting = set()
        self._until = None
        self.settled = True

    def _open(self, now: float, limit_s: float | None) -> None:
        self.abandon()
        self.opened = now
        self.reports = {}
        self.took_s = []
        self.overdue = []
        self._awaited = tuple
        self._limit_s = limit_s
