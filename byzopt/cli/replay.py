"""`byzopt replay`."""

from pathlib import Path

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json, stdout_to_stderr, warn
from byzopt_model.errors import ScenarioError, counted, listed, sanitise


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.as_json
def replay(folder: Path, as_json: bool) -> int:
    """Replay a recorded run in the simulator, and compare the two round by round."""
    from byzopt.studies import replay as api
    from byzopt_deploy.containers.replay import replay_command

    try:
        with stdout_to_stderr():
            comparison = api.replay(folder, progress=True)
    except ScenarioError as error:
        if _is_from_import(error) and (command := replay_command(folder)):
            remedy = f"{error.remedy} Or replay it in the image that it ran in: {command}".strip()
            raise ScenarioError(error.cause, remedy, error.place, error.file) from error
        raise
    if as_json:
        echo_json(comparison)
    elif comparison.same:
        rounds = counted(comparison.rounds, "round")
        echo(
            f"the same: the honest agents' bits match in {rounds}, and so does the result", "green"
        )
        if comparison.violation:
            echo(f"the simulator shows the cause: {comparison.violation}", "red")
    elif comparison.violation:
        echo(f"violated: every round matches the run, but {comparison.violation}", "red")
    elif comparison.key:
        echo(
            f"different: every round matches, but `{comparison.key}` in result.json does not", "red"
        )
    elif comparison.unverifiable:
        why = "what one agent received in it was not recorded"
        echo(f"unverifiable from round {comparison.differs_at}: {why}", "yellow")
    else:
        echo(f"different: round {comparison.differs_at} is the first that differs", "red")
        warn(["if the run had another CPU or build of numpy, rounding alone may be the cause"])
    if comparison.command and not as_json:
        echo(f"the run was in an image, and {_differences(folder)}. To replay it there:")
        echo(comparison.command)
    return int(not comparison.same)


def _is_from_import(error: BaseException | None) -> bool:
    while error and not isinstance(error, ImportError):
        error = error.__cause__
    return error is not None


def _differences(folder: Path) -> str:
    from byzopt_formats.runs.environment import own_versions, read_environment

    recorded = read_environment(folder)
    theirs = recorded.versions if recorded else {}
    differences = [
        f"{name} {sanitise(theirs[name])} (here {version})"
        for name, version in own_versions().items()
        if theirs.get(name, version) != version
    ]
    return f"had {listed(differences)}" if differences else "its libraries may round differently"
