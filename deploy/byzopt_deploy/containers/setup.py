"""The job that comes first under Compose: it makes the keys, and fills each member's volume.

It alone runs as root, and without a network: it must give each file to the user who needs it.
"""

import compileall
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

from msgspec import structs

from byzopt_deploy.containers import inside
from byzopt_deploy.containers.archives import files_in, write_files
from byzopt_formats.runs.layout import LOGS, RESULT, read_result
from byzopt_model.errors import ScenarioError
from byzopt_model.installation import source_files
from byzopt_model.plugins.packaging import write_portable_bundle
from byzopt_planner.bundles import Cluster, build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.toml import read_scenario
from byzopt_proto.certificates import issue
from byzopt_proto.identity import COORDINATOR

PROJECT = Path("/project")
RUNS = Path("/runs")
VOLUMES = Path("/volumes")

BUNDLES = "bundles"
"""In a prepared project. A checkout has none, and runs the demo."""

OUT = "out"
"""In the coordinator's volume: the name of the run's folder."""

LOG_LINKS, LOG = ".logs", "log"
"""Each agent mounts a folder with a hard link to its log, and so sees none of the results."""


def write_bundles(cluster: Cluster, folder: Path) -> None:
    for member, bundle in cluster.members.items():
        endpoint = structs.replace(inside.endpoint(cluster, member), under_compose=True)
        write_portable_bundle(folder / member, bundle, endpoint)


def set_up() -> None:
    bundles = PROJECT / BUNDLES
    if not (bundles / COORDINATOR).is_dir():
        bundles = Path(tempfile.mkdtemp())
        write_bundles(
            build_cluster(make_plan(read_scenario(PROJECT / "examples/demo.toml"))), bundles
        )
    members = sorted(volume.name for volume in VOLUMES.iterdir())
    if members != sorted(bundle.name for bundle in bundles.iterdir() if bundle.is_dir()):
        remedy = "Write both anew with `byzopt prepare --compose`."
        raise ScenarioError("the Compose file and the scenario have different agents", remedy)
    if _unfinished() and all(_holds(VOLUMES / member, bundles / member) for member in members):
        return  # its keys and its folder stay, so that an agent can rejoin and the run can go on
    write_files(inside.SOURCE, source_files())
    compileall.compile_dir(inside.SOURCE, quiet=1)
    (VOLUMES / COORDINATOR / OUT).unlink(missing_ok=True)
    for member, identity in issue(members).items():
        shutil.copytree(bundles / member, VOLUMES / member, dirs_exist_ok=True)
        identity.write(VOLUMES / member)
    folder = _make_run_folder([member for member in members if member != COORDINATOR])
    for path in VOLUMES.rglob("*"):
        os.chown(path, inside.USER, inside.USER)
    # Last, so that a set-up that was interrupted is done again.
    (VOLUMES / COORDINATOR / OUT).write_text(str(folder.relative_to("/")))


def _unfinished() -> bool:
    """Whether the volumes belong to a run that is going on, or can be resumed."""
    out = VOLUMES / COORDINATOR / OUT
    if not (out.exists() and (folder := Path("/", out.read_text())).is_dir()):
        return False
    return not (folder / RESULT).exists() or read_result(folder).verdict in (
        "interrupted",
        "failed",
    )


def _holds(volume: Path, bundle: Path) -> bool:
    return files_in(bundle).items() <= files_in(volume).items()


def _make_run_folder(agents: list[str]) -> Path:
    """It belongs to whoever owns the project, and the members write as its group."""
    owner = PROJECT.stat()

    def share(path: Path, mode: int) -> None:
        os.chown(path, owner.st_uid, inside.USER)
        path.chmod(mode)

    if RUNS.stat().st_uid == 0:  # the engine made it
        os.chown(RUNS, owner.st_uid, owner.st_gid)
    RUNS.chmod(RUNS.stat().st_mode | 0o001)  # members may pass through
    while (folder := RUNS / time.strftime("compose-%Y%m%d-%H%M%S")).exists():
        time.sleep(1)
    links = RUNS / LOG_LINKS
    for each in (folder, folder / LOGS, links, *(links / agent for agent in agents)):
        each.mkdir(exist_ok=True)
        share(each, 0o775)
    for agent in agents:
        log, link = folder / LOGS / f"{agent}.log", links / agent / LOG
        log.touch()
        share(log, 0o664)
        link.unlink(missing_ok=True)
        link.hardlink_to(log)
    return folder


if __name__ == "__main__":
    try:
        set_up()
    except (ScenarioError, OSError) as error:
        sys.exit(f"byzopt: {error}")
