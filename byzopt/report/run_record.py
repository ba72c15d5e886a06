"""What a report needs from a run's folder. It opens none of the scenario's input files."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from byzopt.report.drawing import drawable
from byzopt_coordinator.record import layout
from byzopt_coordinator.result import Outcome
from byzopt_model.errors import ScenarioError
from byzopt_model.scenario.toml import read_toml
from byzopt_model.vectors import Vector


class History(NamedTuple):
    """The numeric columns of `history.csv`."""

    round: Vector
    seconds: Vector
    error: Vector
    disagreement: Vector
    round_ms: Vector
    compute_ms: Vector
    edges_ms: Vector
    barrier_ms: Vector


class Step(NamedTuple):
    round: int
    agent: str
    coordinate: str
    value: float | None


class Edge(NamedTuple):
    sender: str
    receiver: str
    frames: int
    bytes: int
    late_frames: int


class Frame(NamedTuple):
    round: int
    hop: int
    sender: str
    receiver: str
    sent_ms: float | None
    arrived_ms: float | None


@dataclass(frozen=True, eq=False)
class RunRecord:
    outcome: Outcome
    scenario: dict[str, Any]
    """The raw keys, or none if the file has gone."""
    history: History
    last: Counter[str]
    """In how many rounds each agent was the last to report."""
    paths: list[Step]
    edges: list[Edge]
    timeline: list[Frame]

    def placed(self, agent: str) -> str:
        """An agent's name, with its place if it has one."""
        place = self.scenario.get("network", {}).get("places", {}).get(agent)
        return agent if place is None else f"{agent} ({place})"


def read_run(folder: Path) -> RunRecord:
    outcome, scenario = layout.read_outcome(folder), {}
    with suppress(ScenarioError):
        scenario = read_toml(folder / layout.SCENARIO)
    rounds = _columns(folder / layout.HISTORY, (*History._fields, "last"))
    numbers = drawable([row[:-1] for row in rounds]).reshape(len(rounds), len(History._fields))
    return RunRecord(
        outcome,
        scenario,
        History(*numbers.T),
        Counter(row[-1] for row in rounds),
        list(map(Step._make, _columns(folder / layout.PATHS, Step._fields))),
        list(map(Edge._make, _columns(folder / layout.EDGES, Edge._fields))),
        list(map(Frame._make, _columns(folder / layout.TIMELINE, Frame._fields))),
    )


def _columns(file: Path, names: tuple[str, ...]) -> list[tuple[Any, ...]]:
    try:
        return list(map(itemgetter(*names), layout.read_rows(file)))
    except KeyError as error:
        cause = f"it is damaged (it has no column {error})"
        raise ScenarioError(cause, "Restore it, or run again.", file=file) from None
