"""One simulated run, and all that the oracles and the coverage report need to know of it."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from byzopt_agent.agent import Agent
from byzopt_agent.outbox import Send
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commit import Reports
from byzopt_coordinator.store.memory import MemoryStore
from byzopt_coordinator.store.record import Participation
from byzopt_deploy.sim.simulation import Simulation
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import (
    Cause,
    Detected,
    Event,
    Lost,
    Missed,
    Out,
    Recovered,
    Retry,
    Unreachable,
    describe,
)
from byzopt_formats.runs.layout import HistoryRow
from byzopt_formats.runs.result import RunResult
from byzopt_model.errors import ScenarioError
from byzopt_model.vectors import Vector, from_bytes
from byzopt_planner.bundles import Cluster
from byzopt_proto.wire_pb2 import Report

_TIMELINE_ROUND = 3
"""The round in which a run with a folder asks for arrival times."""

_EVENTS_PER_AGENT = 5000
"""A round that takes more orders, reports and timers than this, besides its hops', never ends."""

_REPORTED = {
    "unused": "missed frame",
    "tardy": "late frame",
    "slow": "slow sender",
    "waited_out": "hop timeout",
    "state_outdated": "unexpected frame",
    "accused": "accusation",
    "missing": "missing vector",
    "undecodable": "no step",
    "overflow": "overflow",
}
"""What a run has reached if an honest agent's report sets that field."""


class Crash(Exception):
    """The simulated coordinator or an agent raised, or made no progress. The message says which."""


class Observer(MemoryStore):
    """Unlike the coordinator, it knows who is Byzantine, even in a blind run."""

    def __init__(
        self, cluster: Cluster, checkpoint_rounds: Collection[int], resumed: Checkpoint | None
    ) -> None:
        super().__init__(cluster.coordinator, resumed, checkpoint_rounds)
        self.byzantine = {agent.name for agent in cluster.agents if agent.corruption}
        self.reached: set[str] = set()
        self.fields: set[str] = set()
        """The fields that honest reports have set."""
        self.snapshot_bytes = 0
        """The size of the largest snapshot of an honest agent."""
        self.held = 0.0
        """Outside lockstep: the largest coordinate of any honest estimate."""
        self.evaluated = 0.0
        """Likewise of any point at which the coordinator has evaluated a function."""
        self.dropped_at_start = False
        """Whether a Byzantine agent was put out before the first release."""
        self._honest = {agent.index for agent in cluster.agents if not agent.corruption}
        self._lockstep = cluster.coordinator.algorithm.lockstep
        self._timeline_round = min(_TIMELINE_ROUND, cluster.coordinator.rounds)

    def wants_arrivals(self, round: int) -> bool:
        return round == self._timeline_round

    def begin_rounds(self, greetings: object) -> None:
        dropped = (event.agent for event in self.events if isinstance(event, Out | Lost))
        self.dropped_at_start = not self.byzantine.isdisjoint(dropped)

    def add_event(self, event: Event) -> None:
        super().add_event(event)
        self.reached.update(self._reached_by(event))

    def add_participation(self, round: int, participation: Participation) -> None:
        super().add_participation(round, participation)
        if participation.synced and not participation.epoch:
            self.reached.add("catch-up")
        if participation.restarted:
            self.reached.add("catch-up after a restart")

    def add_round(self, row: HistoryRow, reports: Reports, checker: Checker) -> None:
        super().add_round(row, reports, checker)
        for agent in self._honest.intersection(reports):
            self._add_report(reports[agent])

    def evaluate(self, function: Callable[[Vector], object], point: Vector) -> object:
        self.evaluated = max(self.evaluated, _largest(point))
        return function(point)

    def _add_report(self, report: Report) -> None:
        self.fields.update([field.name for field, _ in report.ListFields()])
        if report.HasField("state"):
            self.snapshot_bytes = max(self.snapshot_bytes, report.state.ByteSize())
        if not self._lockstep and report.estimate:
            self.held = max(self.held, _largest(from_bytes(report.estimate)))

    def _reached_by(self, event: Event) -> Iterator[str]:
        match event:
            case Retry():
                yield "retry" if event.attempt == 1 else "second retry"
            case Out() | Lost() if event.cause is not Cause.SCRIPTED:
                who = "Byzantine" if event.agent in self.byzantine else "honest"
                what = "out" if isinstance(event, Out) else "lost"
                yield f"{who} agent {what}: {event.cause.replace('_', ' ')}"
            case Out():
                yield "outage"
            case Recovered():
                yield "readmission"
            case Detected():
                yield "detection"
            case Missed():
                yield "agent missed by more than f"
            case Unreachable():
                yield "unreachable agent"


class _BoundedSimulation(Simulation):
    """It limits a round's events, since no timeout ends a loop in which no time passes."""

    def __init__(self, cluster: Cluster, seen: Observer) -> None:
        super().__init__(cluster, seen)
        self._rows = seen.rows
        per_agent = _EVENTS_PER_AGENT + 100 * cluster.coordinator.timing.hops
        self._per_round = per_agent * len(cluster.agents)
        self._scheduled = 0
        self.honest: list[Agent] = []
        """Including those that a restart has replaced."""

    def _assemble(self, index: int) -> Agent:
        agent = super()._assemble(index)
        if not self._bundles[index].corruption:
            self.honest.append(agent)
        return agent

    def _schedule(
        self, moment: float, index: int, action: Callable[..., list[Send]], *arguments: object
    ) -> None:
        self._scheduled += 1
        if self._scheduled > self._per_round * (len(self._rows) + 1):
            raise Crash("livelock: messages go round, and no round commits")
        super()._schedule(moment, index, action, *arguments)


class Trial(NamedTuple):
    cluster: Cluster
    result: RunResult
    seen: Observer
    losses: dict[str, Lost]
    """Each agent's latest."""
    reached: frozenset[str]

    def loss_of(self, agents: Collection[str]) -> str | None:
        """How one of these agents was lost, if any was."""
        return next((describe(loss) for name, loss in self.losses.items() if name in agents), None)

    @property
    def honest_estimates(self) -> dict[str, list[float | None]]:
        estimates = self.result.estimates.items()
        return {name: held for name, held in estimates if name not in self.seen.byzantine}


def observe(
    cluster: Cluster, checkpoint_rounds: Collection[int], resumed: Checkpoint | None = None
) -> Trial:
    seen = Observer(cluster, checkpoint_rounds, resumed)
    try:
        simulation = _BoundedSimulation(cluster, seen)
        if not cluster.coordinator.algorithm.lockstep:  # in lockstep every point is attested
            _watch_functions(simulation.coordinator.checker, seen)
        result = simulation.run()
    except (ScenarioError, Crash):
        raise
    except Exception as error:
        raise Crash(f"{type(error).__name__}: {error}") from error
    reached = seen.reached | {_REPORTED[field] for field in seen.fields.intersection(_REPORTED)}
    reached.update(*(agent.paths for agent in simulation.honest))
    losses = simulation.coordinator.events.summary.losses
    return Trial(cluster, result, seen, losses, frozenset(reached))


def _watch_functions(checker: Checker, seen: Observer) -> None:
    """All of the checker's sums share these objects, and they last for one run."""
    for mixture in checker.accuracy.functions:
        for _, function in mixture._shares:
            for method in ("value", "gradient"):
                setattr(function, method, partial(seen.evaluate, getattr(function, method)))


def _largest(point: Vector) -> float:
    largest = float(np.abs(point).max())
    return np.inf if np.isnan(largest) else largest
