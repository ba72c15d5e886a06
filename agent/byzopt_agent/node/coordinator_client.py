"""An agent's stream to the coordinator: greeting it, and answering each order with a notice."""

import asyncio
import logging
import time
from contextlib import aclosing, suppress
from typing import Protocol

import grpc

from byzopt_agent.node.barrier_stream import Emulation
from byzopt_agent.node.faults import Faults, Link
from byzopt_model.bundle import AgentBundle
from byzopt_model.bundle_folder import Endpoint
from byzopt_model.errors import RunError
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.logs import log_event
from byzopt_proto.channels import ATTEMPT_S, BARRIER, BROKEN
from byzopt_proto.connection import Connection, Dialler
from byzopt_proto.identity import COORDINATOR, Identity
from byzopt_proto.wire_pb2 import Order

_RETRY_DELAY_S = 0.1
_MAX_ORDER_BYTES = 2**31
"""The coordinator is trusted, and may send a checkpoint or every honest value."""

Call = grpc.aio.StreamStreamCall[bytes, bytes]


class _FaultyStream:
    """Holds messages while a fault blocks their direction, and breaks as keepalive would."""

    def __init__(self, connection: Connection, up: Link, down: Link) -> None:
        self._connection = connection
        self._call: Call = connection.stream
        self._up = up
        self._down = down

    async def read(self) -> object:
        message = await self._call.read()
        if self._down.is_blocked and await self._down.await_clear():
            self._call.cancel()
            return None
        return message

    async def write(self, message: bytes) -> None:
        if self._up.is_blocked and await self._up.await_clear():
            self._call.cancel()
        await self._connection.write(message)


class Responder(Protocol):
    """The source of an agent's messages to the coordinator, as encoded notices."""

    def greeting(self) -> bytes: ...

    async def answer(self, order: Order) -> bytes: ...


class CoordinatorClient:
    def __init__(
        self,
        bundle: AgentBundle,
        endpoint: Endpoint,
        identity: Identity,
        responder: Responder,
        faults: Faults,
        emulation: Emulation,
    ) -> None:
        self._emulation = emulation
        self._address = endpoint.coordinator
        self._identity = identity
        self._responder = responder
        self._faults = faults
        self._up = Link(faults, bundle.index, THE_COORDINATOR)
        self._down = Link(faults, THE_COORDINATOR, bundle.index)
        self._recovery = bundle.recovery
        self._timeout_s = endpoint.startup_s
        """How long the coordinator may be unreachable before the agent gives up."""
        if bundle.recovery and (endpoint.launcher or faults.has_restarted):
            # A fault may have restarted it while the coordinator is down too.
            self._timeout_s = max(self._timeout_s, bundle.recovery.patience_s)
        self._leaving = False

    async def serve(self) -> None:
        """Answer orders until the coordinator ends the run, reconnecting after any outage."""
        reconnects = bool(self._recovery)
        dialler = Dialler(
            BARRIER, COORDINATOR, self._identity, self._address, _MAX_ORDER_BYTES, reconnects
        )
        async with aclosing(dialler):
            await self._keep_joining(dialler)

    async def _keep_joining(self, dialler: Dialler) -> None:
        silent_s = 0.0
        while True:
            await self._up.await_clear()
            await self._down.await_clear()
            started = time.monotonic()
            connection = dialler.dial()
            try:
                await connection.establish(ATTEMPT_S)
                await self._greet(connection.stream)
            except (*BROKEN, TimeoutError) as error:
                # Capped per attempt, since this process may itself have been paused meanwhile.
                silent_s += min(time.monotonic() - started, ATTEMPT_S) + _RETRY_DELAY_S
                if self._is_alive(error):
                    silent_s = 0.0
                elif silent_s > self._timeout_s:
                    raise self._no_coordinator(error) from None
                await asyncio.sleep(_RETRY_DELAY_S)
            else:
                log_event("joined", f"joined the coordinator at {self._address}")
                silent_s = 0.0
                if await self._run_session(connection):
                    return
            finally:
                await dialler.hang_up(connection)

    async def _greet(self, call: Call) -> None:
        async with asyncio.timeout(ATTEMPT_S):
            with suppress(*BROKEN):  # the read raises the cause
                await call.write(self._responder.greeting())
            if not isinstance(await call.read(), bytes):
                raise TimeoutError

    async def _run_session(self, connection: Connection) -> bool:
        """Returns whether the run has ended."""
        call: Call = connection.stream
        # At once, or the answer to a ping could queue behind a large order that crosses it.
        connection.request_heartbeats()
        self._leaving = False
        self._timeout_s = self._recovery.patience_s if self._recovery else 0.0
        session = asyncio.create_task(self._answer_all(connection))

        def abandon(_: object) -> None:
            session.cancel()  # a round can take long, and must not outlive the stream

        call.add_done_callback(abandon)
        with suppress(asyncio.CancelledError):
            await session
        call.cancel()
        code = await call.code()
        details = await call.details()
        if self._leaving:
            log_event("leaving", "a scripted outage has begun: reconnecting until it ends")
        elif code == grpc.StatusCode.OK:
            return True
        elif code == grpc.StatusCode.ABORTED or not self._recovery:
            reason = _reason(code, details)
            raise RunError(f"the run continued or ended without this agent: {reason}")
        else:
            message = f"reconnecting to the coordinator: {_reason(code, details)}"
            log_event("reconnecting", message, logging.WARNING)
        return False

    async def _answer_all(self, connection: Connection) -> None:
        await self._faults.await_informed()
        faulty = _FaultyStream(connection, self._up, self._down)
        with suppress(*BROKEN), self._emulation.of(faulty) as stream:
            while (order := await stream.read()) is not None:
                if order.HasField("leave"):
                    self._leaving = True
                    self._timeout_s = max(self._timeout_s, order.leave.limit_s)
                await stream.answer(order, await self._responder.answer(order))
        await connection.stream.code()  # a write fails before the status, which gives the cause

    def _is_alive(self, error: BaseException) -> bool:
        """Whether the coordinator rejected the greeting temporarily. Raises if permanently."""
        if not isinstance(error, grpc.aio.AioRpcError):
            return False
        if error.code() == grpc.StatusCode.ABORTED:
            raise RunError(f"the run continues without this agent: {error.details()}") from None
        return error.code() == grpc.StatusCode.FAILED_PRECONDITION

    def _no_coordinator(self, error: BaseException) -> RunError:
        cause = error.details() if isinstance(error, grpc.aio.AioRpcError) else "no answer"
        return RunError(
            f"no coordinator at {self._address} for {self._timeout_s:g} s ({cause}). "
            "Start it, with a bundle from the same `byzopt prepare` as this agent's."
        )


def _reason(code: grpc.StatusCode, details: str) -> str:
    """The coordinator's explanation, if it gave one. gRPC's own details mean nothing to a user."""
    explained = (grpc.StatusCode.ABORTED, grpc.StatusCode.FAILED_PRECONDITION)
    return details if code in explained else "its stream to the coordinator broke"
