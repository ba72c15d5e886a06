"""What the members' image is built from: byzopt's dependencies, the plugins', and the source."""

import base64
import hashlib
import os
from pathlib import Path

from byzopt_deploy.containers.inside import SOURCE, USER
from byzopt_model.errors import RunError
from byzopt_model.installation import requirements, source_files

DEFAULT_BASE = "python:3.11-slim"
DOCKERFILE = Path(__file__).parent / "dependencies" / "Dockerfile"

ADD_SOURCE = f"""\
COPY source {SOURCE}
USER root
RUN python -m compileall -q {SOURCE}
USER {USER}:{USER}
"""


def digest(*makings: object) -> str:
    return hashlib.sha256(repr(makings).encode()).hexdigest()[:12]


def base_image() -> str:
    return os.environ.get("BASE_IMAGE") or DEFAULT_BASE


def wheels() -> list[Path]:
    if not (folder := os.environ.get("WHEELS")):
        return []
    if found := sorted(Path(folder).glob("*.whl")):
        return found
    raise RunError(f"WHEELS names {folder}, which holds no wheel. Fill it, or unset WHEELS.")


def build_arguments(plugin_requirements: str) -> dict[str, str]:
    """For the Dockerfile, beside `BASE_IMAGE`."""
    plugins = base64.b64encode(plugin_requirements.encode()).decode()
    return {"REQUIREMENTS": requirements()} | ({"PLUGIN_REQUIREMENTS": plugins} if plugins else {})


def source_context() -> dict[str, bytes]:
    return {f"source/{name}": content for name, content in source_files().items()}


def whole_context(plugin_requirements: str) -> dict[str, bytes]:
    """The files from which a plain `docker build` makes the whole image."""
    text = DOCKERFILE.read_text()
    for name, value in (
        {"BASE_IMAGE": base_image()} | build_arguments(plugin_requirements)
    ).items():
        default = value.replace("\n", r"\n").replace("'", '"')
        text = text.replace(f"ARG {name}\n", f"ARG {name}='{default}'\n")
    files = {wheel.name: wheel.read_bytes() for wheel in wheels()} | source_context()
    return files | {"Dockerfile": f"{text}\n{ADD_SOURCE}".encode()}
