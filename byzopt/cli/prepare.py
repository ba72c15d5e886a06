"""`byzopt prepare`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from byzopt.cli import options
from byzopt.cli.output import hushed, say, say_json, say_table, warn
from byzopt_model.errors import ScenarioError

if TYPE_CHECKING:
    from byzopt_deploy.cluster import Cluster


@click.command()
@click.argument("scenario", required=False, type=options.PATH)
@click.option(
    "--out", required=True, type=options.PATH, metavar="DIR", help="A new or empty folder."
)
@click.option("--compose", is_flag=True, help="Write a Docker Compose project.")
@click.option(
    "--hosts",
    type=options.PATH,
    metavar="FILE",
    help='Write a bundle for each host in a TOML file: coordinator = "HOST:PORT", agents = [...].',
)
@options.changes
@options.as_json
@options.force
def prepare(
    scenario: Path | None,
    out: Path,
    compose: bool,
    hosts: Path | None,
    changes: tuple[str, ...],
    as_json: bool,
    force: bool,
) -> None:
    """Write a cluster for Compose, or for hosts; without a scenario, the demo's."""
    from byzopt_deploy.cluster import deal
    from byzopt_deploy.supervision import check_deployable
    from byzopt_model.planning.plan import make_plan

    if compose == bool(hosts):
        raise ScenarioError("say what to prepare", "Give either --compose or --hosts FILE.")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise ScenarioError("it is no empty folder", "Choose another with --out.", file=out)
    with hushed():
        cluster = deal(make_plan(options.scenario_of(scenario, changes)), force)
    check_deployable(cluster)
    warn(cluster.coordinator.notes)
    if hosts:
        _for_hosts(cluster, hosts, out, as_json)
    else:
        _for_compose(cluster, out, as_json)


def _for_compose(cluster: "Cluster", out: Path, as_json: bool) -> None:
    from byzopt_deploy.containers.compose import FILE, write_project

    write_project(cluster, out)
    if as_json:
        say_json({"compose": str(out / FILE)})
    else:
        say(f"wrote {out / FILE}")
        say(f"run it with: cd {shlex.quote(str(out))} && docker compose run --rm coordinator")


def _for_hosts(cluster: "Cluster", file: Path, out: Path, as_json: bool) -> None:
    from byzopt_deploy.hosts import read_hosts, write_bundles

    names = cluster.coordinator.agents
    hosts = read_hosts(file, names)
    write_bundles(cluster, hosts, out)
    coordinator, *agents = (
        {"bundle": str(out / member), "address": str(address)}
        for member, address in hosts.addresses.items()
    )
    if as_json:
        say_json({"coordinator": coordinator, "agents": dict(zip(names, agents, strict=True))})
        return
    rows = [("", "coordinator", coordinator)]
    rows += [(name, "agent", agent) for name, agent in zip(names, agents, strict=True)]
    say("Copy each folder to its host alone, since it holds a key. Start them in any order.")
    say()
    say_table(
        ("agent", "address", "command"),
        (
            (name, at["address"], shlex.join(["byzopt", role, at["bundle"]]))
            for name, role, at in rows
        ),
    )
