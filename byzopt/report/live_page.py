"""The live page, showing a folder's current state. Once a run has ended, that is its report."""

import time
from pathlib import Path

from byzopt.report import facts
from byzopt.report.formatting import SCORES, duration, format_value
from byzopt.report.page import Page, Section
from byzopt.report.run_page import curve_sections, event_table, run_page
from byzopt.report.run_record import RunRecord, read_run
from byzopt.report.sweep_page import sweep_page
from byzopt.report.topology import STATUS_LABELS, graph_plot
from byzopt.studies.sweeps.folder import MANIFEST
from byzopt_algorithms import ALGORITHMS
from byzopt_formats.runs import layout
from byzopt_formats.runs.status import AgentStatus, Status
from byzopt_model.errors import ScenarioError, named_agents

_STATUS_TIMEOUT_S = 15.0
"""A coordinator writes its status every second. After this long, it is presumed stopped."""


def live_page(folder: Path) -> Page:
    try:
        if (folder / MANIFEST).is_file():
            return sweep_page(folder, live=True)
        if not (folder / layout.RESULT).is_file():
            return _notice("running", "Starting", "The folder holds no run yet.")
        run = read_run(folder)
        if not run.status or run.status.phase == "ended" or run.result.verdict != "interrupted":
            return run_page(run)
        status_age_s = time.time() - (folder / layout.STATUS).stat().st_mtime
        return _running_page(run, run.status, status_age_s > _STATUS_TIMEOUT_S)
    except (ScenarioError, OSError) as error:
        return _notice("failed", "The folder cannot be read", str(error))


def _notice(verdict: str, headline: str, subject: str) -> Page:
    return Page(verdict, headline, subject, [], [], [], [])


def _running_page(run: RunRecord, status: Status, stale: bool) -> Page:
    progress = f"round {len(run.history.round):,} of {status.rounds:,}"
    verdict = "running"
    headline = f"Running: {progress}"
    warnings = list(run.result.unmet)
    if stale:
        verdict = "interrupted"
        headline = f"No update since {progress}"
        warnings.append("the coordinator is paused, busy or dead; if it is dead, use --resume")
    elif status.phase == "starting":
        headline = ", ".join(filter(None, ["Starting", status.waiting]))
    elif status.waiting:
        verdict = "interrupted"
        headline = f"{status.waiting[0].upper()}{status.waiting[1:]}"
        headline += f", after {progress}"
    return Page(
        verdict=verdict,
        headline=headline,
        subject=" · ".join(run.setting),
        facts=list(_facts(run, status)),
        decisions=list(facts.decisions(run.result)),
        warnings=warnings,
        notes=[],
        sections=[Section("The agents", [graph_plot(run), event_table(run)]), *curve_sections(run)],
    )


def _facts(run: RunRecord, status: Status) -> facts.Facts:
    for column in SCORES:
        if column in run.figures:
            yield SCORES[column].replace("Test", "test"), format_value(run.latest(column), 4)
    yield run.measure, format_value(run.latest(run.measure), 2)
    median_ms = run.result.round_ms["median"]
    yield "median round", duration(None if median_ms is None else median_ms / 1e3)
    states = [AgentStatus.OUT, AgentStatus.CATCHING_UP]
    if ALGORITHMS[run.result.algorithm].accuses:
        states.append(AgentStatus.DETECTED)
    for state in states:
        agents = [agent for agent, current in status.agents.items() if current == state]
        yield STATUS_LABELS[state], named_agents(agents)
