"""The manifests of `prepare --kubernetes` on a real cluster, by the commands that it prints."""

import json
import os
import subprocess

import pytest

from tests.deploy.containers import workloads
from tests.deploy.containers.workloads import result_in
from tests.deploy.kubernetes.kubectl import get, kubectl, name_of, running_pod
from tests.deploy.kubernetes.restrictions import write_patch
from tests.scenarios import cli, cli_json, wait_for

pytestmark = [pytest.mark.containers, pytest.mark.kubernetes, pytest.mark.timeout(900)]


@pytest.fixture
def applied(tmp_path, pullable):
    """Starts a scenario. Returns the run's name, and a function that fetches its folder."""
    commands = {}

    def run_step(step):
        for line in commands.get(step, []):
            subprocess.run(line, shell=True, check=True, cwd=tmp_path)

    def apply(scenario):
        flags = ("--kubernetes", "--image", pullable, "--out", tmp_path / "the manifests")
        commands.update(cli_json("prepare", scenario, *flags)[1]["commands"])
        run_step("start")
        run = commands["fetch"][-1].rpartition("/")[2]

        def fetch():
            run_step("fetch")
            return tmp_path / "runs" / run

        return run, fetch

    yield apply
    # Shown only if the test has failed, when the cluster is the only witness.
    subprocess.run(["kubectl", "get", "pods,persistentvolumeclaims,events"])
    subprocess.run(["kubectl", "logs", "--selector=byzopt.run", "--prefix", "--tail=20"])
    run_step("remove")
    wait_for(lambda: not get("pods"), 240)


def test_a_bundle_may_be_larger_than_a_secret_and_the_results_outlast_clean(tmp_path, applied):
    # A pod may round differently from this machine, and only quorum's fits replay on any CPU.
    run, fetch = applied(workloads.with_large_bundles(tmp_path, algorithm="quorum"))
    kubectl("wait", "--for=condition=Complete", "--timeout=5m", "jobs", "-l", f"byzopt.run={run}")

    cleaned = cli_json("clean", env=os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/absent"})[1]

    assert cleaned["removed"]["job"] >= 6
    folder = fetch()
    workloads.assert_fitted(result_in(folder))
    assert cli("replay", folder).returncode == 0


def test_the_run_resumes_when_the_coordinators_pod_is_deleted(
    tmp_path, applied, pullable, monkeypatch
):
    """As any user, beside a sidecar."""
    monkeypatch.setenv("BYZOPT_POD_PATCH", str(write_patch(tmp_path, sidecar=pullable)))
    run, fetch = applied(workloads.endless(tmp_path))

    def await_result(pod, condition):
        script = "cat /results/run/result.json || echo {}"
        command = ("exec", name_of(pod), "--", "sh", "-c", script)
        wait_for(lambda: condition(json.loads(kubectl(*command))), 240)

    old = running_pod(run, "coordinator")
    await_result(old, lambda result: result.get("rounds"))
    cleaned = cli_json("clean", env=os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/absent"})[1]
    assert cleaned["spared"] >= 1

    kubectl("delete", "pod", name_of(old))

    new = running_pod(run, "coordinator", other_than=name_of(old))
    await_result(new, lambda result: 0 < (result["resumed_from"] or 0) < result["rounds"])
    kubectl("delete", "job", f"{run}-coordinator", "--cascade=foreground")
    workloads.assert_on_trajectory(result_in(fetch()))
