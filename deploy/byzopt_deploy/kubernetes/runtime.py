"""The runtime `kubernetes`: a pod for each member, in the current context and namespace.

Pods cannot be paused or cut off from here, so agents simulate their scripted outages.
"""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from byzopt_deploy.containers import inside
from byzopt_deploy.containers.deployment import Deployment
from byzopt_deploy.containers.engine import engine
from byzopt_deploy.containers.image import image_for, push_image
from byzopt_deploy.containers.labels import LAUNCHER, RUN, this_launcher
from byzopt_deploy.kubernetes import status
from byzopt_deploy.kubernetes.agent_pods import AgentPods
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.cleanup import removed_afterwards
from byzopt_deploy.kubernetes.coordinator_pod import CoordinatorPod
from byzopt_deploy.kubernetes.objects import Object, Objects
from byzopt_deploy.kubernetes.refusals import RefusedError
from byzopt_deploy.kubernetes.retries import CutShortError, Retries
from byzopt_deploy.kubernetes.settings import Settings, read_settings
from byzopt_deploy.kubernetes.startup import Startup
from byzopt_deploy.launch import Launch
from byzopt_deploy.supervision import check_deployable
from byzopt_model.bundle_folder import Endpoint
from byzopt_model.errors import RunError, ScenarioError
from byzopt_proto.identity import COORDINATOR, member_name

_INVALID = (400, 422)
"""The statuses for an object that does not fit the schema."""


def run(launch: Launch) -> None:
    check_deployable(launch.cluster)
    settings = read_settings()
    namespace = Namespace(retries=Retries(launch.interrupted, launch.status))
    try:
        namespace.find("Job", RUN)  # fail before a build, if the cluster is unreachable
        _Pods(namespace, launch, *_image(launch), settings).run()
    except CutShortError as error:
        raise KeyboardInterrupt from error


def _image(launch: Launch) -> tuple[str, str]:
    """The image's name and pull policy. An image that byzopt builds is tagged by its content."""
    if given := os.environ.get("BYZOPT_IMAGE"):
        return given, "IfNotPresent"
    with engine() as client:
        image = image_for(client, launch)
        if registry := os.environ.get("BYZOPT_REGISTRY"):
            return push_image(client, launch, image, registry), "IfNotPresent"
    return image, "Never"  # in a public registry, that name is somebody else's


class _Pods(Deployment):
    def __init__(
        self, namespace: Namespace, launch: Launch, image: str, policy: str, settings: Settings
    ) -> None:
        super().__init__(launch)
        owner = {LAUNCHER: this_launcher()}
        self._objects = Objects(launch.cluster, self.name, image, policy, settings, owner)
        self._namespace = namespace
        self._agents = AgentPods(namespace, self.name, self.log_of, self.events.put)

    @contextmanager
    def shared_resources(self) -> Iterator[None]:
        with removed_afterwards(self._namespace, self.name):
            self._create([self._objects.service()], copies=1)
            yield

    def endpoint_of(self, member: str) -> Endpoint:
        return self._objects.endpoint(member)

    def make_coordinator(self) -> CoordinatorPod:
        resources = self._objects.coordinator(self.bundle_of(COORDINATOR), inside.IDLE)
        self._create(resources, len(self.launch.cluster.members))
        pods = self._await_pods([COORDINATOR])
        if not pods:
            raise KeyboardInterrupt
        if why := status.failure(pods[0]):
            raise RunError(f"the coordinator cannot start: {why}. Check the image.")
        name = pods[0]["metadata"]["name"]
        return CoordinatorPod(self._namespace, name, self.log_of(COORDINATOR))

    def start_agents(self, coordinator: str) -> None:
        super().start_agents(coordinator)
        self._await_pods(list(self.launch.cluster.members)[1:])
        self._agents.follow()

    def start_agent(self, agent: int) -> None:
        resources = self._objects.agent(agent, self.bundle_of(member_name(agent)))
        self._create(resources, len(self.launch.cluster.members))

    def collect_logs(self) -> None:
        self._agents.collect_logs()

    def _create(self, resources: list[Object], copies: int) -> None:
        """The run needs at least `copies` objects of each of their kinds."""
        settings = self._objects.settings
        for resource in resources:
            try:
                self._namespace.create(resource, copies, settings.wait_s)
            except RefusedError as error:
                if settings.patch.file and resource["kind"] == "Job" and error.status in _INVALID:
                    cause = f"the cluster refused the patched pod: {error.text}"
                    remedy = "Fix that field; `kubectl explain pod.spec` describes each."
                    raise ScenarioError(cause, remedy, file=settings.patch.file) from error
                raise

    def _await_pods(self, members: Collection[str]) -> list[Object]:
        return Startup(self._namespace, self._objects, self.launch, members).await_pods()
