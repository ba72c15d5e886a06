"""This installation of byzopt, whether a checkout or a wheel: its source and its requirements."""

import hashlib
import importlib
import importlib.metadata
import os
import sys
from functools import cache
from pathlib import Path

PACKAGES = (
    "byzopt",
    "byzopt_deploy",
    "byzopt_planner",
    "byzopt_agent",
    "byzopt_coordinator",
    "byzopt_algorithms",
    "byzopt_formats",
    "byzopt_model",
    "byzopt_proto",
)

_SOURCE_SUFFIXES = (".py", ".html", ".css", ".js")


def package_folder(package: str) -> Path:
    return Path(importlib.import_module(package).__path__[0])


def source_files() -> dict[str, bytes]:
    """Every module and page template, by its path from a folder on `sys.path`.

    The examples are left out, since only a wheel has them inside the package.
    """
    files = {}
    for package in PACKAGES:
        root = str(package_folder(package))
        for folder, subfolders, names in os.walk(root):
            subfolders[:] = sorted(filter(_may_be_source, subfolders))
            for name in sorted(filter(_may_be_source, names)):
                if name.endswith(_SOURCE_SUFFIXES):
                    path = f"{package}{folder.removeprefix(root)}/{name}"
                    files[path] = Path(folder, name).read_bytes()
    return files


def _may_be_source(name: str) -> bool:
    """Editors keep their copies under hidden names."""
    return name not in ("examples", "__pycache__") and not name.startswith(".")


@cache
def this_build() -> str:
    """A hash of the source. It changes with every commit, which the version number does not."""
    digest = hashlib.sha256()
    for name, content in source_files().items():
        digest.update(f"{name}:{len(content)}:".encode() + content)
    return digest.hexdigest()[:12]


def python_version() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def requirements() -> str:
    """The dependencies without extras, as the text of a requirements file."""
    return "".join(f"{each}\n" for each in _declared() if "extra ==" not in each)


def extra_requirements(extra: str) -> list[str]:
    declared = (each.replace('"', "'").partition(";") for each in _declared())
    return [name for name, _, marker in declared if marker.strip() == f"extra == '{extra}'"]


def _declared() -> list[str]:
    return sorted(importlib.metadata.requires("byzopt") or [])
