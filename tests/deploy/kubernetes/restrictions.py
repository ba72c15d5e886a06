"""What a shared cluster imposes: a quota, a user id of its choice, and a sidecar."""

import json
import secrets
from contextlib import contextmanager

import yaml

from tests.deploy.kubernetes.kubectl import kubectl
from tests.deploy.kubernetes.manual import patch_in_the_manual
from tests.scenarios import wait_for

ANY_USER = 1000680000
"""From a range that OpenShift assigns."""

_SECURITY = {
    "runAsNonRoot": True,
    "runAsUser": ANY_USER,
    "allowPrivilegeEscalation": False,
    "capabilities": {"drop": ["ALL"]},
    "seccompProfile": {"type": "RuntimeDefault"},
}
_SMALL = {"limits": {"memory": "32Mi"}}


def write_patch(folder, sidecar):
    """The manual's patch, with what admission would add. `sidecar` is an image with a shell."""
    patch = yaml.safe_load(patch_in_the_manual())
    containers = patch["spec"]["containers"]
    # Not in group 0 either, so nothing is readable only by luck.
    containers[0]["securityContext"] = {"runAsUser": ANY_USER, "runAsGroup": ANY_USER}
    containers.append(_container("a-proxy", sidecar))  # it sorts first in a pod's status
    (folder / "pod.yaml").write_text(yaml.safe_dump(patch))
    return folder / "pod.yaml"


@contextmanager
def pod_quota(pods):
    """Demands limits. Another pod holds one of the places, until the yielded function is called."""
    name = f"byzopt-test-{secrets.token_hex(4)}"
    spec = {"containers": [_container("other", "other")], "schedulingGates": [{"name": "never"}]}
    other = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec}
    try:
        kubectl("create", "-f", "-", input=json.dumps(other))
        kubectl("create", "quota", name, f"--hard=pods={pods},limits.memory=100Gi")
        wait_for(lambda: kubectl("get", "quota", name, "-o", "jsonpath={.status.used.pods}"))
        yield lambda: kubectl("delete", "pod", name)
    finally:
        kubectl("delete", "--ignore-not-found", "quota,pod", name)


def _container(name, image):
    return {
        "name": name,
        "image": image,
        "command": ["sleep", "infinity"],
        "resources": _SMALL,
        "securityContext": _SECURITY,
    }
