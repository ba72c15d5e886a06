"""The tests look at the cluster through kubectl, and so not through the code that they test."""

import json
import subprocess

from tests.scenarios import wait_for


def kubectl(*arguments, **options):
    command = ["kubectl", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def found(kinds, labels="byzopt.run"):
    return json.loads(kubectl("get", kinds, "--selector", labels, "--output", "json"))["items"]


def running_pod(run, member, other_than=None):
    def look():
        for pod in found("pods", f"byzopt.run={run},byzopt.member={member}"):
            if pod["status"]["phase"] == "Running" and name_of(pod) != other_than:
                return pod
        return None

    return wait_for(look, 240)


def name_of(thing):
    return thing["metadata"]["name"]
