"""Follows the agents' pods during a run, and fetches their logs."""

import logging
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from byzopt_coordinator.control import Gone
from byzopt_deploy.containers.labels import RUN
from byzopt_deploy.containers.parallel import for_each
from byzopt_deploy.kubernetes import status
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.objects import Object
from byzopt_model.errors import RunError
from byzopt_proto.identity import COORDINATOR, agent_of

_POLL_S = 2.0

_TIMEOUT_S = 15.0
"""The run needs none of these calls, and a log on an unreachable node would never come."""

_STUCK_POLLS = 15
"""A pod that takes this long to be deleted is probably on an unreachable node."""

log = logging.getLogger(__name__)


class AgentPods:
    def __init__(
        self,
        namespace: Namespace,
        run: str,
        log_of: Callable[[str], Path],
        on_gone: Callable[[Gone], None],
    ) -> None:
        self._namespace = namespace.within(_TIMEOUT_S)
        self._labels = f"{RUN}={run}"
        self._log_of = log_of
        self._on_gone = on_gone
        self._gone: set[str] = set()
        self._saved: set[str] = set()
        self._polls_in_deletion = Counter[str]()
        self._finished = threading.Event()

    def follow(self) -> None:
        """Poll from a thread, until `collect_logs`."""

        def follow() -> None:
            while not self._finished.wait(_POLL_S):
                with suppress(RunError):
                    self.poll()

        threading.Thread(target=follow, daemon=True).start()

    def poll(self) -> None:
        """Report the agents that will not return, so that nobody waits for them."""
        jobs = self._find("Job")
        pods = self._find("Pod")
        failed = {status.member_of(job) for job in jobs if status.outcome(job) == "Failed"}
        for pod in pods:
            if status.has_ended_for_good(pod):
                if status.failure(pod):
                    failed.add(status.member_of(pod))
            elif status.outlives_its_member(pod):
                self._replace(pod)
            elif status.is_being_deleted(pod):
                self._warn_if_stuck(pod)
        reasons = {status.member_of(pod): status.failure(pod) for pod in pods}
        for member in sorted(failed - self._gone):
            if (agent := agent_of(member)) is not None:
                self._on_gone(Gone(agent, reasons.get(member) or "its job failed"))
        self._gone |= failed

    def collect_logs(self) -> None:
        def collect(member: str) -> None:
            for pod in pods:
                if status.member_of(pod) == member:
                    self._save_log(pod)

        self._finished.set()
        with suppress(RunError):
            pods = self._find("Pod")
            for_each(collect, set(map(status.member_of, pods)))

    def _find(self, kind: str) -> list[Object]:
        resources = self._namespace.find(kind, self._labels)
        return [each for each in resources if status.member_of(each) != COORDINATOR]

    def _replace(self, pod: Object) -> None:
        self._save_log(pod)
        self._namespace.delete("Pod", self._labels, f"metadata.name={pod['metadata']['name']}")

    def _save_log(self, pod: Object) -> None:
        name = pod["metadata"]["name"]
        with self._log_of(status.member_of(pod)).open("ab") as file, suppress(RunError):
            if name not in self._saved:
                file.write(self._namespace.log(name))
                self._saved.add(name)

    def _warn_if_stuck(self, pod: Object) -> None:
        name = pod["metadata"]["name"]
        self._polls_in_deletion[name] += 1
        if self._polls_in_deletion[name] == _STUCK_POLLS:
            log.warning(
                "the pod of %s is not replaced until node %s confirms that it has ended. "
                "If that node is down for good, delete it from the cluster.",
                status.member_of(pod),
                pod["spec"].get("nodeName"),
            )
