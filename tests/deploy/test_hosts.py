"""Bundles from `prepare --hosts`, each started by hand on an address of its own."""

import json
import shutil
import socket
import subprocess

import pytest

from byzopt import ScenarioError
from byzopt_deploy.hosts import read_hosts
from tests.deploy.containers import workloads
from tests.scenarios import BYZOPT, cli, cli_json, wait_for

HOSTS = [f"127.0.0.{number}" for number in range(20, 26)]


def free_port():
    with socket.socket() as probe:
        try:
            probe.bind((HOSTS[0], 0))
        except OSError:
            pytest.skip("this system has only one loopback address")
        return probe.getsockname()[1]


def write_hosts(folder):
    port = free_port()
    hosts = folder / "hosts.toml"
    addresses = [f"{host}:{port}" for host in HOSTS]
    coordinator, *agents = addresses
    hosts.write_text(f'coordinator = "{coordinator}"\nagents = {json.dumps(agents)}')
    return hosts, addresses


@pytest.mark.slow
def test_bundles_start_in_any_order_and_carry_only_their_own_plugins(tmp_path):
    (hosts, addresses) = write_hosts(tmp_path)
    out = tmp_path / "bundles"
    run = tmp_path / "run"
    faults = [{"agent": 4, "kind": "pause", "round": 10, "rounds": 5}]
    scenario = workloads.with_plugins(tmp_path / "study", fault=faults)
    status, _ = cli_json("prepare", scenario, "--hosts", hosts, "--out", out, cwd=scenario.parent)
    assert status == 0
    shutil.rmtree(scenario.parent)

    commands = [["agent", out / f"agent-{agent}"] for agent in (3, 0, 4, 2, 1)]
    commands.insert(3, ["coordinator", out / "coordinator", "--out", run])
    members = [subprocess.Popen([*BYZOPT, *command], cwd=tmp_path) for command in commands]
    try:
        assert [member.wait() for member in members] == [0] * 6
    finally:
        for member in members:
            member.kill()

    result = workloads.result_in(run)
    cluster = json.loads((run / "cluster.json").read_text())
    workloads.assert_at(result, 3, "0123")
    assert (result["accused"], result["lost"]) == (["4"], [])
    recorded = [cluster["coordinator"], *cluster["agents"].values()]
    assert [member["address"] for member in recorded] == addresses
    assert "listens at" in (run / "logs/coordinator.log").read_text()
    # The coordinator only passes its copy on to the run folder, which then replays alone.
    holders = sorted(file.relative_to(out).parts[:2] for file in out.rglob("loud.py"))
    assert holders == [("agent-4", "plugins"), ("coordinator", "inputs")]
    assert cli("replay", run, cwd=tmp_path).returncode == 0
    assert not list(out.rglob("private.py"))
    assert [key.stat().st_mode & 0o777 for key in out.rglob("key.pem")] == [0o600] * 6

    resume = ("coordinator", out / "coordinator", "--out", run, "--resume")
    assert cli_json(*resume) == (0, result)
    (run / "scenario.toml").write_text("f = 2")
    refused = cli(*resume)
    assert refused.returncode == 2 and "another scenario" in refused.stderr


@pytest.mark.slow
def test_an_agent_comes_back_when_a_second_copy_of_it_has_greeted_and_died(tmp_path):
    """As when a Swarm replaces the agent of a node that was only cut off."""
    (hosts, _) = write_hosts(tmp_path)
    out = tmp_path / "bundles"
    run = tmp_path / "run"
    scenario = workloads.endless(tmp_path)
    assert cli("prepare", scenario, "--hosts", hosts, "--out", out).returncode == 0
    endpoint = shutil.copytree(out / "agent-1", out / "copy") / "endpoint.json"
    endpoint.write_text(json.dumps(json.loads(endpoint.read_text()) | {"listen": f"{HOSTS[2]}:0"}))
    members = {}

    def start(role, name, *more):
        with (tmp_path / name).open("w") as log:
            members[name] = subprocess.Popen([*BYZOPT, role, out / name, *more], stderr=log)

    def joined(name):
        return (tmp_path / name).read_text().count("joined")

    try:
        start("coordinator", "coordinator", "--out", run)
        for agent in range(5):
            start("agent", f"agent-{agent}")
        workloads.members_in(run)
        before = joined("agent-1")
        start("agent", "copy")
        wait_for(lambda: joined("copy"))
        members["copy"].kill()
        members["copy"].wait()

        wait_for(lambda: joined("agent-1") > before)
        since = workloads.rounds_in(run)
        wait_for(lambda: workloads.rounds_in(run) > since)
        wait_for(lambda: workloads.has_committed_since_return(run, "1"))
        members["coordinator"].terminate()
        assert members["coordinator"].wait() == 130
    finally:
        for member in members.values():
            member.kill()
            member.wait()

    assert "1" in workloads.result_in(run)["recovered"]
    workloads.assert_on_trajectory(workloads.result_in(run))


def test_ports_are_optional_and_agents_may_be_named(tmp_path):
    file = tmp_path / "hosts.toml"
    file.write_text('coordinator = "lab"\n[agents]\nRome = "[::1]:9"\nOslo = "lab"')

    addresses = read_hosts(file, ["Oslo", "Rome"]).addresses

    assert {member: (str(at), at.listen) for member, at in addresses.items()} == {
        "coordinator": ("lab:7400", "[::]:7400"),
        "agent-0": ("lab:7401", "[::]:7401"),
        "agent-1": ("[::1]:9", "[::1]:9"),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('agents = ["a", "b"]', "the coordinator has no address"),
        ('coordinator = "c"', "the agents have no addresses"),
        ('coordinator = "c"\nagent = ["a", "b"]', "Did you mean 'agents'"),
        ('coordinator = "c"\nagents = ["a"]', "1 host for 2 agents"),
        ('coordinator = "c"\nagents.Oslo = "a"', "no address for Rome"),
        ('coordinator = "c"\nagents.Roma = "a"', "Did you mean 'Rome'"),
        ('coordinator = "c:1"\nagents = ["a", "C:1"]', "agents.Rome: c:1 is also the address"),
        ('coordinator = "c:65536"\nagents = ["a", "b"]', "not a valid address"),
        ('coordinator = "c; reboot"\nagents = ["a", "b"]', "not a valid address"),
        ('coordinator = 5\nagents = ["a", "b"]', "not a valid address"),
        *(
            (f'coordinator = "{wildcard}"\nagents = ["a", "b"]', "wildcard address")
            for wildcard in ("0.0.0.0", "0", "0x0.00:7400", "[::0]", "[::ffff:0.0.0.0]")
        ),
        ('coordinator = "c"\nagents = ["a", "b"]\nstartup_s = nan', "not a valid timeout"),
    ],
)
def test_a_mistake_in_the_hosts_file_is_named(tmp_path, text, message):
    file = tmp_path / "hosts.toml"
    file.write_text(text)

    with pytest.raises(ScenarioError, match=message) as refusal:
        read_hosts(file, ["Oslo", "Rome"])

    assert refusal.value.file == file and refusal.value.remedy


def test_prepare_overwrites_nothing(tmp_path):
    (tmp_path / "docker-compose.yml").write_text("mine")

    assert cli("prepare", "--compose", "--out", tmp_path).returncode == 2
    assert (tmp_path / "docker-compose.yml").read_text() == "mine"
