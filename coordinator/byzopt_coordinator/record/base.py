"""What the run loop tells a record. This one keeps nothing, as suits a trial in a search."""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from byzopt_coordinator.findings import Findings
from byzopt_coordinator.monitor import HistoryRow, Monitor
from byzopt_coordinator.result import FORMAT, RunResult
from byzopt_coordinator.standing import Standing
from byzopt_proto.wire_pb2 import Greeting, Report


class Checkpoint(Struct):
    """All that the next round depends on."""

    findings: Findings
    pieces: list[bytes]
    """The distinct pieces of all states. In lockstep, the large one is common to all agents."""
    states: dict[int, list[int]]
    lengths: dict[str, int] = {}
    """Of the files that grow, so that a resumed run can cut off what came after."""
    format: int = FORMAT

    @classmethod
    def fold(cls, findings: Findings, states: Mapping[int, Sequence[bytes]]) -> "Checkpoint":
        pieces: dict[bytes, int] = {}
        folded = {
            agent: [pieces.setdefault(piece, len(pieces)) for piece in state]
            for agent, state in states.items()
        }
        return cls(findings, list(pieces), folded)

    def unfolded(self) -> dict[int, list[bytes]]:
        return {agent: [self.pieces[at] for at in state] for agent, state in self.states.items()}


class Turnout(Struct):
    """With recovery: who took part in a round that counted, as a replay needs to know it."""

    epoch: int = 0
    """The one that began before the round, if any did."""
    synced: set[int] = set()
    """Agents that were given the state before the round."""
    restarted: set[int] = set()
    """Those of them that had lost what they keep for themselves."""
    absent: set[int] = set()
    unheard: set[int] = set()
    """Agents that were released, and whose report does not count."""


class Record:
    startup_s: float | None = None

    def begin(self, columns: Sequence[str]) -> None:
        """The history will have these columns, beside the usual ones."""

    def last_checkpoint(self) -> Checkpoint | None:
        return None

    def checkpoint_due(self) -> bool:
        return False

    def wants_arrivals(self, round: int) -> bool:
        return False

    def connected(self, greetings: Mapping[int, Greeting]) -> None:
        """Every stream is open, and the first round is about to begin."""

    def returned(self, greetings: Mapping[int, Greeting]) -> None:
        """Agents are back from an outage, perhaps as new processes. Here are all greetings."""

    def lose(self, agent: int, round: int) -> None:
        """An agent went that nobody scripted to."""

    def took_part(self, round: int, turnout: Turnout) -> None:
        """A round has counted."""

    def stand(self, round: int, standing: Standing, waiting: str = "") -> None:
        """After each round, and in between. `waiting` says for whom, if the run stands still."""

    def add(self, row: HistoryRow, reports: Mapping[int, Report], monitor: Monitor) -> None:
        """A round has ended."""

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        """Set this aside, in place of any that was not kept."""

    def keep_checkpoint(self) -> None:
        """The one that was set aside is the one to resume from."""

    def conclude(self, result: RunResult) -> None:
        """This is the result, should the run get no further."""

    def close(self, result: RunResult, monitor: Monitor) -> None:
        """The run has ended."""
