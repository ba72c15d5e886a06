"""A run's result for a person: the verdict, the answer beside the truth, and who was caught."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from byzopt.cli.output import say, say_facts, say_json, say_table, warn
from byzopt.report.formatting import named_agents, number
from byzopt_model.errors import counted

if TYPE_CHECKING:
    from byzopt_formats.runs.result import RunResult

_COORDINATES, _BRIEF = 16, 8
"""Of an answer with more coordinates than the first, only the second number are shown."""

_COLOURS = {"solved": "green", "finished": "green", "unsolved": "yellow", "interrupted": "yellow"}


def announce(result: "RunResult", folder: Path, as_json: bool, resumable: bool = True) -> int:
    """Print the result, and return the exit status."""
    from byzopt_formats.runs.result import EXIT_STATUS, RunResult

    warn(result.notes)
    if as_json:
        warn([*result.unmet, *filter(None, [result.reason])])
        say_json({key: getattr(result, key) for key in RunResult.__struct_fields__})
    else:
        say(_headline(result, resumable), _COLOURS.get(result.verdict, "red"))
        if result.estimates and result.coordinates:
            say()
            _say_answer(result)
        say()
        say_facts([*_facts(result), ("results", str(folder))])
    return EXIT_STATUS[result.verdict]


def _headline(result: "RunResult", resumable: bool) -> str:
    from byzopt.report.facts import holder

    after = f"after {counted(result.rounds, 'round')}"
    if result.verdict == "solved":
        since = f"from round {result.solved_at} of {result.rounds}"
        if not result.audited:
            return f"solved: the gradient is within the tolerance {since}"
        agents = counted(len(result.estimates), holder(result))
        return f"solved: {agents if result.estimates else 'the model'} on the optimum {since}"
    if result.verdict == "interrupted" and resumable:
        return f"interrupted {after}: go on with --resume"
    return f"{result.verdict} {after}" + (f": {result.reason}" if result.reason else "")


def _say_answer(result: "RunResult") -> None:
    from byzopt.report import facts

    count = len(result.coordinates)
    rows = list(facts.answer(result, _BRIEF if count > _COORDINATES else count))
    rows += [[f"and {count - len(rows):,} more"]] * (count > len(rows))
    say_table(facts.answer_titles(result), rows)


def _facts(result: "RunResult") -> Iterator[tuple[str, str]]:
    from byzopt.report import facts

    yield from facts.decisions(result)
    if result.rounds:
        yield _accuracy(result)
    if result.score:
        yield "score", f"{facts.score(result)} on the test rows"
    yield "faulty", named_agents(result.faulty)
    yield from facts.caught(result)
    yield from facts.outages(result)
    if result.rounds:
        each, sent = number(result.round_ms["median"], 3), counted(result.frames, "frame")
        spent = f"{result.seconds:.3g} s in rounds, {each} ms each"
        yield "time", f"{spent if result.seconds else 'none in a simulator without delay'}, {sent}"
    yield from (("unmet", assumption) for assumption in result.unmet)


def _accuracy(result: "RunResult") -> tuple[str, str]:
    apart = f"{number(result.disagreement, 2)} between agents"
    if result.audited:
        return "error", f"{number(result.error, 2)} to the optimum, {apart}"
    gradient = "" if result.gradient is None else f"gradient {number(result.gradient, 2)}, "
    return "error", f"not known without an audit; {gradient}{apart}"
