"""A folder for `kubectl apply -f`, and the commands that go with it."""

import shlex
from collections.abc import Mapping
from pathlib import Path

import yaml

from byzopt_deploy.containers import inside
from byzopt_deploy.containers.archives import write_files
from byzopt_deploy.containers.bundles import packed_bundle
from byzopt_deploy.containers.labels import RUN, new_name
from byzopt_deploy.containers.recipe import full_context, plugin_requirements
from byzopt_deploy.kubernetes.images import resolve_name
from byzopt_deploy.kubernetes.objects import Object, Objects
from byzopt_deploy.kubernetes.pod_patch import CONTAINER
from byzopt_deploy.kubernetes.settings import read_settings
from byzopt_planner.bundles import Cluster
from byzopt_proto.certificates import issue
from byzopt_proto.identity import COORDINATOR, member_name

_IMAGE = "image"
_FETCH = "fetch"
"""Subfolders, which `kubectl apply` skips."""

_OUT = inside.RESULTS / "run"
"""A subfolder, since a volume's root may hold other entries, such as lost+found."""


def write_manifests(
    cluster: Cluster, inputs: Mapping[str, bytes], image: str, out: Path
) -> dict[str, list[str]]:
    """`inputs` go into the coordinator's bundle. Returns the commands for each step."""
    settings = read_settings()
    context = full_context(plugin_requirements(cluster))
    image = resolve_name(image, context)
    objects = Objects(cluster, new_name(), image, "IfNotPresent", settings)
    identities = issue(cluster.members)

    def bundle(member: str, extra_files: Mapping[str, bytes] = {}) -> bytes:
        endpoint = objects.endpoint(member)
        return packed_bundle(cluster.members[member], endpoint, identities[member], extra_files)

    claim = objects.name_of("results")
    arguments = [str(inside.BUNDLE), "--out", str(_OUT), "--resume"]
    command = ["python", "-m", "byzopt", "coordinator", *arguments]
    coordinator = objects.coordinator(bundle(COORDINATOR, inputs), command, claim)
    files = {
        "results.yaml": _to_yaml([objects.claim()]),
        f"{COORDINATOR}.yaml": _to_yaml([objects.service(), *coordinator]),
        f"{_FETCH}/pod.yaml": _to_yaml([objects.reader(claim)]),
    }
    for agent in range(len(cluster.agents)):
        member = member_name(agent)
        files[f"{member}.yaml"] = _to_yaml(objects.agent(agent, bundle(member)))
    out.mkdir(parents=True, exist_ok=True)
    out.chmod(0o700)  # the secrets hold the keys
    write_files(out, files)
    write_files(out / _IMAGE, context)
    return _commands(objects, out)


def _commands(objects: Objects, out: Path) -> dict[str, list[str]]:
    reader = objects.name_of("fetch")
    job = f"job/{objects.name_of(COORDINATOR)}"
    container = f"--container={CONTAINER}"
    folder = out.absolute() if str(out).startswith("-") else out
    commands: dict[str, list[list[object]]] = {
        "build": [
            ["docker", "build", "--tag", objects.image, folder / _IMAGE],
            ["docker", "push", objects.image],
        ],
        "start": [["kubectl", "apply", "-f", folder]],
        "watch": [
            ["kubectl", "get", "jobs", "--selector", f"{RUN}={objects.name}"],
            ["kubectl", "logs", "--follow", container, job],
        ],
        "fetch": [
            ["kubectl", "apply", "-f", folder / _FETCH],
            ["kubectl", "wait", "--for=condition=Ready", "--timeout=5m", f"pod/{reader}"],
            ["kubectl", "cp", container, f"{reader}:{_OUT}", f"runs/{objects.name}"],
        ],
        "remove": [["kubectl", "delete", "--ignore-not-found", "--recursive", "-f", folder]],
    }
    return {
        step: [shlex.join(map(str, each)) for each in lines] for step, lines in commands.items()
    }


def _to_yaml(objects: list[Object]) -> bytes:
    return yaml.dump_all(objects, Dumper=_Dumper, sort_keys=False, width=200).encode()


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        """An edit in one place should not change another."""
        return True
