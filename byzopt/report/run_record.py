"""What a report needs from a run folder. It opens none of the scenario's input files."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from byzopt.report import legacy
from byzopt.report.facts import name_of, traits_of
from byzopt.report.formatting import SCORES
from byzopt.report.plot_style import plottable
from byzopt.report.spans import pending_round
from byzopt_formats.runs import layout
from byzopt_formats.runs.events import Event
from byzopt_formats.runs.result import RunResult
from byzopt_formats.runs.status import Status
from byzopt_model.errors import ScenarioError
from byzopt_model.vectors import Vector
from byzopt_planner.scenario.toml import read_toml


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


class PathPoint(NamedTuple):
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
    result: RunResult
    history: History
    figures: dict[str, Vector]
    """The optional columns of the history that have any values: the gradient and the scores."""
    times_last: Counter[str]
    """In how many rounds each agent was the last to report."""
    scenario: dict[str, Any] = field(default_factory=dict)
    """The raw keys, or none if the file is missing."""
    paths: Sequence[PathPoint] = ()
    edges: Sequence[Edge] = ()
    timeline: Sequence[Frame] = ()
    status: Status | None = None
    events: Sequence[Event] = ()
    has_event_log: bool = False
    """Otherwise the events are inferred from other files."""

    @cached_property
    def agents(self) -> list[str]:
        return layout.agent_names(self.result, layout.agents_on(self.edges))

    @property
    def pending_round(self) -> int:
        return pending_round(len(self.history.round), self.events)

    @property
    def measure(self) -> str:
        """The column by which the run's progress is judged."""
        if self.result.audited:
            return "error"
        return "gradient" if traits_of(self.result).has_step_rule else "disagreement"

    @property
    def tolerance(self) -> float | None:
        decided = self.result.decided
        return decided.tolerance if decided else self.scenario.get("tolerance")

    @property
    def setting(self) -> list[str]:
        """The algorithm and its main parameters, as text."""
        used = ["f"]
        if "agreement" in traits_of(self.result).keys:
            used.append("agreement")
        keys = [f"{key} = {name_of(self.scenario[key])}" for key in used if key in self.scenario]
        return [self.result.algorithm, *keys]

    def column(self, name: str) -> Vector:
        unknown = np.full_like(self.history.round, np.nan)
        values: Vector = self.figures.get(name, getattr(self.history, name, unknown))
        return values

    def latest(self, name: str) -> float | None:
        values = self.column(name)
        known = values[~np.isnan(values)]
        return float(known[-1]) if len(known) else None

    def agent_label(self, agent: str) -> str:
        """An agent's name, with its place if it has one."""
        place = self.scenario.get("network", {}).get("places", {}).get(agent)
        return agent if place is None else f"{agent} ({place})"


def record_of(result: RunResult, history: Iterable[Mapping[str, Any]]) -> RunRecord:
    """Build a record from data in memory, since the run folder may no longer exist."""
    optional = ("gradient", *SCORES)
    get_required = itemgetter(*History._fields)
    rows = []
    times_last = Counter[str]()
    for row in history:
        rows.append((*get_required(row), *map(row.get, optional)))
        times_last[row["last"]] += 1
    names = (*History._fields, *optional)
    columns = dict(zip(names, plottable(rows).reshape(len(rows), len(names)).T, strict=True))
    figures = {name: columns[name] for name in optional if not np.isnan(columns[name]).all()}
    required = History(*(columns[name] for name in History._fields))
    return RunRecord(result, required, figures, times_last)


def read_run(folder: Path) -> RunRecord:
    # Read the status first: a run that ends meanwhile must not be shown as interrupted.
    status = layout.read_status(folder)
    result = layout.read_result(folder)
    scenario = {}
    with suppress(ScenarioError):
        scenario = read_toml(folder / layout.SCENARIO)
    with layout.expecting_columns(folder / layout.HISTORY):
        record = record_of(result, layout.read_rows(folder / layout.HISTORY))
    record = replace(
        record,
        scenario=scenario,
        paths=list(
            map(PathPoint._make, layout.read_columns(folder / layout.PATHS, PathPoint._fields))
        ),
        edges=list(map(Edge._make, layout.read_columns(folder / layout.EDGES, Edge._fields))),
        timeline=list(
            map(Frame._make, layout.read_columns(folder / layout.TIMELINE, Frame._fields))
        ),
        status=status,
    )
    with suppress(ScenarioError):  # a damaged log must not prevent a report
        if events := layout.read_events(folder):
            return replace(record, events=events, has_event_log=True)
    inferred = legacy.infer_events(folder, scenario, record.agents, result.rounds)
    return replace(record, events=inferred)
