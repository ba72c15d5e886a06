"""What the runtimes `docker` and `swarm` share: a network, and the coordinator's container."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import ClassVar

from docker import DockerClient
from docker.errors import APIError
from docker.models.containers import Container

from byzopt_deploy.containers import inside
from byzopt_deploy.containers.attachment import Attachment, frames
from byzopt_deploy.containers.cleanup import removed_afterwards
from byzopt_deploy.containers.deployment import Deployment
from byzopt_deploy.containers.engine import FAILURES
from byzopt_deploy.containers.labels import LAUNCHER, MEMBER, RUN, this_launcher
from byzopt_deploy.launch import Launch
from byzopt_proto.identity import COORDINATOR

_DRAIN_TIMEOUT_S = 10.0


class EngineDeployment(Deployment):
    """The members are on an internal network of their own, with no route out."""

    driver: ClassVar[str]
    """The network driver."""

    def __init__(self, client: DockerClient, launch: Launch, image: str) -> None:
        super().__init__(launch)
        self.client = client
        self.image = image
        self._labels = {RUN: self.name, LAUNCHER: this_launcher()}

    @contextmanager
    def shared_resources(self) -> Iterator[None]:
        with removed_afterwards(self.client, self.name):
            self.client.networks.create(self.name, self.driver, internal=True, labels=self._labels)
            yield

    def labels_of(self, member: str) -> dict[str, str]:
        return self._labels | {MEMBER: member}

    def install_coordinator(
        self, container: Container, trigger: Callable[[Attachment], object]
    ) -> "_Coordinator":
        """Copy the bundle into the container. Calling `trigger` will start the coordinator."""
        container.put_archive(str(inside.BUNDLE), self.bundle_of(COORDINATOR))
        return _Coordinator(container, self.log_of(COORDINATOR), trigger)


class _Coordinator:
    def __init__(
        self, container: Container, log: Path, trigger: Callable[[Attachment], object]
    ) -> None:
        self._container = container
        self._trigger = trigger
        self._attachment = Attachment(container, log, with_input=True)

    def put(self, folder: Path, archive: bytes) -> None:
        self._container.put_archive(str(folder), archive)

    def get(self, folder: Path) -> Iterator[bytes]:
        return iter(self._container.get_archive(str(folder))[0])

    def output_of(self, command: list[str]) -> Iterator[bytes]:
        with suppress(*FAILURES):
            stream = self._container.exec_run(command, stderr=False, socket=True).output
            yield from (data for _, data in frames(stream))

    def start(self, on_exit: Callable[[str], None], on_line: Callable[[bytes], None]) -> None:
        self._trigger(self._attachment)
        self._attachment.follow(on_exit, on_line)

    def write(self, data: bytes) -> None:
        self._attachment.write(data)

    def stop(self) -> None:
        with suppress(APIError):  # usually it has already exited
            self._container.kill()
        self._attachment.wait(_DRAIN_TIMEOUT_S)
