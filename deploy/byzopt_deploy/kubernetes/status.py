"""What the cluster says about a run's pods and jobs, in its own words."""

from byzopt_deploy.kubernetes.objects import Object

_IMAGE = (
    "Set BYZOPT_REGISTRY to a registry that the nodes can pull from, "
    "or BYZOPT_IMAGE to an image that they can get."
)
_PLACE = "Make room, or ask for less with BYZOPT_REQUESTS."
_CONTAINER = "Check that the image is one that byzopt built."
_REMEDIES = {
    "ErrImagePull": _IMAGE,
    "ImagePullBackOff": _IMAGE,
    "ErrImageNeverPull": _IMAGE,
    "InvalidImageName": _IMAGE,
    "CreateContainerConfigError": _CONTAINER,
}
"""For each reason for which a container would wait without end."""


def has_started(pod: Object) -> bool:
    return pod["status"].get("phase") in ("Running", "Succeeded", "Failed")


def obstacle(pod: Object) -> str | None:
    """Why the pod cannot start, and what to do about it."""
    for condition in pod["status"].get("conditions", []):
        if condition.get("reason") == "Unschedulable":
            return f"{words_of(condition)}. {_PLACE}"
    waiting = _state(pod).get("waiting", {})
    if remedy := _REMEDIES.get(waiting.get("reason")):
        return f"{words_of(waiting)}. {remedy}"
    return None


def failure(pod: Object) -> str | None:
    """How the pod ended, if it ended badly."""
    if pod["status"].get("phase") != "Failed":
        return None
    if not (ended := _state(pod).get("terminated")):
        return f"its pod failed ({words_of(pod['status'])})"
    last = ended.get("message", "").strip().rpartition("\n")[2]
    return f"its pod exited with status {ended['exitCode']} ({words_of(ended | {'message': last})})"


def outcome(job: Object) -> str | None:
    """`Complete` or `Failed`, once no pod of the job will run again."""
    held = (each for each in job["status"].get("conditions", []) if each["status"] == "True")
    return next((each["type"] for each in held if each["type"] in ("Complete", "Failed")), None)


def words_of(part: Object) -> str:
    said = filter(None, (part.get("reason"), " ".join(part.get("message", "").split())))
    return ": ".join(said).rstrip(".")


def _state(pod: Object) -> Object:
    return next((each["state"] for each in pod["status"].get("containerStatuses", [])), {})
