"""Keeps a node from running a stale image that it holds under the same name."""

import re
from collections.abc import Mapping

from byzopt_deploy.containers.recipe import IMAGE_NAME, digest_of_files
from byzopt_model.errors import ScenarioError

_BY_CONTENT = re.compile(r"@sha256:|[:-][0-9a-f]{12}$")


def resolve_name(image: str, context: Mapping[str, bytes]) -> str:
    """Replaces `{hash}` by a hash of the files that the image is built from."""
    resolved = image.replace("{hash}", digest_of_files(context))
    if not IMAGE_NAME.fullmatch(resolved):
        remedy = "Write it as REGISTRY/NAME:{hash} or REGISTRY/NAME:TAG."
        raise ScenarioError(f"{image!r} is not a valid image name", remedy, "--image")
    return resolved


def stale_warnings(image: str) -> list[str]:
    """Pulling it every time is no cure: that fails where an image was loaded onto the nodes."""
    if "{hash}" in image or _BY_CONTENT.search(image):
        return []
    return [
        f"a node that already holds {image} does not pull it again, and its members refuse bundles "
        "of another build. Write {hash} as the tag, to have it follow the content"
    ]
