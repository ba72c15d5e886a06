"""`byzopt replay`."""

from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import hushed, say, say_json, warn
from byzopt_model.errors import counted


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.as_json
def replay(folder: Path, as_json: bool) -> int:
    """Repeat a recorded run in the simulator, and compare."""
    from byzopt.studies import replay as api

    with hushed():
        found = api.replay(folder, progress=True)
    if as_json:
        say_json(found)
    elif found.same:
        say(f"the same: the honest agents' bits match in {counted(found.rounds, 'round')}", "green")
    elif found.unverifiable:
        say(f"unverifiable from round {found.differs_at}, in which an agent was lost", "yellow")
    else:
        say(f"different: round {found.differs_at} is the first that differs", "red")
        warn(["if the run had another CPU or build of numpy, rounding alone may be the cause"])
    return int(not found.same)
