"""The page of a folder as it is at this moment. Once a run has ended, that is its report."""

import time
from pathlib import Path

from byzopt.report import facts
from byzopt.report.formatting import SCORES, duration, named_agents, shown
from byzopt.report.page import Page, Section
from byzopt.report.run_page import curve_sections, event_table, run_page
from byzopt.report.run_record import RunRecord, read_run
from byzopt.report.sweep_page import sweep_page
from byzopt.report.topology import graph_plot
from byzopt.studies.sweeps.folder import MANIFEST
from byzopt_algorithms import ALGORITHMS
from byzopt_formats.runs import layout
from byzopt_formats.runs.status import Status
from byzopt_model.errors import ScenarioError

_SILENT_S = 15.0
"""A coordinator writes its status every second. After this long, it is not running."""


def live_page(folder: Path) -> Page:
    try:
        if (folder / MANIFEST).is_file():
            return sweep_page(folder, live=True)
        if not (folder / layout.RESULT).is_file():
            return _notice("running", "Starting", "The folder holds no run yet.")
        run = read_run(folder)
        if not run.status or run.status.phase == "ended" or run.result.verdict != "interrupted":
            return run_page(run)
        silent_s = time.time() - (folder / layout.STATUS).stat().st_mtime
        return _running_page(run, run.status, silent_s > _SILENT_S)
    except (ScenarioError, OSError) as error:
        return _notice("failed", "The folder cannot be read", str(error))


def _notice(verdict: str, headline: str, subject: str) -> Page:
    return Page(verdict, headline, subject, [], [], [], [])


def _running_page(run: RunRecord, status: Status, silent: bool) -> Page:
    done = f"round {len(run.history.round):,} of {status.rounds:,}"
    verdict, headline, warnings = "running", f"Running: {done}", list(run.result.unmet)
    if silent:
        verdict, headline = "interrupted", f"No news since {done}"
        warnings.append("its coordinator is stopped, gone or busy; if it is gone, use --resume")
    elif status.phase == "starting":
        headline = ", ".join(filter(None, ["Starting", status.waiting]))
    elif status.waiting:
        verdict, headline = "interrupted", f"{status.waiting[0].upper()}{status.waiting[1:]}"
        headline += f", after {done}"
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
            yield SCORES[column].replace("Test", "test"), shown(run.latest(column), 4)
    yield run.measure, shown(run.latest(run.measure), 2)
    median_ms = run.result.round_ms["median"]
    yield "median round", duration(median_ms and median_ms / 1e3)
    for state in ("out", "catching up", *["caught"] * ALGORITHMS[run.result.algorithm].accuses):
        yield state, named_agents([agent for agent, its in status.agents.items() if its == state])
