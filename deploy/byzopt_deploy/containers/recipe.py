"""What the members' image is built from: byzopt's dependencies, the plugins', and the source."""

import base64
import hashlib
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from byzopt_deploy.containers.inside import SOURCE, USER
from byzopt_formats.readers.text import read_text
from byzopt_model import limits
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.installation import extra_requirements, python_version, requirements, source_files
from byzopt_model.plugins.packaging import start_timeout_s
from byzopt_planner.bundles import Cluster
from byzopt_planner.scenario.schema import folder_of

DOCKERFILE = Path(__file__).parent / "dependencies" / "Dockerfile"

IMAGE_NAME = re.compile(r"\w[\w./:@-]*", re.ASCII)

DEPENDENCIES = "byzopt-dependencies"
"""The repository of the images without byzopt's source. A Compose project runs one of these."""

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
_TORCH = re.compile(r"^torch(?:vision|audio)?(?![\w.-]).*\n", re.IGNORECASE | re.MULTILINE)


def digest(*inputs: object) -> str:
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]


def digest_of_files(files: Mapping[str, bytes]) -> str:
    """File by file, since the `repr` of a large one takes several times its memory."""
    return digest(sorted((name, hashlib.sha256(data).digest()) for name, data in files.items()))


def default_base() -> str:
    """The launcher's Python, so that what its user has installed can be installed there too."""
    stage = "" if sys.version_info.releaselevel == "final" else "-rc"
    return f"python:{python_version()}{stage}-slim"


def base_image() -> str:
    return os.environ.get("BASE_IMAGE") or default_base()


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
    files = {
        "TORCH_REQUIREMENTS": _torch_requirements(plugin_libraries),
        "PLUGIN_REQUIREMENTS": plugin_libraries,
    }
    for name, text in files.items():
        if text:
            arguments[name] = base64.b64encode(text.encode()).decode()
    return arguments


def torch_advice(plugin_libraries: str) -> str:
    """A warning, if the image would get PyTorch's default build."""
    chosen = os.environ.get("TORCH_INDEX") or os.environ.get("WHEELS")
    if chosen or "index-url" in plugin_libraries or not _TORCH.search(plugin_libraries):
        return ""
    return (
        "PyTorch's default build puts about 4 GB of CUDA into the image, which agents do not use. "
        "Set TORCH_INDEX to the URL of PyTorch's CPU index"
    )


def _torch_requirements(plugin_libraries: str) -> str:
    """A requirements file that takes PyTorch's own packages from `TORCH_INDEX` alone.

    As an extra index, it would lose to any newer release on the default one.
    """
    index = os.environ.get("TORCH_INDEX", "").strip()
    packages = "".join(_TORCH.findall(plugin_libraries))
    if not (index and packages):
        return ""
    if not re.fullmatch(r"https?://[\w.:-]+(/[\w./+%~-]*)?", index, re.ASCII):
        remedy = "Give the URL that follows --index-url, without a login: an image would keep it."
        raise ScenarioError("it is not the URL of a package index", remedy, "TORCH_INDEX")
    url = urlsplit(index)
    trust = f"--trusted-host {url.netloc}\n" if url.scheme == "http" else ""
    return f"--index-url {index}\n{trust}{packages}"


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
