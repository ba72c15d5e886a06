"""The coordinator's process: it serves gRPC, and carries out the run loop's commands."""

import asyncio
import logging
import os
import secrets
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import uvloop

from byzopt_coordinator.assembly import assemble_coordinator
from byzopt_coordinator.commands import Dismiss, Driver, SendOrders, Wait
from byzopt_coordinator.control import (
    ControlMessage,
    Done,
    Failed,
    Gone,
    Listening,
    Progress,
    from_line,
    to_line,
)
from byzopt_coordinator.service.clock import RunningClock
from byzopt_coordinator.service.departure import await_departure
from byzopt_coordinator.service.server import BarrierService
from byzopt_coordinator.store.folder import FolderStore
from byzopt_coordinator.validation import envelope_bytes, notice_bytes, sanitise
from byzopt_formats.runs.events import Event, describe
from byzopt_formats.runs.storage import NO_ROOM, unwritable
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.bundle_folder import Endpoint, read_bundle
from byzopt_model.vectors import reuse_memory
from byzopt_proto.channels import BARRIER, serve
from byzopt_proto.identity import Identity

_GRACE_S = 0.5
"""How long agents get to hear that the run is over."""

log = logging.getLogger(__name__)


def run_coordinator(
    folder: Path, out: Path, progress: Callable[[Progress], None] = lambda _: None
) -> None:
    """Coordinate the run whose bundle is in `folder`, into `out`, from any checkpoint there."""
    bundle, endpoint = read_bundle(folder, CoordinatorBundle)
    reuse_memory(bundle.goal.dimension)
    launcher = _Launcher() if endpoint.launcher else None
    began = endpoint.began or time.time()
    try:
        store = FolderStore(bundle, out, launcher.tell if launcher else progress, began)
        with np.errstate(all="ignore"):
            uvloop.run(_serve(bundle, endpoint, Identity.read(folder), store, launcher))
    except OSError as error:
        if launcher and error.errno in NO_ROOM:
            launcher.tell(Failed(unwritable(error)))  # its log is on the same disk
        raise


class _Launcher:
    """The launcher's end of standard input and output."""

    def __init__(self) -> None:
        self._output = os.dup(1)
        os.dup2(2, 1)  # whatever a plugin prints goes to the log

    def tell(self, message: ControlMessage) -> None:
        with suppress(OSError):
            os.write(self._output, to_line(message))

    def listen(self, hear: Callable[[ControlMessage | None], None]) -> None:
        loop = asyncio.get_running_loop()

        def read() -> None:
            with suppress(RuntimeError):  # the loop may have closed
                with suppress(OSError), open(0, "rb", buffering=0, closefd=False) as lines:
                    for line in lines:
                        loop.call_soon_threadsafe(hear, from_line(line))
                loop.call_soon_threadsafe(hear, None)

        threading.Thread(target=read, daemon=True).start()


async def _serve(
    bundle: CoordinatorBundle,
    endpoint: Endpoint,
    identity: Identity,
    store: FolderStore,
    launcher: _Launcher | None,
) -> None:
    clock = RunningClock()
    controls_members = launcher is not None and endpoint.controls_members
    driver = Driver(clock, endpoint.startup_s, 1 + secrets.randbits(62), controls_members)
    coordinator = assemble_coordinator(bundle, store, driver)
    coordinator.events.listeners.append(_log_event)
    service = BarrierService(coordinator, clock, endpoint.agents)
    done = asyncio.Event()

    def hear(message: ControlMessage | None) -> None:
        if isinstance(message, Gone):
            coordinator.exited(message.agent, message.why, message.exited)
        else:
            done.set()
            if not isinstance(message, Done):
                coordinator.interrupt()
        service.wake()

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, hear, None)
    limit = envelope_bytes(notice_bytes(bundle, adversary=bool(bundle.script.adversaries)))
    server, port = await serve(BARRIER, service.handle, identity, endpoint.listen, limit)
    store.address = f"{endpoint.host}:{port}"
    log.info("the coordinator listens at %s", store.address)
    if launcher:
        launcher.listen(hear)
        launcher.tell(Listening(store.address))
    try:
        for command in coordinator.commands():
            if isinstance(command, SendOrders):
                service.send(command.orders)
            elif isinstance(command, Wait):
                await service.wait()
            elif isinstance(command, Dismiss):
                service.dismiss(command)
            elif launcher and not coordinator.membership.stopped_by:
                done.clear()
                launcher.tell(command)
                await done.wait()
    finally:
        # On plain hosts an interrupted run can be resumed, with the agents that it has.
        on_hosts = not (launcher or endpoint.under_compose)
        interrupted = coordinator.stopped_by and coordinator.stopped_by.verdict == "interrupted"
        resumable = bundle.recovery and on_hosts and interrupted
        why = "the coordinator was interrupted" if resumable else None
        await service.dismiss_all(why, 0 if launcher else _GRACE_S)
        if endpoint.under_compose:  # still listening, so that a late agent hears of the end
            done.clear()
            await await_departure(endpoint.agents, cancelled=done)
        await server.stop(_GRACE_S)


def _log_event(event: Event) -> None:
    log.info("round %d: %s", event.round, sanitise(describe(event)))
