"""What held up the rounds: the links and the computing on each round's critical path.

The path is followed backwards. It leads from the last report to that agent's computing, to the
frame that ended its last hop, to the frame that ended the hop before at that frame's sender, and so
on to a release. Clocks need not agree: an agent's times count from its release, which is taken to
have arrived after half of the time that its report does not account for.

A frame's time counts against its link. But if most of the sender's receivers waited for it last,
the cause lies with the sender, such as its uplink or its silence, and the time counts against that.

Every time is an agent's own word. But each step is clipped to the time that is left, and every
step that one agent's report decides begins or ends at that agent. So a Byzantine agent can move its
blame to its own links, and cannot make any other link seem slower than it was.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from byzopt_coordinator.commit import Attempt, Reports
from byzopt_formats.runs.checkpoint import Edge, SavedPaths
from byzopt_formats.runs.result import HoldUp
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.faults import COORDINATOR_NAME, THE_COORDINATOR
from byzopt_model.network.ties import last_of

_DOMINANT = 0.75
"""If the two links between two members have this share of the worst member's time, the slower is
named in its place. Either end may be the cause, or may be lying."""


class CriticalPaths:
    def __init__(self, bundle: CoordinatorBundle, saved: SavedPaths) -> None:
        self._bundle = bundle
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
        for link, began_s in _Path(self._bundle, attempt.reports, took_s).steps(attempt.round):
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
        links = (link for link in self._spent_s if member in link and link[0] != link[1])
        if slowest := max(links, key=self._by_pair, default=None):
            pair_s, link_s = self._by_pair(slowest)
            if pair_s >= _DOMINANT * by_member[member]:
                sender, receiver = map(self._name, slowest)
                return HoldUp(None, (sender, receiver), self._share(link_s))
        return HoldUp(self._name(member), None, self._share(by_member[member]))

    def _by_pair(self, link: Edge) -> tuple[float, float]:
        """The time in both directions, and in this one."""
        return self._spent_s[link] + self._spent_s.get((link[1], link[0]), 0.0), self._spent_s[link]

    def _name(self, member: int) -> str:
        return COORDINATOR_NAME if member == THE_COORDINATOR else self._bundle.agents[member]

    def _share(self, spent_s: float) -> float:
        return round(spent_s / self._seconds, 4)


class _Path(NamedTuple):
    """Times count from the beginning of the attempt, on the coordinator's clock."""

    bundle: CoordinatorBundle
    reports: Reports
    took_s: dict[int, float]

    def steps(self, round: int) -> Iterator[tuple[Edge, float]]:
        """From the last to the first: what it counts against, and when it began."""
        reports = self.reports
        agent = last_of(self.took_s, (round,))
        reported_s = self.took_s[agent] - self._released_s(agent)
        yield (agent, THE_COORDINATOR), reported_s
        yield (agent, agent), max(0.0, reported_s - self._own_s(agent))
        for hop in reversed(range(len(reports[agent].last_senders))):
            sender = reports[agent].last_senders[hop]
            link = sender, (sender if self._kept_most_waiting(sender, hop) else agent)
            if sender not in reports or hop >= len(reports[sender].last_senders):
                yield link, self._hop_began_s(agent, hop)
                continue
            sent_s = self._hop_began_s(sender, hop)
            if not self.bundle.algorithm.synchronous:
                # No barrier lies between its computing and its next frames.
                yield link, sent_s + max(0.0, self._own_s(sender) - self._own_s(agent))
                link = sender, sender
            yield link, sent_s
            agent = sender
        yield (THE_COORDINATOR, agent), 0.0

    def _kept_most_waiting(self, sender: int, hop: int) -> bool:
        receivers = self.bundle.receivers[sender]
        reports = (self.reports[each] for each in receivers if each in self.reports)
        waiting = sum(sender in report.last_senders[hop : hop + 1] for report in reports)
        return waiting > max(1, self.bundle.f, len(receivers) // 2)

    def _own_s(self, agent: int) -> float:
        return self.reports[agent].compute_s + self.reports[agent].backlog_s

    def _released_s(self, agent: int) -> float:
        return max(0.0, self.took_s[agent] - self.reports[agent].edges_s - self._own_s(agent)) / 2

    def _hop_began_s(self, agent: int, hop: int) -> float:
        return self._released_s(agent) + (self.reports[agent].hop_ends_s[hop - 1] if hop else 0.0)
