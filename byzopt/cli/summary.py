"""A run's result for a person: the verdict, the answer beside the truth, and who was caught."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from byzopt.cli.output import say, say_facts, say_json, say_table, warn
from byzopt_model.errors import counted, listed

if TYPE_CHECKING:
    from byzopt_coordinator.result import Outcome

_COORDINATES = 16
_COLOURS = {"solved": "green", "unsolved": "yellow", "interrupted": "yellow"}


def announce(outcome: "Outcome", folder: Path, as_json: bool, resumable: bool = True) -> int:
    """Print the result, and return the exit status."""
    from byzopt_coordinator.result import EXIT_STATUS

    warn(outcome.notes)
    if as_json:
        warn([*outcome.unmet, *filter(None, [outcome.reason])])
        say_json(outcome, without=["folder", "_history"])
    else:
        say(_headline(outcome, resumable), _COLOURS.get(outcome.verdict, "red"))
        if outcome.estimates:
            say()
            say_table(("", "honest agents", "true optimum"), _answer(outcome))
        say()
        say_facts([*_facts(outcome), ("results", str(folder))])
    return EXIT_STATUS[outcome.verdict]


def _headline(outcome: "Outcome", resumable: bool) -> str:
    after = f"after {counted(outcome.rounds, 'round')}"
    if outcome.verdict == "solved":
        honest = counted(len(outcome.estimates), "honest agent")
        return f"solved: {honest} on the optimum from round {outcome.solved_at} of {outcome.rounds}"
    if outcome.verdict == "interrupted" and resumable:
        return f"interrupted {after}: go on with --resume"
    return f"{outcome.verdict} {after}" + (f": {outcome.reason}" if outcome.reason else "")


def _answer(outcome: "Outcome") -> Iterator[Sequence[str]]:
    for at, name in enumerate(outcome.coordinates[:_COORDINATES]):
        held = [estimate[at] for estimate in outcome.estimates.values()]
        finite = [value for value in held if value is not None]
        span = dict.fromkeys(map(number, (min(finite), max(finite)) if finite == held else [None]))
        yield name, " to ".join(span), number(outcome.optimum[at])
    if (more := len(outcome.coordinates) - _COORDINATES) > 0:
        yield f"and {more:,} more", "", ""


def _facts(outcome: "Outcome") -> Iterator[tuple[str, str]]:
    if outcome.rounds:
        apart = number(outcome.disagreement, 2)
        yield "error", f"{number(outcome.error, 2)} to the optimum, {apart} between agents"
    yield "faulty", listed(outcome.faulty) or "nobody"
    if outcome.algorithm == "coded":
        yield "caught", listed(outcome.accused) or "nobody"
    if outcome.rounds:
        each, sent = number(outcome.round_ms["median"], 3), counted(outcome.frames, "frame")
        yield "time", f"{outcome.seconds:.3g} s in rounds, {each} ms each, {sent}"
    yield from (("unmet", assumption) for assumption in outcome.unmet)


def number(value: float | None, digits: int = 10) -> str:
    return "not finite" if value is None else f"{value:.{digits}g}"
