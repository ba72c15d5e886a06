"""A run's state at one moment, read from its folder: what `status` and the metrics show.

The folder is written by the coordinator alone, so nothing here is an agent's word.
"""

from pathlib import Path

from msgspec import Struct

from byzopt.report.formatting import verdict_after
from byzopt.report.live.history import History
from byzopt.report.live.pulse import Phase, Pulse, has_ended, take_pulse
from byzopt.report.spans import ongoing, pair
from byzopt_formats.runs import layout
from byzopt_formats.runs.events import Event, Fault, Retry
from byzopt_formats.runs.result import RunResult, Verdict
from byzopt_formats.runs.status import STATUS_LABELS, AgentStatus, Status

_LATEST_EVENTS = 10


class Snapshot(Struct, kw_only=True):
    folder: str
    phase: Phase = "starting"
    headline: str = "Starting"
    verdict: Verdict | None = None
    """Once the run has ended."""
    round: int = 0
    """The last one that has committed."""
    rounds: int | None = None
    """How many the run is to have."""
    stalled_s: float | None = None
    error: float | None = None
    disagreement: float | None = None
    retries: int = 0
    agents: dict[str, str] = {}
    """Every agent's state, by name."""
    down: list[str] = []
    """Those that take no part in the rounds. A detected agent may be among them."""
    faults: list[Fault] = []
    """Those in effect."""
    events: list[Event] = []
    """The latest, oldest first."""


class RunFollower:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.history = History(folder)
        self._on_edges: list[str] = []

    def snapshot(self) -> Snapshot:
        folder = self.folder
        if not (folder / layout.RESULT).is_file():
            return Snapshot(folder=str(folder))
        # The status first: a run that ends meanwhile must not be shown as interrupted.
        status = layout.read_status(folder)
        result = layout.read_result(folder)
        events = layout.read_events(folder)
        self.history.update()
        spans = pair(events)
        faults = ongoing(spans.faults)
        states = self._states(status, result)
        if status and not has_ended(status, result):
            pulse = take_pulse(
                folder,
                status,
                rounds=self.history.rounds,
                recent_s=self.history.recent_s,
                agents=states,
                events=events,
                faults=faults,
            )
        else:
            pulse = Pulse("ended", _outcome(result))
            faults = []
        # `status.json` has one word for each agent, and so hides the absence of a detected one.
        out = {outage.agent for outage in ongoing(spans.outages)}
        return Snapshot(
            folder=str(folder),
            phase=pulse.phase,
            headline=pulse.headline,
            verdict=result.verdict if pulse.phase == "ended" else None,
            round=self.history.rounds,
            rounds=status.rounds if status else None,
            stalled_s=pulse.stalled_s,
            error=self.history.error,
            disagreement=self.history.disagreement,
            retries=max(result.repeated, sum(isinstance(event, Retry) for event in events)),
            agents={agent: STATUS_LABELS[state] for agent, state in states.items()},
            down=[agent for agent, state in states.items() if _is_down(state, agent in out)],
            faults=faults,
            events=events[-_LATEST_EVENTS:],
        )

    def _states(self, status: Status | None, result: RunResult) -> dict[str, AgentStatus]:
        if not self._on_edges:  # edges never change, and a complete graph has many
            edges = layout.read_columns(self.folder / layout.EDGES, ("sender", "receiver"))
            self._on_edges = layout.agents_on(edges)
        states = dict.fromkeys(layout.agent_names(result, self._on_edges), AgentStatus.IN_SYNC)
        if status is None:  # the first release wrote none
            states |= dict.fromkeys(result.lost, AgentStatus.OUT)
            return states | dict.fromkeys(result.detected, AgentStatus.DETECTED)
        if status.phase == "starting":  # nobody has been given the state yet
            states = dict.fromkeys(states, AgentStatus.OUT)
        return states | status.agents


def _is_down(state: AgentStatus, has_outage: bool) -> bool:
    return has_outage if state is AgentStatus.DETECTED else state is not AgentStatus.IN_SYNC


def _outcome(result: RunResult) -> str:
    outcome = verdict_after(result.verdict, result.rounds)
    return f"{outcome}: {result.reason}" if result.reason else outcome
