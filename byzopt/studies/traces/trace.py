"""Traces one round of a recorded run."""

import warnings
from dataclasses import dataclass
from numbers import Integral
from os import PathLike

from byzopt.api.folders import expand_path
from byzopt.api.inputs.recorded import recorded_scenario, runnable
from byzopt.api.progress import planning, progress_display
from byzopt.studies.traces.messages import Message, messages_of
from byzopt.studies.traces.rerun import Recording, Rerun, rerun
from byzopt.studies.traces.transits import Transit, transits_of
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import ScenarioError, counted, match, named_agents, nearest
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan

_ENDS_IN_A_ROUND = ("failed", "violated", "unsolved")
"""Verdicts of a run whose last round may not have committed."""


@dataclass(frozen=True)
class Trace:
    bundle: CoordinatorBundle
    round: int
    attempt: int | None
    """Counted from 1. None in a replay, which has only the last."""
    attempts: int | None
    committed: bool
    absent: list[int]
    """The agents that were not released."""
    transits: list[Transit]
    focus: int | None
    """The agent whose messages are asked for, if not everyone's."""
    notes: list[str]
    doubt: str
    """Why these may not be the run's messages, or empty."""

    @property
    def shown(self) -> list[Transit]:
        if self.focus is None:
            return self.transits
        return [each for each in self.transits if self.focus in _agents_of(each)]

    def messages(self, coordinates: int | None = None) -> list[Message]:
        names = self.bundle.agents
        return messages_of(self.shown, names, self.round, self.attempt, coordinates)


def trace(
    folder: str | PathLike[str],
    round: int,
    *,
    agent: str | int | None = None,
    attempt: int | None = None,
    progress: bool = False,
) -> list[Message]:
    """Every message of one round of the run in `folder`, by hop, sender and receiver.

    Each has its `sender` and `receiver`, the `source` and `target` of its `route`, its `values`,
    whether an adversary `changed` them, and whether they were `used`. With `agent`, only those that
    it sends, receives, or is an end of. Of a round that was retried, the last `attempt` is the
    default. It warns if this very round does not replay to the recorded bits.
    """
    traced = trace_round(folder, round, agent, attempt, progress)
    if traced.doubt:
        warnings.warn(traced.doubt, RuntimeWarning, stacklevel=2)
    return traced.messages()


def trace_round(
    folder: str | PathLike[str],
    round: int,
    agent: str | int | None = None,
    attempt: int | None = None,
    progress: bool = False,
) -> Trace:
    recording = Recording(expand_path(folder))
    scenario, forced = recorded_scenario(recording.folder)
    if not isinstance(round, Integral):
        raise ScenarioError(f"{round!r} is not a round", "Give a whole number.")
    with runnable(scenario) as ready, progress_display("round", round, progress) as update:
        with planning(update):
            cluster = build_cluster(make_plan(ready.scenario), forced, recorded=False)
        bundle = cluster.coordinator
        _check_round(round, recording, bundle)
        focus = None if agent is None else _index_of(str(agent), recording, bundle)
        ran = rerun(cluster, recording, round, update)
    attempts = ran.observer.attempts
    committed = round <= recording.committed and (round > 0 or ran.committed >= 0)
    was_next = recording.result.verdict == "failed" and round == ran.committed + 1
    if not (attempts or was_next):
        raise _never_began(round, recording)
    number = _attempt_number(attempt, recording, ran)
    chosen = attempts[number - 1] if attempts else None
    absent = sorted(set(range(len(bundle.agents))) - (chosen.released if chosen else set()))
    return Trace(
        bundle=bundle,
        round=int(round),
        attempt=None if ran.replayed or not chosen else number,
        attempts=None if ran.replayed else len(attempts),
        committed=committed and number == len(attempts),
        absent=absent,
        transits=transits_of(ran.observer, chosen, bundle, ran.replayed) if chosen else [],
        focus=focus,
        notes=_notes(recording, bundle, ran, absent, committed),
        doubt=ran.doubt,
    )


def _agents_of(transit: Transit) -> tuple[int, ...]:
    return transit.sender, transit.receiver, transit.leg.source, transit.leg.target


def _check_round(round: int, recording: Recording, bundle: CoordinatorBundle) -> None:
    last = recording.committed
    if recording.result.verdict in _ENDS_IN_A_ROUND:
        last = min(last + 1, bundle.rounds)
    if not last:
        raise ScenarioError("it records no round", "Resume the run first.", file=recording.folder)
    if not bundle.first_round <= round <= last:
        cause = f"it has no round {round}"
        if round == 0:
            cause += ", since its agents exchange no starting points"
        if recording.result.verdict != "failed":
            last = max(recording.committed, 1)
        remedy = f"Choose a round from {bundle.first_round} to {last}."
        raise ScenarioError(cause, remedy, file=recording.folder)


def _never_began(round: int, recording: Recording) -> ScenarioError:
    remedy = f"Trace round {round - 1}." if round else "See `reason` in result.json."
    return ScenarioError(f"it ended before round {round} began", remedy, file=recording.folder)


def _index_of(name: str, recording: Recording, bundle: CoordinatorBundle) -> int:
    known = match(name, bundle.agents)
    if known is None:
        remedy = nearest(name, bundle.agents)
        raise ScenarioError(f"it has no agent {name!r}", remedy, file=recording.folder)
    return bundle.agents.index(known)


def _attempt_number(asked: int | None, recording: Recording, ran: Rerun) -> int:
    attempts = len(ran.observer.attempts)
    if asked is None:
        return attempts
    if ran.replayed:
        cause = "this run is traced by a replay, which has only the last attempt at a round"
        raise ScenarioError(cause, "Leave the attempt out.", file=recording.folder)
    if not 1 <= asked <= attempts:
        cause = f"round {ran.observer.round} had {counted(attempts, 'attempt')}"
        remedy = f"Choose one from 1 to {attempts}." if attempts > 1 else "Leave the attempt out."
        raise ScenarioError(cause, remedy, file=recording.folder)
    return asked


def _notes(
    recording: Recording, bundle: CoordinatorBundle, ran: Rerun, absent: list[int], committed: bool
) -> list[str]:
    notes = []
    if not committed and recording.result.reason:
        notes.append(f"the run ended here: {recording.result.reason}")
    if len(absent) == len(bundle.agents):
        notes.append("no agent is known to have begun the round")
    elif absent:
        notes.append(f"{named_agents(bundle.names_of(absent))} took no part")
    if any(attempt.postings for attempt in ran.observer.attempts):
        notes.append("the broadcast is ideal: its messages cross no edge, and all get the same")
    if ran.replayed and bundle.algorithm.synchronous:
        notes.append(
            "this is a replay: the values and the frames used are the run's, the times not"
        )
        if unheard := recording.unheard_in(ran.observer.round) - {*bundle.script.adversaries}:
            notes.append(
                f"the round has no report from {named_agents(bundle.names_of(unheard))}, "
                "which may have stopped sooner than is shown"
            )
    elif ran.replayed:
        notes.append(
            "without deadlines, a run records no arrivals: the values are the run's, "
            "but the times, who took part and which copies were used are the simulator's"
        )
    return notes
