"""Interprets the status of a run's pods and jobs, quoting the cluster's own messages.

A pod's phase depends on its sidecars too, so the member's own container decides.
"""

import json
from contextlib import suppress

from byzopt_deploy.containers.labels import MEMBER
from byzopt_deploy.kubernetes.objects import FATAL_EXIT_CODES, Object
from byzopt_deploy.kubernetes.pod_patch import CONTAINER


def member_of(resource: Object) -> str:
    return str(resource["metadata"]["labels"][MEMBER])


def has_started(pod: Object) -> bool:
    state = _states(pod).get(CONTAINER, {})
    return "running" in state or "terminated" in state or _has_failed(pod)


def is_being_deleted(pod: Object) -> bool:
    return "deletionTimestamp" in pod["metadata"]


def outlives_its_member(pod: Object) -> bool:
    """Whether a sidecar keeps the pod running, so that its job neither ends nor replaces it."""
    has_sidecar = any("running" in state for state in _states(pod).values())
    return has_sidecar and bool(_termination(pod)) and not is_being_deleted(pod)


def has_ended_for_good(pod: Object) -> bool:
    """Whether its job would have ended, but for a sidecar."""
    return outlives_its_member(pod) and _termination(pod)["exitCode"] in (0, *FATAL_EXIT_CODES)


def failure(pod: Object) -> str | None:
    """Why the member failed, if it did."""
    terminated = _termination(pod)
    if not terminated.get("exitCode"):
        why = describe(pod["status"]) or "another of its containers failed"
        return f"its pod failed ({why})" if _has_failed(pod) else None
    last_line = terminated.get("message", "").strip().rpartition("\n")[2]
    with suppress(ValueError, KeyError, TypeError):  # under BYZOPT_LOG=json
        last_line = str(json.loads(last_line)["message"])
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


def _has_failed(pod: Object) -> bool:
    return bool(pod["status"].get("phase") == "Failed")


def _termination(pod: Object) -> Object:
    termination: Object = _states(pod).get(CONTAINER, {}).get("terminated", {})
    return termination


def _states(pod: Object) -> dict[str, Object]:
    return {each["name"]: each["state"] for each in pod["status"].get("containerStatuses", [])}
