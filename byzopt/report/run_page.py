"""The report of one run: the verdict first, then faults, convergence and timing."""

import heapq
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from byzopt.report import facts
from byzopt.report.axes import axis_for
from byzopt.report.classes import classes_plot
from byzopt.report.convergence import error_plot, paths_plot, score_plot
from byzopt.report.event_tables import event_table, fault_table
from byzopt.report.facts import traits_of
from byzopt.report.failed_round import failed_round_section
from byzopt.report.formatting import duration, format_value, size, verdict_after
from byzopt.report.lanes_plot import lanes_plots
from byzopt.report.page import HtmlTable, Page, Section, render
from byzopt.report.plot_style import TIME_PARTS, styled
from byzopt.report.run_record import RunRecord, record_of
from byzopt.report.spans import pair
from byzopt.report.tails import run_tail_plot
from byzopt.report.timing import round_times_plot, timeline_plot
from byzopt.report.topology import graph_plot
from byzopt_formats.runs.events import Fault
from byzopt_formats.runs.result import RunResult
from byzopt_model.errors import counted, named_agents

_MAX_ROWS = 12
_MAX_NOTES = 20


def summary_page(run: RunRecord) -> Page:
    """The part that needs nothing but the result and the history."""
    result = run.result
    subject = list(run.setting)
    if result.estimates:
        subject.append(counted(len(result.estimates), facts.agent_noun(result)))
    subject.append(f"{counted(result.frames, 'frame')}, {size(result.bytes)}")
    return Page(
        verdict=result.verdict,
        headline=_headline(result),
        subject=" · ".join(subject),
        facts=list(_facts(result)),
        decisions=list(facts.decisions(result)),
        warnings=[*filter(None, [result.reason]), *(f"Not met: {each}" for each in result.unmet)],
        notes=_abridged(result.notes),
        sections=[*curve_sections(run), Section("The answer", [_answer_table(result)])],
    )


def _abridged(notes: list[str]) -> list[str]:
    """Those on the score and on convergence come last, after any number on single agents."""
    if len(notes) <= _MAX_NOTES:
        return notes
    half = _MAX_NOTES // 2
    return [*notes[:half], f"result.json has {len(notes) - _MAX_NOTES:,} more", *notes[-half:]]


def run_page(run: RunRecord, folder: Path, trace: bool = False) -> Page:
    """`trace` allows any replay that the diagram of a failed round needs."""
    result = run.result
    summary = summary_page(run)
    notes = list(summary.notes)
    if result.rounds and not result.seconds:
        notes.append("no time passed on the simulator's clock: set network.delay_ms to study times")
    if result.rounds and not run.edges:
        notes.append("the graph is not drawn: the run left no list of edges")
    failure = failed_round_section(result, folder, trace)
    trouble = [fault_section(run), *filter(None, [failure])]
    # Whoever injected a fault, or has a failed run, came for this and not for the curves.
    if failure or any(isinstance(event, Fault) for event in run.events):
        leading = [*trouble, *summary.sections]
    else:
        leading = [*summary.sections, *trouble]
    sections = [
        *leading,
        Section("The agents", [graph_plot(run), event_table(run)]),
        Section("Classes across the parts", [classes_plot(result.decided)]),
        Section("The agents' paths", [paths_plot(run)]),
        Section(
            "Where the time goes", [round_times_plot(run), run_tail_plot(run), _time_table(run)]
        ),
        Section("One round's frames", [timeline_plot(run)]),
        Section("The edges", [_edge_table(run)]),
    ]
    return summary._replace(notes=notes, sections=sections)


def curve_sections(run: RunRecord) -> list[Section]:
    return [
        Section(run.measure.capitalize(), [error_plot(run)]),
        Section("On the test rows", [score_plot(run)]),
    ]


def fault_section(run: RunRecord, idle_s: float = 0.0) -> Section:
    """`idle_s` is how long a live run has gone without a commit."""
    axis = axis_for(run, idle_s)
    spans = pair(axis.events)
    parts = [*lanes_plots(run, axis, spans), fault_table(axis, spans.faults)]
    return Section("Faults and recovery", parts)


def _headline(result: RunResult) -> str:
    if result.verdict == "solved":
        return f"Solved from round {result.solved_at:,} of {result.rounds:,}"
    return verdict_after(result.verdict, result.rounds)


def _facts(result: RunResult) -> facts.Facts:
    yield from facts.scores(result)
    if result.solved_s:
        yield "time to the tolerance", duration(result.solved_s)
    yield from facts.round_times(result)
    yield "error", format_value(result.error, 2) if result.audited else "not audited"
    if not result.audited and result.gradient is not None:
        yield "gradient", format_value(result.gradient, 2)
    yield "disagreement", format_value(result.disagreement, 2)
    yield "faulty", named_agents(result.faulty)
    yield from facts.detections(result)
    yield from facts.outages(result)
    yield "late frames", f"{result.late_frames:,}"


def _time_table(run: RunRecord) -> HtmlTable | None:
    result = run.result
    if not result.seconds:
        return None
    spent = [result.spent_s[part] for part in ("computing", "edges", "barrier")]
    rows = [
        (entry.label, duration(seconds), f"{seconds / result.seconds:.0%}")
        for entry, seconds in zip(TIME_PARTS, spent, strict=True)
    ]
    rows += [
        (
            f"last: agent {run.agent_label(agent)}",
            counted(count, "round"),
            f"{count / run.times_last.total():.0%}",
        )
        for agent, count in run.times_last.most_common(5)
    ]
    caption = "The others wait for the last agent at the barrier."
    if not traits_of(result).synchronous:
        caption = "The last agent's report committed the round. Nobody waits for it."
    return HtmlTable(("", "total", "share"), rows, caption)


def _edge_table(run: RunRecord) -> HtmlTable | None:
    if not run.edges:
        return None
    columns = ("from", "to", "frames", "bytes", "late frames")
    worst = heapq.nlargest(_MAX_ROWS, run.edges, lambda edge: (edge.late_frames, edge.bytes))
    rows = [
        (edge.sender, edge.receiver, f"{edge.frames:,}", size(edge.bytes), f"{edge.late_frames:,}")
        for edge in worst
    ]
    if len({(edge.frames, edge.bytes, edge.late_frames) for edge in run.edges}) == 1:
        caption = "Every edge carried the same traffic."
        return HtmlTable(columns, [("any", "any", *rows[0][2:])], caption)
    caption = "The edges with the most late frames, then the busiest. edges.csv has them all."
    return HtmlTable(columns, rows, caption)


def _answer_table(result: RunResult) -> HtmlTable | None:
    if not (result.estimates and result.coordinates):
        return None
    rows = list(facts.answer(result, _MAX_ROWS))
    more = len(result.coordinates) - len(rows)
    caption = f"result.json has {more:,} more." if more else ""
    return HtmlTable(facts.answer_titles(result), rows, caption)


def notebook_view(result: RunResult, history: Iterable[Mapping[str, Any]]) -> str:
    with styled():
        return render(summary_page(record_of(result, history)), "notebook.html")
