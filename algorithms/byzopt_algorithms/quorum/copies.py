"""The copies of gradients that one agent sends, forwards and counts.

A copy is identified by the number of its leg on its edge, which the paths fix. So it can come only
from the agent before this one on its path, and only the first one of a round is used.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from byzopt_algorithms.protocol import NOTHING, Content, Hop, Leg, Value
from byzopt_algorithms.quorum.settings import Path, QuorumSettings
from byzopt_algorithms.quorum.tally import Tally
from byzopt_model.vectors import TINY, Vector, from_bytes, largest_magnitude, to_bytes

ROUNDING_TOLERANCE = 1e-4
"""A copy that deviates by less than this fraction of the first gradient causes no accusation:
holders that compute in single precision may differ by nearly as much."""

_CHECKED_ROUNDS = 2
"""A copy of a long vector that arrives this many rounds late is dropped unread."""


def threshold(f: int) -> int:
    return f + 1


def encoded(gradient: Vector) -> Value:
    """Non-finite gradients get one encoding, because the bits of a NaN differ between CPUs."""
    return to_bytes(gradient if np.isfinite(gradient).all() else np.full(gradient.shape, np.inf))


def total_of(gradients: Sequence[Value]) -> Vector:
    """In the order of the functions, so that every agent rounds alike."""
    first, *others = map(from_bytes, gradients)
    if not others:
        return first
    with np.errstate(over="ignore", invalid="ignore"):
        total = first + others[0]
        for gradient in others[1:]:
            total += gradient
    return total


class Outgoing(NamedTuple):
    receiver: int
    number: int
    leg: Leg
    path: Path


class _Incoming(NamedTuple):
    function: int
    hop: int
    onward: Outgoing | None


class _Round:
    __slots__ = ("accepted", "counted", "forwarded", "is_consumed", "tallies")

    def __init__(self) -> None:
        self.accepted: dict[int, Value] = {}
        self.tallies: dict[int, Tally] = {}
        """By function, until it is accepted."""
        self.counted: set[tuple[int, int]] = set()
        self.forwarded: set[tuple[int, int]] = set()
        self.is_consumed = False

    def free(self) -> None:
        self.accepted = dict.fromkeys(self.accepted, NOTHING)


class Copies:
    """Every agent gets a copy of every gradient."""

    digests = False
    """Whether a copy may be a digest."""

    def __init__(self, me: int, f: int, settings: QuorumSettings) -> None:
        self._k = settings.k
        self._long = settings.long
        self._scale = max(settings.magnitude, TINY)
        """Covers each function's first gradient too. Later ones may be mostly rounding error."""
        self._measured: set[int] = set()
        self._rounds: dict[int, _Round] = defaultdict(_Round)
        self._oldest = 0
        self._own: list[Outgoing] = []
        """The first legs of the paths that begin here."""
        self._incoming: dict[int, list[_Incoming]] = defaultdict(list)
        self.accused: set[int] = set()
        held = set(settings.held)
        legs_to = Counter[int]()
        fan_sizes = Counter[int]()
        for path in settings.paths:
            agents = path.agents
            position = agents.index(me)
            onward = None
            if position < len(agents) - 1:
                to = agents[position + 1]
                leg = Leg(agents[0], agents[-1], path.function, agents)
                onward = Outgoing(to, legs_to[to], leg, path)
                legs_to[to] += 1
            if position > 0:
                sender = agents[position - 1]
                self._incoming[sender].append(_Incoming(path.function, position, onward))
                if onward is None:
                    fan_sizes[path.function] += 1
            elif onward:
                self._own.append(onward)
        self._copies_due = fan_sizes.total()
        # Only a forced run has a fan of fewer than 2f+1 paths. A majority of them then suffices.
        self._needed = {
            function: min(threshold(f), size // 2 + 1)
            for function, size in fan_sizes.items()
            if function not in held
        }
        """For the functions that it learns from others: how many copies must match."""

    def legs_from(self, sender: int) -> int:
        return len(self._incoming[sender])

    def send(self, round: int, own: Mapping[int, Value]) -> Hop:
        if self._long and (old := self._rounds.get(round - _CHECKED_ROUNDS)):
            old.free()
        for function, value in own.items():
            self._accept(self._rounds[round], function, value)
        return self._originate(round, self._own, own)

    def receive(
        self, sender: int, round: int, copies: Iterable[tuple[int, Value]]
    ) -> tuple[int, Hop] | None:
        state = self._rounds[round]
        legs = self._incoming[sender]
        to_forward: list[tuple[Outgoing, Value]] = []
        last_hop = 0
        for number, value in copies:
            function, hop, onward = legs[number]
            seen = state.forwarded if onward else state.counted
            if value and (sender, number) not in seen:
                seen.add((sender, number))
                if onward:
                    to_forward.append((onward, value))
                    last_hop = max(last_hop, self._hops_before(function) + hop)
                else:
                    self._count(state, function, value, sender if hop == 1 else None)
        self._free_if_checked(state)
        return (last_hop + 1, self._hop(Content.ECHOES, to_forward)) if to_forward else None

    def needs(self, sender: int, round: int, number: int) -> bool:
        state = self._rounds.get(round) or _Round()
        function, _, onward = self._incoming[sender][number]
        if onward:
            return (sender, number) not in state.forwarded
        return (sender, number) not in state.counted and function not in state.accepted

    def accepted(self, round: int) -> list[Value] | None:
        """The vectors that add up to the total gradient, once it has them all."""
        accepted = self._rounds[round].accepted
        return [accepted[j] for j in range(self._k)] if len(accepted) == self._k else None

    def conclude(self, round: int) -> tuple[int, Hop] | None:
        """What it sends once it has them."""
        return None

    def consumed(self, round: int) -> None:
        """It has stepped, so those vectors serve only to check copies that are still due."""
        if state := self._rounds.get(round):
            state.is_consumed = True
            self._free_if_checked(state)

    def retain(self, rounds: range, again: bool) -> None:
        stale = list(self._rounds) if again else range(self._oldest, rounds.start)
        for round in stale:
            if round not in rounds:
                self._rounds.pop(round, None)
            else:
                self._rounds[round].forwarded.clear()
        self._oldest = max(0, rounds.start)

    def _originate(self, round: int, legs: Sequence[Outgoing], own: Mapping[int, Value]) -> Hop:
        return self._hop(Content.OWN, [(each, own[each.path.function]) for each in legs])

    def _hops_before(self, function: int) -> int:
        return 0

    def _hop(self, content: Content, sends: Sequence[tuple[Outgoing, Value]]) -> Hop:
        legs: dict[int, list[Leg]] = defaultdict(list)
        numbers: dict[int, list[int]] = defaultdict(list)
        messages: dict[int, tuple[tuple[Value], ...]] = {}
        for (to, number, leg, _), value in sends:
            legs[to].append(leg)
            numbers[to].append(number)
            messages[to] = (*messages.get(to, ()), (value,))
        return Hop(content, 1, legs, messages, {}, numbers)

    def _free_if_checked(self, state: _Round) -> None:
        if self._long and state.is_consumed and len(state.counted) == self._copies_due:
            state.free()

    def _count(self, state: _Round, function: int, value: Value, holder: int | None) -> None:
        accepted = state.accepted.get(function)
        if accepted is not None:
            if accepted and value != accepted:
                self._accuse_if_deviating(holder, value, accepted)
            return
        tally = state.tallies.get(function)
        if tally is None:
            tally = state.tallies[function] = Tally(self.digests)
        tally.add(value, holder)
        needed = self._needed.get(function)
        if needed is not None and (winner := tally.backed_by(needed)):
            self._accept(state, function, winner)

    def _accept(self, state: _Round, function: int, value: Value) -> None:
        state.accepted[function] = value
        if function not in self._measured:
            self._measured.add(function)
            self._scale = max(self._scale, largest_magnitude(from_bytes(value)))
        if tally := state.tallies.pop(function, None):
            for holder, other in tally.dissent_from(value):
                self._accuse_if_deviating(holder, other, value)

    def _accuse_if_deviating(self, holder: int | None, value: Value, accepted: Value) -> None:
        """Only a direct copy shows who lied: any agent on a longer path may have changed it. And
        only a vector does, since a digest does not tell a lie from rounding."""
        if holder is None or len(value) != len(accepted):
            return
        size = largest_magnitude(from_bytes(accepted))
        if not np.isfinite(size):
            return
        deviation = np.abs(from_bytes(value) - from_bytes(accepted)).max()
        if not deviation <= ROUNDING_TOLERANCE * max(self._scale, size):
            self.accused.add(holder)
