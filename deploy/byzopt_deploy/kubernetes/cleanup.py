"""Finds and removes what runs have created in a namespace. A volume with results is never removed.

python -m byzopt_deploy.kubernetes.cleanup CONTEXT NAMESPACE RUN
"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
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
from byzopt_deploy.kubernetes.api import Namespace
from byzopt_deploy.kubernetes.objects import Object
from byzopt_deploy.kubernetes.status import outcome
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

_POLL_S = 0.3


@contextmanager
def removed_afterwards(namespace: Namespace, run: str) -> Iterator[None]:
    remove = partial(_remove, namespace, {run})
    remove()  # nothing exists yet: this checks the permission to delete before creating anything
    with removing(remove, __name__, namespace.context, namespace.name, run):
        yield


def clean(everything: bool = False) -> Cleaned:
    namespace = Namespace()
    resources = [
        (kind, each) for kind in _KINDS for each in namespace.find(kind, label_selector=RUN)
    ]
    leftovers = [_leftover(kind, each) for kind, each in resources]
    return clean_runs(leftovers, partial(_remove, namespace), everything)


def _leftover(kind: str, resource: Object) -> Leftover:
    metadata = resource["metadata"]
    launcher = metadata.get("annotations", {}).get(LAUNCHER, "")
    # Under a launcher the coordinator's pod never ends, so only agents show that a run is active.
    idles = bool(launcher) and metadata["labels"].get(MEMBER) == COORDINATOR
    running = kind == "Job" and not (idles or outcome(resource))
    return Leftover(_KINDS[kind], metadata["name"], metadata["labels"][RUN], launcher, running)


def _remove(namespace: Namespace, runs: set[str]) -> None:
    if not runs:
        return
    labels = f"{RUN} in ({','.join(sorted(runs))})"
    for kind in _KINDS:
        namespace.delete(kind, labels)
    deadline = time.monotonic() + _REMOVAL_TIMEOUT_S
    while namespace.find("Pod", label_selector=labels) and time.monotonic() < deadline:
        time.sleep(_POLL_S)


if __name__ == "__main__":
    _remove(Namespace(*sys.argv[1:3]), {sys.argv[3]})
