"""Recovery on real sockets, with packets really dropped and connections really reset.

The step size is small, so that the answer shows whether each round was applied exactly once.
"""

import os
import shutil
import signal
import time

import pytest

import byzopt
from byzopt_formats.runs.layout import read_misses
from tests.deploy.namespaces import running
from tests.scenarios import coded, trimmed, wait_for

ROUNDS = 250
AGENTS = 4
UNDISTURBED = pytest.approx([2 + 8 * 0.99**ROUNDS], rel=1e-11)
ADVERSARY = [{"agent": 3, "kind": "split"}]

_supported = os.geteuid() == 0 and all(map(shutil.which, ["ip", "nft", "ss"]))
pytestmark = [
    pytest.mark.namespaces,
    pytest.mark.skipif(
        not (_supported or os.environ.get("CI")), reason="needs root, ip, nft and ss"
    ),
]


def scenario(**keys):
    defaults = {
        "rounds": ROUNDS,
        "graph": {"kind": "complete", "n": AGENTS},
        "problem": {"functions": [{"kind": "quadratic", "center": 2}]},
        "step": {"size": 0.01},
        "network": {"delay_ms": 8},
    }
    return coded(**defaults | keys)


def assert_undisturbed(hosts, accused=()):
    result = hosts.finish()
    assert (result["rounds"], result["answer"], result["unmet"]) == (ROUNDS, UNDISTURBED, [])
    assert (result["accused"], result["lost"]) == (list(accused), [])
    assert byzopt.replay(hosts.out).same
    return result


def test_an_agent_that_loses_packets_for_seconds_catches_up(tmp_path):
    with running(scenario(), AGENTS, tmp_path) as hosts:
        with hosts.dropping(*hosts.traffic_of("agent-1")):
            time.sleep(3)
            hosts.advance(5)  # if only its report was lost, the barrier is still waiting for it
        assert assert_undisturbed(hosts)["recovered"] == ["1"]


def test_reset_connections_beside_an_unannounced_byzantine_agent(tmp_path):
    with running(scenario(adversary=ADVERSARY, blind=True), AGENTS, tmp_path) as hosts:
        for name in ("agent-1", "coordinator", "agent-0"):
            hosts.reset(name)
            hosts.advance(15)
        assert assert_undisturbed(hosts, ["3"])["repeated"]


def test_a_reset_edge_loses_no_frame(tmp_path):
    with running(scenario(), AGENTS, tmp_path) as hosts:
        for other in ("agent-0", "agent-2", "agent-3"):
            hosts.reset("agent-1", "dst", hosts.addresses[other])
            hosts.advance(15)
        result = assert_undisturbed(hosts)
        assert (result["recovered"], result["repeated"]) == ([], 0)
        assert not any(any(line.unused.values()) for line in read_misses(hosts.out))


def test_a_partition_of_everyone_for_a_minute(tmp_path):
    with running(scenario(adversary=ADVERSARY), AGENTS, tmp_path) as hosts:
        with hosts.dropping(""):
            time.sleep(60)
        assert assert_undisturbed(hosts, ["3"])["repeated"]
        assert "waiting for agent" in hosts.log("coordinator")


def test_a_coordinator_that_is_cut_off_and_then_killed_is_resumed(tmp_path):
    with running(scenario(adversary=ADVERSARY), AGENTS, tmp_path) as hosts:
        with hosts.dropping(*hosts.traffic_of("coordinator")):
            time.sleep(12)
        hosts.advance(10)
        wait_for((hosts.out / "checkpoint.msgpack").exists)
        hosts.kill("coordinator")
        hosts.start("coordinator", "--resume")
        assert assert_undisturbed(hosts, ["3"])["resumed_from"]


def test_a_frozen_machine(tmp_path):
    with running(scenario(network={"delay_ms": 8, "patience_s": 5}), AGENTS, tmp_path) as hosts:
        for process in hosts.processes.values():
            process.send_signal(signal.SIGSTOP)
        time.sleep(15)
        for process in hosts.processes.values():
            process.send_signal(signal.SIGCONT)
        assert_undisturbed(hosts)


def restart_each(hosts):
    for name in hosts.members[1:]:
        joined = hosts.log(name).count("joined")
        hosts.kill(name)
        hosts.start(name)
        wait_for(lambda name=name, joined=joined: hosts.log(name).count("joined") > joined)
        hosts.advance(1)


def test_a_rolling_restart_beside_a_byzantine_agent(tmp_path):
    with running(scenario(adversary=ADVERSARY), AGENTS, tmp_path) as hosts:
        restart_each(hosts)
        assert assert_undisturbed(hosts, ["3"])["recovered"] == ["0", "1", "2"]


def test_under_trimmed_a_rolling_restart_ends_solved_with_every_agent_back(tmp_path):
    slow = trimmed(rounds=700, network={"delay_ms": 15})
    with running(slow, 5, tmp_path) as hosts:
        restart_each(hosts)
        result = hosts.finish()
        assert (result["verdict"], result["recovered"]) == ("solved", list("01234"))
        assert list(result["estimates"]) == list("01234") and byzopt.replay(hosts.out).same
