"""What held up the rounds: the links and the computing on each round's critical path.

The path is followed backwards. It leads from the last report to that agent's computing, to the
frame that ended its last hop, to the frame that ended the hop before at that frame's sender, and so
on to a release. Clocks need not agree: an agent's times count from its release, which is taken to
have arrived after half of the time that its report does not account for.

Every time is an agent's own word. But each step is clipped to the time that is left, and every
step that an agent's report decides is a link of its own, or its own computing. So a Byzantine agent
can shift blame among these, and cannot make another link seem slower than it was.
"""

from collections import defaultdict

from byzopt_coordinator.commit import Attempt
from byzopt_formats.runs.checkpoint import Edge, SavedPaths
from byzopt_formats.runs.result import HoldUp
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.faults import COORDINATOR_NAME, THE_COORDINATOR
from byzopt_model.network.ties import last_of

_DOMINANT = 0.75
"""A link that has this share of the worst member's time is named in that member's place."""


class CriticalPaths:
    def __init__(self, bundle: CoordinatorBundle, saved: SavedPaths) -> None:
        self._agents = bundle.agents
        self._seconds = saved.seconds
        self._spent_s = defaultdict[Edge, float](float, saved.spent_s)
        """By link. That from an agent to itself stands for its computing, uplink and silence."""

    def save(self) -> SavedPaths:
        return SavedPaths(self._seconds, dict(self._spent_s))

    def add(self, attempt: Attempt, seconds: float) -> None:
        """`seconds` includes any attempts that failed. Those count against nobody."""
        if not seconds:
            return
        self._seconds += seconds
        for agent, silent_s in attempt.silent_s.items():
            self._spent_s[agent, agent] += silent_s
        took_s = dict(zip(attempt.reports, attempt.took_s, strict=True))
        left_s = min(seconds, max(took_s.values()))
        for link, began_s in _path(attempt, took_s):
            if began_s < left_s:
                self._spent_s[link] += left_s - began_s
                left_s = began_s

    def worst(self) -> HoldUp | None:
        """A member's time is that of its computing, and of the links to it and from it."""
        by_member = defaultdict[int, float](float)
        for link, spent_s in self._spent_s.items():
            for member in set(link):
                by_member[member] += spent_s
        if not any(by_member.values()):
            return None
        member = max(by_member, key=by_member.__getitem__)
        (sender, receiver), link_s = max(self._spent_s.items(), key=lambda entry: entry[1])
        if sender != receiver and link_s >= _DOMINANT * by_member[member]:
            return HoldUp(None, (self._name(sender), self._name(receiver)), self._share(link_s))
        return HoldUp(self._name(member), None, self._share(by_member[member]))

    def _name(self, member: int) -> str:
        return COORDINATOR_NAME if member == THE_COORDINATOR else self._agents[member]

    def _share(self, spent_s: float) -> float:
        return round(spent_s / self._seconds, 4)


def _path(attempt: Attempt, took_s: dict[int, float]) -> list[tuple[Edge, float]]:
    """From the last step to the first: its link, and when it began."""
    reports = attempt.reports

    def own_s(agent: int) -> float:
        return reports[agent].compute_s + reports[agent].backlog_s

    def released_s(agent: int) -> float:
        return max(0.0, took_s[agent] - reports[agent].edges_s - own_s(agent)) / 2

    def hop_began_s(agent: int, hop: int) -> float:
        return released_s(agent) + (reports[agent].hop_ends_s[hop - 1] if hop else 0.0)

    agent = last_of(took_s, (attempt.round,))
    reported_s = took_s[agent] - released_s(agent)
    path = [
        ((agent, THE_COORDINATOR), reported_s),
        ((agent, agent), max(0.0, reported_s - own_s(agent))),
    ]
    for hop in reversed(range(len(reports[agent].last_senders))):
        sender = reports[agent].last_senders[hop]
        link = sender, agent
        if sender in reports and hop < len(reports[sender].last_senders):
            agent = sender
        path.append((link, hop_began_s(agent, hop)))
    return [*path, ((THE_COORDINATOR, agent), 0.0)]
