"""One simulated run, and all that the oracles and the coverage report need to know of it."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from byzopt.studies.search.timeline import Timeline
from byzopt_agent.agent import Agent
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commit import Reports
from byzopt_coordinator.event_log import EventLog
from byzopt_coordinator.store.memory import MemoryStore
from byzopt_coordinator.store.record import Participation
from byzopt_coordinator.timeouts import MARGIN_S, Timeouts
from byzopt_deploy.sim.runtime import simulation_of
from byzopt_deploy.sim.simulation import Simulation
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import (
    Cause,
    Detected,
    Event,
    Fallback,
    Fault,
    Lost,
    Missed,
    Out,
    Recovered,
    Retry,
    Unreachable,
    describe,
)
from byzopt_formats.runs.faults import FaultLog
from byzopt_formats.runs.layout import HistoryRow
from byzopt_formats.runs.result import RunResult
from byzopt_model.bundle import AgentBundle
from byzopt_model.errors import ScenarioError
from byzopt_model.packing import pack, unpack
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
    "received": "optimistic commit",
}
"""What a run has reached if an honest agent's report sets that field."""


class Crash(Exception):
    """The simulated coordinator or an agent raised, or made no progress. The message says which."""


class Interruption(NamedTuple):
    """What a run's folder would hold, had the run been killed just before its next checkpoint."""

    checkpoint: Checkpoint
    faults: bytes
    """The `FaultLog`, packed."""
    last_event_s: float
    begun: frozenset[int]
    """The ids of the unannounced faults that the events show."""


class Observer(MemoryStore):
    """Unlike the coordinator, it knows who is Byzantine, even in a blind run."""

    def __init__(
        self, cluster: Cluster, checkpoint_rounds: Collection[int], resumed: Interruption | None
    ) -> None:
        checkpoint = resumed.checkpoint if resumed else None
        super().__init__(cluster.coordinator, checkpoint, checkpoint_rounds)
        if resumed:
            self.faults = unpack(resumed.faults, FaultLog)
            self.last_event_s = resumed.last_event_s
        began_s = max(self.last_event_s, checkpoint.elapsed_s if checkpoint else 0.0)
        self.timeline = Timeline(cluster.coordinator, began_s)
        self.log: EventLog | None = None
        """That of the coordinator that is running."""
        self.timeouts: Timeouts | None = None
        """Likewise."""
        self.deadlines_s: dict[int, float] = {}
        """By round: `Δ` after its commit."""
        self.heard_s = 0.0
        """The longest first hop that an honest agent has reported."""
        self.interruptions: list[Interruption] = []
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
        if isinstance(event, Fault):
            self.timeline.add_fault(event)

    def keep_checkpoint(self) -> None:
        self._note_interruption()
        super().keep_checkpoint()

    def save_final_files(self, checker: Checker) -> None:
        self._note_interruption()

    def roll_back(self, checkpoint: Checkpoint | None) -> None:
        committed = len(self.rows)
        super().roll_back(checkpoint)
        if len(self.rows) < committed:
            self.reached.add("rollback")
        if checkpoint is None:
            self.reached.add("coordinator restart before a checkpoint")

    def add_participation(self, round: int, participation: Participation) -> None:
        super().add_participation(round, participation)
        if participation.synced and not participation.epoch:
            self.reached.add("catch-up")
        if participation.restarted:
            self.reached.add("catch-up after a restart")

    def add_round(self, row: HistoryRow, reports: Reports, checker: Checker) -> None:
        super().add_round(row, reports, checker)
        assert self.log
        assert self.timeouts
        self.deadlines_s[row.round] = self.timeouts.hop_s
        self.timeline.add_commit(row.round, self.log.elapsed_s)
        for agent in self._honest.intersection(reports):
            self._add_report(reports[agent])

    def evaluate(self, function: Callable[[Vector], object], point: Vector) -> object:
        self.evaluated = max(self.evaluated, _largest(point))
        return function(point)

    def _note_interruption(self) -> None:
        if self.checkpoints:
            begun = frozenset(span.id for span in self.timeline.spans)
            self.interruptions.append(
                Interruption(self.checkpoints[-1], pack(self.faults), self.events[-1].time, begun)
            )

    def _add_report(self, report: Report) -> None:
        self.fields.update([field.name for field, _ in report.ListFields()])
        self.heard_s = max(self.heard_s, report.heard_s)
        if report.HasField("state"):
            self.snapshot_bytes = max(self.snapshot_bytes, report.state.ByteSize())
        if not self._lockstep and report.estimate:
            self.held = max(self.held, _largest(from_bytes(report.estimate)))

    def _reached_by(self, event: Event) -> Iterator[str]:
        match event:
            case Retry():
                yield "retry" if event.attempt == 1 else "second retry"
            case Fallback():
                yield "fallback"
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


