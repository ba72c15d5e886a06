"""What a runtime is given, and the runtimes by name."""

import importlib
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from byzopt_coordinator.control import Progress
from byzopt_model.errors import ScenarioError, match, nearest
from byzopt_planner.bundles import Cluster

RUNTIMES = {
    "process": "byzopt_deploy.local.processes",
    "sim": "byzopt_deploy.simulator",
    "docker": "byzopt_deploy.containers.standalone",
    "swarm": "byzopt_deploy.containers.swarm",
    "kubernetes": "byzopt_deploy.kubernetes.runtime",
}
"""Each module has a `run(launch)`, which fills the run's folder or raises `RunError`."""


@dataclass(frozen=True)
class Launch:
    cluster: Cluster
    folder: Path
    """The run's folder. If it holds a checkpoint, the run goes on from there."""
    began: float
    """When the user asked for the run, in seconds since the epoch."""
    progress: Callable[[Progress], None]
    status: Callable[[str], None]
    """Tells the user what takes time before round 1."""
    interrupted: threading.Event


def find_runtime(name: str) -> Callable[[Launch], None]:
    if not (known := match(name, RUNTIMES)):
        raise ScenarioError(f"unknown runtime {name!r}", nearest(name, RUNTIMES))
    run: Callable[[Launch], None] = importlib.import_module(RUNTIMES[known]).run
    return run


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C and its kin only set the event, so that the run can end in good order."""
    event = threading.Event()
    numbers = []
    if threading.current_thread() is threading.main_thread():
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
            numbers.append(signal.SIGHUP)
    earlier = {number: signal.signal(number, lambda *_: event.set()) for number in numbers}
    try:
        yield event
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
