"""A folder for `kubectl apply -f`, and the commands that go with it."""

import re
import shlex
from collections.abc import Mapping
from pathlib import Path

import yaml

from byzopt_deploy.containers import inside
from byzopt_deploy.containers.archives import write_files
from byzopt_deploy.containers.bundles import packed_bundle
from byzopt_deploy.containers.labels import RUN, new_name
from byzopt_deploy.containers.recipe import plugin_requirements, whole_context
from byzopt_deploy.kubernetes.objects import Object, Objects
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import Cluster
from byzopt_proto.certificates import issue
from byzopt_proto.identity import COORDINATOR, member_name

_IMAGE, _FETCH = "image", "fetch"
"""Folders within, which `kubectl apply` passes over."""

_OUT = inside.RESULTS / "run"
"""A volume's own top folder may hold more, such as lost+found."""

_IMAGE_NAME = re.compile(r"\w[\w./:@-]*", re.ASCII)


def write_manifests(
    cluster: Cluster, inputs: Mapping[str, bytes], image: str, out: Path
) -> dict[str, list[str]]:
    """`inputs` go into the coordinator's bundle. Returns the commands for each step."""
    if not _IMAGE_NAME.fullmatch(image):
        remedy = "Write it as REGISTRY/NAME:TAG."
        raise ScenarioError(f"{image!r} is no name of an image", remedy, "--image")
    objects, identities = Objects(cluster, new_name(), image), issue(cluster.members)

    def bundle(member: str, more: Mapping[str, bytes] = {}) -> bytes:
        own = cluster.members[member]
        return packed_bundle(own, objects.endpoint(member), identities[member], more)

    claim, resuming = (
        objects.name_of("results"),
        [str(inside.BUNDLE), "--out", str(_OUT), "--resume"],
    )
    command = ["python", "-m", "byzopt", "coordinator", *resuming]
    coordinator = objects.coordinator(bundle(COORDINATOR, inputs), command, claim)
    files = {
        "results.yaml": _text([objects.claim()]),
        f"{COORDINATOR}.yaml": _text([objects.service(), *coordinator]),
        f"{_FETCH}/pod.yaml": _text([objects.reader(claim)]),
    }
    for agent in range(len(cluster.agents)):
        member = member_name(agent)
        files[f"{member}.yaml"] = _text(objects.agent(agent, bundle(member)))
    context = whole_context(plugin_requirements(cluster))
    out.mkdir(parents=True, exist_ok=True)
    out.chmod(0o700)  # the secrets hold the keys
    write_files(out, files)
    write_files(out / _IMAGE, context)
    return _commands(objects, out)


def _commands(objects: Objects, out: Path) -> dict[str, list[str]]:
    reader, job = objects.name_of("fetch"), f"job/{objects.name_of(COORDINATOR)}"
    folder = out if not str(out).startswith("-") else out.absolute()
    commands: dict[str, list[list[object]]] = {
        "build": [
            ["docker", "build", "--tag", objects.image, folder / _IMAGE],
            ["docker", "push", objects.image],
        ],
        "start": [["kubectl", "apply", "-f", folder]],
        "watch": [
            ["kubectl", "get", "jobs", "--selector", f"{RUN}={objects.name}"],
            ["kubectl", "logs", "--follow", job],
        ],
        "fetch": [
            ["kubectl", "apply", "-f", folder / _FETCH],
            ["kubectl", "wait", "--for=condition=Ready", "--timeout=5m", f"pod/{reader}"],
            ["kubectl", "cp", f"{reader}:{_OUT}", f"runs/{objects.name}"],
        ],
        "remove": [["kubectl", "delete", "--ignore-not-found", "--recursive", "-f", folder]],
    }
    return {
        step: [shlex.join(map(str, each)) for each in lines] for step, lines in commands.items()
    }


def _text(objects: list[Object]) -> bytes:
    return yaml.dump_all(objects, Dumper=_Dumper, sort_keys=False, width=200).encode()


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        """An edit in one place should not change another."""
        return True