class _Watch:
    """Hooks into a simulation, for what its store is not told."""

    def __init__(self, simulation: Simulation, cluster: Cluster, seen: Observer) -> None:
        self.honest: list[Agent] = []
        """Including those that a restart has replaced."""
        self._simulation = simulation
        self._seen = seen
        self._assemble = simulation.assemble
        per_agent = _EVENTS_PER_AGENT + 100 * cluster.coordinator.timing.hops
        self._per_round = per_agent * len(cluster.agents)
        self._scheduled = 0
        simulation.assemble = self._note_agent
        simulation.on_schedule = self._count_event
        simulation.on_restart = self._watch_coordinator
        self._watch_coordinator()

    def _note_agent(self, bundle: AgentBundle) -> Agent:
        agent = self._assemble(bundle)
        if not bundle.corruption:
            self.honest.append(agent)
        return agent

    def _count_event(self) -> None:
        """No timeout ends a loop in which no time passes."""
        self._scheduled += 1
        if self._scheduled > self._per_round * (self._seen.timeline.commits + 1):
            raise Crash("livelock: messages go round, and no round commits")

    def _watch_coordinator(self) -> None:
        coordinator = self._simulation.coordinator
        self._seen.log = coordinator.events
        self._seen.timeouts = coordinator.membership.timeouts
        if not coordinator.bundle.algorithm.lockstep:  # in lockstep every point is attested
            _watch_functions(coordinator.checker, self._seen)


class Trial(NamedTuple):
    cluster: Cluster
    result: RunResult
    seen: Observer
    losses: dict[str, Lost]
    """Each agent's latest."""
    reached: frozenset[str]
    assumptions_held: bool
    """Like the result's `guaranteed`, but also where the invariants are a user's to keep."""

    @property
    def faulty(self) -> set[str]:
        """The agents with an adversary or an announced fault. Others are honest, even if killed."""
        bundle = self.cluster.coordinator
        return self.seen.byzantine.union(bundle.names_of(bundle.script.faulty_from))

    @property
    def killed(self) -> set[str]:
        return set(self.cluster.coordinator.names_of(self.seen.timeline.killed))

    @property
    def had_unannounced_faults(self) -> bool:
        return bool(self.seen.timeline.spans)

    @property
    def ran_out_of_patience(self) -> bool:
        """Whether it failed as it should, since faults left no time for agents to reconnect."""
        bundle = self.cluster.coordinator
        needed_s = self.seen.timeline.obstructed_s + 2 * bundle.round_trip_s + MARGIN_S
        patience_s = self.cluster.scenario.network.patience_s
        return self.result.verdict == "failed" and needed_s >= patience_s

    @property
    def troubled_round(self) -> int:
        """The round to look at, for a failure that names none."""
        if self.result.verdict == "failed":
            return self.result.rounds + 1
        begun = (event.round for event in self.seen.events if isinstance(event, Fault))
        lies = (agent.corruption.from_round for agent in self.cluster.agents if agent.corruption)
        return max(1, min(begun, default=min(lies, default=1)))

    def loss_of(self, agents: Collection[str]) -> str | None:
        """How one of these agents was lost, if any was."""
        return next((describe(loss) for name, loss in self.losses.items() if name in agents), None)

    @property
    def honest_estimates(self) -> dict[str, list[float | None]]:
        estimates = self.result.estimates.items()
        return {name: held for name, held in estimates if name not in self.seen.byzantine}


def observe(
    cluster: Cluster, checkpoint_rounds: Collection[int], resumed: Interruption | None = None
) -> Trial:
    seen = Observer(cluster, checkpoint_rounds, resumed)
    try:
        simulation = simulation_of(cluster, seen)
        watch = _Watch(simulation, cluster, seen)
        result = simulation.run()
    except (ScenarioError, Crash):
        raise
    except Exception as error:
        raise Crash(f"{type(error).__name__}: {error}") from error
    reached = seen.reached | {_REPORTED[field] for field in seen.fields.intersection(_REPORTED)}
    reached.update(seen.timeline.reached(), *(agent.paths for agent in watch.honest))
    seen.log = None  # a trial is sent to other processes, and the log's clock cannot be
    losses = simulation.coordinator.events.summary.losses
    held = simulation.coordinator.checker.model.guaranteed
    return Trial(cluster, result, seen, losses, frozenset(reached), held)


def _watch_functions(checker: Checker, seen: Observer) -> None:
    """All of the checker's sums share these objects, and they last for one run."""
    for mixture in checker.accuracy.functions:
        for _, function in mixture._shares:
            for method in ("value", "gradient"):
                setattr(function, method, partial(seen.evaluate, getattr(function, method)))


def _largest(point: Vector) -> float:
    largest = float(np.abs(point).max())
    return np.inf if np.isnan(largest) else largest
