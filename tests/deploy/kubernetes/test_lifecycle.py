"""A run's pods beside sidecars and lost nodes, and their removal. The server is a mock."""

import signal
import subprocess
import threading

import pytest

from byzopt_deploy.kubernetes import runtime
from byzopt_deploy.kubernetes.agent_pods import AgentPods
from byzopt_deploy.kubernetes.cleanup import clean, removed_afterwards
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.deploy.kubernetes.mock_cluster import pod, refuse
from tests.scenarios import BYZOPT, coded, wait_for

RUNNING = {"running": {}}


def exited(status, log="first\nlast"):
    return {"terminated": {"exitCode": status, "reason": "Error", "message": log}}


def job(member):
    return {"metadata": pod(member)["metadata"]}


@pytest.fixture
def gone():
    return []


@pytest.fixture
def agents(namespace, tmp_path, gone):
    return AgentPods(namespace, "byzopt-test", lambda member: tmp_path / member, gone.append)


def test_a_sidecar_hides_no_members_end(cluster, agents, gone, tmp_path):
    for agent, state in enumerate([RUNNING, exited(0), exited(3), exited(137)]):
        cluster.add("pods", pod(f"agent-{agent}", a_proxy=RUNNING, byzopt=state))
    cluster.add("pods", pod("agent-4", a_proxy=exited(1), byzopt=RUNNING))
    cluster.add("pods", pod("agent-5", byzopt=exited(137)))  # its job replaces it

    agents.poll()
    agents.poll()
    agents.collect_logs()

    assert [(each.agent, each.why) for each in gone] == [
        (2, "its pod exited with status 3 (Error: last)")
    ]
    left = [each["metadata"]["labels"]["byzopt.member"][-1] for each in cluster.objects["pods"]]
    assert left == list("01245")
    assert {(tmp_path / f"agent-{agent}").read_text() for agent in range(6)} == {"a line"}


def test_a_failed_job_is_reported_with_its_members_exit(cluster, agents, gone):
    cluster.add(
        "jobs", job("agent-1") | {"status": {"conditions": [{"type": "Failed", "status": "True"}]}}
    )
    member = exited(2, log='{"level": "error", "message": "another build"}')
    cluster.add("pods", pod("agent-1", "Failed", a_proxy=exited(0), byzopt=member))

    agents.poll()

    assert [(each.agent, each.why) for each in gone] == [
        (1, "its pod exited with status 2 (Error: another build)")
    ]


def test_a_pod_on_an_unreachable_node_gets_one_warning(cluster, agents, caplog):
    stuck = pod("agent-1", byzopt=RUNNING)
    stuck["metadata"]["deletionTimestamp"] = "2026-01-01T00:05:00Z"
    cluster.add("pods", stuck)

    for _ in range(20):
        agents.poll()

    (warning,) = caplog.messages
    assert "agent-1 is not replaced until node n1" in warning


@pytest.mark.parametrize(("state", "spared"), [(RUNNING, 1), (exited(0), 0)])
def test_clean_removes_a_run_that_only_sidecars_keep_active(state, spared, cluster):
    cluster.add("jobs", job("agent-0"))
    cluster.add("pods", pod("agent-0", a_proxy=RUNNING, byzopt=state))

    assert (clean().spared, len(cluster.objects["jobs"])) == (spared, spared)


def test_a_removal_that_fails_is_finished_in_the_background(cluster, namespace, caplog):
    has_returned = threading.Event()

    def serve_late(call):
        has_returned.wait(30)
        call.serve()

    with removed_afterwards(namespace, "byzopt-test"):
        cluster.add("jobs", job("agent-0"))
        cluster.requests.clear()
        cluster.faults["delete"] = [refuse(429, Retry_After=60), serve_late]

    assert "byzopt-test is not removed yet" in caplog.text and cluster.objects["jobs"]
    has_returned.set()
    wait_for(lambda: cluster.count("list"))  # the watchdog's last call
    assert not cluster.objects["jobs"]


def test_a_field_that_the_cluster_refuses_is_traced_to_the_patch(
    cluster, launch, tmp_path, monkeypatch
):
    (tmp_path / "pod.yaml").write_text("spec: {colour: red}")
    monkeypatch.setenv("BYZOPT_POD_PATCH", str(tmp_path / "pod.yaml"))
    monkeypatch.setenv("BYZOPT_IMAGE", "r.test/byzopt:1")
    sent = []

    def refuse_strictly(call):
        sent.append(call.body)
        assert call.call.query["fieldValidation"] == ["Strict"]
        refuse(400, 'unknown field "spec.template.spec.colour"')(call)

    cluster.faults["create", "jobs"] = [refuse_strictly]
    vars(launch).update(cluster=build_cluster(make_plan(coded())), folder=tmp_path, began=0.0)

    with pytest.raises(ScenarioError, match=r"pod\.yaml: .*unknown field .*colour"):
        runtime.run(launch)

    assert b'"colour": "red"' in sent[0]
    assert not any(cluster.objects.values())


def test_ctrl_c_during_a_backoff_removes_everything(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("BYZOPT_IMAGE", "byzopt:1")
    cluster.faults["create", "jobs"] = [refuse(429, "too many requests", Retry_After=100)]
    command = [*BYZOPT, "run", "--runtime", "kubernetes"]

    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as launcher:
        assert any("retrying" in line and "too many" in line for line in launcher.stderr)
        assert cluster.objects["secrets"]
        launcher.send_signal(signal.SIGINT)

        assert launcher.wait() == 130
    assert cluster.count("create") == 4 and not any(cluster.objects.values())
