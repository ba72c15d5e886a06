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

_LAST_OUTPUT_S = 10.0


class EngineDeployment(Deployment):
    """The members are on a network of their own that leads nowhere else."""

    driver: ClassVar[str]
    """The network's."""

    def __init__(self, client: DockerClient, launch: Launch, image: str) -> None:
        super().__init__(launch)
        self.client, self.image = client, image
        self._labels = {RUN: self.name, LAUNCHER: this_launcher()}

    @contextmanager
    def surroundings(self) -> Iterator[None]:
        with removed_afterwards(self.client, self.name):
            self.client.networks.create(self.name, self.driver, internal=True, labels=self._labels)
            yield

    def labels_of(self, member: str) -> dict[str, str]:
        return self._labels | {MEMBER: member}

    def coordinator_in(
        self, container: Container, release: Callable[[Attachment], object]
    ) -> "_Coordinator":
        """`release` makes the coordinator begin."""
        container.put_archive(str(inside.BUNDLE), self.bundle_of(COORDINATOR))
        return _Coordinator(container, self.log_of(COORDINATOR), release)


class _Coordinator:
    def __init__(
        self, container: Container, log: Path, release: Callable[[Attachment], object]
    ) -> None:
        self._container, self._release = container, release
        self._life = Attachment(container, log, with_input=True)

    def put(self, folder: Path, archive: bytes) -> None:
        self._container.put_archive(str(folder), archive)

    def get(self, folder: Path) -> Iterator[bytes]:
        return iter(self._container.get_archive(str(folder))[0])

    def output_of(self, command: list[str]) -> Iterator[bytes]:
        with suppress(*FAILURES):
            stream = self._container.exec_run(command, stderr=False, socket=True).output
            yield from (data for _, data in frames(stream))

    def begin(self, ended: Callable[[str], None], hear: Callable[[bytes], None]) -> None:
        self._release(self._life)
        self._life.follow(ended, hear)

    def write(self, data: bytes) -> None:
        self._life.write(data)

    def stop(self) -> None:
        with suppress(APIError):  # as a rule, it has ended by itself
            self._container.kill()
        self._life.wait(_LAST_OUTPUT_S)
