"""The command that replays a run inside the image that it ran in."""

import os
import shlex
from pathlib import Path

from byzopt_deploy.compose import layout as project
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.recipe import DEPENDENCIES, IMAGE_NAME
from byzopt_formats.runs.environment import read_environment
from byzopt_formats.runs.storage import csv_lines
from byzopt_model.bundle_folder import container_name


def replay_command(folder: Path) -> str | None:
    """None if the run had no image, or if this is a container already."""
    environment = read_environment(folder)
    # The folder may be someone else's, and the command will be pasted into a shell.
    if container_name() or not (environment and IMAGE_NAME.fullmatch(environment.image)):
        return None
    folder = folder.resolve()
    mounts = _mount(folder, inside.RESULTS)
    if environment.image.startswith(f"{DEPENDENCIES}:"):  # so the project has the source
        is_in_project = (folder.parent.parent / project.FILE).exists()
        source = folder.parent.parent if is_in_project else Path("PATH-OF-THE-PROJECT")
        mounts += _mount(source, inside.SOURCE)
    options = ["--rm", "--network", "none", "--user", f"{os.getuid()}:{os.getgid()}", *mounts]
    replay = ["python", "-m", "byzopt", "replay", str(inside.RESULTS)]
    return shlex.join(["docker", "run", *options, environment.image, *replay])


def _mount(source: Path, target: Path) -> list[str]:
    """Docker reads the option as a line of CSV."""
    fields = ["type=bind", f"src={source}", f"dst={target}", "readonly"]
    return ["--mount", csv_lines([fields]).decode().rstrip("\n")]
