"""The Kubernetes objects of one run. The runtime creates them, and `prepare` writes them out.

Each member is a Job of its own: it needs its own secrets, must be replaced when its pod is
deleted, and must not be restarted when the run is over. No name contains user text.
"""

import base64
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from msgspec import structs

from byzopt_deploy.containers import inside
from byzopt_deploy.containers.bundles import split_bundle, unpack_command
from byzopt_deploy.containers.labels import MEMBER, RUN
from byzopt_deploy.kubernetes.pod_patch import CONTAINER
from byzopt_deploy.kubernetes.settings import Settings
from byzopt_model import limits
from byzopt_model.bundle_folder import Endpoint
from byzopt_planner.bundles import Cluster
from byzopt_proto.identity import COORDINATOR, member_name

Object = dict[str, Any]

_SECRET_BYTES = 180_000
"""`kubectl apply` copies an object, in base64, into an annotation of at most 256 KiB."""

_PIECES = "/secrets"

_SECRET_MODE = 0o444
"""Root owns the files, and a patch may remove `fsGroup`. No other container mounts them."""

_DNS_PORTS = (53, 5353)
"""A policy sees the port of the DNS server's pod, which on OpenShift is the second."""

_DO_NOT_EVICT = {
    "karpenter.sh/do-not-disrupt": "true",
    "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
}
"""Autoscalers would otherwise evict members, to pack them onto fewer nodes."""

_TERMINATION_GRACE_S = 15
"""The time that a coordinator gets to write its result when its pod is deleted."""

_REPLACEMENTS = 10
"""How many times a deleted or killed pod is replaced. Evictions are not counted."""

FATAL_EXIT_CODES = [1, 2, 3]
"""A member that exits with one of these has logged why, and a new pod would fail the same way."""


