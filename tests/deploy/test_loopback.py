"""Commands in a network namespace of their own, whose loopback is down or lacks an address."""

import os
import shutil
import subprocess

import pytest

from tests.scenarios import BYZOPT, cli, coded, write

_supported = os.geteuid() == 0 and all(map(shutil.which, ["ip", "unshare"]))
pytestmark = [
    pytest.mark.namespaces,
    pytest.mark.skipif(
        not (_supported or os.environ.get("CI")), reason="needs root, ip and unshare"
    ),
]

NEVER_UP = "true"
TAKEN_DOWN = "ip link set lo up && ip link set lo down"
ONLY_IPV6 = "ip link set lo up && ip addr del 127.0.0.1/8 dev lo"


def isolated(setup, *arguments):
    command = ["unshare", "--net", "sh", "-c", f'{setup} && exec "$@"', "sh", *BYZOPT, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def run(setup, folder):
    scenario = write(coded(), folder / "scenario.toml")
    return isolated(setup, "run", scenario, "--runtime", "process", "--out", folder / "run")


def member(setup, name, folder, coordinator, agents):
    hosts = folder / "hosts.toml"
    hosts.write_text(f'coordinator = "{coordinator}"\nagents = {[agents] * 5}\nstartup_s = 5')
    scenario = write(coded(), folder / "scenario.toml")
    assert cli("prepare", scenario, "--hosts", hosts, "--out", folder / "bundles").returncode == 0
    role = [name, "--out", folder / "run"] if name == "coordinator" else ["agent"]
    return isolated(setup, *role, folder / "bundles" / name)


def assert_blames(done, *phrases):
    assert done.returncode == 3
    assert all(phrase in " ".join(done.stderr.split()) for phrase in phrases), done.stderr
    for blame in ("unreachable", "no coordinator", "Traceback"):
        assert blame not in done.stdout + done.stderr


@pytest.mark.parametrize("setup", [NEVER_UP, TAKEN_DOWN])
def test_a_run_says_that_loopback_is_down(setup, tmp_path):
    done = run(setup, tmp_path)
    assert_blames(done, "loopback interface is down", "ip link set lo up", "runtime sim")


def test_a_run_needs_only_ipv6(tmp_path):
    assert run(ONLY_IPV6, tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("name", "coordinator", "agents"),
    [
        ("coordinator", "127.0.0.1", "127.0.0.1"),
        ("coordinator", "localhost", "localhost"),
        ("agent-0", "[::1]", "[::1]"),
        ("agent-0", "127.0.0.1", "10.77.0.2"),  # it listens on every interface
    ],
)
def test_a_member_says_that_loopback_is_down(name, coordinator, agents, tmp_path):
    done = member(NEVER_UP, name, tmp_path, coordinator, agents)
    assert_blames(done, "loopback interface is down", "ip link set lo up")


def test_a_member_names_the_loopback_address_that_works(tmp_path):
    done = member(ONLY_IPV6, "coordinator", tmp_path, "127.0.0.1", "127.0.0.1")
    assert_blames(done, "127.0.0.1 accepts no connections", "[::1] does")


def test_watch_says_that_loopback_is_down(tmp_path):
    assert_blames(isolated(NEVER_UP, "watch", tmp_path), "loopback interface is down")
