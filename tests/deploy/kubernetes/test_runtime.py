"""The runtime `kubernetes`, on a real cluster."""

import json
import os
import secrets
import signal
import subprocess

import pytest

from tests.deploy import unannounced
from tests.deploy.containers import workloads
from tests.deploy.containers.workloads import endless, members_in, result_in, rounds_in
from tests.deploy.kubernetes.kubectl import get, kubectl, name_of, running_pod
from tests.deploy.kubernetes.manual import role_in_the_manual
from tests.deploy.kubernetes.restrictions import ANY_USER, pod_quota, write_patch
from tests.scenarios import BYZOPT, cli, cli_json, wait_for, write

pytestmark = [
    pytest.mark.containers,
    pytest.mark.kubernetes,
    pytest.mark.timeout(900),
    pytest.mark.usefixtures("created"),
]

KUBERNETES = ("--runtime", "kubernetes")
KILL_MEMBER = "kill -9 $(grep -l 'containers[.]entry' /proc/[0-9]*/cmdline | cut -d/ -f3)"


@pytest.fixture
def account(tmp_path):
    """Returns the environment of a user who has these RBAC rules, and no others."""
    name = f"byzopt-test-{secrets.token_hex(4)}"

    def with_rules(rules):
        kubectl("create", "serviceaccount", name)
        settings = json.loads(kubectl("config", "view", "--minify", "--flatten", "-o", "json"))
        namespace = settings["contexts"][0]["context"].get("namespace", "default")
        kubectl("create", "-f", "-", input=rules.replace("name: byzopt", f"name: {name}"))
        binding = (f"--role={name}", f"--serviceaccount={namespace}:{name}")
        kubectl("create", "rolebinding", name, *binding)
        settings["users"][0]["user"] = {"token": kubectl("create", "token", name).strip()}
        (tmp_path / "kubeconfig").write_text(json.dumps(settings))
        return os.environ | {"KUBECONFIG": str(tmp_path / "kubeconfig")}

    yield with_rules
    kubectl("delete", "--ignore-not-found", "rolebinding,role,serviceaccount", name)


@pytest.mark.parametrize("algorithm", workloads.ALGORITHMS)
def test_each_algorithm_tolerates_an_adversary_with_only_the_permissions_in_the_manual(
    algorithm, tmp_path, account
):
    scenario = workloads.with_adversary(algorithm, tmp_path)
    out = tmp_path / "run"

    done = cli("run", scenario, *KUBERNETES, "--out", out, env=account(role_in_the_manual()))

    assert done.returncode in (0, 1), done.stderr
    workloads.assert_correct(algorithm, result_in(out))
    workloads.assert_logs(out, agents=4)
    assert cli("replay", out).returncode == 0


def test_removed_pods_are_replaced_and_a_run_outlives_its_launcher(tmp_path, start, created):
    scenario = endless(tmp_path)
    out = tmp_path / "run"
    launcher = start("run", scenario, *KUBERNETES, "--out", out)
    members = members_in(out)
    run = members["coordinator"]["container"].partition("-coordinator")[0]
    keys = set()
    for member in members.values():
        script = "id -u; ls /var/run/secrets/kubernetes.io; cat /bundle/key.pem"
        user, key = kubectl("exec", member["container"], "--", "sh", "-c", script).split("\n", 1)
        assert user == "10001" and key.startswith("-----BEGIN")
        keys.add(key)
    assert len(keys) == 6

    removed = {each: running_pod(run, f"agent-{each}") for each in (1, 3)}
    since = rounds_in(out)
    delete(removed[1])
    evict(removed[3])
    for agent, old in removed.items():
        workloads.await_catch_up(out, agent, since)
        new = running_pod(run, f"agent-{agent}", other_than=name_of(old))
        assert new["status"]["podIP"] != old["status"]["podIP"]
    launcher.kill()
    wait_for(lambda: not created(), 240)

    launcher = start("run", scenario, *KUBERNETES, "--out", out, "--resume")
    wait_for(lambda: 0 < (result_in(out)["resumed_from"] or 0) < result_in(out)["rounds"], 240)
    launcher.send_signal(signal.SIGINT)

    assert launcher.wait() == 130
    workloads.assert_on_trajectory(result_in(out))
    workloads.assert_logs(out)


def delete(pod):
    kubectl("delete", "pod", name_of(pod), "--wait=false")


