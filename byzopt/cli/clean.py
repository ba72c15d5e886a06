"""`byzopt clean`."""

import click

from byzopt.cli import options
from byzopt.cli.output import say, say_json
from byzopt_model.errors import counted, listed


@click.command()
@click.option(
    "--all", "everything", is_flag=True, help="Also end runs that go on, and remove the images."
)
@options.as_json
def clean(everything: bool, as_json: bool) -> None:
    """Remove the containers, services and networks that earlier runs left."""
    from byzopt_deploy.containers import leftovers
    from byzopt_deploy.containers.engine import engine

    with engine() as client:
        removed, spared = leftovers.clean(client, everything)
    if as_json:
        say_json({"removed": dict(removed), "spared": spared})
        return
    say(f"removed {listed(counted(count, kind) for kind, count in removed.items()) or 'nothing'}")
    if spared:
        say(f"spared {counted(spared, 'run')} still going on; --all ends every one")
