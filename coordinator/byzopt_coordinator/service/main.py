"""The coordinator's process: it serves gRPC, and carries out the run loop's commands."""

import asyncio
import secrets
import signal
import time
from pathlib import Path

import numpy as np
import uvloop

from byzopt_coordinator.assembly import assemble_coordinator
from byzopt_coordinator.commands import Dismiss, Driver, Impose, SendOrders, Wait
from byzopt_coordinator.control import (
    ControlMessage,
    Failed,
    Gone,
    Inject,
    Listening,
    Progress,
    Stop,
)
from byzopt_coordinator.run_loop import Coordinator
from byzopt_coordinator.service.clock import RunningClock
from byzopt_coordinator.service.departure import await_departure
from byzopt_coordinator.service.faults import FaultDriver, await_restart
from byzopt_coordinator.service.journal import ProgressLog, log_run_event
from byzopt_coordinator.service.launcher import Launcher
from byzopt_coordinator.service.server import BarrierService
from byzopt_coordinator.store.folder import FolderStore
from byzopt_coordinator.validation import envelope_bytes, notice_bytes
from byzopt_formats.runs import injections, layout
from byzopt_formats.runs.storage import NO_ROOM, unwritable
from byzopt_model.allocator import reuse_memory
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.bundle_folder import Endpoint, read_bundle
from byzopt_model.faults import Crash
from byzopt_model.health import keep_touching
from byzopt_model.logs import log_event
from byzopt_proto.channels import BARRIER, FAULT_CONTROL, serve
from byzopt_proto.identity import Identity

_GRACE_S = 0.5
"""How long agents get to hear that the run is over."""


def run_coordinator(folder: Path, out: Path, crash: Crash) -> None:
    """Coordinate the run whose bundle is in `folder`, into `out`, from any checkpoint there."""
    bundle, endpoint = read_bundle(folder, CoordinatorBundle)
    reuse_memory(bundle.goal.dimension)
    launcher = Launcher() if endpoint.launcher else None
    began = endpoint.began or time.time()
    progress_log = ProgressLog(bundle.rounds)

    def show(progress: Progress) -> None:
        progress_log.add(progress)
        if launcher:
            launcher.tell(progress)

    try:
        zero = await_restart(out, endpoint, launcher)
        store = FolderStore(bundle, out, show, began)
        clock = RunningClock()
        driver = Driver(
            clock,
            endpoint.startup_s,
            epoch=1 + secrets.randbits(62),
            controls_members=launcher is not None and endpoint.controls_members,
        )
        if zero is not None:
            store.startup_s = layout.read_result(out).startup_s
            driver = driver._replace(restarted_at_s=time.time() - zero)
        elif not launcher:
            injections.discard_requests(out)
        with np.errstate(all="ignore"):
            coordinator = assemble_coordinator(bundle, store, driver)
            faults = FaultDriver(coordinator, clock, endpoint, launcher, crash, out)
            uvloop.run(
                _serve(coordinator, faults, endpoint, Identity.read(folder), store, launcher)
            )
    except OSError as error:
        if launcher and error.errno in NO_ROOM:
            launcher.tell(Failed(unwritable(error)))  # its log is on the same disk
        raise


async def _serve(
    coordinator: Coordinator,
    faults: FaultDriver,
    endpoint: Endpoint,
    identity: Identity,
    store: FolderStore,
    launcher: Launcher | None,
) -> None:
    bundle = coordinator.bundle
    coordinator.events.listeners.append(log_run_event)
    clock = coordinator.membership.clock
    service = BarrierService(coordinator, clock, endpoint.agents, faults.control.admit)
    interrupted = asyncio.Event()

    def hear(message: ControlMessage) -> None:
        if isinstance(message, Gone):
            coordinator.exited(message.agent, message.why, message.exited)
        elif isinstance(message, Inject):
            faults.request(message)
        else:
            interrupted.set()
            coordinator.interrupt()
            if launcher:
                launcher.stop_waiting()
        service.wake()

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, hear, Stop())
    limit = envelope_bytes(notice_bytes(bundle, adversary=bool(bundle.script.adversaries)))
    handlers = {BARRIER: service.handle, FAULT_CONTROL: faults.control.handle}
    server, port = await serve(handlers, identity, endpoint.listen, limit)
    store.address = f"{endpoint.host}:{port}"
    log_event("listening", f"the coordinator listens at {store.address}", address=store.address)
    keep_touching(endpoint.health_file)
    if launcher:
        if launcher.stopping.is_set():
            coordinator.interrupt()
        launcher.listen(hear)
        launcher.tell(Listening(store.address))
    try:
        async with asyncio.TaskGroup() as tasks:
            firing = tasks.create_task(faults.run(service.wake))
            await _carry_out(coordinator, service, faults, launcher)
            firing.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    finally:
        await faults.control.end()
        # On plain hosts an interrupted run can be resumed, with the agents that it has.
        on_hosts = not (launcher or endpoint.under_compose)
        stopped_by = coordinator.stopped_by
        resumable = (
            bundle.recovery and on_hosts and stopped_by and stopped_by.verdict == "interrupted"
        )
        why = "the coordinator was interrupted" if resumable else None
        await service.dismiss_all(why, 0 if launcher else _GRACE_S)
        if endpoint.under_compose:  # still listening, so that a late agent hears of the end
            interrupted.clear()
            await await_departure(endpoint.agents, cancelled=interrupted)
        await server.stop(_GRACE_S)


async def _carry_out(
    coordinator: Coordinator,
    service: BarrierService,
    faults: FaultDriver,
    launcher: Launcher | None,
) -> None:
    for command in coordinator.commands():
        if isinstance(command, SendOrders):
            service.send(command.orders)
        elif isinstance(command, Wait):
            await service.wait()
        elif isinstance(command, Dismiss):
            service.dismiss(command)
        elif isinstance(command, Impose):
            await faults.impose()
        elif launcher and not coordinator.membership.stopped_by:
            launcher.request(command)
            await launcher.await_done()
        while faults.busy.locked():
            async with faults.busy:
                pass
