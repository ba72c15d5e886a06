"""The tests inspect the cluster through kubectl, independently of the code under test."""

import json
import subprocess

from tests.scenarios import wait_for


def kubectl(*arguments, **options):
    command = ["kubectl", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def get(kinds, labels="byzopt.run"):
    return json.loads(kubectl("get", kinds, "--selector", labels, "--output", "json"))["items"]


def running_pod(run, member, other_than=None):
    def find():
        for pod in get("pods", f"byzopt.run={run},byzopt.member={member}"):
            if pod["status"]["phase"] == "Running" and name_of(pod) != other_than:
                return pod
        return None

    return wait_for(find, 240)


def name_of(resource):
    return resource["metadata"]["name"]
