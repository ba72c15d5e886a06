"""Waits for a run's pods to start, and shows what holds them up."""

import math
from collections.abc import Collection

from byzopt_deploy.containers.labels import RUN
from byzopt_deploy.kubernetes import obstacles, status
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.objects import Object, Objects
from byzopt_deploy.kubernetes.obstacles import Obstacle, Outlook
from byzopt_deploy.kubernetes.retries import REAL_TIME, Clock
from byzopt_deploy.launch import Launch
from byzopt_model.errors import RunError, listed
from byzopt_proto.identity import COORDINATOR

_POLL_S = 0.3

_SLOW_POLL_S = 2.0
"""Once a wait has lasted `_REPORT_S`, it is for something slow, and the server may be busy."""

_REPORT_S = 15.0
_WAIT_LONGER = "BYZOPT_WAIT_S extends the wait."


class Startup:
    """One wait, for the pods of `members`."""

    def __init__(
        self,
        namespace: Namespace,
        objects: Objects,
        launch: Launch,
        members: Collection[str],
        clock: Clock = REAL_TIME,
    ) -> None:
        self._namespace = namespace
        self._objects = objects
        self._launch = launch
        self._members = members
        self._clock = clock
        self._began = clock.now()
        self._reported = -math.inf
        self._first_seen: dict[tuple[str, str], float] = {}
        """By member and remedy, since the cause's wording changes while an obstacle lasts."""

    def await_pods(self) -> list[Object]:
        """Returns an empty list if the user interrupts."""
        shown = 0
        while self._pause():
            found = self._namespace.find("Pod", f"{RUN}={self._objects.name}")
            pods = {status.member_of(pod): pod for pod in found}
            started = {member for member, pod in pods.items() if status.has_started(pod)}
            waiting = [member for member in self._members if member not in started]
            if not waiting:
                return [pods[member] for member in self._members]
            if (count := len(self._members) - len(waiting)) != shown:
                shown = count
                self._launch.status(f"{shown} of {len(self._members)} agents' pods have started")
            self._check(waiting, pods)
        return []

    def _pause(self) -> bool:
        """Returns False if the user interrupts."""
        now = self._clock.now()
        until = now + (_SLOW_POLL_S if now - self._began > _REPORT_S else _POLL_S)
        while not self._launch.interrupted.is_set():
            if self._clock.now() >= until:
                return True
            self._clock.sleep(_POLL_S)
        return False

    def _check(self, waiting: list[str], pods: dict[str, Object]) -> None:
        """Raises if it is time to give up."""
        found = self._obstacles(waiting, pods)
        now = self._clock.now()
        for member, obstacle in found.items():
            waited_s = now - self._first_seen.setdefault((member, obstacle.remedy), now)
            limit_s = obstacle.outlook.value * self._objects.settings.wait_s
            if obstacle.outlook is Outlook.HOPELESS:
                raise RunError(
                    f"the pod of {member} cannot start: {obstacle.cause}. {obstacle.remedy}"
                )
            if waited_s >= limit_s:
                raise RunError(
                    f"the pod of {member} did not start within {limit_s:g} s: {obstacle.cause}. "
                    f"{obstacle.remedy} {_WAIT_LONGER}"
                )
            self._report(member, waited_s, limit_s, obstacle.cause)
        waited_s = now - self._began
        limit_s = self._objects.endpoint(COORDINATOR).startup_s
        if waited_s > limit_s:
            raise RunError(
                f"no pod started for {listed(waiting)} within {limit_s:g} s: "
                f"{self._last_event(waiting[0], pods)}. See `kubectl get events`. {_WAIT_LONGER}"
            )
        if waited_s > _REPORT_S and self._is_report_due():
            self._report(waiting[0], waited_s, limit_s, self._last_event(waiting[0], pods))

    def _is_report_due(self) -> bool:
        return self._clock.now() - self._reported >= _REPORT_S

    def _report(self, member: str, waited_s: float, limit_s: float, cause: str) -> None:
        if self._is_report_due():
            self._reported = self._clock.now()
            times = f"{waited_s:.0f} s of {limit_s:g} s"
            self._launch.status(f"waiting for the pod of {member} ({times}): {cause}")

    def _obstacles(self, waiting: list[str], pods: dict[str, Object]) -> dict[str, Obstacle]:
        """Events take a call for each object, so they are read for only one of each sort."""
        found = {}
        present = {member: pods[member] for member in waiting if member in pods}
        for member, pod in present.items():
            if obstacle := obstacles.of_containers(pod):
                found[member] = obstacle
        for member, pod in present.items():
            if condition := obstacles.unschedulable(pod):
                found[member] = obstacles.of_scheduling(condition, self._events(member, pods))
                break
        # Where a quota or an admission rule refuses a pod, only an event of its job says so.
        if absent := [member for member in waiting if member not in pods]:
            events = self._events(absent[0], pods)
            if refusals := [each for each in events if each.get("reason") == "FailedCreate"]:
                needed = len(self._objects.cluster.members)
                found[absent[0]] = obstacles.of_admission(refusals[-1], needed)
        return found

    def _last_event(self, member: str, pods: dict[str, Object]) -> str:
        events = self._events(member, pods)
        return status.describe(events[-1]) if events else "the cluster gives no reason"

    def _events(self, member: str, pods: dict[str, Object]) -> list[Object]:
        """Those of the member's pod, or of its job if it has no pod."""
        name = pods[member]["metadata"]["name"] if member in pods else self._objects.name_of(member)
        return self._namespace.find("Event", fields=f"involvedObject.name={name}")
