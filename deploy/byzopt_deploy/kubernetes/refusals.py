"""Turns the API server's refusals into errors that quote it, and decides which may pass."""

import json
from collections.abc import Mapping
from contextlib import suppress

from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from byzopt_deploy.kubernetes.retries import TransientError
from byzopt_model.errors import RunError, as_clause

CHECK_CLUSTER = "Check the cluster with `kubectl get pods`."

_TRANSIENT = {408, 409, 429, 500, 502, 503, 504}

_LOG_IN = "Log in again, or choose another context with kubectl."
_REMEDIES = {
    401: _LOG_IN,
    403: "Ask for the permissions that docs/kubernetes.md lists, or choose another namespace.",
    404: "Check the namespace of your context.",
}
QUOTA_REMEDY = "Free or raise the namespace's quota, or choose another namespace."


class RefusedError(RunError):
    """The same request would be refused again."""

    def __init__(self, status: int, reason: str, text: str, remedy: str) -> None:
        super().__init__(f"the cluster refused: {text}. {remedy}".strip())
        self.status = status
        self.reason = reason
        self.text = text


def refusal(
    status: int, body: bytes | str | None, headers: Mapping[str, str] | None, login_failure: str
) -> RunError:
    """`login_failure` is why the context's login plugin failed, if it did."""
    text = f"status {status}"
    reason = ""
    with suppress(ValueError, KeyError, TypeError):
        content = json.loads(body or "")
        text = as_clause(content["message"])
        reason = content["reason"]
    if status in _TRANSIENT and reason != "AlreadyExists" and not is_container_gone(text):
        cause = f"the cluster refused: {text}"
        return TransientError(cause, CHECK_CLUSTER, _retry_after_s(headers or {}))
    remedy = _REMEDIES.get(status, "")
    if "system:anonymous" in text or (status == 401 and login_failure):
        why = "your context has no credentials that the cluster accepts"
        if login_failure:
            why = f"your context's login plugin failed ({login_failure})"
        remedy = f"You are not logged in, since {why}. {_LOG_IN}"
    elif "quota:" in text:
        remedy = QUOTA_REMEDY
    return RefusedError(status, reason, text, remedy)


def is_container_gone(text: str) -> bool:
    """The server passes this on from the node as an internal error, but it does not pass."""
    phrases = ("container not found", "pod does not exist", "CONTAINER_EXITED")
    return any(phrase in text for phrase in phrases)


def _retry_after_s(headers: Mapping[str, str]) -> float:
    for name, value in headers.items():
        if name.lower() == "retry-after":
            with suppress(InvalidHeader):
                return Retry().parse_retry_after(value)
    return 0.0
