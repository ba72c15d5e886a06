"""What a run was set to do and what it reached, in the words of the summary and the report."""

from collections import defaultdict
from collections.abc import Iterator

from byzopt.report.formatting import named_agents, number, shown
from byzopt_algorithms import ALGORITHMS
from byzopt_formats.runs.result import RunResult
from byzopt_model.decided import Decided
from byzopt_model.errors import counted

Facts = Iterator[tuple[str, str]]


def decisions(result: RunResult) -> Facts:
    """A result of the first release has none."""
    if not (decided := result.decided):
        return
    if decided.data:
        yield "data", _data(decided)
        model = f"the model {decided.model}" if decided.model else "a linear model"
        yield "loss", f"{decided.loss}, of {model}"
    batches = f", batches of {counted(decided.batch, 'row')}" if decided.batch else ""
    yield "method", f"{decided.method} steps under {result.algorithm}{batches}"
    yield "parts", _parts(decided)
    yield "attack", _attack(decided.attacks)
    if decided.outages:
        yield "outages", f"scripted for {named_agents(decided.outages)}"


def holder(result: RunResult) -> str:
    """What to call an agent with an estimate. In a blind run it may be an uncaught liar."""
    return "agent" if result.decided and result.decided.attacks is None else "honest agent"


def answer_titles(result: RunResult) -> list[str]:
    return ["", f"{holder(result)}s", *["true optimum"] * result.audited]


def answer(result: RunResult, most: int) -> Iterator[list[str]]:
    """A row for each of the first coordinates. Where honest agents differ, it has their range."""
    for at, name in enumerate(result.coordinates[:most]):
        held = [estimate[at] for estimate in result.estimates.values()]
        finite = [value for value in held if value is not None]
        span = dict.fromkeys(map(number, (min(finite), max(finite)) if finite == held else [None]))
        yield [name, " to ".join(span), *([number(result.optimum[at])] if result.optimum else [])]


def score(result: RunResult) -> str:
    """On the test rows, with the loss last."""
    figures = sorted((result.score or {}).items(), key=lambda figure: figure[0] == "loss")
    return ", ".join(f"{name} {shown(value, 4)}" for name, value in figures)


def outages(result: RunResult) -> Facts:
    """Only those that happened."""
    if result.recovered:
        yield "recovered", named_agents(result.recovered)
    if result.lost:
        yield "lost", named_agents(result.lost)
    if result.repeated:
        yield "repeated", f"{counted(result.repeated, 'attempt')} at a round did not count"


def caught(result: RunResult) -> Facts:
    """`accused` also holds agents that were missed in a scripted outage, which is no lie."""
    if result.accused or ALGORITHMS[result.algorithm].accuses:
        yield "detected", named_agents(result.detected)
    if missed := [agent for agent in result.accused if agent not in result.detected]:
        yield "missed", f"{named_agents(missed)}, while out"


def _data(decided: Decided) -> str:
    words = [decided.data or ""]
    words.append("private" if decided.rows is None else counted(decided.rows, "row"))
    if decided.test_rows:
        words.append(f"{decided.test_rows:,} more to test on")
    if decided.target:
        words.append(f"predicting {decided.target}")
    return ", ".join(words)


def _parts(decided: Decided) -> str:
    if decided.parts == 1:
        return f"1: every agent holds the whole {'table' if decided.data else 'problem'}"
    if not decided.data:
        return counted(decided.parts, "function")
    return f"{decided.parts:,}" + (f", split = {decided.split}" if decided.split else "")


def _attack(attacks: dict[str, str] | None) -> str:
    if attacks is None:
        return "not known to the coordinator, since the run is blind"
    by_kind = defaultdict(list)
    for agent, kind in attacks.items():
        by_kind[kind].append(agent)
    each = (f"{kind} by {named_agents(agents)}" for kind, agents in by_kind.items())
    return "; ".join(each) or "none"
