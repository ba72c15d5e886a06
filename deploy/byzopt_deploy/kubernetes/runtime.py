"""The runtime `kubernetes`: a pod for each member, in the current context and namespace.

Pods cannot be paused or cut off from here, so agents simulate their scripted outages.
"""

import os
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from byzopt_coordinator.control import Gone
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.deployment import Deployment
from byzopt_deploy.containers.engine import engine
from byzopt_deploy.containers.image import image_for, push_image
from byzopt_deploy.containers.runs import LAUNCHER, MEMBER, RUN, this_launcher
from byzopt_deploy.containers.threads import for_each
from byzopt_deploy.kubernetes import status
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.coordinator_pod import CoordinatorPod
from byzopt_deploy.kubernetes.leftovers import removed_afterwards
from byzopt_deploy.kubernetes.objects import Object, Objects, requests
from byzopt_deploy.launch import Launch
from byzopt_deploy.supervision import check_deployable
from byzopt_model.bundle_folder import Endpoint
from byzopt_model.errors import RunError, listed
from byzopt_proto.identity import COORDINATOR, agent_of, member_name

_LOOK_S = 0.3
_WATCH_S = 2.0

_OBSTACLE_S = 3.0
"""An obstacle may pass by itself, as when the pods of another run are just leaving."""


def run(launch: Launch) -> None:
    check_deployable(launch.cluster)
    wanted, namespace = requests(), Namespace()
    namespace.find("Job", label_selector=RUN)  # fail before a build, if the cluster is not there
    _Pods(namespace, launch, *_image(launch), wanted).run()


def _image(launch: Launch) -> tuple[str, str]:
    """Its name, and when nodes should pull it."""
    if given := os.environ.get("BYZOPT_IMAGE"):
        return given, "IfNotPresent"
    with engine() as client:
        image = image_for(client, launch)
        if registry := os.environ.get("BYZOPT_REGISTRY"):
            return push_image(client, launch, image, registry), "IfNotPresent"
    return image, "Never"  # in a public registry, that name is somebody else's


class _Pods(Deployment):
    def __init__(
        self, namespace: Namespace, launch: Launch, image: str, pull: str, wanted: dict[str, str]
    ) -> None:
        super().__init__(launch)
        owner = {LAUNCHER: this_launcher()}
        self._objects = Objects(launch.cluster, self.name, image, pull, owner, wanted)
        self._namespace, self._over = namespace, threading.Event()

    @contextmanager
    def surroundings(self) -> Iterator[None]:
        with removed_afterwards(self._namespace, self.name):
            self._namespace.create(self._objects.service())
            yield

    def endpoint_of(self, member: str) -> Endpoint:
        return self._objects.endpoint(member)

    def make_coordinator(self) -> CoordinatorPod:
        self._create(self._objects.coordinator(self.bundle_of(COORDINATOR), inside.IDLE))
        if not (pods := self._await_pods([COORDINATOR])):
            raise KeyboardInterrupt
        if why := status.failure(pods[0]):
            raise RunError(f"the coordinator cannot start: {why}. Check the image.")
        return CoordinatorPod(
            self._namespace, pods[0]["metadata"]["name"], self.log_of(COORDINATOR)
        )

    def start_agents(self, coordinator: str) -> None:
        super().start_agents(coordinator)
        self._await_pods(list(self.launch.cluster.members)[1:])
        threading.Thread(target=self._watch, daemon=True).start()

    def start_agent(self, agent: int) -> None:
        self._create(self._objects.agent(agent, self.bundle_of(member_name(agent))))

    def collect_logs(self) -> None:
        def collect(member: str) -> None:
            with self.log_of(member).open("ab") as log:
                for pod in pods:
                    if _member(pod) == member:
                        with suppress(RunError):
                            log.write(self._namespace.log(pod["metadata"]["name"]))

        self._over.set()
        with suppress(RunError):
            pods = self._find("Pod")
            for_each(collect, set(map(_member, pods)) - {COORDINATOR})

    def _create(self, things: list[Object]) -> None:
        for thing in things:
            self._namespace.create(thing)

    def _find(self, kind: str) -> list[Object]:
        """The oldest first."""
        found = self._namespace.find(kind, label_selector=f"{RUN}={self.name}")
        return sorted(found, key=lambda each: each["metadata"]["creationTimestamp"])

    def _await_pods(self, members: Collection[str]) -> list[Object]:
        """Until each has started. Returns none if the user interrupts."""
        limit_s, shown = self.endpoint_of(COORDINATOR).startup_s, 0
        began = clear = time.monotonic()
        while not self.launch.interrupted.wait(_LOOK_S):
            pods = {_member(pod): pod for pod in self._find("Pod") if _member(pod) in members}
            started = {member for member, pod in pods.items() if status.has_started(pod)}
            if not (waiting := [member for member in members if member not in started]):
                return list(pods.values())
            if len(started) != shown:
                shown = len(started)
                self.launch.status(f"{shown} of {len(members)} agents' pods have started")
            if not (trouble := self._obstacle(waiting, pods)):
                clear = time.monotonic()
            elif time.monotonic() - clear > _OBSTACLE_S:
                raise RunError(trouble)
            if time.monotonic() - began > limit_s:
                raise RunError(
                    f"no pod started for {listed(waiting)} within {limit_s:g} s. "
                    "See why with `kubectl get events`."
                )
        return []

    def _obstacle(self, waiting: list[str], pods: dict[str, Object]) -> str | None:
        for member in waiting:
            if member in pods and (why := status.obstacle(pods[member])):
                return f"the pod of {member} cannot start: {why}"
        # Where a quota or an admission rule refuses a pod, only an event of its job says so.
        if absent := [member for member in waiting if member not in pods]:
            fields = f"reason=FailedCreate,involvedObject.name={self.name_of(absent[0])}"
            for event in self._namespace.find("Event", field_selector=fields):
                remedy = "Ask whoever runs the cluster, or choose another namespace."
                return f"the pod of {absent[0]} was refused: {status.words_of(event)}. {remedy}"
        return None

    def _watch(self) -> None:
        """Report agents that the cluster has given up, so that nobody waits for them."""
        told = {COORDINATOR}
        while not self._over.wait(_WATCH_S):
            with suppress(RunError):
                failed = {
                    _member(job) for job in self._find("Job") if status.outcome(job) == "Failed"
                }
                if failed := failed - told:
                    whys = {_member(pod): status.failure(pod) for pod in self._find("Pod")}
                    for member in failed:
                        if (agent := agent_of(member)) is not None:
                            self.events.put(Gone(agent, whys.get(member) or "its job failed"))
                    told |= failed


def _member(thing: Object) -> str:
    return str(thing["metadata"]["labels"][MEMBER])
