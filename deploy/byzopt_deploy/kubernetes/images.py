"""Keeps a node from running a stale image that it holds under the same name."""

import hashlib
import re
from collections.abc import Mapping

from byzopt_deploy.containers.recipe import digest
from byzopt_deploy.containers.replay import IMAGE_NAME
from byzopt_model.errors import ScenarioError

_BY_CONTENT = re.compile(r"@sha256:|[:-][0-9a-f]{12}$")


def resolve_name(image: str, context: Mapping[str, bytes]) -> str:
    """Replaces `{hash}` by a hash of the files that the image is built from."""
    files = sorted((name, hashlib.sha256(data).digest()) for name, data in context.items())
    resolved = image.replace("{hash}", digest(files))
    if not IMAGE_NAME.fullmatch(resolved):
        remedy = "Write it as REGISTRY/NAME:{hash} or REGISTRY/NAME:TAG."
        raise ScenarioError(f"{image!r} is not a valid image name", remedy, "--image")
    return resolved


def pull_policy(image: str) -> str:
    """`Always` asks the registry what a tag means now, and downloads only what has changed."""
    is_loaded_by_hand = "/" not in image or image.startswith("localhost/")
    return "IfNotPresent" if is_loaded_by_hand or _BY_CONTENT.search(image) else "Always"