@dataclass(frozen=True)
class Objects:
    cluster: Cluster
    name: str
    image: str
    pull_policy: str
    settings: Settings
    annotations: dict[str, str] = field(default_factory=dict)

    def name_of(self, part: str) -> str:
        return f"{self.name}-{part}"

    def endpoint(self, member: str) -> Endpoint:
        """An agent is dialled at the address it connected from: DNS lags behind a new pod."""
        default = inside.endpoint(self.cluster, member, self.name_of)
        startup_s = default.startup_s + self.settings.wait_s  # a pod may wait for a node or a pull
        return structs.replace(default, agents=(), startup_s=startup_s)

    def service(self) -> Object:
        """The name under which agents find the coordinator."""
        spec = {
            "clusterIP": "None",
            "publishNotReadyAddresses": True,
            "selector": self._labels(COORDINATOR),
            "ports": [{"name": "barrier", "port": inside.PORT}],
        }
        return self._object("v1", "Service", COORDINATOR, spec=spec)

    def agent(self, agent: int, bundle: bytes) -> list[Object]:
        member = member_name(agent)
        agent_bundle = self.cluster.agents[agent]
        ports = [{"port": port, "protocol": each} for port in _DNS_PORTS for each in ("UDP", "TCP")]
        dns = {"ports": ports}
        sending = self._rules("to", [COORDINATOR, *map(member_name, agent_bundle.links)])
        policy = self._policy(member, map(member_name, agent_bundle.senders), [*sending, dns])
        command = inside.command("entry", member)
        return [policy, *self._member(member, bundle, command, _REPLACEMENTS, {})]

    def coordinator(self, bundle: bytes, command: list[str], claim: str = "") -> list[Object]:
        """Its pod is replaced only if the run folder is on a `claim`, and so outlives it."""
        results = {"persistentVolumeClaim": {"claimName": claim}} if claim else {"emptyDir": {}}
        policy = self._policy(COORDINATOR, list(self.cluster.members)[1:], [])
        replacements = _REPLACEMENTS if claim else 0
        volumes = {str(inside.RESULTS): results}
        return [policy, *self._member(COORDINATOR, bundle, command, replacements, volumes)]

    def claim(self) -> Object:
        spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
        return self._object("v1", "PersistentVolumeClaim", "results", spec=spec)

    def reader(self, claim: str) -> Object:
        """A pod from which `kubectl cp` can take the run folder."""
        volume = {"persistentVolumeClaim": {"claimName": claim}}
        pod = self._pod("fetch", inside.IDLE, {str(inside.RESULTS): volume}, {})
        pod["metadata"] = {"name": self.name_of("fetch"), **pod["metadata"]}
        return {"apiVersion": "v1", "kind": "Pod", **pod}

    def _member(
        self,
        member: str,
        bundle: bytes,
        command: list[str],
        replacements: int,
        volumes: dict[str, Object],
    ) -> list[Object]:
        pieces = split_bundle(bundle, member, _SECRET_BYTES, limits.KUBERNETES_BUNDLE_BYTES)
        secrets = [self._secret(member, file, data) for file, data in pieces.items()]
        sources = [{"secret": {"name": each["metadata"]["name"]}} for each in secrets]
        volumes = volumes | {
            _PIECES: {"projected": {"sources": sources, "defaultMode": _SECRET_MODE}},
            str(inside.BUNDLE): {"emptyDir": {"medium": "Memory"}},  # it holds the key
            "/tmp": {"emptyDir": {}},
        }
        fatal = {"containerName": CONTAINER, "operator": "In", "values": FATAL_EXIT_CODES}
        rules: list[Object] = [
            {
                "action": "Ignore",
                "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}],
            },
            {"action": "FailJob", "onExitCodes": fatal},
        ]
        spec: Object = {"backoffLimit": replacements}
        if replacements:
            spec["podFailurePolicy"] = {"rules": rules}
        command = inside.with_prelude(unpack_command(_PIECES), command)
        spec["template"] = self._pod(member, command, volumes, _DO_NOT_EVICT)
        return [*secrets, self._object("batch/v1", "Job", member, spec=spec)]

    def _secret(self, member: str, file: str, data: bytes) -> Object:
        content = {file: base64.b64encode(data).decode()}
        secret = self._object("v1", "Secret", member, immutable=True, data=content)
        secret["metadata"]["name"] += f".{file}"
        return secret

    def _pod(
        self, part: str, command: list[str], volumes: dict[str, Object], annotations: dict[str, str]
    ) -> Object:
        """Its metadata and spec, with the user's patch. `volumes` are keyed by mount path."""
        saves_results = any("persistentVolumeClaim" in volume for volume in volumes.values())
        variables = inside.environment(self.image)
        container = {
            "name": CONTAINER,
            "image": self.image,
            "imagePullPolicy": self.pull_policy,
            "command": command,
            "env": [{"name": name, "value": value} for name, value in variables.items()],
            "resources": {"requests": self.settings.requests},
            "terminationMessagePolicy": "FallbackToLogsOnError",
            "volumeMounts": [{"name": at.strip("/"), "mountPath": at} for at in volumes],
            "securityContext": {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            },
        }
        spread = {
            "maxSkew": 1,
            "topologyKey": "kubernetes.io/hostname",
            "whenUnsatisfiable": "ScheduleAnyway",
            "labelSelector": {"matchLabels": {RUN: self.name}},
        }
        spec = {
            "restartPolicy": "Never",
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "shareProcessNamespace": True,  # as process 1, a member would ignore SIGTERM
            "terminationGracePeriodSeconds": _TERMINATION_GRACE_S if saves_results else 1,
            "securityContext": {
                "runAsNonRoot": True,
                **dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), inside.USER),
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "topologySpreadConstraints": [spread],
            "containers": [container],
            "volumes": [{"name": at.strip("/"), **volume} for at, volume in volumes.items()],
        }
        annotations = annotations | {"kubectl.kubernetes.io/default-container": CONTAINER}
        metadata = {"labels": self._labels(part), "annotations": annotations}
        return self.settings.patch.apply({"metadata": metadata, "spec": spec})

    def _policy(self, member: str, senders: Iterable[str], egress: list[Object]) -> Object:
        spec = {
            "podSelector": {"matchLabels": self._labels(member)},
            "policyTypes": ["Ingress", "Egress"],
            "ingress": self._rules("from", list(senders)),
            "egress": egress,
        }
        return self._object("networking.k8s.io/v1", "NetworkPolicy", member, spec=spec)

    def _rules(self, direction: str, members: list[str]) -> list[Object]:
        expression = {"key": MEMBER, "operator": "In", "values": members}
        peers = {"podSelector": {"matchLabels": {RUN: self.name}, "matchExpressions": [expression]}}
        rule = {direction: [peers], "ports": [{"port": inside.PORT, "protocol": "TCP"}]}
        return [rule] if members else []

    def _labels(self, member: str) -> dict[str, str]:
        return {RUN: self.name, MEMBER: member}

    def _object(self, version: str, kind: str, part: str, **content: object) -> Object:
        metadata = {"name": self.name_of(part), "labels": self._labels(part)}
        if self.annotations:
            metadata["annotations"] = self.annotations
        return {"apiVersion": version, "kind": kind, "metadata": metadata, **content}
