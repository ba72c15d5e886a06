"""Writes a Compose project, or updates one. It is laid out like a checkout, so one Compose file
serves the demo in both. Keys are not among its files: each run generates its own.
"""

import re
import secrets
import shutil
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import NamedTuple

from byzopt_deploy.compose import layout, services, setup
from byzopt_deploy.containers import recipe
from byzopt_deploy.containers.archives import files_in, write_files
from byzopt_formats.runs.storage import replace_file
from byzopt_model.installation import PACKAGES, source_files
from byzopt_planner.bundles import Cluster
from byzopt_proto.identity import COORDINATOR

_MONITORING = Path(__file__).with_name("monitoring")
_SETTINGS = ".env"
_NAME = "COMPOSE_PROJECT_NAME"
_GENERATED_NAME = re.compile(r"byzopt-[a-z0-9-]*-([0-9a-f]{6})[0-9a-f]{6}")


class Project(NamedTuple):
    name: str
    warnings: list[str]


def is_prepared(folder: Path) -> bool:
    """A checkout is not, even with bundles for hosts in it: an update would delete their keys."""
    bundle = folder / layout.BUNDLES / COORDINATOR
    is_checkout = any(folder.glob("proto/*/wire.proto"))
    has_keys = any(bundle.glob("*.pem"))
    return (folder / layout.FILE).is_file() and bundle.is_dir() and not (is_checkout or has_keys)


def write_project(out: Path, cluster_with: Callable[[Path], Cluster]) -> Project:
    """`cluster_with` stores the inputs in the coordinator's bundle, at the path that it is given.

    An update leaves the runs, the settings and the user's own files as they are. The old project
    stays whole until the new bundles have been written.
    """
    was_prepared = is_prepared(out)
    draft = out / f".{layout.BUNDLES}.new"
    shutil.rmtree(draft, ignore_errors=True)
    try:
        cluster = cluster_with(draft / COORDINATOR)
        libraries = recipe.plugin_requirements(cluster)
        recovers = cluster.coordinator.recovery is not None
        text = services.compose_file(len(cluster.agents), libraries, recovers).encode()
        setup.write_bundles(cluster, draft)
        (draft / layout.FILE).write_bytes(text)  # so that the next update can tell an edit
        warnings = [recipe.torch_advice(libraries)]
        if was_prepared:
            warnings.append(_keep_edits(out, text))
        revision = recipe.digest_of_files(files_in(draft))
        _replace(out / layout.BUNDLES, draft)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    _write_source(out)
    replace_file(out / layout.FILE, text)
    if not (out / _MONITORING.name).exists():
        write_files(out / _MONITORING.name, files_in(_MONITORING))
    name, former = _write_settings(out, revision)
    if was_prepared and name != former:
        warnings.append(_renamed(name, former, out))
    return Project(name, list(filter(None, warnings)))


def _keep_edits(out: Path, new: bytes) -> str:
    current = (out / layout.FILE).read_bytes()
    written = out / layout.BUNDLES / layout.FILE
    if current == new or (written.exists() and current == written.read_bytes()):
        return ""
    names = (out / f"{layout.FILE}.{number}.bak" for number in count(1))
    backup = next(name for name in names if not name.exists())
    backup.write_bytes(current)
    return (
        f"{layout.FILE} has been replaced, and the old one is {backup}. "
        "Changes of your own belong in docker-compose.override.yml"
    )


def _renamed(name: str, former: str, out: Path) -> str:
    if former:
        return f"the project was copied or moved, and is now named {name}, in place of {former}"
    default = re.sub("[^a-z0-9_-]", "", out.resolve().name.lower()).lstrip("_-")
    return (
        f"the project is now named {name}. If it still has containers, remove them under its "
        f"former name: docker compose --project-name {default} down --volumes"
    )


def _replace(folder: Path, draft: Path) -> None:
    old = folder.with_name(f".{folder.name}.old")
    shutil.rmtree(old, ignore_errors=True)
    if folder.exists():
        folder.rename(old)
    draft.rename(folder)
    shutil.rmtree(old, ignore_errors=True)


def _write_source(out: Path) -> None:
    files = {f"{services.CONTEXT}/Dockerfile": recipe.DOCKERFILE.read_bytes()}
    for name, content in source_files().items():
        files[str(layout.checkout_folder(name.partition("/")[0]) / name)] = content
    for package in PACKAGES:  # a module that is left over would make this another build
        shutil.rmtree(out / layout.checkout_folder(package) / package, ignore_errors=True)
    write_files(out, files)


def _write_settings(out: Path, revision: str) -> tuple[str, str]:
    """The project's name, and the one that the file had, if any. Every other line is kept."""
    file = out / _SETTINGS
    text = file.read_bytes().decode("utf-8-sig", "surrogateescape") if file.exists() else ""
    names = _setting(_NAME).findall(text)
    former = names[-1].split(" #")[0].strip(" \t'\"") if names else ""
    name = former
    if not former or _is_of_another_folder(former, out):
        name = _new_name(out)
        text = _with_setting(text, _NAME, name)
    text = _with_setting(text, services.REVISION, revision)
    file.write_bytes(text.encode(errors="surrogateescape"))
    return name, former


def _setting(key: str) -> re.Pattern[str]:
    return re.compile(rf"^[ \t]*(?:export[ \t]+)?{key}[ \t]*=([^\r\n]*)", re.MULTILINE)


def _with_setting(text: str, key: str, value: str) -> str:
    text, replaced = _setting(key).subn(f"{key}={value}", text)
    if replaced:
        return text
    separator = "\n" if text and not text.endswith("\n") else ""
    return f"{text}{separator}{key}={value}\n"


def _new_name(out: Path) -> str:
    """Compose's default is the folder's name, which two studies may share."""
    words = re.findall("[a-z0-9]+", out.resolve().name.lower()[:24])
    return f"byzopt-{'-'.join(words) or 'project'}-{_folder_hash(out)}{secrets.token_hex(3)}"


def _is_of_another_folder(name: str, out: Path) -> bool:
    """As in a copy of a project, which must not replace the original's containers."""
    generated = _GENERATED_NAME.fullmatch(name)
    return generated is not None and generated[1] != _folder_hash(out)


def _folder_hash(out: Path) -> str:
    return recipe.digest(str(out.resolve()))[:6]
