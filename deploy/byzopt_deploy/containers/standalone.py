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

_GOODBYE_S = 2.0
"""How long agents get to end their logs. One that is paused or isolated never does."""

_LOOK_S = 0.2


def run(launch: Launch) -> None:
    check_deployable(launch.cluster)
    with engine() as client:
        _Containers(client, launch, image_for(client, launch)).run()


class _Containers(EngineDeployment):
    driver, controls_members = "bridge", True

    def __init__(self, client: DockerClient, launch: Launch, image: str) -> None:
        super().__init__(client, launch, image)
        self._agents: dict[int, Attachment] = {}
        self._killed: set[Attachment] = set()
        self._over = threading.Event()

    def make_coordinator(self) -> CoordinatorContainer:
        return self.coordinator_in(self._create(COORDINATOR), lambda life: life.container.start())

    def start_agent(self, agent: int) -> None:
        container = self._create(member_name(agent))
        container.put_archive(str(inside.BUNDLE), self.bundle_of(member_name(agent)))
        self._start(agent, container)

    def act(self, act: Act) -> None:
        life = self._agents[act.agent]
        try:
            self._carry_out(act, life)
        except APIError:
            # One that has died by itself needs no outage, and is reported as gone.
            if self.client.api.containers(filters={"id": life.container.id}):
                raise
        self.events.put(Done())

    def collect_logs(self) -> None:
        self._over.set()
        end = time.monotonic() + _GOODBYE_S
        for life in list(self._agents.values()):
            life.wait(end - time.monotonic())

    def _carry_out(self, act: Act, life: Attachment) -> None:
        container = life.container
        match act.verb:
            case "start":
                self._start(act.agent, container)
            case "kill":
                self._killed.add(life)
                container.kill()
                container.wait()
                life.wait(_GOODBYE_S)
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
            network=self.name,
            stdin_open=member == COORDINATOR,  # and it closes when the launcher goes
            init=True,
            cap_drop=["ALL"],
            security_opt=["no-new-privileges"],
            use_config_proxy=False,
        )

    def _start(self, agent: int, container: Container, running: bool = False) -> None:
        life = self._agents[agent] = Attachment(container, self.log_of(member_name(agent)))

        def ended(how: str) -> None:
            if life not in self._killed:
                self.events.put(Gone(agent, how))
                with suppress(*FAILURES):
                    self._await_restart(agent, life)

        if not running:
            container.start()
        life.follow(ended)

    def _await_restart(self, agent: int, life: Attachment) -> None:
        """Somebody may start the container again, and then its log goes on."""
        while not self._over.wait(_LOOK_S) and life not in self._killed:
            life.container.reload()
            if life.container.status == "running":
                self._start(agent, life.container, running=True)
                return
