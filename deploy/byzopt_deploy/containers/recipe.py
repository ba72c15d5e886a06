"""What the members' image is built from: byzopt's dependencies, the plugins', and the source."""

import base64
import hashlib
import os
import re
from pathlib import Path

from byzopt_deploy.containers.inside import SOURCE, USER
from byzopt_formats.readers.text import read_text
from byzopt_model import limits
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.installation import extra_requirements, requirements, source_files
from byzopt_model.plugins.packaging import start_timeout_s
from byzopt_planner.bundles import Cluster
from byzopt_planner.scenario.schema import folder_of

DEFAULT_BASE = "python:3.11-slim"
DOCKERFILE = Path(__file__).parent / "dependencies" / "Dockerfile"

ADD_SOURCE = f"""\
COPY source {SOURCE}
USER root
RUN python -m compileall -q {SOURCE}
USER {USER}:{USER}
"""

REQUIREMENTS_FILE = "requirements.txt"

_COMMENT = re.compile(r"(^|\s)#.*")
_BYZOPT = re.compile(r"byzopt(?![\w.-])\s*(?:\[(.*?)\])?", re.IGNORECASE)
_LOCAL = re.compile(r"-[rce]|--(requirement|constraint|editable)\b|[./~]|(.*@\s*)?file:")


def digest(*inputs: object) -> str:
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]


def base_image() -> str:
    return os.environ.get("BASE_IMAGE") or DEFAULT_BASE


def wheels() -> list[Path]:
    folder = os.environ.get("WHEELS")
    if not folder:
        return []
    if files := sorted(Path(folder).glob("*.whl")):
        return files
    raise RunError(f"WHEELS names {folder}, which holds no wheel. Add wheels, or unset WHEELS.")


def build_arguments(plugin_libraries: str) -> dict[str, str]:
    """The Dockerfile's arguments, other than `BASE_IMAGE`."""
    arguments = {"REQUIREMENTS": requirements()}
    if plugin_libraries:
        arguments["PLUGIN_REQUIREMENTS"] = base64.b64encode(plugin_libraries.encode()).decode()
    return arguments


def source_context() -> dict[str, bytes]:
    return {f"source/{name}": content for name, content in source_files().items()}


def full_context(plugin_libraries: str) -> dict[str, bytes]:
    """The files from which a plain `docker build` makes the whole image."""
    text = DOCKERFILE.read_text()
    arguments = {"BASE_IMAGE": base_image()} | build_arguments(plugin_libraries)
    for name, value in arguments.items():
        default = value.replace("\n", r"\n").replace("'", '"')
        text = text.replace(f"ARG {name}\n", f"ARG {name}='{default}'\n")
    files = {wheel.name: wheel.read_bytes() for wheel in wheels()} | source_context()
    return files | {"Dockerfile": f"{text}\n{ADD_SOURCE}".encode()}


def plugin_requirements(cluster: Cluster, *fallbacks: Path) -> str:
    """From the first folder with a requirements.txt. A scenario without plugins ignores it."""
    if not (cluster.coordinator.plugin_limit_s or start_timeout_s(cluster.members.values())):
        return ""
    for folder in (folder_of(cluster.scenario), *fallbacks):
        file = folder / REQUIREMENTS_FILE
        if file.is_file():
            return _read_requirements(file)
    return ""


def _read_requirements(file: Path) -> str:
    libraries = []
    for number, line in enumerate(read_text(file).splitlines(), start=1):
        line = _COMMENT.sub("", line).strip()
        if _LOCAL.match(line):
            cause = f"{line!r} names a local file, which the image's build cannot see"
            remedy = "List the libraries by name, and put any wheel of your own in WHEELS."
            raise ScenarioError(cause, remedy, f"line {number}", file)
        if byzopt := _BYZOPT.match(line):  # the image has this installation's source instead
            for extra in re.findall(r"[\w-]+", byzopt[1] or ""):
                libraries += extra_requirements(extra)
        elif line:
            libraries.append(line)
    text = "".join(f"{line}\n" for line in libraries)
    remedy = "List only what the plugins import, without hashes."
    limits.REQUIREMENTS_BYTES.enforce(len(text.encode()), remedy, file=file)
    return text
