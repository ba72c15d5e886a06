"""`byzopt prepare`."""

import shlex
import tempfile
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from byzopt.cli import options
from byzopt.cli.output import echo, echo_json, echo_table, stdout_to_stderr, warn
from byzopt_model.errors import ScenarioError

if TYPE_CHECKING:
    from byzopt_planner.bundles import Cluster

_STEPS = {
    "build": "Build the image, unless the cluster can pull it already",
    "start": "Start the run",
    "watch": "Watch it",
    "fetch": "Fetch its folder, once the run has ended",
    "remove": "Remove everything, the results' volume included",
}


@click.command()
@click.argument("scenario", required=False, type=options.PATH)
@click.option(
    "--out",
    required=True,
    type=options.PATH,
    metavar="DIR",
    help="A new or empty folder, or a Compose project to update.",
)
@click.option("--compose", is_flag=True, help="Write a Docker Compose project.")
@click.option(
    "--hosts",
    type=options.PATH,
    metavar="FILE",
    help='Write a bundle for each host in a TOML file: coordinator = "HOST:PORT", agents = [...].',
)
@click.option("--kubernetes", is_flag=True, help="Write manifests for `kubectl apply -f DIR`.")
@click.option(
    "--image", metavar="NAME", help="With --kubernetes: the pods' image, as in REPO:{hash}."
)
@options.changes
@options.as_json
@options.force
def prepare(
    scenario: Path | None,
    out: Path,
    compose: bool,
    hosts: Path | None,
    kubernetes: bool,
    image: str | None,
    changes: tuple[str, ...],
    as_json: bool,
    force: bool,
) -> None:
    """Write a cluster for Compose, Kubernetes or hosts; without a scenario, the demo's."""
    from byzopt_deploy.compose.project import is_prepared
    from byzopt_deploy.supervision import check_deployable
    from byzopt_planner.bundles import build_cluster
    from byzopt_planner.plan import make_plan

    if compose + kubernetes + bool(hosts) != 1:
        remedy = "Give either --compose or --hosts FILE, or --kubernetes with --image NAME."
        raise ScenarioError("exactly one deployment target is required", remedy)
    if kubernetes != bool(image):
        remedy = "Give both, with a name under which the cluster can pull the image."
        raise ScenarioError("--kubernetes and --image must be used together", remedy)
    is_update = compose and is_prepared(out)
    if not is_update and out.exists() and (not out.is_dir() or any(out.iterdir())):
        cause = "it is not an empty folder" + (", or a prepared project" if compose else "")
        raise ScenarioError(cause, "Choose another with --out.", file=out)
    with stdout_to_stderr():
        cluster = build_cluster(make_plan(options.scenario_of(scenario, changes)), force)
    check_deployable(cluster)
    warn(cluster.coordinator.notes)
    if hosts:
        _for_hosts(cluster, hosts, out, as_json)
    elif image:
        _for_kubernetes(cluster, image, out, as_json)
    else:
        _for_compose(cluster, out, is_update, as_json)


def _for_compose(cluster: "Cluster", out: Path, is_update: bool, as_json: bool) -> None:
    from byzopt.api.inputs.recorded import with_inputs
    from byzopt_deploy.compose.layout import FILE
    from byzopt_deploy.compose.project import write_project

    project = write_project(out, partial(with_inputs, cluster))
    warn(project.warnings)
    if as_json:
        echo_json({"compose": str(out / FILE), "name": project.name, "updated": is_update})
        return
    commands = [f"cd {shlex.quote(str(out))}", "docker compose run --rm coordinator"]
    if is_update:  # `run` would leave an old coordinator running
        commands.insert(1, "docker compose down --remove-orphans")
    echo(f"updated {out / FILE}, and kept its runs" if is_update else f"wrote {out / FILE}")
    echo(f"run it with: {' && '.join(commands)}")


def _for_kubernetes(cluster: "Cluster", image: str, out: Path, as_json: bool) -> None:
    from byzopt.api.inputs.recorded import with_inputs
    from byzopt_deploy.containers.archives import files_in
    from byzopt_deploy.kubernetes.images import stale_warnings
    from byzopt_deploy.kubernetes.manifests import write_manifests

    with tempfile.TemporaryDirectory(prefix="byzopt-") as scratch:
        bundle = Path(scratch, "bundle")
        cluster = with_inputs(cluster, bundle)
        commands = write_manifests(cluster, files_in(bundle), image, out)
    warn(stale_warnings(image))
    if as_json:
        echo_json({"manifests": str(out), "commands": commands})
        return
    echo(f"wrote {out}. Its secrets hold the members' keys, so keep it private.")
    for step, lines in commands.items():
        echo()
        echo(f"# {_STEPS[step]}")
        for line in lines:
            echo(line)


def _for_hosts(cluster: "Cluster", file: Path, out: Path, as_json: bool) -> None:
    from byzopt.api.inputs.recorded import with_inputs
    from byzopt_deploy.hosts import read_hosts, write_bundles
    from byzopt_proto.identity import COORDINATOR

    names = cluster.coordinator.agents
    hosts = read_hosts(file, names)
    write_bundles(with_inputs(cluster, out / COORDINATOR), hosts, out)
    coordinator, *agents = (
        {"bundle": str(out / member), "address": str(address)}
        for member, address in hosts.addresses.items()
    )
    if as_json:
        echo_json({"coordinator": coordinator, "agents": dict(zip(names, agents, strict=True))})
        return
    rows = [("", "coordinator", coordinator)]
    rows += [(name, "agent", agent) for name, agent in zip(names, agents, strict=True)]
    echo("Copy each folder only to its own host: it holds a private key. Start in any order.")
    echo()
    echo_table(
        ("agent", "address", "command"),
        (
            (name, member["address"], shlex.join(["byzopt", role, member["bundle"]]))
            for name, role, member in rows
        ),
    )
