"""The live page, showing a folder's current state. Once a run has ended, that is its report."""

from pathlib import Path

from byzopt.api.folders import MANIFEST
from byzopt.report import facts
from byzopt.report.event_tables import event_table, fault_name
from byzopt.report.facts import traits_of
from byzopt.report.formatting import SCORES, duration, format_value
from byzopt.report.live.history import RECENT_ROUNDS
from byzopt.report.live.pulse import UNRESPONSIVE, has_ended, take_pulse
from byzopt.report.page import Page, Section
from byzopt.report.run_page import curve_sections, fault_section, run_page
from byzopt.report.run_record import RunRecord, read_run
from byzopt.report.spans import ongoing, pair
from byzopt.report.sweep_page import sweep_page
from byzopt.report.topology import graph_plot
from byzopt_formats.runs import layout
from byzopt_formats.runs.events import Fault
from byzopt_formats.runs.status import STATUS_LABELS, AgentStatus, Status
from byzopt_model.errors import ScenarioError, listed, named_agents


def live_page(folder: Path) -> Page:
    try:
        if (folder / MANIFEST).is_file():
            return sweep_page(folder, live=True)
        if not (folder / layout.RESULT).is_file():
            return _notice("running", "Starting", "The folder holds no run yet.")
        run = read_run(folder)
        if not run.status or has_ended(run.status, run.result):
            return run_page(run, folder)
        return _running_page(run, run.status, folder)
    except (ScenarioError, OSError) as error:
        return _notice("failed", "The folder cannot be read", str(error))


def _notice(verdict: str, headline: str, subject: str) -> Page:
    return Page(verdict, headline, subject, [], [], [], [])


def _running_page(run: RunRecord, status: Status, folder: Path) -> Page:
    faults = ongoing(pair(run.events).faults)
    pulse = take_pulse(
        folder,
        status,
        rounds=len(run.history.round),
        recent_s=list(run.history.round_ms[-RECENT_ROUNDS:] / 1e3),
        agents=run.agents,
        events=run.events,
        faults=faults,
    )
    verdict = "running"
    warnings = list(run.result.unmet)
    overhang_s = 0.0
    if pulse.phase == "unresponsive":
        verdict = "interrupted"
        warnings.insert(0, UNRESPONSIVE)
    elif pulse.phase == "running" and pulse.stalled_s is not None:
        verdict = "stalled"
        if not layout.was_simulated(folder):  # the simulator's clock does not advance with ours
            overhang_s = pulse.stalled_s
    if faults:
        warnings.insert(0, f"In effect: {listed(map(_in_effect, faults))}")
    return Page(
        verdict=verdict,
        headline=pulse.headline,
        subject=" · ".join(run.setting),
        facts=list(_facts(run, status)),
        decisions=list(facts.decisions(run.result)),
        warnings=warnings,
        notes=[],
        sections=[
            fault_section(run, overhang_s),
            Section("The agents", [graph_plot(run), event_table(run)]),
            *curve_sections(run),
        ],
    )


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
