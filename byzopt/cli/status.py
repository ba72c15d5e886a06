"""`byzopt status`."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_facts, echo_json, echo_table, warn
from byzopt_model.errors import ScenarioError, listed

if TYPE_CHECKING:
    from byzopt.report.live.snapshot import Snapshot

_MAX_ROWS = 32
"""With more agents, the table has a row for each state."""


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.as_json
def status(folder: Path, as_json: bool) -> None:
    """Show the phase, the round, each agent's state and the latest events of a run.

    DIR is the run's folder, or a Compose project for its newest run.
    """
    from byzopt.report.live.pulse import UNRESPONSIVE
    from byzopt.report.live.snapshot import RunFollower
    from byzopt_formats.runs.events import describe

    now = RunFollower(_run_in(folder)).snapshot()
    if now.phase == "unresponsive":
        warn([f"{UNRESPONSIVE}. The agents are shown as it last saw them"])
    if as_json:
        echo_json(now)
        return
    echo(now.headline)
    echo()
    echo_facts(_facts(now))
    if now.agents:
        echo()
        echo_table(("agent", "state"), _agent_rows(now))
    if now.events:
        echo()
        rows = ((f"{each.time:,.1f} s", f"{each.round:,}", describe(each)) for each in now.events)
        echo_table(("time", "round", "event"), rows)


def _run_in(given: Path) -> Path:
    from byzopt.api.folders import MANIFEST, watchable_run
    from byzopt_deploy.compose import layout as project
    from byzopt_formats.runs.layout import KEPT, LOGS, RESULT, SCENARIO

    folder = watchable_run(given)
    if (folder / MANIFEST).exists():
        remedy = "Give the folder of one of its runs, or use `byzopt watch`."
        raise ScenarioError("it holds a sweep", remedy, file=folder)
    if not any((folder / name).exists() for name in (RESULT, SCENARIO, KEPT, LOGS)):
        remedy = "Give the --out of `byzopt run`, once it has started."
        if (folder / project.FILE).exists():
            remedy = "Start one there with `docker compose up --detach`."
        raise ScenarioError("it holds no run", remedy, file=folder)
    return folder


def _facts(now: "Snapshot") -> Iterator[tuple[str, str]]:
    from byzopt_formats.runs.events import describe_fault

    yield "phase", now.phase
    yield "round", f"{now.round:,} of {now.rounds:,}" if now.rounds else f"{now.round:,}"
    if now.error is not None:
        yield "error", f"{now.error:.2g}"
    yield "retries", f"{now.retries:,}"
    if now.faults:
        yield "faults", listed(map(describe_fault, now.faults))
    yield "folder", now.folder


def _agent_rows(now: "Snapshot") -> list[tuple[str, str]]:
    states = dict(now.agents)
    for agent in now.down:
        if states[agent] == "detected":
            states[agent] = "detected, and out"
    if len(states) <= _MAX_ROWS:
        return list(states.items())
    by_state = defaultdict(list)
    for agent, state in states.items():
        by_state[state].append(agent)
    return [(listed(agents), state) for state, agents in by_state.items()]
