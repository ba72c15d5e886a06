"""The copies of gradients that one agent sends, forwards and counts.

A copy is identified by the number of its leg on its edge, which the paths fix. So it can come only
from the agent before this one on its path, and only the first one of a round is used.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from byzopt_algorithms.protocol import NOTHING, Content, Hop, Leg, Value
from byzopt_algorithms.quorum.settings import QuorumSettings
from byzopt_model.vectors import TINY, from_bytes

ROUNDING_TOLERANCE = 1e-4
"""A copy that deviates by less than this fraction of the first gradient causes no accusation:
holders that compute in single precision may differ by nearly as much."""

_CHECKED_ROUNDS = 2
"""A copy of a long vector that arrives this many rounds late is dropped unread."""


def threshold(f: int) -> int:
    return f + 1


class _Outgoing(NamedTuple):
    receiver: int
    number: int
    leg: Leg


class _Incoming(NamedTuple):
    function: int
    hop: int
    onward: _Outgoing | None


class _Round:
    __slots__ = ("accepted", "counted", "forwarded", "votes")

    def __init__(self) -> None:
        self.accepted: dict[int, Value] = {}
        self.votes: dict[int, list[tuple[Value, int | None]]] = defaultdict(list)
        """By function, until it is accepted: each copy, with its holder if it came directly."""
        self.counted: set[tuple[int, int]] = set()
        self.forwarded: set[tuple[int, int]] = set()


class Copies:
    def __init__(self, me: int, f: int, settings: QuorumSettings) -> None:
        self._k = settings.k
        self._held = set(settings.held)
        self._long = settings.long
        self._magnitude = max(settings.magnitude, TINY)
        self._first_sizes: dict[int, float] = {}
        """The size of each function's first gradient. Later ones may be mostly rounding error."""
        self._rounds: dict[int, _Round] = defaultdict(_Round)
        self._oldest = 0
        self._own: list[_Outgoing] = []
        self._incoming: dict[int, list[_Incoming]] = defaultdict(list)
        self.accused: set[int] = set()
        legs_to = Counter[int]()
        fan_sizes = Counter[int]()
        for path in settings.paths:
            agents = path.agents
            position = agents.index(me)
            onward = None
            if position < len(agents) - 1:
                to = agents[position + 1]
                leg = Leg(agents[0], agents[-1], path.function, agents)
                onward = _Outgoing(to, legs_to[to], leg)
                legs_to[to] += 1
            if position > 0:
                sender = agents[position - 1]
                self._incoming[sender].append(_Incoming(path.function, position, onward))
                if onward is None:
                    fan_sizes[path.function] += 1
            elif onward:
                self._own.append(onward)
        # Only a forced run has a fan of fewer than 2f+1 paths. A majority of them then suffices.
        self._needed = [min(threshold(f), fan_sizes[j] // 2 + 1) for j in range(settings.k)]

    def legs_from(self, sender: int) -> int:
        return len(self._incoming[sender])

    def send(self, round: int, own: Mapping[int, Value]) -> Hop:
        old = self._rounds.get(round - _CHECKED_ROUNDS) if self._long else None
        if old:
            old.accepted = dict.fromkeys(old.accepted, NOTHING)
        for function, value in own.items():
            self._accept(self._rounds[round], function, value)
        return _hop(Content.OWN, [(each, own[each.leg.function or 0]) for each in self._own])

    def receive(
        self, sender: int, round: int, copies: Iterable[tuple[int, Value]]
    ) -> tuple[int, Hop] | None:
        state = self._rounds[round]
        legs = self._incoming[sender]
        last_hop = 0
        to_forward: list[tuple[_Outgoing, Value]] = []
        for number, value in copies:
            function, hop, onward = legs[number]
            seen = state.forwarded if onward else state.counted
            if value and (sender, number) not in seen:
                seen.add((sender, number))
                if onward:
                    to_forward.append((onward, value))
                    last_hop = max(last_hop, hop)
                else:
                    self._count(state, function, value, sender if hop == 1 else None)
        return (last_hop + 1, _hop(Content.ECHOES, to_forward)) if to_forward else None

    def needs(self, sender: int, round: int, number: int) -> bool:
        state = self._rounds.get(round) or _Round()
        function, _, onward = self._incoming[sender][number]
        if onward:
            return (sender, number) not in state.forwarded
        return (sender, number) not in state.counted and function not in state.accepted

    def accepted(self, round: int) -> list[Value] | None:
        accepted = self._rounds[round].accepted
        return [accepted[j] for j in range(self._k)] if len(accepted) == self._k else None

    def retain(self, rounds: range, again: bool) -> None:
        stale = list(self._rounds) if again else range(self._oldest, rounds.start)
        for round in stale:
            if round not in rounds:
                self._rounds.pop(round, None)
            else:
                self._rounds[round].forwarded.clear()
        self._oldest = max(0, rounds.start)

    def _count(self, state: _Round, function: int, value: Value, holder: int | None) -> None:
        accepted = state.accepted.get(function)
        if accepted is not None:
            if accepted and value != accepted:
                self._accuse_if_deviating(holder, value, accepted)
            return
        votes = state.votes[function]
        votes.append((value, holder))
        matching = sum(other == value for other, _ in votes)
        if matching >= self._needed[function] and function not in self._held:
            self._accept(state, function, value)

    def _accept(self, state: _Round, function: int, value: Value) -> None:
        state.accepted[function] = value
        if function not in self._first_sizes:
            self._first_sizes[function] = _size(value)
        for other, holder in state.votes.pop(function, ()):
            if other != value:
                self._accuse_if_deviating(holder, other, value)

    def _accuse_if_deviating(self, holder: int | None, value: Value, accepted: Value) -> None:
        """Only a direct copy shows who lied: any agent on a longer path may have changed it."""
        if holder is None:
            return
        size = _size(accepted)
        if not np.isfinite(size):
            return
        deviation = np.abs(from_bytes(value) - from_bytes(accepted)).max()
        if not deviation <= ROUNDING_TOLERANCE * max(
            self._magnitude, size, *self._first_sizes.values()
        ):
            self.accused.add(holder)


def _size(value: Value) -> float:
    return float(np.abs(from_bytes(value)).max())


def _hop(content: Content, sends: Iterable[tuple[_Outgoing, Value]]) -> Hop:
    legs: dict[int, list[Leg]] = defaultdict(list)
    numbers: dict[int, list[int]] = defaultdict(list)
    messages: dict[int, tuple[tuple[Value], ...]] = {}
    for (to, number, leg), value in sends:
        legs[to].append(leg)
        numbers[to].append(number)
        messages[to] = (*messages.get(to, ()), (value,))
    return Hop(content, 1, legs, messages, {}, numbers)
