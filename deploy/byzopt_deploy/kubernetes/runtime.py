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
from byzopt_deploy.containers.streams import STDOUT, lines, split_output
from byzopt_deploy.kubernetes import status
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.cleanup import removed_afterwards
from byzopt_deploy.kubernetes.objects import Object, Objects, requests
from byzopt_deploy.launch import Launch
from byzopt_deploy.supervision import check_deployable
from byzopt_model.bundle_folder import Endpoint
from byzopt_model.errors import RunError, listed
from byzopt_proto.identity import COORDINATOR, agent_of, member_name

_POLL_S = 0.3
_WATCH_S = 2.0

_BLOCKED_TIMEOUT_S = 3.0
"""A blocked pod may start after all, for example once the pods of another run have terminated."""

_STDIN = 0
_STATUS = 3
"""A message's first byte is its channel."""

_MESSAGE_BYTES = 2**15
_DRAIN_TIMEOUT_S = 5.0


def run(launch: Launch) -> None:
    check_deployable(launch.cluster)
    resources = requests()
    namespace = Namespace()
    namespace.find("Job", label_selector=RUN)  # fail before a build, if the cluster is unreachable
    _Pods(namespace, launch, *_image(launch), resources).run()


def _image(launch: Launch) -> tuple[str, str]:
    """The image's name and pull policy."""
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

        self._connection_errors = (WebSocketException, OSError)
        self._socket = namespace.execute(pod, command, with_input).sock
        self.failure = "its pod was removed, or the connection to the cluster broke"
        """Once its output has ended: why the command failed, or "" if it succeeded."""

    def write(self, data: bytes) -> None:
        with suppress(*self._connection_errors):  # `output` reports a closed connection
            for start in range(0, len(data), _MESSAGE_BYTES):
                self._socket.send_binary(bytes([_STDIN]) + data[start : start + _MESSAGE_BYTES])

    def output(self) -> Iterator[tuple[int, bytes]]:
        with suppress(*self._connection_errors):
            while message := self._socket.recv():
                if message[0] != _STATUS:
                    yield message[0], message[1:]
                elif message[1:]:
                    result = json.loads(message[1:])
                    self.failure = "" if result["status"] == "Success" else result["message"]
        self._socket.shutdown()

    def standard_output(self) -> Iterator[bytes]:
        return (data for stream, data in self.output() if stream == STDOUT)

    def abort(self) -> None:
        """Ends `output`, from any thread."""
        # AttributeError if the reading thread is closing the socket at the same time.
        with suppress(*self._connection_errors, AttributeError):
            self._socket.abort()


class _CoordinatorPod:
    """Runs commands in the coordinator's pod, through the API.

    The pod itself only idles, so the run folder can still be read after the coordinator exits.
    """

    def __init__(self, namespace: Namespace, pod: str, log: Path) -> None:
        self._where = (namespace, pod)
        self._log = log
        self._commands: list[_Command] = []

    def put(self, folder: Path, archive: bytes) -> None:
        # Older clusters cannot pass on the end of the input, so its length is given.
        script = f"head -c {len(archive)} | tar -xmC {folder}"
        command = _Command(*self._where, ["sh", "-c", script], with_input=True)
        command.write(archive)
        output = b"".join(data for _, data in command.output()).decode(errors="replace")
        if command.failure:
            why = " ".join(output.split()) or command.failure
            raise RunError(f"the coordinator's pod did not accept the checkpoint: {why}. Retry.")

    def get(self, folder: Path) -> Iterator[bytes]:
        try:
            command = _Command(*self._where, ["tar", "-cC", str(folder), "."])
        except RunError as error:
            raise OSError(str(error)) from error
        yield from command.standard_output()
        if command.failure:
            raise OSError(command.failure)

    def output_of(self, command: list[str]) -> Iterator[bytes]:
        self._commands.append(_Command(*self._where, command))
        return self._commands[-1].standard_output()

    def start(self, on_exit: Callable[[str], None], on_line: Callable[[bytes], None]) -> None:
        process = _Command(*self._where, inside.command("entry", COORDINATOR), with_input=True)
        self._process = process
        self._commands.append(process)

        def read() -> None:
            with suppress(OSError, ValueError):
                for line in lines(split_output(process.output(), self._log, yield_stdout=True)):
                    on_line(line)
            on_exit(process.failure)

        self._reader = threading.Thread(target=read, daemon=True)
        self._reader.start()

    def write(self, data: bytes) -> None:
        self._process.write(data)

    def stop(self) -> None:
        self.write(to_line(Stop()))  # usually it has already exited
        self._reader.join(_DRAIN_TIMEOUT_S)
        for command in self._commands:
            command.abort()


