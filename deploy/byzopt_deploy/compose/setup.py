"""The job that runs first under Compose: it generates the keys, and fills each member's volume.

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

from byzopt_deploy.compose.layout import BUNDLES, OUT, RUN_NAME
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.archives import files_in, write_files
from byzopt_formats.runs.layout import LOGS, RESULT, read_result
from byzopt_model.errors import ScenarioError
from byzopt_model.installation import source_files
from byzopt_model.logs import log_error, log_event, start_log
from byzopt_model.plugins.packaging import write_portable_bundle
from byzopt_planner.bundles import Cluster, build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.toml import read_scenario
from byzopt_proto.certificates import issue
from byzopt_proto.identity import COORDINATOR

PROJECT = Path("/project")
RUNS = Path("/runs")
VOLUMES = Path("/volumes")

HEALTH_FILE = "/tmp/alive"

LOG_LINKS = ".logs"
LOG = "log"
"""Each agent mounts a folder with a hard link to its log, and so sees none of the results."""


def write_bundles(cluster: Cluster, folder: Path) -> None:
    for member, bundle in cluster.members.items():
        endpoint = structs.replace(
            inside.endpoint(cluster, member), under_compose=True, health_file=HEALTH_FILE
        )
        write_portable_bundle(folder / member, bundle, endpoint)


def set_up() -> None:
    bundles = PROJECT / BUNDLES
    if not (bundles / COORDINATOR).is_dir():
        bundles = Path(tempfile.mkdtemp())
        demo = read_scenario(PROJECT / "examples/demo.toml")
        write_bundles(build_cluster(make_plan(demo)), bundles)
    members = sorted(volume.name for volume in VOLUMES.iterdir())
    if members != sorted(bundle.name for bundle in bundles.iterdir() if bundle.is_dir()):
        remedy = "Regenerate both with `byzopt prepare --compose`."
        raise ScenarioError("the Compose file and the scenario have different agents", remedy)
    out = VOLUMES / COORDINATOR / OUT
    if _has_unfinished_run(out) and all(
        _contains(VOLUMES / member, bundles / member) for member in members
    ):
        out.touch()  # which asks the coordinator to resume even a failed run
        log_event("prepared", f"keeping the keys of the unfinished run {out.read_text()}")
        return
    out.unlink(missing_ok=True)
    _install_source()
    for member, identity in issue(members).items():
        _empty(VOLUMES / member)
        shutil.copytree(bundles / member, VOLUMES / member, dirs_exist_ok=True)
        identity.write(VOLUMES / member)
    folder = _make_run_folder([member for member in members if member != COORDINATOR])
    for path in VOLUMES.rglob("*"):
        os.chown(path, inside.USER, inside.USER)
    # Last, so that a set-up that was interrupted is done again.
    out.write_text(str(folder.relative_to("/")))
    log_event("prepared", f"generated the keys for the new run {out.read_text()}")


def _install_source() -> None:
    """Only if it has changed, since the live page's server may be running from it."""
    source = source_files()
    installed = files_in(inside.SOURCE)
    if source != {name: data for name, data in installed.items() if not name.endswith(".pyc")}:
        _empty(inside.SOURCE)
        write_files(inside.SOURCE, source)
    compileall.compile_dir(inside.SOURCE, quiet=1)


def _empty(volume: Path) -> None:
    for entry in volume.iterdir():
        if entry.is_dir():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def _has_unfinished_run(out: Path) -> bool:
    """Whether the volumes belong to a run that is active, or can be resumed."""
    if not out.exists():
        return False
    folder = Path("/", out.read_text())
    if not folder.is_dir():
        return False
    if not (folder / RESULT).exists():
        return True
    return read_result(folder).verdict in ("interrupted", "failed")


def _contains(volume: Path, bundle: Path) -> bool:
    return files_in(bundle).items() <= files_in(volume).items()


def _make_run_folder(agents: list[str]) -> Path:
    """It belongs to whoever owns the project, and the members write as its group."""
    owner = PROJECT.stat()

    def share(path: Path, mode: int) -> None:
        os.chown(path, owner.st_uid, inside.USER)
        path.chmod(mode)

    if RUNS.stat().st_uid == 0:  # the engine created it for the bind mount
        os.chown(RUNS, owner.st_uid, owner.st_gid)
    RUNS.chmod(RUNS.stat().st_mode | 0o005)  # the live page looks for the newest run in it
    while (folder := RUNS / time.strftime(RUN_NAME, time.gmtime())).exists():
        time.sleep(1)
    links = RUNS / LOG_LINKS
    for each in (folder, folder / LOGS, links, *(links / agent for agent in agents)):
        each.mkdir(exist_ok=True)
        share(each, 0o775)
    for agent in agents:
        log = folder / LOGS / f"{agent}.log"
        link = links / agent / LOG
        log.touch()
        share(log, 0o664)
        link.unlink(missing_ok=True)
        link.hardlink_to(log)
    return folder


if __name__ == "__main__":
    try:
        start_log("setup")
        set_up()
    except (ScenarioError, OSError) as error:
        log_error(error)
        sys.exit(1)
