"""The coordinator's life as a process."""

import asyncio
import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import uvloop

from byzopt_coordinator.conductor import Conductor
from byzopt_coordinator.control import Done, Gone, Line, Listening, Progress, from_line, to_line
from byzopt_coordinator.cues import Ask, Dismiss
from byzopt_coordinator.record.folder import FolderRecord
from byzopt_coordinator.server import BarrierService
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.bundle_folder import Endpoint, read_bundle
from byzopt_proto.channels import BARRIER, serve
from byzopt_proto.identity import Identity

_GOODBYE_S = 0.5
"""How long agents get to hear that the run is over."""

_STATE_BYTES = 2**26
"""A notice holds a few vectors, and at most this much else."""

log = logging.getLogger(__name__)


def run_coordinator(
    folder: Path, out: Path, progress: Callable[[Progress], None] = lambda _: None
) -> None:
    """Conduct the run whose bundle is in `folder`, into `out`, from any checkpoint there."""
    bundle, endpoint = read_bundle(folder, CoordinatorBundle)
    launcher = _Launcher() if endpoint.launcher else None
    began = endpoint.began or time.time()
    record = FolderRecord(bundle, out, launcher.tell if launcher else progress, began)
    with np.errstate(all="ignore"):
        uvloop.run(_live(bundle, endpoint, Identity.read(folder), record, launcher))


class _Launcher:
    """The launcher's end of standard input and output."""

    def __init__(self) -> None:
        self._output = os.dup(1)
        os.dup2(2, 1)  # whatever a plugin prints goes to the log

    def tell(self, message: Line) -> None:
        with suppress(OSError):
            os.write(self._output, to_line(message))

    def listen(self, hear: Callable[[Line | None], None]) -> None:
        loop = asyncio.get_running_loop()

        def read() -> None:
            with suppress(RuntimeError):  # the loop may have closed
                with suppress(OSError), open(0, "rb", buffering=0, closefd=False) as lines:
                    for line in lines:
                        loop.call_soon_threadsafe(hear, from_line(line))
                loop.call_soon_threadsafe(hear, None)

        threading.Thread(target=read, daemon=True).start()


async def _live(
    bundle: CoordinatorBundle,
    endpoint: Endpoint,
    identity: Identity,
    record: FolderRecord,
    launcher: _Launcher | None,
) -> None:
    hands = launcher is not None and endpoint.hands
    conductor = Conductor(bundle, record, time.monotonic, endpoint.startup_s, hands)
    service, done = BarrierService(conductor, bundle), asyncio.Event()

    def hear(message: Line | None) -> None:
        if isinstance(message, Gone):
            conductor.roll.exited(message.agent, message.why or "it exited")
        else:
            done.set()
            if not isinstance(message, Done):
                conductor.stop()
        service.look()

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, hear, None)
    limit = _STATE_BYTES + 6 * bundle.goal.optimum.low.nbytes
    server, port = await serve(BARRIER, service.handle, identity, endpoint.listen, limit)
    record.address = f"{endpoint.host}:{port}"
    log.info("the coordinator listens at %s", record.address)
    if launcher:
        launcher.listen(hear)
        launcher.tell(Listening(record.address))
    try:
        for cue in conductor.conduct():
            if isinstance(cue, Ask):
                await service.ask(cue.orders)
            elif isinstance(cue, Dismiss):
                log.info(
                    "dismissed agent %r: %s", bundle.agents[cue.agent], cue.why or "as scripted"
                )
                service.dismiss(cue)
            elif launcher and not conductor.stopped:
                log.info("%s agent %r", cue.verb, bundle.agents[cue.agent])
                done.clear()
                launcher.tell(cue)
                await done.wait()
    finally:
        service.dismiss_all()
        await server.stop(_GOODBYE_S)
    log.info("finished after round %d", conductor.monitor.findings.round)
