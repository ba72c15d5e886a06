"""The runtime `docker`: a container for each member, on one engine. Outages are real."""

import threading
import time
from contextlib import suppress

from docker import DockerClient
from docker.errors import APIError
from docker.models.containers import Container

from byzopt_coordinator.control import Act, Done, Gone
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.attachment import Attachment
from byzopt_deploy.containers.engine import FAILURES, engine
from byzopt_deploy.containers.engine_deployment import EngineDeployment
from byzopt_deploy.containers.image import image_for
from byzopt_deploy.containers.results_sync import CoordinatorContainer
from byzopt_deploy.launch import Launch
from byzopt_deploy.supervision import check_deployable
from byzopt_proto.identity import COORDINATOR, member_name

_DRAIN_TIMEOUT_S = 2.0
"""How long to wait for the agents' last output. A paused or isolated agent never exits."""

_POLL_S = 0.2


def run(launch: Launch) -> None:
    check_deployable(launch.cluster)
    with engine() as client:
        _Containers(client, launch, image_for(client, launch)).run()


class _Containers(EngineDeployment):
    driver = "bridge"
    controls_members = True

    def __init__(self, client: DockerClient, launch: Launch, image: str) -> None:
        super().__init__(client, launch, image)
        self._agents: dict[int, Attachment] = {}
        self._killed: set[Attachment] = set()
        self._finished = threading.Event()

    def make_coordinator(self) -> CoordinatorContainer:
        container = self._create(COORDINATOR)
        return self.install_coordinator(container, lambda attachment: attachment.container.start())

    def start_agent(self, agent: int) -> None:
        container = self._create(member_name(agent))
        container.put_archive(str(inside.BUNDLE), self.bundle_of(member_name(agent)))
        self._start(agent, container)

    def act(self, act: Act) -> None:
        attachment = self._agents[act.agent]
        try:
            self._apply(act, attachment)
        except APIError:
            # A container that has already exited needs no outage, and is reported as `Gone`.
            if self.client.api.containers(filters={"id": attachment.container.id}):
                raise
        self.events.put(Done())

    def collect_logs(self) -> None:
        self._finished.set()
        deadline = time.monotonic() + _DRAIN_TIMEOUT_S
        for attachment in list(self._agents.values()):
            attachment.wait(deadline - time.monotonic())

    def _apply(self, act: Act, attachment: Attachment) -> None:
        container = attachment.container
        match act.verb:
            case "start":
                self._start(act.agent, container)
            case "kill":
                self._killed.add(attachment)
                container.kill()
                container.wait()
                attachment.wait(_DRAIN_TIMEOUT_S)
            case "pause":
                container.pause()
            case "resume":
                container.unpause()
            case "isolate":
                self.client.networks.get(self.name).disconnect(container)
            case "rejoin":
                self.client.networks.get(self.name).connect(container)

    def _create(self, member: str) -> Container:
        return self.client.containers.create(
            self.image,
            inside.command("entry", member),
            name=self.name_of(member),
            hostname=self.name_of(member),
            labels=self.labels_of(member),
            environment=inside.environment(self.image),
            network=self.name,
            stdin_open=member == COORDINATOR,  # it closes when the launcher exits
            init=True,
            cap_drop=["ALL"],
            security_opt=["no-new-privileges"],
            use_config_proxy=False,
        )

    def _start(self, agent: int, container: Container, running: bool = False) -> None:
        attachment = Attachment(container, self.log_of(member_name(agent)))
        self._agents[agent] = attachment

        def on_exit(failure: str) -> None:
            if attachment not in self._killed:
                self.events.put(Gone(agent, failure))
                with suppress(*FAILURES):
                    self._await_restart(agent, attachment)

        if not running:
            container.start()
        attachment.follow(on_exit)

    def _await_restart(self, agent: int, attachment: Attachment) -> None:
        """If the user restarts the container, attach again so that its log continues."""
        while not self._finished.wait(_POLL_S) and attachment not in self._killed:
            attachment.container.reload()
            if attachment.container.status == "running":
                self._start(agent, attachment.container, running=True)
                return
