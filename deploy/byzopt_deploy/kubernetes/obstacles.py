"""Why a pod has not started, what to do about it, and whether waiting can help.

The cluster gives most causes only as text. An unfamiliar one from a pull is waited for.
"""

import re
from enum import Enum
from typing import NamedTuple

from byzopt_deploy.kubernetes import quota
from byzopt_deploy.kubernetes.objects import Object
from byzopt_deploy.kubernetes.pod_patch import CONTAINER
from byzopt_deploy.kubernetes.refusals import QUOTA_REMEDY
from byzopt_deploy.kubernetes.status import describe


class Outlook(Enum):
    """The value is the share of `BYZOPT_WAIT_S` that an obstacle is waited for."""

    HOPELESS = 0.0
    DOUBTFUL = 0.1
    PASSING = 1.0


class Obstacle(NamedTuple):
    cause: str
    remedy: str
    outlook: Outlook


_IMAGE_REMEDY = (
    "Set BYZOPT_REGISTRY to a registry that the nodes can pull from, "
    "or BYZOPT_IMAGE to an image that they can get."
)
_SCHEDULING_REMEDY = (
    "Free some capacity, request less with BYZOPT_REQUESTS, "
    "or add tolerations with BYZOPT_POD_PATCH."
)
_CONTAINER_REMEDY = "Check BYZOPT_POD_PATCH, and that the image is one that byzopt built."
_ADMISSION_REMEDY = "Adapt the pod with BYZOPT_POD_PATCH, or ask the cluster's administrator."
_LIMITS_REMEDY = "Set the container's resources with BYZOPT_POD_PATCH; see docs/kubernetes.md."
_USER_REMEDY = "Remove the fixed user ids with BYZOPT_POD_PATCH; see docs/kubernetes.md."

_PULL_FAILED = ("ErrImagePull", "ImagePullBackOff", "RegistryUnavailable")
_NEVER_PULLED = ("ErrImageNeverPull", "InvalidImageName")
_NOT_CREATED = ("CreateContainerConfigError", "CreateContainerError")

_PULL_REFUSED = re.compile(
    r"not found|manifest unknown|name unknown|\bunauthorized|access denied|denied:|403 Forbidden"
    r"|no basic auth|authentication required|no match for platform|x509:|HTTP response to HTTPS",
    re.IGNORECASE,
)
_NO_REGISTRY = re.compile(r"no such host|connection refused")
_SERVER_TROUBLE = re.compile(
    r"Internal error|failed calling webhook|etcdserver|cannot be fulfilled|too many requests"
    r"|timeout|timed out|connection refused|unable to handle the request",
    re.IGNORECASE,
)

_SCALING_UP = {"TriggeredScaleUp", "Nominated"}
"""The events by which the cluster autoscaler and Karpenter promise a node."""


def unschedulable(pod: Object) -> Object | None:
    conditions = pod["status"].get("conditions", [])
    reasons = ("Unschedulable", "SchedulingGated")
    return next((each for each in conditions if each.get("reason") in reasons), None)


def of_scheduling(condition: Object, events: list[Object]) -> Obstacle:
    """`events` are those of the pod."""
    cause = describe(condition)
    # The scheduler says the first of a node that cannot take the pod, the second of a full one.
    fits_no_node = "Preemption is not helpful" in cause and "No preemption victims" not in cause
    is_scaling_up = any(event.get("reason") in _SCALING_UP for event in events)
    outlook = Outlook.DOUBTFUL if fits_no_node and not is_scaling_up else Outlook.PASSING
    return Obstacle(cause, _SCHEDULING_REMEDY, outlook)


def of_containers(pod: Object) -> Obstacle | None:
    for kind in ("initContainerStatuses", "containerStatuses"):
        for container in pod["status"].get(kind, []):
            if obstacle := _of_container(container):
                return obstacle
    return None


def _of_container(container: Object) -> Obstacle | None:
    waiting = container["state"].get("waiting", {})
    reason = waiting.get("reason")
    cause = describe(waiting)
    if reason in _PULL_FAILED:
        obstacle = Obstacle(cause, _IMAGE_REMEDY, _outlook_of_pull(cause))
    elif reason in _NEVER_PULLED:
        obstacle = Obstacle(cause, _IMAGE_REMEDY, Outlook.HOPELESS)
    elif reason in _NOT_CREATED:
        is_slow = "timed out" in cause or "deadline exceeded" in cause or "is reserved" in cause
        outlook = Outlook.PASSING if is_slow else Outlook.HOPELESS
        obstacle = Obstacle(cause, _CONTAINER_REMEDY, outlook)
    else:
        return None
    if container["name"] == CONTAINER:
        return obstacle
    return Obstacle(f"container {container['name']}: {cause}", _ADMISSION_REMEDY, obstacle.outlook)


def _outlook_of_pull(cause: str) -> Outlook:
    if _PULL_REFUSED.search(cause):
        return Outlook.HOPELESS
    return Outlook.DOUBTFUL if _NO_REGISTRY.search(cause) else Outlook.PASSING


def of_admission(event: Object, pods: int) -> Obstacle:
    """From a job's `FailedCreate` event. The run needs `pods` such pods at once."""
    cause = describe(event)
    if quota.may_clear(cause, pods):
        return Obstacle(cause, QUOTA_REMEDY, Outlook.PASSING)
    if "exceeded quota" in cause:
        remedy = f"The quota is too small for the run's {pods} pods. {QUOTA_REMEDY}"
        return Obstacle(cause, remedy, Outlook.HOPELESS)
    if "must specify" in cause:
        return Obstacle(cause, _LIMITS_REMEDY, Outlook.HOPELESS)
    if "security context constraint" in cause:
        return Obstacle(cause, _USER_REMEDY, Outlook.HOPELESS)
    if "service account" in cause:  # a new namespace gets its default one a moment later
        return Obstacle(cause, _ADMISSION_REMEDY, Outlook.DOUBTFUL)
    may_pass = _SERVER_TROUBLE.search(cause) and "denied the request" not in cause
    return Obstacle(cause, _ADMISSION_REMEDY, Outlook.PASSING if may_pass else Outlook.HOPELESS)
