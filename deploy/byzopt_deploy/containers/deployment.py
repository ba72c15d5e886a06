"""The course of a run on `docker`, `swarm` or `kubernetes`, whatever starts the containers."""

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
    """Whether outages happen to the containers, or agents simulate them."""

    def __init__(self, launch: Launch) -> None:
        self.launch, self.name, self.events = launch, new_name(), Events()
        self._identities = issue(launch.cluster.members)

    def run(self) -> None:
        (self.launch.folder / LOGS).mkdir(parents=True, exist_ok=True)
        self.launch.status(f"starting {counted(len(self._identities), 'container')}")
        with self.surroundings():
            self._coordinator = self.make_coordinator()
            self._results = ResultsSync(self._coordinator, self.launch.folder)
            self._coordinator.begin(self._ended, lambda line: self.events.put(from_line(line)))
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

    def tell(self, message: ControlMessage) -> None:
        self._coordinator.write(to_line(message))

    def act(self, act: Act) -> None:
        raise AssertionError("a coordinator without controls_members asks for no act")

    @abstractmethod
    def surroundings(self) -> AbstractContextManager[None]:
        """Makes what the members share, and in the end removes all that the run made."""

    @abstractmethod
    def make_coordinator(self) -> CoordinatorContainer:
        """With its bundle. The coordinator has not begun yet."""

    @abstractmethod
    def start_agent(self, agent: int) -> None: ...

    @abstractmethod
    def collect_logs(self) -> None:
        """Complete the agents' logs, once the coordinator has gone."""

    def name_of(self, member: str) -> str:
        return f"{self.name}-{member}"

    def log_of(self, member: str) -> Path:
        return self.launch.folder / LOGS / f"{member}.log"

    def endpoint_of(self, member: str) -> Endpoint:
        return inside.endpoint(self.launch.cluster, member, self.name_of)

    def bundle_of(self, member: str) -> bytes:
        """As an archive, with its key."""
        endpoint = structs.replace(
            self.endpoint_of(member),
            launcher=True,
            controls_members=self.controls_members,
            began=self.launch.began,
        )
        bundle = self.launch.cluster.members[member]
        return packed_bundle(bundle, endpoint, self._identities[member])

    def _ended(self, how: str) -> None:
        self.events.put(
            CoordinatorExit(f"is gone: {how}; see {self.log_of(COORDINATOR)}" if how else None)
        )
