"""Everything that exists only to report on a folder from before `events.jsonl`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

from msgspec import MsgspecError, Struct, convert, field

from byzopt_formats.runs import layout
from byzopt_formats.runs.events import Cause, Event, Fault, Healed, Lost, Out, Recovered
from byzopt_model.errors import ScenarioError


class _AnnouncedFault(Struct):
    kind: str
    round: int
    rounds: int | None = None
    agent: str | int | None = None
    sender: str | int | None = field(default=None, name="from")
    to: str | int | None = None


def infer_events(
    folder: Path, scenario: dict[str, Any], agents: Sequence[str], rounds: int
) -> list[Event]:
    """The faults and outages of the first `rounds`, as far as the folder shows. None has a time."""
    events: list[Event] = []
    with suppress(MsgspecError):
        for fault in convert(scenario.get("fault", []), list[_AnnouncedFault]):
            events += _scripted(fault)
    with suppress(ScenarioError, IndexError):
        misses = layout.read_misses(folder)
        if any(line.absent is not None for line in misses):
            events = [event for event in events if isinstance(event, Fault | Healed)]
        events += _recorded(misses, agents)
    return sorted((event for event in events if event.round <= rounds), key=attrgetter("round"))


def _scripted(fault: _AnnouncedFault) -> Iterator[Event]:
    names = [str(name) for name in (fault.agent, fault.sender, fault.to) if name is not None]
    agent, to, *_ = *names, None, None
    yield Fault(fault.kind, agent, to, round=fault.round)
    if fault.agent is not None:
        yield Out(names[0], Cause.SCRIPTED, round=fault.round)
    if rounds := fault.rounds or (1 if fault.kind == "restart" else None):
        yield Healed(fault.kind, agent, to, round=fault.round + rounds)
        if fault.agent is not None:
            yield Recovered(names[0], round=fault.round + rounds)


def _recorded(misses: Sequence[layout.Misses], agents: Sequence[str]) -> Iterator[Event]:
    """Only a run with recovery recorded who was absent."""
    out: set[int] = set()
    for line in misses:
        if line.absent is not None:
            for agent in sorted(out.difference(line.absent)):
                yield Recovered(agents[agent], round=line.round)
            for agent in sorted(set(line.absent) - out):
                yield Out(agents[agent], Cause.UNKNOWN, round=line.round)
            out = set(line.absent)
        for agent in line.lost:
            yield Lost(agents[agent], Cause.UNKNOWN, line.round, round=line.round)
