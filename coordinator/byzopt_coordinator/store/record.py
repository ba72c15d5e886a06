"""The lines of `misses.jsonl`: what timing decided in a run, and so what a replay must impose."""

from msgspec import Struct

from byzopt_formats.runs.events import Event, Lost
from byzopt_formats.runs.layout import Misses
from byzopt_model.bundle import CoordinatorBundle


class Participation(Struct):
    """Who took part in a committed round, and which frames they used."""

    epoch: int = 0
    """The one that began before the round, if any did."""
    synced: set[int] = set()
    """Agents that were given the state before the round."""
    restarted: set[int] = set()
    """Those of them that had lost their private state."""
    absent: set[int] = set()
    unheard: set[int] = set()
    """Agents that were released, and whose report is not part of the commit."""
    unrecorded: set[int] = set()
    """Those of them of which it is not known which frames they used."""
    unused: dict[int, dict[int, int]] = {}
    """By receiver and sender: the hop from which frames went unused."""
    optimistic: bool = False


class Recorder:
    """Writes a line only when something has changed."""

    def __init__(self, bundle: CoordinatorBundle) -> None:
        self.lines: list[Misses] = []
        self._bundle = bundle
        self._last = Participation()
        self._unused: dict[int, dict[int, int]] = {}

    def add_event(self, event: Event) -> None:
        if isinstance(event, Lost) and not self._bundle.recovery:
            self.lines.append(Misses(event.round, lost=[self._bundle.agents.index(event.agent)]))

    def add_participation(self, round: int, participation: Participation) -> None:
        # Only here do agents catch up, and can timing change a bit.
        if self._bundle.recovery and self._bundle.algorithm.synchronous:
            self._add_membership(round, participation)
        unused = participation.unused
        if changed := {at: now for at, now in unused.items() if now != self._unused.get(at)}:
            self.lines.append(Misses(round, changed))
            self._unused |= changed

    def add_account(self, round: int, agent: int, unused: dict[int, int]) -> None:
        self.lines.append(Misses(round, {agent: unused}))
        self._unused[agent] = unused

    def _add_membership(self, round: int, participation: Participation) -> None:
        last = self._last
        unchanged = (
            participation.absent == last.absent
            and participation.unheard == last.unheard
            and participation.optimistic == last.optimistic
        )
        if participation.epoch or participation.synced or participation.unrecorded or not unchanged:
            self._last = participation
            line = Misses(
                round,
                epoch=participation.epoch,
                synced=sorted(participation.synced),
                restarted=sorted(participation.restarted),
                absent=sorted(participation.absent),
                unheard=sorted(participation.unheard),
                unrecorded=sorted(participation.unrecorded),
                optimistic=participation.optimistic,
            )
            self.lines.append(line)
