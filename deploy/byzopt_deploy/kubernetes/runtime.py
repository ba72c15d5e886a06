"""The runtime `kubernetes`: a pod for each member, in the current context and namespace.

Pods cannot be paused or cut off from here, so agents simulate their scripted outages.
"""

import json
import os
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from byzopt_coordinator.control import Gone, Stop, to_line
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.deployment import Deployment
from byzopt_deploy.containers.engine import engine
from byzopt_deploy.containers.image import image_for, push_image
from byzopt_deploy.containers.labels import LAUNCHER, MEMBER, RUN, this_launcher
from byzopt_deploy.containers.parallel import for_each
from byzopt_deploy.containers.streams import STDOUT, lines, logged
from byzopt_deploy.kubernetes import status
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.cleanup import removed_afterwards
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

_STDIN, _STATUS = 0, 3
"""A message's first byte is its channel."""

_MESSAGE_BYTES = 2**15
_LAST_OUTPUT_S = 5.0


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


class _Command:
    def __init__(
        self, namespace: Namespace, pod: str, command: list[str], with_input: bool = False
    ) -> None:
        from websocket import WebSocketException

        self._broken = (WebSocketException, OSError)
        self._socket = namespace.execute(pod, command, with_input).sock
        self.trouble = "its pod was removed, or the connection to the cluster broke"
        """Once its output has ended: how it ended, or nothing if it ended well."""

    def write(self, data: bytes) -> None:
        with suppress(*self._broken):  # its end shows in `output`
            for start in range(0, len(data), _MESSAGE_BYTES):
                self._socket.send_binary(bytes([_STDIN]) + data[start : start + _MESSAGE_BYTES])

    def output(self) -> Iterator[tuple[int, bytes]]:
        with suppress(*self._broken):
            while message := self._socket.recv():
                if message[0] != _STATUS:
                    yield message[0], message[1:]
                elif message[1:]:
                    status = json.loads(message[1:])
                    self.trouble = "" if status["status"] == "Success" else status["message"]
        self._socket.shutdown()

    def standard_output(self) -> Iterator[bytes]:
        return (data for stream, data in self.output() if stream == STDOUT)

    def abandon(self) -> None:
        """Ends `output`, from any thread."""
        with suppress(*self._broken, AttributeError):  # that thread may be closing it just now
            self._socket.abort()


class _CoordinatorPod:
    """Runs commands in the coordinator's pod, through the API.

    The pod itself only idles, so the run's folder can still be read after the coordinator exits.
    """

    def __init__(self, namespace: Namespace, pod: str, log: Path) -> None:
        self._where, self._log = (namespace, pod), log
        self._commands: list[_Command] = []

    def put(self, folder: Path, archive: bytes) -> None:
        # Older clusters cannot pass on the end of the input, so its length is given.
        script = f"head -c {len(archive)} | tar -xmC {folder}"
        command = _Command(*self._where, ["sh", "-c", script], with_input=True)
        command.write(archive)
        words = b"".join(data for _, data in command.output()).decode(errors="replace")
        if command.trouble:
            why = " ".join(words.split()) or command.trouble
            raise RunError(f"the coordinator's pod did not take the checkpoint: {why}. Try again.")

    def get(self, folder: Path) -> Iterator[bytes]:
        try:
            command = _Command(*self._where, ["tar", "-cC", str(folder), "."])
        except RunError as error:
            raise OSError(str(error)) from error
        yield from command.standard_output()
        if command.trouble:
            raise OSError(command.trouble)

    def output_of(self, command: list[str]) -> Iterator[bytes]:
        self._commands.append(_Command(*self._where, command))
        return self._commands[-1].standard_output()

    def begin(self, ended: Callable[[str], None], hear: Callable[[bytes], None]) -> None:
        own = self._own = _Command(*self._where, inside.command("entry", COORDINATOR), True)
        self._commands.append(own)

        def read() -> None:
            with suppress(OSError, ValueError):
                for line in lines(logged(own.output(), self._log, heard=True)):
                    hear(line)
            ended(own.trouble)

        self._reader = threading.Thread(target=read, daemon=True)
        self._reader.start()

    def write(self, data: bytes) -> None:
        self._own.write(data)

    def stop(self) -> None:
        self.write(to_line(Stop()))  # as a rule, it has ended by itself
        self._reader.join(_LAST_OUTPUT_S)
        for command in self._commands:
            command.abandon()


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

    def make_coordinator(self) -> _CoordinatorPod:
        self._create(self._objects.coordinator(self.bundle_of(COORDINATOR), inside.IDLE))
        if not (pods := self._await_pods([COORDINATOR])):
            raise KeyboardInterrupt
        if why := status.failure(pods[0]):
            raise RunError(f"the coordinator cannot start: {why}. Check the image.")
        return _CoordinatorPod(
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
