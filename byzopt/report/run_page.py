"""The report of one run: the verdict first, then the way there and where the time went."""

import heapq
from pathlib import Path

from byzopt.report.convergence import error_plot, paths_plot
from byzopt.report.drawing import TIME_PARTS
from byzopt.report.page import Page, Section, Table
from byzopt.report.run_record import RunRecord, read_run
from byzopt.report.timing import round_times_plot, timeline_plot
from byzopt.report.topology import graph_plot
from byzopt.report.words import duration, shown, size
from byzopt_coordinator.result import Outcome
from byzopt_model.errors import counted, listed

_ROWS = 12
_NOTES = 20


def run_page(folder: Path) -> Page:
    run = read_run(folder)
    outcome = run.outcome
    notes = outcome.notes[:_NOTES]
    if outcome.rounds and not outcome.seconds:
        notes.append("no time passed on the simulator's clock: set network.delay_ms to study times")
    if outcome.rounds and not run.edges:
        notes.append("the graph is not drawn: the run left no list of edges")
    return Page(
        verdict=outcome.verdict,
        headline=_headline(outcome),
        subject=_subject(run),
        facts=_facts(outcome),
        warnings=[*filter(None, [outcome.reason]), *outcome.unmet],
        notes=notes,
        sections=[
            Section("Error and disagreement", [error_plot(run)]),
            Section("Where the time goes", [round_times_plot(run), _time_table(run)]),
            Section("The graph", [graph_plot(run), _edge_table(run)]),
            Section("The agents' paths", [paths_plot(run)]),
            Section("One round's frames", [timeline_plot(run)]),
            Section("The answer", [_answer_table(outcome)]),
        ],
    )


def _headline(outcome: Outcome) -> str:
    if outcome.verdict == "solved":
        return f"Solved from round {outcome.solved_at:,} of {outcome.rounds:,}"
    return f"{outcome.verdict.capitalize()} after {counted(outcome.rounds, 'round')}"


def _subject(run: RunRecord) -> str:
    outcome = run.outcome
    keys = [f"{key} = {run.scenario[key]}" for key in ("f", "agreement") if key in run.scenario]
    agents = counted(len(outcome.estimates), "honest agent")
    traffic = f"{counted(outcome.frames, 'frame')}, {size(outcome.bytes)}"
    return " · ".join([outcome.algorithm, *keys, agents, traffic])


def _facts(outcome: Outcome) -> list[tuple[str, str]]:
    median_ms = outcome.round_ms["median"]
    return [
        ("time to the tolerance", duration(outcome.solved_s)),
        ("median round", duration(median_ms and median_ms / 1e3)),
        ("error", shown(outcome.error, 2)),
        ("disagreement", shown(outcome.disagreement, 2)),
        ("faulty", _agents(outcome.faulty)),
        ("accused", _agents(outcome.accused)),
        ("late frames", f"{outcome.late_frames:,}"),
    ]


def _agents(names: list[str]) -> str:
    return f"agent{'s' * (len(names) > 1)} {listed(names, most=4)}" if names else "nobody"


def _time_table(run: RunRecord) -> Table | None:
    outcome = run.outcome
    if not outcome.seconds:
        return None
    spent = [outcome.spent_s[part] for part in ("computing", "edges", "barrier")]
    rows = [
        (key.label, duration(seconds), f"{seconds / outcome.seconds:.0%}")
        for key, seconds in zip(TIME_PARTS, spent, strict=True)
    ]
    rows += [
        (
            f"last: agent {run.placed(agent)}",
            counted(count, "round"),
            f"{count / run.last.total():.0%}",
        )
        for agent, count in run.last.most_common(5)
    ]
    return Table(("", "total", "share"), rows, "The others wait for the last agent at the barrier.")


def _edge_table(run: RunRecord) -> Table | None:
    if not run.edges:
        return None
    rows = [
        (edge.sender, edge.receiver, f"{edge.frames:,}", size(edge.bytes), f"{edge.late_frames:,}")
        for edge in heapq.nlargest(_ROWS, run.edges, lambda edge: (edge.late_frames, edge.bytes))
    ]
    caption = "The edges with the most late frames, then the busiest. edges.csv has them all."
    return Table(("from", "to", "frames", "bytes", "late frames"), rows, caption)


def _answer_table(outcome: Outcome) -> Table | None:
    if not outcome.estimates:
        return None
    rows = []
    for at, name in enumerate(outcome.coordinates[:_ROWS]):
        held = [value for each in outcome.estimates.values() if (value := each[at]) is not None]
        ends = (min(held, default=None), max(held, default=None), outcome.optimum[at])
        rows.append((name, *map(shown, ends)))
    more = len(outcome.coordinates) - len(rows)
    columns = ("coordinate", "lowest honest estimate", "highest", "true optimum")
    return Table(columns, rows, f"result.json has {more:,} more." if more else "")
