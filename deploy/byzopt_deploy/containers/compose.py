"""A Compose project. It is laid out like a checkout, so one file serves the demo in both."""

from pathlib import Path
from typing import Any

import yaml

from byzopt_deploy.containers import inside, setup
from byzopt_deploy.containers.archives import write_files
from byzopt_deploy.containers.labels import RUN
from byzopt_deploy.containers.recipe import (
    DEFAULT_BASE,
    DOCKERFILE,
    build_arguments,
    digest,
    plugin_requirements,
)
from byzopt_model.installation import PACKAGES, source_files
from byzopt_planner.bundles import Cluster
from byzopt_proto.identity import COORDINATOR, member_name

FILE = "docker-compose.yml"

_MERGE = "<<"
_CONTEXT = "deploy/byzopt_deploy/containers/dependencies"
_HEADER = """\
# A coordinator, and a container for each agent. Written by `byzopt prepare --compose`.
#
#   docker compose run --rm coordinator   # prints the verdict; results go to runs/
#   docker compose down --volumes         # removes the containers, the network and the keys
#
# Before `down`, the first command resumes a run that was interrupted.
# With Compose 1.29, write docker-compose. BASE_IMAGE and WHEELS replace the downloads.

"""


def write_project(cluster: Cluster, out: Path) -> None:
    """Keys are not among the files: each run generates its own."""
    text = compose_file(len(cluster.agents), plugin_requirements(cluster))
    setup.write_bundles(cluster, out / setup.BUNDLES)
    files = {}
    for name, content in source_files().items():
        package = name.partition("/")[0]
        files[str(_checkout_folder(package) / name)] = content
    files[f"{_CONTEXT}/Dockerfile"] = DOCKERFILE.read_bytes()
    files[FILE] = text.encode()
    write_files(out, files)


def compose_file(agents: int, plugin_libraries: str) -> str:
    """User text appears only in base64. Without `version` and `name`, 1.29 and v2 both read it."""
    names = list(map(member_name, range(agents)))
    arguments = build_arguments(plugin_libraries)
    image = f"byzopt-dependencies:compose-{digest(DOCKERFILE.read_bytes(), arguments)}"
    labels = {RUN: "compose"}
    member = {
        "image": image,
        "pull_policy": "never",
        "labels": labels,
        "init": True,
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges"],
        "depends_on": {"setup": {"condition": "service_completed_successfully"}},
    }
    services = {
        "setup": _setup(image, arguments, [COORDINATOR, *names]) | {"labels": labels},
        COORDINATOR: {_MERGE: member} | _coordinator(names),
        **{name: {_MERGE: member} | _agent(name) for name in names},
    }
    sections = {
        "x-member": member,
        "services": services,
        "networks": {"default": {"internal": True, "labels": labels}},
        "volumes": {name: {"labels": labels} for name in ("source", COORDINATOR, *names)},
    }
    return _HEADER + yaml.dump(sections, Dumper=_Dumper, sort_keys=False, width=200)


def _checkout_folder(package: str) -> Path:
    """Where a checkout keeps the package."""
    return Path(package.partition("_")[2])


def _setup(image: str, arguments: dict[str, str], members: list[str]) -> dict[str, Any]:
    return {
        "image": image,
        "pull_policy": "never",  # otherwise Compose tries a public registry before it builds
        "build": {
            # Compose 1.29 allows one build context, so the wheels folder holds a Dockerfile too.
            "context": f"${{WHEELS:-./{_CONTEXT}}}",
            "args": {
                "BASE_IMAGE": f"${{BASE_IMAGE:-{DEFAULT_BASE}}}",
                **arguments,
            },
        },
        "command": " ".join(inside.command("setup")),
        "user": "root",
        "network_mode": "none",
        "environment": {
            "PYTHONPATH": ":".join(
                str(setup.PROJECT / _checkout_folder(package)) for package in PACKAGES
            ),
            "PYTHONDONTWRITEBYTECODE": "1",
        },
        "volumes": [
            f".:{setup.PROJECT}:ro",
            f"./runs:{setup.RUNS}",
            f"source:{inside.SOURCE}",
            *(f"{member}:{setup.VOLUMES / member}" for member in members),
        ],
    }


def _coordinator(agents: list[str]) -> dict[str, Any]:
    out = f"--out $$(cat {inside.BUNDLE / setup.OUT}) --resume"
    return {
        "hostname": COORDINATOR,  # `compose run` does not name the container after its service
        "working_dir": "/",
        "command": f"sh -c 'exec python -m byzopt coordinator {inside.BUNDLE} {out}'",
        "depends_on": agents,
        "volumes": [*_volumes(COORDINATOR), f"./runs:{setup.RUNS}"],
    }


def _agent(name: str) -> dict[str, Any]:
    entry = " ".join(inside.command("entry", name))
    return {
        "command": f"sh -c 'exec {entry} >> /log/{setup.LOG} 2>&1'",
        "volumes": [*_volumes(name), f"./runs/{setup.LOG_LINKS}/{name}:/log"],
    }


def _volumes(member: str) -> list[str]:
    return [f"source:{inside.SOURCE}:ro", f"{member}:{inside.BUNDLE}:ro"]


class _Dumper(yaml.SafeDumper):
    """Writes readable YAML, with block scalars, merge keys and named anchors."""

    def generate_anchor(self, node: yaml.Node) -> str:
        return "labels" if node.value[0][0].value == RUN else "member"

    def represent_str(self, data: str) -> yaml.ScalarNode:
        tag = f"tag:yaml.org,2002:{'merge' if data == _MERGE else 'str'}"
        return self.represent_scalar(tag, data, "|" if "\n" in data else None)


_Dumper.add_representer(str, _Dumper.represent_str)
