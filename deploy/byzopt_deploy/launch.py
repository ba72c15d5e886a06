"""What a runtime is given, and the runtimes by name."""

import importlib
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from byzopt_algorithms.broadcast.ideal import is_ideal
from byzopt_coordinator.control import Progress
from byzopt_model.errors import ScenarioError, match, nearest
from byzopt_planner.bundles import Cluster

RUNTIMES = {
    "process": "byzopt_deploy.local.processes",
    "sim": "byzopt_deploy.sim.runtime",
    "docker": "byzopt_deploy.containers.standalone",
    "swarm": "byzopt_deploy.containers.swarm",
    "kubernetes": "byzopt_deploy.kubernetes.runtime",
}
"""Each module has a `run(launch)`, which fills the run folder or raises `RunError`."""


@dataclass(frozen=True)
class Launch:
    cluster: Cluster
    folder: Path
    """The run folder. If it holds a checkpoint, the run resumes from it."""
    began: float
    """When the user asked for the run, in seconds since the epoch."""
    progress: Callable[[Progress], None]
    status: Callable[[str], None]
    """Shows the progress of slow start-up steps, before round 1."""
    interrupted: threading.Event


def find_runtime(name: str) -> Callable[[Launch], None]:
    known = match(name, RUNTIMES)
    if not known:
        raise ScenarioError(f"unknown runtime {name!r}", nearest(name, RUNTIMES))
    run: Callable[[Launch], None] = importlib.import_module(RUNTIMES[known]).run
    return run


def default_runtime(cluster: Cluster) -> str:
    return "sim" if is_ideal(cluster.agents[0].plugins) else "process"


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """SIGINT, SIGTERM and SIGHUP only set the event, so that the run can shut down cleanly."""
    event = threading.Event()
    signals = []
    if threading.current_thread() is threading.main_thread():
        signals = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
            signals.append(signal.SIGHUP)
    previous_handlers = {
        number: signal.signal(number, lambda *_: event.set()) for number in signals
    }
    try:
        yield event
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