def evict(pod):
    """As `kubectl drain` does."""
    path = "/api/v1/namespaces/{namespace}/pods/{name}/eviction".format(**pod["metadata"])
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name_of(pod)}}
    kubectl("create", "--raw", path, "-f", "-", input=json.dumps(eviction))


def test_ctrl_c_while_pods_start_leaves_nothing(tmp_path, start):
    launcher = start("run", endless(tmp_path), *KUBERNETES, "--out", tmp_path / "run")
    wait_for(lambda: get("jobs", "byzopt.member=agent-0"), 240)

    launcher.send_signal(signal.SIGINT)

    assert launcher.wait() == 130


def error_line(folder, environment):
    done = cli("run", *KUBERNETES, cwd=folder, env=environment)
    assert done.returncode == 3, done.stderr
    return done.stderr.splitlines()[-1]


def test_an_image_that_cannot_be_pulled(tmp_path):
    settings = {"BYZOPT_IMAGE": "127.0.0.1:1/byzopt:absent", "BYZOPT_WAIT_S": "10"}

    last = error_line(tmp_path, os.environ | settings)

    assert "connection refused" in last and "BYZOPT_REGISTRY" in last


def test_a_pod_that_cannot_be_scheduled(tmp_path):
    settings = {"BYZOPT_REQUESTS": "cpu=100000", "BYZOPT_WAIT_S": "10"}

    last = error_line(tmp_path, os.environ | settings)

    assert "Insufficient cpu" in last and "BYZOPT_REQUESTS" in last
    assert "within 1 s" in last  # no node could ever take it


def test_a_patched_run_waits_for_a_quota_and_runs_as_any_user_beside_a_sidecar(tmp_path, pullable):
    scenario = endless(tmp_path)
    out = tmp_path / "run"
    patch = write_patch(tmp_path, sidecar=pullable)
    environment = os.environ | {"BYZOPT_POD_PATCH": str(patch), "BYZOPT_LOG": "json"}
    command = [*BYZOPT, "run", scenario, *KUBERNETES, "--out", out]
    options = {"env": environment, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}

    with pod_quota(6) as free_a_place:
        assert "must specify limits.memory" in error_line(tmp_path, os.environ)
        with subprocess.Popen(command, text=True, **options) as launcher:
            try:
                assert any(
                    "waiting" in line and "exceeded quota" in line for line in launcher.stderr
                )
                free_a_place()
                run = members_in(out)["coordinator"]["container"].partition("-coordinator")[0]
                old = running_pod(run, "agent-1")
                script = 'id -u; echo "$BYZOPT_LOG"'
                shown = kubectl("exec", name_of(old), "--", "sh", "-c", script)
                assert shown.split() == [str(ANY_USER), "json"]

                since = rounds_in(out)
                subprocess.run(["kubectl", "exec", name_of(old), "--", "sh", "-c", KILL_MEMBER])
                running_pod(run, "agent-1", other_than=name_of(old))
                workloads.await_catch_up(out, 1, since)
            finally:
                launcher.send_signal(signal.SIGINT)
                launcher.communicate()

    assert launcher.returncode == 130
    workloads.assert_on_trajectory(result_in(out))
    workloads.assert_logs(out)


def test_a_missing_permission(tmp_path, account):
    last = error_line(tmp_path, account(role_in_the_manual().replace("secrets", "configmaps")))

    assert "secrets is forbidden" in last and "docs/kubernetes.md" in last


def test_clean_removes_what_a_finished_run_left_and_nothing_else(tmp_path):
    unrelated = f"byzopt-test-{secrets.token_hex(4)}"
    for name in (unrelated, f"{unrelated}-left"):
        kubectl("create", "secret", "generic", name)
    kubectl("label", "secret", f"{unrelated}-left", f"byzopt.run={unrelated}")
    no_engine = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/absent"}

    status, answer = cli_json("clean", env=no_engine)

    kubectl("delete", "secret", unrelated)  # fails if `clean` has removed it
    assert status == 0 and answer["removed"]["secret"] >= 1


def test_members_impose_unannounced_faults_on_themselves(tmp_path):
    scenario = write(unannounced.with_every_fault(), tmp_path / "faults.toml")

    cli_json("run", scenario, *KUBERNETES, "--out", tmp_path / "run")

    unannounced.assert_every_fault_healed(tmp_path / "run")