class _Pods(Deployment):
    def __init__(
        self,
        namespace: Namespace,
        launch: Launch,
        image: str,
        pull_policy: str,
        resources: dict[str, str],
    ) -> None:
        super().__init__(launch)
        owner = {LAUNCHER: this_launcher()}
        self._objects = Objects(launch.cluster, self.name, image, pull_policy, owner, resources)
        self._namespace = namespace
        self._finished = threading.Event()

    @contextmanager
    def shared_resources(self) -> Iterator[None]:
        with removed_afterwards(self._namespace, self.name):
            self._namespace.create(self._objects.service())
            yield

    def endpoint_of(self, member: str) -> Endpoint:
        return self._objects.endpoint(member)

    def make_coordinator(self) -> _CoordinatorPod:
        self._create(self._objects.coordinator(self.bundle_of(COORDINATOR), inside.IDLE))
        pods = self._await_pods([COORDINATOR])
        if not pods:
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

        self._finished.set()
        with suppress(RunError):
            pods = self._find("Pod")
            for_each(collect, set(map(_member, pods)) - {COORDINATOR})

    def _create(self, resources: list[Object]) -> None:
        for resource in resources:
            self._namespace.create(resource)

    def _find(self, kind: str) -> list[Object]:
        """The oldest first."""
        resources = self._namespace.find(kind, label_selector=f"{RUN}={self.name}")
        return sorted(resources, key=lambda each: each["metadata"]["creationTimestamp"])

    def _await_pods(self, members: Collection[str]) -> list[Object]:
        """Wait until each has started. Returns an empty list if the user interrupts."""
        timeout_s = self.endpoint_of(COORDINATOR).startup_s
        shown = 0
        began = time.monotonic()
        last_unblocked = began
        while not self.launch.interrupted.wait(_POLL_S):
            pods = {_member(pod): pod for pod in self._find("Pod") if _member(pod) in members}
            started = {member for member, pod in pods.items() if status.has_started(pod)}
            waiting = [member for member in members if member not in started]
            if not waiting:
                return list(pods.values())
            if len(started) != shown:
                shown = len(started)
                self.launch.status(f"{shown} of {len(members)} agents' pods have started")
            blocker = self._blocker(waiting, pods)
            if not blocker:
                last_unblocked = time.monotonic()
            elif time.monotonic() - last_unblocked > _BLOCKED_TIMEOUT_S:
                raise RunError(blocker)
            if time.monotonic() - began > timeout_s:
                raise RunError(
                    f"no pod started for {listed(waiting)} within {timeout_s:g} s. "
                    "See why with `kubectl get events`."
                )
        return []

    def _blocker(self, waiting: list[str], pods: dict[str, Object]) -> str | None:
        for member in waiting:
            why = status.blocker(pods[member]) if member in pods else None
            if why:
                return f"the pod of {member} cannot start: {why}"
        # Where a quota or an admission rule refuses a pod, only an event of its job says so.
        if absent := [member for member in waiting if member not in pods]:
            fields = f"reason=FailedCreate,involvedObject.name={self.name_of(absent[0])}"
            for event in self._namespace.find("Event", field_selector=fields):
                remedy = "Ask the cluster's administrator, or choose another namespace."
                return f"the pod of {absent[0]} was refused: {status.describe(event)}. {remedy}"
        return None

    def _watch(self) -> None:
        """Report agents whose jobs have failed, so that nobody waits for them."""
        reported = {COORDINATOR}
        while not self._finished.wait(_WATCH_S):
            with suppress(RunError):
                failed = {
                    _member(job) for job in self._find("Job") if status.outcome(job) == "Failed"
                }
                failed -= reported
                if failed:
                    reasons = {_member(pod): status.failure(pod) for pod in self._find("Pod")}
                    for member in failed:
                        agent = agent_of(member)
                        if agent is not None:
                            self.events.put(Gone(agent, reasons.get(member) or "its job failed"))
                    reported |= failed


def _member(resource: Object) -> str:
    return str(resource["metadata"]["labels"][MEMBER])
