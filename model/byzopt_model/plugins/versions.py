"""The installed packages that plugins need. A folder keeps their names and versions."""

import json
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from byzopt_model.plugins.files import PluginFiles, is_local


def needed(files: PluginFiles | None) -> set[str]:
    """As names to import."""
    if not files:
        return set()
    return files.packages | (
        set() if is_local(files) else {files.main.parts[0].removesuffix(".py")}
    )


def listing(modules: Iterable[str]) -> bytes:
    versions, unknown = {}, []
    for module in modules:
        if version := _version(name := "byzopt" if module.startswith("byzopt_") else module):
            versions[name] = version
        else:
            unknown.append(module)
    providers = metadata.packages_distributions() if unknown else {}  # slow, so only if need be
    for module in unknown:
        versions |= {name: _version(name) or "" for name in providers.get(module, [])}
    return json.dumps(versions, sort_keys=True).encode() + b"\n"


def changed_packages(file: Path) -> list[str]:
    """A note for each whose version is not the one that `listing` wrote to `file`."""
    versions = {}
    with suppress(OSError, ValueError, TypeError):
        versions = dict(json.loads(file.read_bytes()))
    return [
        f"a plugin needs {name}, which has changed from {then} to {now or 'not installed'}"
        for name, then in versions.items()
        if (now := _version(name)) != then
    ]


def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except (metadata.PackageNotFoundError, ValueError):
        return None
