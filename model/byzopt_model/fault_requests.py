"""An unannounced fault as a user writes it, in a scenario or to `byzopt inject`, and its checks."""

import math
from collections.abc import Callable, Sequence

from msgspec import Struct

from byzopt_model.errors import ScenarioError, match, nearest
from byzopt_model.faults import COORDINATOR_NAME, THE_COORDINATOR, FaultKind, UnannouncedFault

LONGEST_S = 1e9

_TARGET_KEYS = {"partition": ["groups"], "cut": ["from", "to"]}


class FaultRequest(Struct, frozen=True, omit_defaults=True):
    """Members are given by name."""

    kind: FaultKind
    agent: str | None = None
    sender: str | None = None
    receiver: str | None = None
    groups: list[list[str]] | None = None
    for_s: float | None = None

    def check(self) -> None:
        """What can be checked without knowing the run."""
        self.check_targets("")
        _duration(self, "")

    def check_targets(self, place: str) -> None:
        given = {
            "agent": self.agent,
            "from": self.sender,
            "to": self.receiver,
            "groups": self.groups,
        }
        wanted = _TARGET_KEYS.get(self.kind, ["agent"])
        if [key for key, target in given.items() if target is not None] != wanted:
            keys = " and ".join(wanted)
            cause = f"a {self.kind} fault is targeted with {keys}"
            raise ScenarioError(cause, f"Give {keys}, and no other target.", place)


class Members:
    """The members of a run, between their names and their indices."""

    def __init__(self, agents: Sequence[str], has_edge: Callable[[int, int], bool]) -> None:
        self._agents = agents
        self._has_edge = has_edge
        self.index = {COORDINATOR_NAME: THE_COORDINATOR}
        self.index.update((name, agent) for agent, name in enumerate(agents))

    def name_of(self, member: int) -> str:
        return COORDINATOR_NAME if member == THE_COORDINATOR else self._agents[member]

    def is_coordinator(self, name: str | None) -> bool:
        return self.index.get(match(name or "", self.index) or "") == THE_COORDINATOR

    def resolve(self, request: FaultRequest, place: str = "") -> UnannouncedFault:
        """The fault, without a start. Raises `ScenarioError` if it cannot work."""
        request.check_targets(place)
        for_s = _duration(request, place)
        if request.groups is not None:
            groups = self._groups(request.groups, _key(place, "groups"))
            return UnannouncedFault("partition", groups=groups, for_s=for_s)
        if request.agent is not None:
            member = self._member(request.agent, _key(place, "agent"))
            return UnannouncedFault(request.kind, member, for_s=for_s)
        sender = self._member(request.sender or "", _key(place, "from"))
        receiver = self._member(request.receiver or "", _key(place, "to"))
        if not self._are_linked(sender, receiver):
            cause = f"there is no edge from {request.sender} to {request.receiver}"
            remedy = "Name an edge of the graph, or an agent and the coordinator."
            raise ScenarioError(cause, remedy, place)
        return UnannouncedFault("cut", sender, receiver, for_s=for_s)

    def _member(self, name: str, place: str) -> int:
        known = name if name in self.index else match(name, self.index)
        if known is None:
            raise ScenarioError(f"unknown agent {name!r}", nearest(name, self.index), place)
        return self.index[known]

    def _are_linked(self, sender: int, receiver: int) -> bool:
        if THE_COORDINATOR in (sender, receiver):
            return sender != receiver
        return self._has_edge(sender, receiver)

    def _groups(self, named: list[list[str]], place: str) -> tuple[tuple[int, ...], ...]:
        if len(named) < 2 or not all(named):
            remedy = "Give two or more, none of them empty. To cut one member off, use isolate."
            raise ScenarioError("a partition separates groups of members", remedy, place)
        groups = tuple(tuple(self._member(name, place) for name in group) for group in named)
        seen = set()
        for member in (member for group in groups for member in group):
            if member in seen:
                remedy = "List it once. A member in no group reaches everyone."
                raise ScenarioError(f"{self.name_of(member)} is listed twice", remedy, place)
            seen.add(member)
        return groups


def _duration(request: FaultRequest, place: str) -> float | None:
    for_s = request.for_s
    if for_s is None:
        return 0.0 if request.kind == "restart" else None
    if request.kind == "kill":
        remedy = "Remove the duration, or use the kind restart."
        raise ScenarioError("a killed member never restarts", remedy, _key(place, "for_s"))
    if not (math.isfinite(for_s) and 0 <= for_s <= LONGEST_S):
        remedy = f"Give from 0 to {LONGEST_S:,.0f} seconds."
        raise ScenarioError(f"{for_s:g} is not a duration", remedy, _key(place, "for_s"))
    return for_s


def _key(place: str, key: str) -> str:
    return f"{place}.{key}" if place else ""
