"""The software that a run in containers used, which `cluster.json` records for its replay."""

import os
import platform
from contextlib import suppress
from pathlib import Path

import numpy as np
from msgspec import MsgspecError, Struct, json

from byzopt_formats.runs.layout import CLUSTER
from byzopt_model.bundle_folder import IMAGE_VARIABLE
from byzopt_model.installation import this_build


class Environment(Struct):
    image: str
    versions: dict[str, str]
    """Of whatever can change how a result is rounded."""


class _Cluster(Struct):
    environment: Environment | None = None


def own_versions() -> dict[str, str]:
    return {
        "byzopt": this_build(),
        "Python": platform.python_version(),
        "numpy": np.__version__,
        "libc": " ".join(platform.libc_ver()).strip() or "unknown",
    }


def own_environment() -> Environment | None:
    """None outside a member's container."""
    image = os.environ.get(IMAGE_VARIABLE)
    return Environment(image, own_versions()) if image else None


def read_environment(folder: Path) -> Environment | None:
    with suppress(OSError, MsgspecError, ValueError):
        return json.decode((folder / CLUSTER).read_bytes(), type=_Cluster).environment
    return None
