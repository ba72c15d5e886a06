"""Finds and removes what runs have created in a namespace. A volume with results is never removed.

python -m byzopt_deploy.kubernetes.cleanup CONTEXT NAMESPACE RUN
"""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from byzopt_deploy.containers.labels import (
    LAUNCHER,
    MEMBER,
    RUN,
    Cleaned,
    Leftover,
    clean_runs,
    removing,
)
from byzopt_deploy.kubernetes import status
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.objects import Object
from byzopt_model.errors import RunError
from byzopt_proto.identity import COORDINATOR

_KINDS = {
    "Job": "job",
    "Pod": "pod",
    "Secret": "secret",
    "Service": "service",
    "NetworkPolicy": "network policy object",
}
"""In the order of removal, with the name shown to the user."""

_REMOVAL_TIMEOUT_S = 30.0
"""A pod on an unreachable node stays listed, and the cluster removes it later."""

_HANDOVER_S = 20.0
"""After retrying a call for this long, the launcher leaves the removal to its watchdog."""

_WATCHDOG_TIMEOUT_S = 600.0
_POLL_S = 0.3

log = logging.getLogger(__name__)


@contextmanager
def removed_afterwards(namespace: Namespace, run: str) -> Iterator[None]:
    """A removal that fails neither fails a finished run, nor hides the error that ended one."""
    # Nothing exists yet: this checks the permission to delete before creating anything.
    _remove(namespace, {run})
    remove = partial(_remove, namespace.within(_HANDOVER_S), {run})
    with ExitStack() as removal:
        removal.enter_context(removing(remove, __name__, namespace.context, namespace.name, run))
        try:
            yield
        finally:
            try:
                removal.close()
            except RunError as error:
                advice = "byzopt keeps trying in the background; `byzopt clean` removes the rest"
                log.warning("%s is not removed yet (%s): %s", run, advice, error)


def clean(everything: bool = False) -> Cleaned:
    namespace = Namespace()
    resources = {kind: namespace.find(kind, RUN) for kind in _KINDS}
    # A sidecar that never exits keeps a job active after its member has ended.
    ended = {_owner(pod) for pod in resources["Pod"] if status.has_ended_for_good(pod)}
    leftovers = [_leftover(kind, each, ended) for kind in _KINDS for each in resources[kind]]
    return clean_runs(leftovers, partial(_remove, namespace), everything)


def _owner(resource: Object) -> tuple[str, str]:
    labels = resource["metadata"]["labels"]
    return labels[RUN], labels.get(MEMBER, "")


def _leftover(kind: str, resource: Object, ended: set[tuple[str, str]]) -> Leftover:
    metadata = resource["metadata"]
    run, member = _owner(resource)
    launcher = metadata.get("annotations", {}).get(LAUNCHER, "")
    # Under a launcher the coordinator's pod never ends, so only agents show that a run is active.
    idles = bool(launcher) and member == COORDINATOR
    running = kind == "Job" and not (idles or status.outcome(resource) or (run, member) in ended)
    return Leftover(_KINDS[kind], metadata["name"], run, launcher, running)


def _remove(namespace: Namespace, runs: set[str]) -> None:
    if not runs:
        return
    labels = f"{RUN} in ({','.join(sorted(runs))})"
    for kind in _KINDS:
        namespace.delete(kind, labels)
    deadline = time.monotonic() + _REMOVAL_TIMEOUT_S
    while namespace.find("Pod", labels) and time.monotonic() < deadline:
        time.sleep(_POLL_S)


if __name__ == "__main__" and not os.fork():  # a launcher that has given up waits for the parent
    own_namespace = Namespace(sys.argv[1], sys.argv[2])
    own_namespace.has_answered = True
    _remove(own_namespace.within(_WATCHDOG_TIMEOUT_S), {sys.argv[3]})
