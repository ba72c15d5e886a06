"""What the runtimes `docker` and `swarm` share: names, bundles, and the coordinator's container."""

import secrets
import tempfile
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from docker import DockerClient
from docker.errors import APIError
from docker.models.containers import Container
from msgspec import structs

from byzopt_coordinator.control import Act, Line, from_line, to_line
from byzopt_coordinator.record.layout import LOGS
from byzopt_deploy.carrying import write_portable_bundle
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.archives import archive, files_in
from byzopt_deploy.containers.attachment import Attachment
from byzopt_deploy.containers.engine import for_each
from byzopt_deploy.containers.leftovers import MEMBER, labelled
from byzopt_deploy.containers.mirror import Mirror
from byzopt_deploy.launch import Launch
from byzopt_deploy.supervision import Ended, Events, supervise
from byzopt_model.errors import counted
from byzopt_proto.certificates import issue
from byzopt_proto.identity import COORDINATOR

_LAST_OUTPUT_S = 10.0


class Deployment(ABC):
    """The members of one run, on a network of their own that leads nowhere else."""

    driver: ClassVar[str]
    """The network's."""
    hands: ClassVar[bool]
    """Whether outages happen to the containers, or agents act them out."""

    def __init__(self, client: DockerClient, launch: Launch, image: str) -> None:
        self.client, self.launch, self.image = client, launch, image
        self.name = f"byzopt-{secrets.token_hex(4)}"
        self.events = Events()
        self._identities = issue(launch.cluster.members)

    def run(self) -> None:
        (self.launch.folder / LOGS).mkdir(parents=True, exist_ok=True)
        self.launch.status(f"starting {counted(len(self._identities), 'container')}")
        with labelled(self.client, self.name) as self._labels:
            self.client.networks.create(self.name, self.driver, internal=True, labels=self._labels)
            container = self.make_coordinator()
            container.put_archive(str(inside.BUNDLE), self.bundle_of(COORDINATOR))
            self._mirror = Mirror(container, self.launch.folder)
            self._coordinator = Attachment(container, self.log_of(COORDINATOR), with_input=True)
            self.release_coordinator(self._coordinator)
            self._coordinator.follow(self._ended, lambda line: self.events.put(from_line(line)))
            try:
                supervise(self.launch, self, self.events)
            finally:
                self._collect(container)

    def start_agents(self, coordinator: str) -> None:
        def start(agent: int) -> None:
            if not self.launch.interrupted.is_set():
                self.start_agent(agent)

        self._mirror.follow()
        for_each(start, range(len(self.launch.cluster.agents)))

    def tell(self, message: Line) -> None:
        self._coordinator.write(to_line(message))

    @abstractmethod
    def make_coordinator(self) -> Container:
        """A container on this engine, in which the coordinator has not begun yet."""

    @abstractmethod
    def release_coordinator(self, coordinator: Attachment) -> None: ...

    @abstractmethod
    def start_agent(self, agent: int) -> None: ...

    @abstractmethod
    def act(self, act: Act) -> None: ...

    @abstractmethod
    def collect_logs(self) -> None:
        """Complete the agents' logs, once the coordinator has gone."""

    def name_of(self, member: str) -> str:
        return f"{self.name}-{member}"

    def labels_of(self, member: str) -> dict[str, str]:
        return self._labels | {MEMBER: member}

    def log_of(self, member: str) -> Path:
        return self.launch.folder / LOGS / f"{member}.log"

    def bundle_of(self, member: str) -> bytes:
        """As an archive, with its key."""
        cluster = self.launch.cluster
        endpoint = structs.replace(
            inside.endpoint(self.name_of(member), self.name_of(COORDINATOR), len(cluster.agents)),
            launcher=True,
            hands=self.hands,
            began=self.launch.began,
        )
        with tempfile.TemporaryDirectory(prefix="byzopt-") as folder:
            write_portable_bundle(Path(folder), cluster.members[member], endpoint)
            self._identities[member].write(Path(folder))
            return archive(files_in(Path(folder)), inside.USER)

    def _ended(self, how: str) -> None:
        self.events.put(Ended(f"is gone: {how}; see {self.log_of(COORDINATOR)}" if how else None))

    def _collect(self, coordinator: Container) -> None:
        with suppress(APIError):  # as a rule, it has ended by itself
            coordinator.kill()
        self._coordinator.wait(_LAST_OUTPUT_S)
        with suppress(APIError):  # if somebody removed it, the last changes stand
            self._mirror.finish()
        self.collect_logs()
