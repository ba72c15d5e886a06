"""A run's configuration and outcome as labelled text, shared by the summary and the report."""

from collections import defaultdict
from collections.abc import Iterator

from byzopt.report.formatting import duration, format_value, number
from byzopt_algorithms import traits_named
from byzopt_formats.runs.result import Figures, PrivateTable, RunResult, figures_in
from byzopt_model.bundle import Traits
from byzopt_model.decided import Decided
from byzopt_model.errors import counted, named_agents
from byzopt_model.plugins.family import Plugin

Facts = Iterator[tuple[str, str]]


def traits_of(result: RunResult) -> Traits:
    return traits_named(result.algorithm, bool(result.decided and result.decided.lockstep))


def name_of(choice: object) -> str:
    """A plugin's name without its file, given its kind or its table. Other values stay as is."""
    kind = choice.get("kind") if isinstance(choice, dict) else choice
    return Plugin(str(kind)).name


def decisions(result: RunResult) -> Facts:
    """How the run was configured. A result of the first release does not record this."""
    if not (decided := result.decided):
        return
    if decided.data:
        yield "data", _data(decided)
        model = f"the model {decided.model}" if decided.model else "a linear model"
        yield "loss", f"{decided.loss}, of {model}"
    if decided.positive_class is not None:
        subject = "output" if decided.model else "weight"
        yield "class", f"a positive {subject} makes {decided.positive_class!r} more likely"
    if result.private_tables:
        yield "rows", _private_rows(result.private_tables)
    batches = f", batches of {counted(decided.batch, 'row')}" if decided.batch else ""
    steps = "" if traits_of(result).custom else f"{decided.method} steps under "
    yield "method", f"{steps}{result.algorithm}{batches}"
    yield "parts", _parts(decided)
    yield "attack", _attack(decided.attacks)
    if decided.outages:
        yield "outages", f"scripted for {named_agents(decided.outages)}"


def agent_noun(result: RunResult) -> str:
    """What to call an agent with an estimate. In a blind run it may be Byzantine."""
    return "agent" if result.decided and result.decided.attacks is None else "honest agent"


def answer_titles(result: RunResult) -> list[str]:
    titles = ["", f"{agent_noun(result)}s"]
    if result.audited:
        titles.append("true optimum")
    return titles


def answer(result: RunResult, limit: int) -> Iterator[list[str]]:
    """A row for each of the first coordinates. Where honest agents differ, it has their range."""
    for index, name in enumerate(result.coordinates[:limit]):
        values = [estimate[index] for estimate in result.estimates.values()]
        row = [name, _value_range(values)]
        if result.optimum:
            row.append(number(result.optimum[index]))
        yield row


def _value_range(values: list[float | None]) -> str:
    finite = [value for value in values if value is not None]
    if len(finite) < len(values):
        return number(None)
    low = number(min(finite))
    high = number(max(finite))
    return low if low == high else f"{low} to {high}"


def scores(result: RunResult, where: str = "") -> Facts:
    """Where the agents' own models score otherwise than their median, it says whose each is."""
    if not (score := result.score):
        return
    headline = _figures(figures_in(score))
    if "worst" not in score or _figures(score["worst"]) == headline:
        yield "score", f"{headline}{where}"
        return
    yield "score", f"{headline}{where}, of the median model"
    noun = agent_noun(result)
    yield "worst", f"{_figures(score['worst'])}, of the {noun}s' own models"
    yield "mean", _figures(score["mean"])


def _figures(figures: Figures) -> str:
    loss_last = sorted(figures.items(), key=lambda figure: figure[0] == "loss")
    return ", ".join(f"{name} {format_value(value, 4)}" for name, value in loss_last)


def round_times(result: RunResult) -> Facts:
    """A few slow rounds move the mean and the tail, and not the median."""
    if not any(result.round_ms.values()):
        return
    for name in ("median", "mean", "p99", "max"):
        if (ms := result.round_ms.get(name)) is not None:
            yield "longest round" if name == "max" else f"{name} round", duration(ms / 1e3)
    if cause := result.held_up_by:
        yield "held up most by", f"{cause}, {cause.share:.0%} of the time"


def outages(result: RunResult) -> Facts:
    """Recovered agents, lost agents and retries, each only if there were any."""
    if result.recovered:
        yield "recovered", named_agents(result.recovered)
    if result.lost:
        yield "lost", named_agents(result.lost)
    if result.repeated:
        yield "retries", f"{counted(result.repeated, 'attempt')} at a round did not commit"


def detections(result: RunResult) -> Facts:
    """`accused` also holds agents that were missed in a scripted outage, which is not Byzantine."""
    if result.accused or traits_of(result).accuses:
        yield "detected", named_agents(result.detected)
    if missed := [agent for agent in result.accused if agent not in result.detected]:
        yield "missed", f"{named_agents(missed)}, during an outage"


def _data(decided: Decided) -> str:
    phrases = [decided.data or ""]
    phrases.append("private" if decided.rows is None else counted(decided.rows, "row"))
    if decided.test_rows:
        phrases.append(f"{decided.test_rows:,} more to test on")
    if decided.target:
        phrases.append(f"predicting {decided.target}")
    return ", ".join(phrases)


def _private_rows(tables: list[PrivateTable]) -> str:
    """By the most common report of each file, which is its first."""
    usual = {table.file: table for table in reversed(tables)}.values()
    rows = sum(table.rows for table in usual)
    left_out = sum(table.left_out for table in usual)
    files = counted(len(usual), "file")
    return f"{rows:,} in use and {left_out:,} left out, as reported for {files}"


def _parts(decided: Decided) -> str:
    if decided.parts == 1 and decided.data and decided.rows is None:
        return "1: every agent opens the file of part 0, and no other"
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
    descriptions = (f"{kind} by {named_agents(agents)}" for kind, agents in by_kind.items())
    return "; ".join(descriptions) or "none"
