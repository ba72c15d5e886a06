"""`byzopt inject`."""

from pathlib import Path
from typing import get_args

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json
from byzopt_model.faults import FaultKind


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.argument(
    "kind", metavar="KIND", type=click.Choice(get_args(FaultKind), case_sensitive=False)
)
@click.option("--agent", metavar="NAME", help="The agent to affect, or coordinator.")
@click.option("--groups", metavar="A,B/C,D", help="The sides of a partition.")
@click.option("--from", "sender", metavar="NAME", help="The sender whose traffic a cut holds.")
@click.option("--to", "receiver", metavar="NAME", help="The receiver that it does not reach.")
@click.option(
    "--for",
    "for_s",
    type=float,
    metavar="SECONDS",
    help="How long it lasts. Default: to the end of the run, but 0 for a restart.",
)
@options.as_json
def inject(
    folder: Path,
    kind: FaultKind,
    agent: str | None,
    groups: str | None,
    sender: str | None,
    receiver: str | None,
    for_s: float | None,
    as_json: bool,
) -> None:
    """Impose an unannounced fault on the live run in DIR, or in that Compose project.

    KIND is partition, cut, isolate, pause, kill or restart. It returns once the fault is in effect.
    """
    from msgspec import to_builtins

    from byzopt.api import inject as api
    from byzopt.api.folders import current_run
    from byzopt_formats.runs.events import describe
    from byzopt_model.fault_requests import FaultRequest

    sides = None if groups is None else list(map(_names, groups.split("/")))
    event = api.inject(
        current_run(folder), FaultRequest(kind, agent, sender, receiver, sides, for_s)
    )
    if as_json:
        echo_json(to_builtins(event))
    else:
        echo(f"{describe(event)}, in round {event.round:,} at {event.time:.1f} s")


def _names(group: str) -> list[str]:
    return [name.strip() for name in group.split(",") if name.strip()]
