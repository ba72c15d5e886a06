"""Turns faults into acts on members' processes, for whoever can kill, start and pause them.

Announced and unannounced faults may overlap on one member, and so may unannounced ones. Each
process is brought to the state that they add up to, so none is started twice or resumed early.
"""

from collections.abc import Collection, Iterable, Iterator

from byzopt_coordinator.control import Act, Verb
from byzopt_model.faults import Conditions, ProcessState, Span

_ANNOUNCED: dict[Verb, ProcessState] = {
    "kill": "down",
    "pause": "paused",
    "start": "running",
    "resume": "running",
}


class ProcessFaults:
    def __init__(self, members: Collection[int]) -> None:
        """Only these `members` are acted on."""
        self.conditions = Conditions()
        self._members = members
        self._announced: dict[int, ProcessState] = {}
        self._isolated: set[int] = set()
        self._states: dict[int, ProcessState] = {}
        """Of those that are not running."""
        self._crashes: set[int] = set()

    def state_of(self, member: int) -> ProcessState:
        return self._states.get(member, "running")

    def update(self, spans: Iterable[Span], now: float) -> None:
        """`spans` are relative to `now`. Each is converted once, so none that has ended returns."""
        known = {span.id: span for span in self.conditions.spans}
        self.conditions = Conditions(known.get(span.id) or span.shifted(now) for span in spans)

    def announce(self, act: Act, now: float) -> Iterator[Act]:
        if act.verb in _ANNOUNCED:
            self._announced[act.agent] = _ANNOUNCED[act.verb]
            yield from self._reconcile(act.agent, now)
        elif (act.verb == "isolate") != (act.agent in self._isolated):
            self._isolated ^= {act.agent}
            yield act

    def end_announced(self, now: float) -> Iterator[Act]:
        """A restarted coordinator expects what a resumed one does: that every agent is there."""
        for agent in sorted(self._isolated):
            yield from self.announce(Act("rejoin", agent), now)
        for agent in sorted(self._announced):
            yield from self.announce(Act("start", agent), now)

    def advance(self, now: float) -> Iterator[Act]:
        spans = (span for span in self.conditions.spans if span.fault.stops_process)
        affected = set(self._states).union(*(span.fault.members for span in spans))
        for member in sorted(affected):
            if member in self._members:
                yield from self._reconcile(member, now)

    def _reconcile(self, member: int, now: float) -> Iterator[Act]:
        states = {self._announced.get(member, "running"), self.conditions.state_of(member, now)}
        crashes = self.conditions.crashes(member, now) - self._crashes
        self._crashes |= crashes
        if (crashes or "down" in states) and self.state_of(member) != "down":
            self._states[member] = "down"
            yield Act("kill", member)
        if states == {"running"} and member in self._states:
            yield Act("start" if self._states.pop(member) == "down" else "resume", member)
        elif "paused" in states and member not in self._states:
            self._states[member] = "paused"
            yield Act("pause", member)
