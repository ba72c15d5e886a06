"""What reports have shown about the agents, and whether an invariant broke."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from msgspec import convert

from byzopt_algorithms.invariants import Breach
from byzopt_coordinator.commit import Reports, named_by
from byzopt_coordinator.event_log import EventLog
from byzopt_formats.runs.checkpoint import Edge, SavedEvidence
from byzopt_formats.runs.events import Detected
from byzopt_formats.runs.result import Violation
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.network.links import NOTICEABLE_S


class Evidence:
    def __init__(self, bundle: CoordinatorBundle, events: EventLog, saved: SavedEvidence) -> None:
        self._bundle = bundle
        self._events = events
        self.faulty = set(saved.faulty)
        """Agents that are scripted to be faulty by now, or are proven to be."""
        self.accused = set(saved.accused)
        self.accusers = dict(saved.accusers)
        """With recovery: for each agent, those that say that it sent a false vector."""
        self.dissenters = set(saved.dissenters)
        """Without recovery: agents that reported another step than most, with no frame late."""
        self.late = dict(saved.late)
        """Frames between honest agents that went unused."""
        self.last_late = dict(saved.last_late)
        """Without recovery, those of the last round are kept apart: an end may yet prove lost."""
        self.undecodable = saved.undecodable
        """Without recovery: in how many rounds an honest agent could not decode."""
        self.slow = dict(saved.slow)
        """In how many rounds the others had to wait for each agent."""
        self.active = set(saved.active)
        """Adversaries that have changed something."""
        self.tardy = set(saved.tardy)
        """Adversaries whose frames came too late to be used."""
        self.violation = saved.violation
        self.peak = saved.peak
        """The largest true gradient so far, which scales the invariants' tolerance."""

    def save(self) -> SavedEvidence:
        return convert(self, SavedEvidence, from_attributes=True)

    def violate(self, round: int, breach: Breach) -> None:
        """Only the first violation is kept."""
        names = [self._bundle.agents[agent] for agent in breach.agents]
        self.violation = self.violation or Violation(round, names, breach.what)

    def accuse(self, agents: Iterable[int], excused: Collection[int]) -> None:
        """Their vectors were false or missing. That shows a lie unless they are `excused`."""
        for agent in sorted(agents):
            self.accused.add(agent)
            name = self._bundle.agents[agent]
            lied = agent not in excused or agent in self._bundle.script.adversaries
            if lied and name not in self._events.summary.detected:
                self._events.emit(Detected(name))

    def add_late(self, frames: Mapping[Edge, int]) -> None:
        for edge, count in frames.items():
            self.late[edge] = self.late.get(edge, 0) + count

    def watch_adversaries(self, reports: Reports, honest: Reports) -> None:
        """Whether each attack was really tried."""
        for agent in self._bundle.script.adversaries:
            own = reports.get(agent)
            if own and not own.idle_adversary:
                self.active.add(agent)
            # A frame that is held back for long may not arrive before the run ends.
            held_back = own and agent in own.tardy
            for report in honest.values():
                if agent in report.tardy or (held_back and agent in report.unused):
                    self.tardy.add(agent)

    def watch_slow(self, reports: Reports, took_s: Sequence[float]) -> None:
        """An agent is slow if `f+1` say so, or if its report came long after the others."""
        f = self._bundle.f
        if max(took_s, default=0.0) < NOTICEABLE_S:
            return
        slow = named_by(f + 1, [report.slow for report in reports.values()])
        if f and len(took_s) > f:
            limit_s = 2 * took_s[-1 - f] + self._bundle.round_trip_s + NOTICEABLE_S
            if took_s[-1] > limit_s:
                # An agent that was itself kept waiting on its edges is not the cause.
                timed = zip(reports.items(), took_s, strict=True)
                slow |= {agent for (agent, each), took in timed if took - each.edges_s > limit_s}
        for agent in slow:
            self.slow[agent] = self.slow.get(agent, 0) + 1
