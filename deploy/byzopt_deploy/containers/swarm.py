"""The runtime `swarm`: a service for each member, on an existing Docker Swarm.

The coordinator is placed on the manager that the launcher talks to, so its streams and files are
accessible. The agents' containers are not: bundles travel as secrets, and outages are simulated.
"""

import os
import threading
import time
from collections import Counter
from contextlib import suppress
from typing import Any

from docker import DockerClient
from docker.types import EndpointSpec, RestartPolicy, SecretReference

from byzopt_coordinator.control import Gone
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.bundles import split_bundle, unpack_command
from byzopt_deploy.containers.credentials import use_credentials_for
from byzopt_deploy.containers.engine import FAILURES, engine
from byzopt_deploy.containers.engine_deployment import EngineDeployment
from byzopt_deploy.containers.image import image_for, push_image
from byzopt_deploy.containers.labels import RUN
from byzopt_deploy.containers.results_sync import CoordinatorContainer
from byzopt_deploy.launch import Launch
from byzopt_deploy.supervision import check_deployable
from byzopt_model import limits
from byzopt_model.errors import RunError
from byzopt_proto.identity import COORDINATOR, member_name

_SECRET_BYTES = 480_000
"""A Swarm secret must be under 500 KB, so a bundle is split into pieces."""

_POLL_S = 0.3
_WATCH_S = 2.0
_LOGS_TIMEOUT_S = 20.0
"""A Swarm can wait forever for the logs on an unreachable node."""

_PLACEMENT_POLLS = 400
"""Two minutes for the coordinator's task to start."""

_AWAIT_LAUNCHER = "read -r _"

_RESTARTS = 3
"""With recovery, an agent's task is replaced this many times. A Swarm's history keeps five."""

_SECOND = 10**9
"""Swarm durations are in nanoseconds."""


def run(launch: Launch) -> None:
    check_deployable(launch.cluster)
    with engine() as client:
        registry = os.environ.get("BYZOPT_REGISTRY")
        _check_swarm(client.info()["Swarm"], registry)
        image = image_for(client, launch)
        if registry:
            image = push_image(client, launch, image, registry)
        use_credentials_for(client, image if registry else None)
        _Services(client, launch, image).run()


def _check_swarm(swarm: dict[str, Any], registry: str | None) -> None:
    if not swarm["ControlAvailable"]:
        raise RunError(
            "this Docker engine is not a Swarm manager. Point DOCKER_HOST at one, "
            "make it one with `docker swarm init`, or use --runtime docker."
        )
    if swarm["Nodes"] > 1 and not registry:
        raise RunError(
            f"a Swarm does not distribute an image to its {swarm['Nodes']} nodes. "
            "Set BYZOPT_REGISTRY to a registry that they can all pull from."
        )


class _Services(EngineDeployment):
    driver = "overlay"

    def __init__(self, client: DockerClient, launch: Launch, image: str) -> None:
        super().__init__(client, launch, image)
        self._swarm: Any = client  # the SDK's calls to a Swarm have no types
        self._agents: dict[int, Any] = {}
        """Each agent's service."""
        self._restarts = _RESTARTS if launch.cluster.coordinator.recovery else 0
        self._finished = threading.Event()

    def make_coordinator(self) -> CoordinatorContainer:
        on_this_node = f"node.id=={self.client.info()['Swarm']['NodeID']}"
        service = self._create(
            COORDINATOR, _AWAIT_LAUNCHER, 0, open_stdin=True, constraints=[on_this_node]
        )
        status: dict[str, Any] = {}
        for _ in range(_PLACEMENT_POLLS):
            if self.launch.interrupted.wait(_POLL_S):
                raise KeyboardInterrupt
            status = next((task["Status"] for task in service.tasks()), {})
            if status.get("State") == "running":
                container = self.client.containers.get(status["ContainerStatus"]["ContainerID"])
                return self.install_coordinator(
                    container, lambda attachment: attachment.write(b"\n")
                )
            if _task_failure(status):
                break
        raise RunError(
            f"the Swarm did not start the coordinator: {status.get('Err', 'it stayed pending')}. "
            "This manager must accept tasks, and its kernel must support overlay networks."
        )

    def start_agents(self, coordinator: str) -> None:
        super().start_agents(coordinator)
        threading.Thread(target=self._watch, daemon=True).start()

    def start_agent(self, agent: int) -> None:
        member = member_name(agent)
        self._agents[agent] = self._create(
            member, unpack_command("/run/secrets"), self._restarts, secrets=self._secrets(member)
        )

    def collect_logs(self) -> None:
        def collect(agent: int) -> None:
            with (
                suppress(*FAILURES),
                self.log_of(member_name(agent)).open("ab", buffering=0) as log,
            ):
                log.writelines(self._agents[agent].logs(stdout=True, stderr=True))

        self._finished.set()
        readers = [
            threading.Thread(target=collect, args=[agent], daemon=True) for agent in self._agents
        ]
        for reader in readers:
            reader.start()
        deadline = time.monotonic() + _LOGS_TIMEOUT_S
        for reader in readers:
            reader.join(max(deadline - time.monotonic(), 0.0))

    def _create(self, member: str, prelude: str, restarts: int, **options: Any) -> Any:
        policy = RestartPolicy("on-failure" if restarts else "none", _SECOND, restarts)
        return self._swarm.services.create(
            self.image,
            inside.with_prelude(prelude, inside.command("entry", member)),
            name=self.name_of(member),
            labels=self.labels_of(member),
            container_labels=self.labels_of(member),
            env=inside.environment(self.image),
            networks=[self.name],
            endpoint_spec=EndpointSpec(mode="dnsrr"),  # a virtual address drops idle streams
            restart_policy=policy,
            stop_grace_period=_SECOND,
            log_driver="json-file",  # the Swarm cannot read every driver's logs
            init=True,
            cap_drop=["ALL"],
            **options,
        )

    def _secrets(self, member: str) -> list[SecretReference]:
        pieces = split_bundle(
            self.bundle_of(member), member, _SECRET_BYTES, limits.SWARM_BUNDLE_BYTES
        )
        references = []
        user = str(inside.USER)
        for file, data in pieces.items():
            name = f"{self.name_of(member)}.{file}"
            secret = self.client.api.create_secret(name, data, self.labels_of(member))["ID"]
            references.append(SecretReference(secret, name, file, user, user, 0o400))
        return references

    def _watch(self) -> None:
        """Report agents whose last task fails, so that nobody waits for one that never started."""
        watched = {service.id: agent for agent, service in self._agents.items()}
        while not self._finished.wait(_WATCH_S):
            with suppress(*FAILURES):
                failures = Counter[str]()
                for task in self._swarm.api.tasks({"label": f"{RUN}={self.name}"}):
                    service = task["ServiceID"]
                    if service not in watched:
                        continue
                    if why := _task_failure(task["Status"]):
                        failures[service] += 1
                        if failures[service] > self._restarts:
                            self.events.put(Gone(watched.pop(service), why))


def _task_failure(status: dict[str, Any]) -> str | None:
    if status.get("State") not in ("failed", "rejected", "orphaned"):
        return None
    return f"its task ended as {status['State']} ({status.get('Err', 'no reason given')})"
