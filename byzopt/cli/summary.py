"""A run's summary: the verdict, the estimate beside the true optimum, and the detected agents."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from byzopt.cli.output import echo, echo_facts, echo_json, echo_table, warn
from byzopt.report.formatting import duration, number
from byzopt_model.errors import ScenarioError, counted, listed, named_agents

if TYPE_CHECKING:
    from byzopt_formats.runs.result import RunResult

_MAX_COORDINATES = 16
_BRIEF_COORDINATES = 8
"""How many coordinates are shown of an estimate with more than `_MAX_COORDINATES`."""

_COLOURS = {"solved": "green", "finished": "green", "unsolved": "yellow", "interrupted": "yellow"}


def print_result(result: "RunResult", folder: Path, as_json: bool, resumable: bool = True) -> int:
    """Print the result, and return the exit status."""
    from byzopt_formats.runs.result import EXIT_STATUS, RunResult

    warn(result.notes)
    if as_json:
        warn([*result.unmet, *filter(None, [result.reason])])
        echo_json({key: getattr(result, key) for key in RunResult.__struct_fields__})
    else:
        echo(_headline(result, resumable), _COLOURS.get(result.verdict, "red"))
        if result.estimates and result.coordinates:
            echo()
            _print_estimates(result)
        echo()
        echo_facts([*_facts(result, folder), ("results", str(folder))])
    return EXIT_STATUS[result.verdict]


def fault_facts(adjective: str, kinds: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    """A line on how many faults of each kind there are, if there are any."""
    if kinds:
        counts = (counted(n, "late fault" if kind == "late" else kind) for kind, n in kinds.items())
        yield "faults", f"{adjective}: {listed(counts)}"


def _unannounced_faults(folder: Path) -> Counter[str]:
    """Those that happened, including any that were injected."""
    from byzopt_formats.runs.events import Fault
    from byzopt_formats.runs.layout import read_events

    try:
        begun = [event for event in read_events(folder) if isinstance(event, Fault)]
    except ScenarioError:  # a damaged log must not hide the result
        return Counter()
    return Counter(event.fault for event in begun if event.id is not None)


def _headline(result: "RunResult", resumable: bool) -> str:
    from byzopt.report.facts import agent_noun

    after = f"after {counted(result.rounds, 'round')}"
    if result.verdict == "solved":
        since = f"from round {result.solved_at} of {result.rounds}"
        if not result.audited:
            return f"solved: the gradient is within the tolerance {since}"
        agents = counted(len(result.estimates), agent_noun(result))
        return f"solved: {agents if result.estimates else 'the model'} on the optimum {since}"
    if result.verdict == "interrupted" and resumable:
        return f"interrupted {after}: continue with --resume"
    return f"{result.verdict} {after}" + (f": {result.reason}" if result.reason else "")


def _print_estimates(result: "RunResult") -> None:
    from byzopt.report import facts

    count = len(result.coordinates)
    limit = _BRIEF_COORDINATES if count > _MAX_COORDINATES else count
    rows = list(facts.answer(result, limit))
    if count > len(rows):
        rows.append([f"and {count - len(rows):,} more"])
    echo_table(facts.answer_titles(result), rows)


def _facts(result: "RunResult", folder: Path) -> Iterator[tuple[str, str]]:
    from byzopt.report import facts

    yield from facts.decisions(result)
    yield from fault_facts("unannounced", _unannounced_faults(folder))
    if result.rounds:
        yield _accuracy(result)
    yield from facts.scores(result, " on the test rows")
    yield "faulty", named_agents(result.faulty)
    yield from facts.detections(result)
    yield from facts.outages(result)
    if result.rounds:
        yield from _times(result)
    yield from (("unmet", assumption) for assumption in result.unmet)


def _times(result: "RunResult") -> Iterator[tuple[str, str]]:
    frames = counted(result.frames, "frame")
    if not result.seconds:
        yield "time", f"none in a simulator without delay, {frames}"
        return
    yield "time", f"{duration(result.seconds)} in rounds, {frames}"
    shown = {key: ms or 0.0 for key, ms in result.round_ms.items() if key != "p90"}
    yield "a round", ", ".join(f"{key} {duration(ms / 1e3)}" for key, ms in shown.items())
    if held_up := result.held_up_by:
        yield "held up", f"most by {held_up}, for {held_up.share:.0%} of the time"


def _accuracy(result: "RunResult") -> tuple[str, str]:
    disagreement = f"{number(result.disagreement, 2)} between agents"
    if result.audited:
        return "error", f"{number(result.error, 2)} to the optimum, {disagreement}"
    gradient = "" if result.gradient is None else f"gradient {number(result.gradient, 2)}, "
    return "error", f"not known without an audit; {gradient}{disagreement}"
