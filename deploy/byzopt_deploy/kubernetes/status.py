"""Interprets the status of a run's pods and jobs, quoting the cluster's own messages."""

from byzopt_deploy.kubernetes.objects import Object

_IMAGE_REMEDY = (
    "Set BYZOPT_REGISTRY to a registry that the nodes can pull from, "
    "or BYZOPT_IMAGE to an image that they can get."
)
_SCHEDULING_REMEDY = "Free some capacity, or request less with BYZOPT_REQUESTS."
_CONTAINER_REMEDY = "Check that the image is one that byzopt built."
_REMEDIES = {
    "ErrImagePull": _IMAGE_REMEDY,
    "ImagePullBackOff": _IMAGE_REMEDY,
    "ErrImageNeverPull": _IMAGE_REMEDY,
    "InvalidImageName": _IMAGE_REMEDY,
    "CreateContainerConfigError": _CONTAINER_REMEDY,
}
"""By the reasons for which a container would wait forever."""


def has_started(pod: Object) -> bool:
    return pod["status"].get("phase") in ("Running", "Succeeded", "Failed")


def blocker(pod: Object) -> str | None:
    """Why the pod cannot start, and what to do about it."""
    for condition in pod["status"].get("conditions", []):
        if condition.get("reason") == "Unschedulable":
            return f"{describe(condition)}. {_SCHEDULING_REMEDY}"
    waiting = _state(pod).get("waiting", {})
    if remedy := _REMEDIES.get(waiting.get("reason")):
        return f"{describe(waiting)}. {remedy}"
    return None


def failure(pod: Object) -> str | None:
    """Why the pod failed, if it did."""
    if pod["status"].get("phase") != "Failed":
        return None
    terminated = _state(pod).get("terminated")
    if not terminated:
        return f"its pod failed ({describe(pod['status'])})"
    last_line = terminated.get("message", "").strip().rpartition("\n")[2]
    detail = describe(terminated | {"message": last_line})
    return f"its pod exited with status {terminated['exitCode']} ({detail})"


def outcome(job: Object) -> str | None:
    """`Complete` or `Failed`, once no pod of the job will run again."""
    for condition in job["status"].get("conditions", []):
        if condition["status"] == "True" and condition["type"] in ("Complete", "Failed"):
            return str(condition["type"])
    return None


def describe(part: Object) -> str:
    parts = filter(None, (part.get("reason"), " ".join(part.get("message", "").split())))
    return ": ".join(parts).rstrip(".")


def _state(pod: Object) -> Object:
    return next((each["state"] for each in pod["status"].get("containerStatuses", [])), {})
