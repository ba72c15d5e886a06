"""The text of a project's Compose file. User text appears in it only in base64.

It has neither `version` nor `name`, so that Compose 1.29 and its successors all read it.
"""

from typing import Any

import yaml

from byzopt_deploy.compose import layout, setup
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.labels import RUN
from byzopt_deploy.containers.recipe import (
    DEPENDENCIES,
    DOCKERFILE,
    build_arguments,
    default_base,
    digest,
)
from byzopt_model.bundle_folder import IMAGE_VARIABLE
from byzopt_model.installation import PACKAGES
from byzopt_model.logs import FORMAT_VARIABLE
from byzopt_proto.identity import COORDINATOR, member_name

CONTEXT = "deploy/byzopt_deploy/containers/dependencies"

REVISION = "BYZOPT_REVISION"
"""It changes with the bundles. As part of every service, it has Compose replace old containers."""

_WATCH_PORT = 8740
_MERGE = "<<"
_LABELS = {RUN: "compose"}
_HEADER = """\
# A coordinator, and a container for each agent. Written by `byzopt prepare --compose`.
#
#   docker compose run --rm coordinator             # prints the verdict; results go to runs/
#   docker compose --profile watch up --detach      # or in the background, with a live page
#   docker compose --profile watch down --volumes   # removes containers, networks and keys
#
# Before `down`, either of the first two resumes a run that was interrupted.
# With Compose 1.29, write docker-compose. Set the variables below in .env, and put other changes
# in docker-compose.override.yml.

"""

_HEALTH_CHECK = {
    "test": f"test $$(($$(date +%s) - $$(stat -c %Y {setup.HEALTH_FILE}))) -lt 10",
    "interval": "10s",  # each check starts a process, which takes time from the rounds
    "retries": 1,
    "start_period": "5m",
}


def compose_file(agents: int, plugin_libraries: str, recovers: bool) -> str:
    """Only a run that `recovers` takes a restarted member back."""
    names = list(map(member_name, range(agents)))
    base = default_base()
    arguments = build_arguments(plugin_libraries)
    image = f"{DEPENDENCIES}:compose-{digest(DOCKERFILE.read_bytes(), arguments, base)}"
    common = {
        "image": image,
        "pull_policy": "never",  # otherwise Compose tries a public registry before it builds
        "labels": _LABELS,
        "init": True,
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges"],
        "environment": {
            FORMAT_VARIABLE: _variable(FORMAT_VARIABLE, "text"),
            REVISION: _variable(REVISION, "none"),
            IMAGE_VARIABLE: image,
        },
        "depends_on": {"setup": {"condition": "service_completed_successfully"}},
    }
    member = {
        _MERGE: common,
        "restart": "on-failure" if recovers else "no",
        "healthcheck": _HEALTH_CHECK,
        "cpus": _variable("BYZOPT_CPUS", "0"),
        "mem_limit": _variable("BYZOPT_MEMORY", "0"),
    }
    build_args = {"BASE_IMAGE": _variable("BASE_IMAGE", base), **arguments}
    services = {
        "setup": _setup(image, build_args, [COORDINATOR, *names]),
        COORDINATOR: {_MERGE: member} | _coordinator(names, recovers),
        **{name: {_MERGE: member} | _agent(name) for name in names},
        "watch": {_MERGE: common} | _watch(),
    }
    sections = {
        "x-common": common,
        "x-member": member,
        "services": services,
        "networks": {
            "default": {"internal": True, "labels": _LABELS},
            "watch": {"labels": _LABELS},
        },
        "volumes": {name: {"labels": _LABELS} for name in ("source", COORDINATOR, *names)},
    }
    return _HEADER + yaml.dump(sections, Dumper=_Dumper, sort_keys=False, width=200)


def _variable(name: str, default: object) -> str:
    return f"${{{name}:-{default}}}"


def _command(module: str, *arguments: object) -> str:
    return " ".join(["python", "-m", f"{__package__}.{module}", *map(str, arguments)])


def _setup(image: str, build_args: dict[str, str], members: list[str]) -> dict[str, Any]:
    folders = (setup.PROJECT / layout.checkout_folder(package) for package in PACKAGES)
    return {
        "image": image,
        "pull_policy": "never",
        "labels": _LABELS,
        # Compose 1.29 allows one build context, so the wheels folder holds a Dockerfile too.
        "build": {"context": _variable("WHEELS", f"./{CONTEXT}"), "args": build_args},
        "command": _command("setup"),
        "user": "root",
        "network_mode": "none",
        "environment": {
            FORMAT_VARIABLE: _variable(FORMAT_VARIABLE, "text"),
            "PYTHONPATH": ":".join(map(str, folders)),
            "PYTHONDONTWRITEBYTECODE": "1",
        },
        "volumes": [
            f".:{setup.PROJECT}:ro",
            f"./{layout.RUNS}:{setup.RUNS}",
            f"source:{inside.SOURCE}",
            *(f"{member}:{setup.VOLUMES / member}" for member in members),
        ],
    }


def _coordinator(agents: list[str], recovers: bool) -> dict[str, Any]:
    return {
        "hostname": COORDINATOR,  # `compose run` does not name the container after its service
        "working_dir": "/",
        "command": _command("coordinator"),
        # Bounded, since the engine takes the exit status of a bad verdict for a crash too.
        "restart": "on-failure:3" if recovers else "no",
        "depends_on": agents,
        "volumes": [*_volumes(COORDINATOR), f"./{layout.RUNS}:{setup.RUNS}"],
    }


def _agent(name: str) -> dict[str, Any]:
    return {
        "command": _command("agent", name, f"/log/{setup.LOG}"),
        "volumes": [*_volumes(name), f"./{layout.RUNS}/{setup.LOG_LINKS}/{name}:/log"],
    }


def _watch() -> dict[str, Any]:
    """It has no key, and no route to the members."""
    options = f"--listen 0.0.0.0:{_WATCH_PORT} --allow-host watch"
    return {
        "profiles": ["watch"],
        "command": f"python -m byzopt watch {setup.PROJECT} {options}",
        "restart": "unless-stopped",
        "networks": ["watch"],
        "ports": [f"127.0.0.1:{_variable('BYZOPT_PORT', _WATCH_PORT)}:{_WATCH_PORT}"],
        "volumes": [
            f"source:{inside.SOURCE}:ro",
            f"./{layout.RUNS}:{setup.PROJECT / layout.RUNS}:ro",
        ],
    }


def _volumes(member: str) -> list[str]:
    return [f"source:{inside.SOURCE}:ro", f"{member}:{inside.BUNDLE}:ro"]


class _Dumper(yaml.SafeDumper):
    """Writes readable YAML, with block scalars, merge keys and named anchors."""

    def generate_anchor(self, node: yaml.Node) -> str:
        first_key = node.value[0][0].value
        return {RUN: "labels", "image": "common", _MERGE: "member"}[first_key]

    def represent_str(self, data: str) -> yaml.ScalarNode:
        tag = f"tag:yaml.org,2002:{'merge' if data == _MERGE else 'str'}"
        return self.represent_scalar(tag, data, "|" if "\n" in data else None)


_Dumper.add_representer(str, _Dumper.represent_str)
