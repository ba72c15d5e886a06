"""The environment variables that both the runtime and `prepare` read."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from byzopt_deploy.kubernetes.pod_patch import PodPatch, read_patch
from byzopt_model.errors import ScenarioError

_REQUEST = re.compile(r"(cpu|memory)=([0-9]+(?:\.[0-9]+)?(?:m|[kMGT]|[KMGT]i)?)")

_WAIT_S = 600.0
"""Enough for an autoscaler to add a node, and for the node to pull the image."""


@dataclass(frozen=True)
class Settings:
    requests: dict[str, str]
    """The resource requests of each pod."""
    patch: PodPatch
    wait_s: float
    """How long a pod may be held up by an obstacle that can pass."""


def read_settings() -> Settings:
    return Settings(_requests(), _patch(), _wait_s())


def _requests() -> dict[str, str]:
    amounts = {"cpu": "100m", "memory": "256Mi"}
    for part in os.environ.get("BYZOPT_REQUESTS", "").replace(",", " ").split():
        parsed = _REQUEST.fullmatch(part)
        if not parsed:
            remedy = "Write it as cpu=500m,memory=2Gi."
            raise ScenarioError(f"{part!r} is not a resource request", remedy, "BYZOPT_REQUESTS")
        amounts[parsed[1]] = parsed[2]
    return amounts


def _patch() -> PodPatch:
    name = os.environ.get("BYZOPT_POD_PATCH")
    if not name:
        return PodPatch({})
    return read_patch(Path(os.path.expanduser(name)))  # noqa: PTH111 (pathlib raises on an unknown user)


def _wait_s() -> float:
    text = os.environ.get("BYZOPT_WAIT_S", "").strip()
    if not text:
        return _WAIT_S
    if not re.fullmatch(r"[0-9]{1,6}(\.[0-9]+)?", text):
        remedy = "Give a number of seconds below a million, such as 1200."
        raise ScenarioError(f"{text!r} is not a valid timeout", remedy, "BYZOPT_WAIT_S")
    return float(text)
