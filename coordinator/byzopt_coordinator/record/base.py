"""What the conductor tells a record. This one keeps nothing, as suits a trial in a search."""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from byzopt_coordinator.findings import Findings
from byzopt_coordinator.monitor import Monitor, Row
from byzopt_coordinator.result import FORMAT, Outcome
from byzopt_proto.wire_pb2 import Greeting, Report


class Checkpoint(Struct):
    """All that the next round depends on."""

    findings: Findings
    pieces: list[bytes]
    """The distinct pieces of all states. Under `coded`, the large one is common to all agents."""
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


class Record:
    startup_s: float | None = None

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

    def add(self, row: Row, reports: Mapping[int, Report], monitor: Monitor) -> None:
        """A round has ended."""

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        """Set this aside, in place of any that was not kept."""

    def keep_checkpoint(self) -> None:
        """The one that was set aside is the one to resume from."""

    def conclude(self, outcome: Outcome) -> None:
        """This is the result, should the run get no further."""

    def close(self, outcome: Outcome, monitor: Monitor) -> None:
        """The run has ended."""
