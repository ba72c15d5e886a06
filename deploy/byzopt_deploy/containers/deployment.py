"""The lifecycle of a run that `docker`, `swarm` and `kubernetes` share."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from pathlib import Path
from typing import ClassVar

from msgspec import structs

from byzopt_coordinator.control import Act, ControlMessage, from_line, to_line
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.bundles import packed_bundle
from byzopt_deploy.containers.labels import new_name
from byzopt_deploy.containers.parallel import for_each
from byzopt_deploy.containers.results_sync import CoordinatorContainer, ResultsSync
from byzopt_deploy.launch import Launch
from byzopt_deploy.supervision import CoordinatorExit, Events, supervise
from byzopt_formats.runs.layout import LOGS
from byzopt_model.bundle_folder import Endpoint
from byzopt_model.errors import counted
from byzopt_proto.certificates import issue
from byzopt_proto.identity import COORDINATOR


class Deployment(ABC):
    """The members of one run."""

    controls_members: ClassVar[bool] = False
    """Whether scripted outages are applied to the containers. If not, agents simulate them."""

    def __init__(self, launch: Launch) -> None:
        self.launch = launch
        self.name = new_name()
        self.events = Events()
        self.controlled = range(len(launch.cluster.agents) if self.controls_members else 0)
        self._identities = issue(launch.cluster.members)

    def run(self) -> None:
        (self.launch.folder / LOGS).mkdir(parents=True, exist_ok=True)
        self.launch.status(f"starting {counted(len(self._identities), 'container')}")
        with self.shared_resources():
            self._coordinator = self.make_coordinator()
            self._results = ResultsSync(self._coordinator, self.launch.folder)
            self._coordinator.start(
                self._on_coordinator_exit, lambda line: self.events.put(from_line(line))
            )
            try:
                supervise(self.launch, self, self.events)
            finally:
                self._coordinator.stop()
                self._results.finish()
                self.collect_logs()

    def start_agents(self, coordinator: str) -> None:
        def start(agent: int) -> None:
            if not self.launch.interrupted.is_set():
                self.start_agent(agent)

        self._results.follow()
        for_each(start, range(len(self.launch.cluster.agents)))

    def send(self, message: ControlMessage) -> None:
        self._coordinator.write(to_line(message))

    def act(self, act: Act) -> None:
        raise AssertionError("a coordinator sends no Act unless controls_members is set")

    @abstractmethod
    def shared_resources(self) -> AbstractContextManager[None]:
        """Create what the members share. On exit, remove everything that the run created."""

    @abstractmethod
    def make_coordinator(self) -> CoordinatorContainer:
        """Create its container, with its bundle, without starting the coordinator."""

    @abstractmethod
    def start_agent(self, agent: int) -> None: ...

    @abstractmethod
    def collect_logs(self) -> None:
        """Complete the agents' logs, once the coordinator has exited."""

    def name_of(self, member: str) -> str:
        return f"{self.name}-{member}"

    def log_of(self, member: str) -> Path:
        return self.launch.folder / LOGS / f"{member}.log"

    def endpoint_of(self, member: str) -> Endpoint:
        return inside.endpoint(self.launch.cluster, member, self.name_of)

    def bundle_of(self, member: str) -> bytes:
        """The member's bundle and key, as an archive."""
        endpoint = structs.replace(
            self.endpoint_of(member),
            launcher=True,
            controls_members=self.controls_members,
            began=self.launch.began,
        )
        bundle = self.launch.cluster.members[member]
        return packed_bundle(bundle, endpoint, self._identities[member])

    def _on_coordinator_exit(self, failure: str) -> None:
        message = f"is gone: {failure}; see {self.log_of(COORDINATOR)}" if failure else None
        self.events.put(CoordinatorExit(message))
