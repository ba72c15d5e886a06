"""The live page, showing a folder's current state. Once a run has ended, that is its report."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from byzopt.report import facts
from byzopt.report.event_tables import event_table, fault_name
from byzopt.report.facts import traits_of
from byzopt.report.formatting import SCORES, duration, format_value
from byzopt.report.page import Page, Section
from byzopt.report.run_page import curve_sections, fault_section, run_page
from byzopt.report.run_record import RunRecord, read_run
from byzopt.report.spans import pair
from byzopt.report.sweep_page import sweep_page
from byzopt.report.topology import STATUS_LABELS, graph_plot
from byzopt.studies.sweeps.folder import MANIFEST
from byzopt_formats.runs import layout
from byzopt_formats.runs.events import Fault
from byzopt_formats.runs.status import AgentStatus, Status
from byzopt_model.errors import ScenarioError, listed, named_agents
from byzopt_model.faults import COORDINATOR_NAME

_STATUS_TIMEOUT_S = 15.0
"""A coordinator writes its status every second. After this long, it is presumed stopped."""

_STALL_ROUNDS = 2
"""A wait is a stall once it has taken this many times the median round."""

_STOPPED = {"restart": "is restarting", "pause": "is paused"}
"""The faults that suspend the coordinator, with the graver first. A kill ends the run."""


class _State(NamedTuple):
    verdict: str
    headline: str
    warning: str = ""


def live_page(folder: Path) -> Page:
    try:
        if (folder / MANIFEST).is_file():
            return sweep_page(folder, live=True)
        if not (folder / layout.RESULT).is_file():
            return _notice("running", "Starting", "The folder holds no run yet.")
        run = read_run(folder)
        if not run.status or run.status.phase == "ended" or run.result.verdict != "interrupted":
            return run_page(run, folder)
        return _running_page(run, run.status, folder)
    except (ScenarioError, OSError) as error:
        return _notice("failed", "The folder cannot be read", str(error))


def _notice(verdict: str, headline: str, subject: str) -> Page:
    return Page(verdict, headline, subject, [], [], [], [])


def _running_page(run: RunRecord, status: Status, folder: Path) -> Page:
    faults = [span.what for span in pair(run.events).faults if not span.ends]
    idle_s = _idle_s(run, folder)
    silent_s = _age_s(folder / layout.STATUS)
    state = _state(run, status, _stopping_the_coordinator(run, faults), idle_s, silent_s)
    warnings = [*filter(None, [state.warning]), *run.result.unmet]
    if faults:
        warnings.insert(0, f"In effect: {listed(map(_in_effect, faults))}")
    # The simulator's clock does not advance with ours.
    extends_axis = state.verdict == "stalled" and not layout.was_simulated(folder)
    return Page(
        verdict=state.verdict,
        headline=state.headline,
        subject=" · ".join(run.setting),
        facts=list(_facts(run, status)),
        decisions=list(facts.decisions(run.result)),
        warnings=warnings,
        notes=[],
        sections=[
            fault_section(run, idle_s if extends_axis else 0.0),
            Section("The agents", [graph_plot(run), event_table(run)]),
            *curve_sections(run),
        ],
    )


def _state(
    run: RunRecord, status: Status, stops: Sequence[Fault], idle_s: float, silent_s: float
) -> _State:
    """`idle_s` have passed since the last commit, and `silent_s` since the last status."""
    progress = f"round {len(run.history.round):,} of {status.rounds:,}"
    pending = min(run.pending_round, status.rounds)
    stalled = f"Stalled for {_whole_seconds(idle_s)} in round {pending:,} of {status.rounds:,}"
    # A coordinator that stays silent for longer than its faults explain has died of something else.
    if silent_s > _STATUS_TIMEOUT_S + max(map(_planned_s, stops), default=0):
        warning = "the coordinator is paused, busy or dead; if it is dead, use --resume"
        return _State("interrupted", f"No update since {progress}", warning)
    if stops:
        return _State("stalled", f"{stalled}: the coordinator {_STOPPED[stops[0].fault]}")
    if status.phase == "starting":
        doing = f"Resuming after {progress}" if len(run.history.round) else "Starting"
        return _State("running", ", ".join(filter(None, [doing, status.waiting])))
    usual_s = np.median(run.history.round_ms) / 1e3 if len(run.history.round) else 0
    if status.waiting and idle_s >= _STALL_ROUNDS * usual_s:
        return _State("stalled", f"{stalled}: {status.waiting}")
    return _State("running", f"Running: {progress}")


def _stopping_the_coordinator(run: RunRecord, faults: Sequence[Fault]) -> list[Fault]:
    if COORDINATOR_NAME in run.agents:
        return []
    own = [fault for fault in faults if fault.agent == COORDINATOR_NAME]
    return [fault for kind in _STOPPED for fault in own if fault.fault == kind]


def _planned_s(fault: Fault) -> float:
    """Without a duration, a restart returns at once and a pause never ends."""
    return fault.for_s or (0.0 if fault.fault == "restart" else math.inf)


def _idle_s(run: RunRecord, folder: Path) -> float:
    """The time since the history last grew. `cluster.json` is written as the first round begins."""
    if not len(run.history.round) and (folder / layout.CLUSTER).exists():
        return _age_s(folder / layout.CLUSTER)
    return _age_s(folder / layout.HISTORY)


def _age_s(file: Path) -> float:
    return max(0.0, time.time() - file.stat().st_mtime)


def _whole_seconds(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes:,} min {rest} s" if minutes else f"{rest} s"


def _in_effect(fault: Fault) -> str:
    planned = f", for {duration(fault.for_s)}" if fault.for_s else ""
    return f"{fault_name(fault)} (from round {fault.round:,}{planned})"


def _facts(run: RunRecord, status: Status) -> facts.Facts:
    for column in SCORES:
        if column in run.figures:
            yield SCORES[column].replace("Test", "test"), format_value(run.latest(column), 4)
    yield run.measure, format_value(run.latest(run.measure), 2)
    yield from facts.round_times(run.result)
    states = [AgentStatus.OUT, AgentStatus.CATCHING_UP]
    if traits_of(run.result).accuses:
        states.append(AgentStatus.DETECTED)
    for state in states:
        agents = [agent for agent, current in status.agents.items() if current == state]
        yield STATUS_LABELS[state], named_agents(agents)
