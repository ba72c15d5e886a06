"""`byzopt clean`."""

from collections import Counter

import click

from byzopt.cli import options
from byzopt.cli.output import say, say_json, warn
from byzopt_model.errors import RunError, counted, listed


@click.command()
@click.option(
    "--all", "everything", is_flag=True, help="Also end runs that go on, and remove the images."
)
@options.as_json
def clean(everything: bool, as_json: bool) -> None:
    """Remove what earlier runs left in Docker, and in the current Kubernetes namespace."""
    from byzopt_deploy.containers import cleanup as in_docker
    from byzopt_deploy.kubernetes import cleanup as in_kubernetes
    from byzopt_deploy.kubernetes.api import is_configured

    places = [in_docker.clean, *[in_kubernetes.clean] * is_configured()]
    removed, spared, troubles = Counter[str](), 0, []
    for clean_place in places:
        try:
            cleaned = clean_place(everything)
        except RunError as error:
            troubles.append(error)
        else:
            removed, spared = removed + cleaned.removed, spared + cleaned.spared
    if len(troubles) == len(places):  # many users have only one of them
        raise troubles[0]
    warn([f"not cleaned: {trouble}" for trouble in troubles])
    if as_json:
        say_json({"removed": dict(removed), "spared": spared})
        return
    say(f"removed {listed(counted(count, kind) for kind, count in removed.items()) or 'nothing'}")
    if spared:
        say(f"spared {counted(spared, 'run')} still going on; --all ends every one")
