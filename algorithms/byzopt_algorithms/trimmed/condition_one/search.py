"""An exhaustive search for a witness, which decides small graphs before a solver has even loaded.

A group grows from one agent. While a member has more than f honest senders outside, one of them is
tried in each role: member, faulty, outsider. One branch agrees with any given closed group at every
step, and ends on a closed part of it with some of its faulty agents. That part is a witness
wherever the entire group was, so none is missed.

Two groups can be taken to be *full*: to include every agent that would leave them closed. An
honest agent outside a full group has honest senders outside it too: f+1 if it is in neither group,
and all but 2f of its senders if it is in the other. Following only full groups skips all the
ways to leave holes in one, which on a ring are exponentially many.

Sets of agents are bitmasks.
"""

import time
from collections.abc import Iterator

from byzopt_algorithms.trimmed.condition_one.witness import Witness
from byzopt_model.network.graph import Graph

MAX_SEARCH_AGENTS = 2_000
"""The largest graph to search: the bitmasks take quadratic memory."""
STEPS = 600_000
"""The budget of agent visits: about the time that the solver takes to load."""


def search(
    graph: Graph, f: int, too_small: int, smaller_half: int, deadline: float
) -> Witness | None:
    """A closed group of at most `too_small` agents, or two with one of at most `smaller_half`.

    None proves that there is neither. Raises TimeoutError once its steps or time are spent.
    """
    if graph.n > MAX_SEARCH_AGENTS:
        raise TimeoutError
    groups = _ClosedGroups(graph, f, deadline)
    for group, faulty in groups.grow(groups.everyone, 0, 0, too_small, full=False):
        return Witness(_agents(faulty), (_agents(group),))
    for group, faulty in groups.grow(groups.everyone, 0, 0, smaller_half, full=True):
        eligible = groups.prune(groups.everyone & ~(group | faulty), faulty)
        for other, all_faulty in groups.grow(eligible, faulty, group, graph.n, full=True):
            return Witness(_agents(all_faulty), (_agents(group), _agents(other)))
    return None


class _ClosedGroups:
    def __init__(self, graph: Graph, f: int, deadline: float) -> None:
        self.f = f
        self.deadline = deadline
        self.senders = [sum(1 << sender for sender in senders) for senders in graph.senders]
        self.min_outside_senders = [min(f + 1, len(senders) - 2 * f) for senders in graph.senders]
        self.everyone = (1 << graph.n) - 1
        self.steps = STEPS

    def grow(
        self, eligible: int, faulty: int, outsiders: int, max_size: int, full: bool
    ) -> Iterator[tuple[int, int]]:
        """Closed groups of up to `max_size` eligible agents, each with the faulty ones it needs."""
        for seed in sorted(_agents(eligible), key=lambda agent: self.senders[agent].bit_count()):
            branches = [(1 << seed, faulty, outsiders)]
            while branches:
                group, branch_faulty, outside = branches.pop()
                if group & ~eligible or group.bit_count() > max_size:
                    continue
                if full and self._cannot_be_full(outside, group | branch_faulty):
                    continue
                if open_members := self._open_members(group, branch_faulty, outside):
                    branches += self._branches(
                        group, branch_faulty, outside, max_size, open_members
                    )
                else:
                    yield group, branch_faulty
            # Every group with this agent in it has been explored.
            eligible &= ~(1 << seed)

    def prune(self, eligible: int, faulty: int) -> int:
        """Remove the agents that could not be in a closed group even with further faults."""
        allowed = 2 * self.f - faulty.bit_count()
        while True:
            outside = ~(eligible | faulty)
            remaining = sum(
                1 << agent
                for agent in self._visit(eligible)
                if (self.senders[agent] & outside).bit_count() <= allowed
            )
            if remaining == eligible:
                return remaining
            eligible = remaining

    def _cannot_be_full(self, outside: int, placed: int) -> bool:
        """Whether an outsider has too few senders left outside for the group to be full."""
        return any(
            (self.senders[agent] & ~placed).bit_count() < self.min_outside_senders[agent]
            for agent in self._visit(outside)
        )

    def _open_members(self, group: int, faulty: int, outside: int) -> list[tuple[int, int, int]]:
        """A tuple for each member with more than f senders outside the group.

        It holds how many more may become outsiders, the excess over f, and the undecided senders.
        """
        beyond = ~(group | faulty)
        open_members = []
        for member in self._visit(group):
            senders = self.senders[member] & beyond
            excess = senders.bit_count() - self.f
            if excess > 0:
                slack = self.f - (senders & outside).bit_count()
                open_members.append((slack, excess, senders & ~outside))
        return open_members

    def _branches(
        self,
        group: int,
        faulty: int,
        outside: int,
        max_size: int,
        open_members: list[tuple[int, int, int]],
    ) -> Iterator[tuple[int, int, int]]:
        """The branches for the most constrained member, the most promising last."""
        slack, _, undecided = min(open_members)
        spare_faults = self.f - faulty.bit_count()
        room = max_size - group.bit_count() + spare_faults
        if slack < 0 or any(excess > room for _, excess, _ in open_members):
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
