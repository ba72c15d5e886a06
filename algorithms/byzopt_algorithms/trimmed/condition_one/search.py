"""An exhaustive search for a witness, which settles small graphs before a solver has even loaded.

A group grows from one agent. While a member has more than f honest senders outside, one of them is
tried in each role: member, faulty, outsider. One branch agrees with any given closed group at every
step, and ends on a closed part of it with some of its faulty agents. That part is a witness
wherever the whole was, so none is missed.

Two groups can be taken to be *full*: to have taken in every agent that would leave them closed. An
honest agent outside a full group has honest senders outside it too: f+1 if it is in neither group,
and all but 2f of its senders if it is in the other. Following only full groups spares the search
every way to leave holes in one, which on a ring are exponentially many.

Sets of agents are the bits of an integer.
"""

import time
from collections.abc import Iterator

from byzopt_algorithms.trimmed.condition_one.witness import Witness
from byzopt_model.network.graph import Graph

SEARCHED_AGENTS = 2_000
"""The most agents to search among: their sets take memory by the square."""
STEPS = 600_000
"""How often to look at an agent before giving up: about the time that the solver takes to load."""


def search(
    graph: Graph, f: int, too_small: int, smaller_half: int, deadline: float
) -> Witness | None:
    """A closed group of at most `too_small` agents, or two with one of at most `smaller_half`.

    None proves that there is neither. Raises TimeoutError once its steps or time are spent.
    """
    if graph.n > SEARCHED_AGENTS:
        raise TimeoutError
    groups = _ClosedGroups(graph, f, deadline)
    for group, faulty in groups.grow(groups.everyone, 0, 0, too_small, full=False):
        return Witness(_agents(faulty), (_agents(group),))
    for group, faulty in groups.grow(groups.everyone, 0, 0, smaller_half, full=True):
        eligible = groups.peel(groups.everyone & ~(group | faulty), faulty)
        for other, all_faulty in groups.grow(eligible, faulty, group, graph.n, full=True):
            return Witness(_agents(all_faulty), (_agents(group), _agents(other)))
    return None


class _ClosedGroups:
    def __init__(self, graph: Graph, f: int, deadline: float) -> None:
        self.f, self.deadline = f, deadline
        self.senders = [sum(1 << sender for sender in senders) for senders in graph.senders]
        self.fellows = [min(f + 1, len(senders) - 2 * f) for senders in graph.senders]
        self.everyone = (1 << graph.n) - 1
        self.steps = STEPS

    def grow(
        self, eligible: int, faulty: int, outsiders: int, most: int, full: bool
    ) -> Iterator[tuple[int, int]]:
        """Closed groups of at most `most` eligible agents, each with the faulty ones it needs."""
        for seed in sorted(_agents(eligible), key=lambda agent: self.senders[agent].bit_count()):
            branches = [(1 << seed, faulty, outsiders)]
            while branches:
                group, failed, outside = branches.pop()
                if group & ~eligible or group.bit_count() > most:
                    continue
                if full and self._strands(outside, group | failed):
                    continue
                if leaks := self._leaks(group, failed, outside):
                    branches += self._branches(group, failed, outside, most, leaks)
                else:
                    yield group, failed
            # Every group with this agent in it has been met.
            eligible &= ~(1 << seed)

    def peel(self, eligible: int, faulty: int) -> int:
        """The eligible agents, less those that no further faults could keep in a closed group."""
        allowed = 2 * self.f - faulty.bit_count()
        while True:
            outside = ~(eligible | faulty)
            kept = sum(
                1 << agent
                for agent in self._visit(eligible)
                if (self.senders[agent] & outside).bit_count() <= allowed
            )
            if kept == eligible:
                return kept
            eligible = kept

    def _strands(self, outside: int, placed: int) -> bool:
        """Whether an outsider has too few senders left outside for the group to be full."""
        return any(
            (self.senders[agent] & ~placed).bit_count() < self.fellows[agent]
            for agent in self._visit(outside)
        )

    def _leaks(self, group: int, faulty: int, outside: int) -> list[tuple[int, int, int]]:
        """Of each member with too many senders outside the group: how many more it can leave
        there, how many it cannot, and those that have no role yet."""
        beyond = ~(group | faulty)
        leaks = []
        for member in self._visit(group):
            senders = self.senders[member] & beyond
            if (excess := senders.bit_count() - self.f) > 0:
                leaks.append((self.f - (senders & outside).bit_count(), excess, senders & ~outside))
        return leaks

    def _branches(
        self, group: int, faulty: int, outside: int, most: int, leaks: list[tuple[int, int, int]]
    ) -> Iterator[tuple[int, int, int]]:
        """The ways to go on from the member with the least choice, the most promising last."""
        slack, _, undecided = min(leaks)
        spare_faults = self.f - faulty.bit_count()
        room = most - group.bit_count() + spare_faults
        if slack < 0 or any(excess > room for _, excess, _ in leaks):
            return
        if not slack and not spare_faults:
            yield group | undecided, faulty, outside
            return
        sender = undecided & -undecided
        if slack:
            yield group, faulty, outside | sender
        yield group | sender, faulty, outside
        if spare_faults:
            yield group, faulty | sender, outside

    def _visit(self, agents: int) -> tuple[int, ...]:
        self.steps -= agents.bit_count()
        if self.steps < 0 or time.monotonic() >= self.deadline:
            raise TimeoutError
        return _agents(agents)


def _agents(bits: int) -> tuple[int, ...]:
    agents = []
    while bits:
        lowest = bits & -bits
        agents.append(lowest.bit_length() - 1)
        bits ^= lowest
    return tuple(agents)
