"""`byzopt clean`."""

from collections import Counter

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json, warn
from byzopt_model.errors import RunError, counted, listed


@click.command()
@click.option(
    "--all", "everything", is_flag=True, help="Also stop runs in progress, and remove the images."
)
@options.as_json
def clean(everything: bool, as_json: bool) -> None:
    """Remove what earlier runs left in Docker, and in the current Kubernetes namespace."""
    from byzopt_deploy.containers import cleanup as in_docker
    from byzopt_deploy.kubernetes import cleanup as in_kubernetes
    from byzopt_deploy.kubernetes.api import is_configured

    backends = [in_docker.clean]
    if is_configured():
        backends.append(in_kubernetes.clean)
    removed = Counter[str]()
    spared = 0
    errors = []
    for clean_backend in backends:
        try:
            cleaned = clean_backend(everything)
        except RunError as error:
            errors.append(error)
        else:
            removed += cleaned.removed
            spared += cleaned.spared
    if len(errors) == len(backends):  # one failure is normal: many users have only one backend
        raise errors[0]
    warn([f"not cleaned: {error}" for error in errors])
    if as_json:
        echo_json({"removed": dict(removed), "spared": spared})
        return
    echo(f"removed {listed(counted(count, kind) for kind, count in removed.items()) or 'nothing'}")
    if spared:
        echo(f"spared {counted(spared, 'run')} in progress; --all stops every run")
